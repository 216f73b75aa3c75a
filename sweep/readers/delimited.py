"""Cutting text into rows of cells, at the separator that it seems to have."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from sweep.errors import InputError
from sweep.readers.numbers import is_number
from sweep.readers.table import Row, Table, Watch, gathered, is_blank, is_value
from sweep.readers.text import first_lines

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SNIFFED_LINES, _SNIFFED_CELLS, _ROWS_AT_ONCE = 60, 20, 1024
_COULD_BE_DATA = re.compile(r"(?!(#+|%|//)\s+[^\W\d]).*(\d|\binf\b)", re.IGNORECASE)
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


def _sample(text: str) -> str:
    """The first lines with digits, however many titles and comments stand above them."""
    lines = (line for _, line in first_lines(text) if _COULD_BE_DATA.match(line) or '"' in line)
    sample = "\n".join(itertools.islice(lines, _SNIFFED_LINES))
    has_stray_quote = sample.count('"') % 2 and text.count('"') % 2
    return sample.replace('"', "") if has_stray_quote else sample


def _has_values(row: Row) -> bool:
    entries = itertools.islice(itertools.filterfalse(is_blank, row.cells), _SNIFFED_CELLS)
    return len(row.cells) > 1 and any(map(is_value, entries))


def _delimiter(text: str) -> str:
    """The first, in order of preference, that cuts most lines into several cells, numbers among them."""
    sample = _sample(text)
    scores = {delimiter: sum(map(_has_values, _rows(sample, delimiter, strict=False))) for delimiter in _DELIMITERS}
    enough = max(1, max(scores.values()) / 2)
    return next((delimiter for delimiter in _DELIMITERS if scores[delimiter] >= enough), ",")


def read_table(text: str, watch: Watch = lambda *_: None) -> Table:
    if "=" in text:  # The semicolon after SRID separates no cells.
        text = re.sub(r"(?i)(SRID=[0-9]+);(?=\s*(MULTI)?(POINT|POLYGON))", r"\1:", text)
    if declared := re.match(r'\s*"?sep=([^\w\n"])"?[ \t;,]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = "\n" * declared[0].count("\n") + text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    return gathered(Table([], delimiter, text), _rows(text, delimiter, strict=True), watch)
