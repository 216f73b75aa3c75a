"""Refusing a text file that has too many sites, before it is read whole."""

import csv
import io
import itertools
from collections.abc import Callable

from sweep.machine.limits import MAX_SITES, past_the_limit, require_size
from sweep.readers import tsplib
from sweep.readers.delimited import read_table
from sweep.readers.request import Request
from sweep.readers.table import MOST_ASIDES, Table
from sweep.readers.text import decode, marked_encoding

_HEAD_BYTES, _BLOCK_BYTES = 1 << 18, 1 << 22


def _has_many_lines(request: Request) -> bool:
    """Far quicker than counting rows."""
    feeds = returns = 0
    with request.path.open("rb") as file:
        while max(feeds, returns) < MAX_SITES and (block := file.read(_BLOCK_BYTES)):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
    return max(feeds, returns) >= MAX_SITES


def _as_text(head: bytes, encoding: str) -> str:
    try:
        return io.TextIOWrapper(io.BytesIO(head), encoding, errors="replace").read()
    except LookupError:
        return ""


def _is_data(row: list[str]) -> bool:
    return any(map(str.strip, row)) and not row[0].lstrip().startswith(("#", "%", "//"))


def _has_too_many_rows(request: Request, encoding: str, delimiter: str) -> bool:
    with request.path.open("rb") as file, io.TextIOWrapper(file, encoding, errors="replace", newline="") as text:
        rows = filter(_is_data, csv.reader(text, delimiter=delimiter))
        try:
            return next(itertools.islice(rows, MAX_SITES + MOST_ASIDES, None), None) is not None
        except csv.Error:
            return False


def refuse_too_many_sites(request: Request, has_sites: Callable[[Table, Request], bool]) -> None:
    """The file's head tells its format. Whatever is in doubt is left to the format's own reader."""
    if request.path.stat().st_size < MAX_SITES or not _has_many_lines(request):
        return
    with request.path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding, size, delimiter = marked_encoding(head) or request.encoding or "utf-8", 0, ""
    with request.on_trial() as trial:
        whole_lines = _as_text(head, encoding).rpartition("\n")[0]
        text = decode(whole_lines.encode(), "utf-8", str(request.path))
        if tsplib.recognises(text):
            size = tsplib.stated_size(text, trial)
        elif has_sites(table := read_table(text), trial):
            delimiter = table.delimiter
    require_size(max(2, size), MAX_SITES)
    if delimiter and _has_too_many_rows(request, encoding, delimiter):
        raise past_the_limit(f"more than {MAX_SITES:,}", MAX_SITES)
