"""Delimited text as rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.problem.links import MISSING_HINT
from sweep.readers.angles import is_marked_angle
from sweep.readers.numbers import cell_number, decimal_mark, is_number
from sweep.readers.request import Request
from sweep.readers.text import filled_lines, shown

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SNIFFED_LINES = 60
_REAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
WKT_POINT = re.compile(
    rf"(?:SRID=(?P<srid>\d+);)?(?:MULTI)?POINT\s*Z?M?\s*\(+\s*(?P<x>{_REAL})\s+(?P<y>{_REAL})(?:\s+{_REAL}){{0,2}}\s*\)+",
    re.IGNORECASE,
)
_BLANKS = ("", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "null", "none")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_value(cell: str) -> bool:
    return is_number(cell) or is_marked_angle(cell) or bool(WKT_POINT.fullmatch(cell))


def cell_text(value: Any) -> str:
    """A typed value as a file of text would hold it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Table:
    rows: list[Row]
    delimiter: str = "\t"
    lines: list[str] = field(default_factory=list)
    """The text that the rows were cut from, if any."""
    comments: list[Row] = field(default_factory=list)
    mark: str = "."

    def settle_mark(self, cells: Iterable[tuple[int, str]], request: Request) -> None:
        self.mark = request.decimal or decimal_mark(cells, self.delimiter, str(request.path))

    def number(self, row: Row, column: int, what: str) -> float:
        """NaN for an empty cell."""
        cell = row.cell(column)
        value = cell_number(cell, self.mark) if cell else np.nan
        if value is None:
            raise InputError(f"line {row.line}, {what}: {shown(cell)} is not a number")
        return value

    def cost(self, row: Row, column: int, request: Request) -> float:
        """NaN for a blank."""
        cell, place = row.cell(column), f"column {column + 1}"
        if is_blank(cell):
            return np.nan
        value = np.inf if cell == "\u221e" else self.number(row, column, place)
        if value < 0 and value != request.links.no_link:
            raise InputError(f"line {row.line}, {place}: the cost {value:g} is negative. See --no-link")
        if not value < np.inf and not request.links.missing:
            raise InputError(f"line {row.line}, {place}: the cost is {value:g}. {MISSING_HINT}")
        return value


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\u200b")
    return (
        cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
    )  # How a spreadsheet is told to keep leading zeros.


def _rows(text: str, delimiter: str, strict: bool) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = [_trimmed(cell) for cell in record]
            if strict and any(
                cell.count("\n") and delimiter in cell and is_number(cell.rpartition(delimiter)[2]) for cell in cells
            ):
                raise csv.Error("a quotation mark before this line is never closed")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num}: {error}") from None
    return rows


def _delimiter(text: str) -> str:
    """The first, in order of preference, that cuts most lines into several cells, numbers among them."""
    head = "\n".join(line.text for line in filled_lines("\n".join(text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])))
    scores: Counter[str] = Counter()
    for delimiter in _DELIMITERS:
        rows = _rows(head, delimiter, strict=False)
        scores[delimiter] = sum(len(row.cells) > 1 and any(map(is_value, row.cells[:20])) for row in rows)
    enough = max(1, max(scores.values()) / 2)
    return next((delimiter for delimiter in _DELIMITERS if scores[delimiter] >= enough), ",")


def read_table(text: str) -> Table:
    if declared := re.match(r'\s*"?sep=([^\w\n"])"?[ \t;,]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = "\n" * declared[0].count("\n") + text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    lines = text.split("\n")
    if delimiter == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in lines)
    table = Table([], delimiter, lines)
    for row in _rows(text, delimiter, strict=True):
        (table.comments if row.cells[0].startswith("#") and len(row.cells) == 1 else table.rows).append(row)
    return table
