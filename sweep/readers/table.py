"""A table as rows of cells, whatever file it came from."""

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.machine.limits import MAX_SITES, MAX_VERTICES
from sweep.problem.links import MISSING_HINT
from sweep.readers.angles import is_marked_angle
from sweep.readers.numbers import Cells, cell_number, decimal_mark, is_number, plain_numbers
from sweep.readers.request import Request
from sweep.readers.shapes import WKT_SHAPE
from sweep.readers.text import shown, tidy

MOST_ASIDES, _LINES_SEARCHED = 2000, 50
_WATCHED_ROWS = MAX_VERTICES + MOST_ASIDES
_BLANKS = ("", "-", "\u2013", "\u2014", "na", "<na>", "n/a", "#n/a", "null", "none")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_value(cell: str) -> bool:
    return is_number(cell) or is_marked_angle(cell) or bool(WKT_SHAPE.fullmatch(cell))


def cell_text(value: Any) -> str:
    """A typed value as a file of text would hold it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else tidy(str(value))


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @classmethod
    def of(cls, line: int, cells: list[str]) -> "Row":
        while cells and not cells[-1]:
            cells.pop()
        return cls(line, cells)


def _is_lone_comment(row: Row) -> bool:
    return len(row.cells) == 1 and row.cells[0].startswith("#")


def is_comment(row: Row) -> bool:
    return row.cells[0] in ("#", "%", "//") or _is_lone_comment(row)


_cells_of = operator.itemgetter(Row._fields.index("cells"))


def column_of(rows: list[Row], column: int) -> list[str]:
    with contextlib.suppress(IndexError):
        return list(map(operator.itemgetter(column), map(_cells_of, rows)))
    return [row.cell(column) for row in rows]


def widths_of(rows: list[Row]) -> set[int]:
    return set(map(len, map(_cells_of, rows)))


@dataclass
class Table:
    rows: list[Row]
    delimiter: str = "\t"
    text: str = ""
    """What the rows were cut from, if anything."""
    comments: list[Row] = field(default_factory=list)
    mark: str = "."
    mark_is_known: bool = False
    """Whether the file has typed numbers, which the cells spell with a point."""
    is_of_features: bool = False
    hidden_lines: list[int] = field(default_factory=list)
    unsaved_lines: list[int] = field(default_factory=list)
    """Those of a sheet with a formula that has no result."""
    blank_lines: list[int] = field(default_factory=list)
    """Those with a formula whose result may be an empty text, or may not be saved."""

    def place(self, row: Row) -> str:
        return f"{'feature' if self.is_of_features else 'line'} {row.line}"

    @functools.cached_property
    def top(self) -> list[Row]:
        """The rows and comments where a header may stand: the first ones, and those around the first values."""
        with_values = (row.line for row in self.rows if not is_comment(row) and any(map(is_value, row.cells[:50])))
        searched = itertools.islice(with_values, _LINES_SEARCHED)
        last = max(searched, default=self.rows[-1].line if self.rows else 0)
        lines = sorted(row for row in self.rows[: last + 1] + self.comments[: last + 1] if row.line <= last)
        return lines[:_LINES_SEARCHED] + lines[_LINES_SEARCHED:][-2 * _LINES_SEARCHED :]

    @functools.cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n") if self.text else []

    def settle_mark(self, rows: list[Row], columns: Iterable[int], request: Request) -> None:
        self.settle_mark_by((Cells(column_of(rows, column), lambda i: rows[i].line) for column in columns), request)

    def settle_mark_by(self, columns: Iterable[Cells], request: Request) -> None:
        if request.decimal or self.mark_is_known:
            self.mark = request.decimal or "."
        else:
            self.mark = decimal_mark(columns, self.delimiter, str(request.path), request.takes_options)

    def number(self, row: Row, column: int, what: str) -> float:
        """NaN for an empty cell."""
        cell = row.cell(column)
        value = cell_number(cell, self.mark) if cell else np.nan
        if value is None:
            raise InputError(f"{self.place(row)}, {what}: {shown(cell)} is not a number")
        return value

    def numbers(self, rows: list[Row], column: int, what: str) -> np.ndarray:
        """As `number`, for a whole column."""
        values = plain_numbers(column_of(rows, column), self.mark)
        for i in np.flatnonzero(np.isnan(values)).tolist():
            values[i] = self.number(rows[i], column, what)
        return values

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

    def costs(self, cells: list[str], place: Callable[[int], tuple[Row, int]], request: Request) -> np.ndarray:
        """Of many cells. `place` gives the row and the column of each."""
        costs = plain_numbers(cells, self.mark)
        for i in np.flatnonzero(~((costs >= 0) & (costs < np.inf))).tolist():
            if cells[i]:
                costs[i] = self.cost(*place(i), request)
        return costs


Watch = Callable[[Table, int], None]
"""Is shown a table that has come to more rows than a limit on vertices, and that limit. It may refuse the table."""


def gathered(table: Table, rows: Iterable[Row], watch: Watch) -> Table:
    filled, limits = filter(_cells_of, rows), [MAX_VERTICES, MAX_SITES]
    may_have_comments = not table.text or "#" in table.text
    while more := list(itertools.islice(filled, _WATCHED_ROWS)):
        if may_have_comments:
            table.comments += filter(_is_lone_comment, more)
        table.rows += itertools.filterfalse(_is_lone_comment, more) if may_have_comments else more
        most = limits[0] + MOST_ASIDES // 2 if limits else math.inf
        if len(table.rows) > most and len(table.rows) - sum(map(is_comment, table.rows)) > most:
            watch(table, limits.pop(0))
    return table
