"""Cutting text into rows of cells, at the separator that it seems to have."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sweep.errors import InputError
from sweep.readers.numbers import is_number
from sweep.readers.table import Row, Table, Watch, gathered, is_value
from sweep.readers.text import filled_lines

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SNIFFED_LINES, _ROWS_AT_ONCE = 60, 1024
_BLOCK = re.compile(r"(?s:.{1,500000}).*\n?")


def _trimmed(cell: str) -> str:
    """A spreadsheet is told to keep leading zeros with ="007"."""
    cell = cell.strip().strip("\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _swallows_rows(record: list[str], delimiter: str, ending: str) -> bool:
    """Whether a cell of several lines holds rows of numbers, or runs on to the text's end."""
    cells, last = map(str.strip, record), record[-1].rstrip()
    has_rows = any("\n" in cell and delimiter in cell and is_number(cell.rpartition(delimiter)[2]) for cell in cells)
    return has_rows or ("\n" in last and ending.endswith(last[-len(ending) :]))


def _need_no_trimming(records: list[list[str]]) -> bool:
    text = '"'.join(["", *itertools.chain.from_iterable(records), ""])
    is_bare = text.isprintable() and not any(mark in text for mark in (' "', '" ', '="'))
    return is_bare and all(records) and ('""' not in text or all(record[-1] for record in records))


def _batches(text: str, delimiter: str, strict: bool) -> Iterator[Iterable[Row]]:
    lines: Iterator[str] = itertools.chain.from_iterable(io.StringIO(block[0]) for block in _BLOCK.finditer(text))
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader, start, ending = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1, text[-200:].rstrip()
    while True:
        records, rows, failure = list[list[str]](), [], None
        try:
            records.extend(itertools.islice(reader, _ROWS_AT_ONCE))
        except csv.Error as error:
            failure = error
        if _need_no_trimming(records):
            yield map(tuple.__new__, itertools.repeat(Row), enumerate(records, start))
            start += len(records)
        else:
            for record in records:
                breaks = "".join(record).count("\n")
                if strict and breaks and _swallows_rows(record, delimiter, ending):
                    raise InputError(f"line {start}: a quotation mark is never closed")
                rows.append(Row.of(start, list(map(_trimmed, record))))
                start += 1 + breaks
            yield rows
        if failure and strict:
            raise InputError(f"line {start}: {failure}")
        if failure or not records:
            return


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    return itertools.chain.from_iterable(_batches(text, delimiter, strict))


def _delimiter(text: str) -> str:
    """The first, in order of preference, that cuts most lines into several cells, numbers among them."""
    head = "\n".join(line.text for line in filled_lines("\n".join(text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])))
    head = head.replace('"', "") if head.count('"') % 2 else head
    scores: Counter[str] = Counter()
    for delimiter in _DELIMITERS:
        rows = _rows(head, delimiter, strict=False)
        scores[delimiter] = sum(len(row.cells) > 1 and any(map(is_value, row.cells[:20])) for row in rows)
    enough = max(1, max(scores.values()) / 2)
    return next((delimiter for delimiter in _DELIMITERS if scores[delimiter] >= enough), ",")


def read_table(text: str, watch: Watch = lambda _: None) -> Table:
    if "SRID=" in text[:100_000].upper():  # Its semicolon separates no cells.
        text = re.sub(r"(?i)(SRID=[0-9]+);(?=\s*(MULTI)?POINT)", r"\1:", text)
    if declared := re.match(r'\s*"?sep=([^\w\n"])"?[ \t;,]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = "\n" * declared[0].count("\n") + text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    return gathered(Table([], delimiter, text), _rows(text, delimiter, strict=True), watch)
