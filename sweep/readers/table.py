"""Delimited text as rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.readers.numbers import cell_number, decimal_mark, is_number
from sweep.readers.request import Request
from sweep.readers.text import filled_lines, shown

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SNIFFED_LINES = 60


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Table:
    rows: list[Row]
    delimiter: str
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
            if cells and not (cells[0].startswith("#") and len(cells) == 1):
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
        scores[delimiter] = sum(len(row.cells) > 1 and any(map(is_number, row.cells[:20])) for row in rows)
    enough = max(1, max(scores.values()) / 2)
    return next((delimiter for delimiter in _DELIMITERS if scores[delimiter] >= enough), ",")


def read_table(text: str) -> Table:
    if declared := re.match(r'\s*"?sep=([^\w\n"])"?[ \t;,]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = "\n" * declared[0].count("\n") + text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    return Table(_rows(text, delimiter, strict=True), delimiter)


def column_key(cell: str) -> str:
    """A header without letter case, units in brackets, or punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.casefold(), flags=re.DOTALL)
