"""Refusing a text file that has too many sites, before it is read whole."""

import csv
import io
import itertools
import re
from collections.abc import Callable

from sweep.machine.limits import MAX_SITES, past_the_limit, require_size
from sweep.readers import tsplib
from sweep.readers.delimited import read_table
from sweep.readers.gis import geojson, kml
from sweep.readers.request import Request
from sweep.readers.table import MOST_ASIDES, Table
from sweep.readers.text import decode, marked_encoding

_HEAD_BYTES, _BLOCK_BYTES = 1 << 18, 1 << 22
_LONGEST_POINT = 1000

HasSites = Callable[[Table, Request], bool]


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
    except (LookupError, UnicodeError):  # The reader names the cause.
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


def _refuse_too_many_lines(request: Request, head: str, encoding: str, has_sites: HasSites) -> None:
    size, delimiter = 0, ""
    with request.on_trial() as trial:
        whole_lines = head.rpartition("\n")[0]
        text = decode(whole_lines.encode(), "utf-8", str(request.path))
        if tsplib.recognises(text):
            size = tsplib.stated_size(text, trial)
        elif has_sites(table := read_table(text), trial):
            delimiter = table.delimiter
    require_size(max(2, size), MAX_SITES)
    if delimiter and _has_too_many_rows(request, encoding, delimiter):
        raise past_the_limit(f"more than {MAX_SITES:,}", MAX_SITES)


def _refuse_too_many_points(request: Request, encoding: str, point: re.Pattern[str]) -> None:
    count, rest = 0, ""
    with request.path.open(encoding=encoding, errors="replace") as text:
        while block := text.read(_BLOCK_BYTES):
            *before_points, after_the_last = point.split(rest + block)
            count += len(before_points)
            rest = after_the_last[-_LONGEST_POINT:]  # The block may end within one.
            if count > MAX_SITES:
                raise past_the_limit(f"more than {MAX_SITES:,}", MAX_SITES)


def refuse_too_many_sites(request: Request, has_sites: HasSites) -> None:
    """The file's head tells its format. Whatever is in doubt is left to the format's own reader."""
    if request.path.stat().st_size < MAX_SITES:
        return
    with request.path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    encoding = marked_encoding(start) or request.encoding or "utf-8"
    head = _as_text(start, encoding)
    if geojson.recognises(head):
        _refuse_too_many_points(request, encoding, geojson.POINT)
    elif head and kml.recognises(start):
        _refuse_too_many_points(request, encoding, kml.POINT)
    elif _has_many_lines(request):
        _refuse_too_many_lines(request, head, encoding, has_sites)
