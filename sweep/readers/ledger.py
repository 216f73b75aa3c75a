"""The rule for all tables: a line is the header, is data, or is named in a note. None that could be data is skipped."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from sweep.errors import InputError, listing, notes
from sweep.readers.columns import REMEDY
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, is_comment, is_value
from sweep.readers.text import shown

_MOST_WORDS = 2
"""Beside its numbers, in a line that could be data."""


class Layout(NamedTuple):
    headings: list[str]
    """Empty text for a column without one."""
    rows: list[Row]
    header: Row | None = None
    with_units: list[str] | None = None
    """The headings, with what a row of units adds."""


CouldBeData = Callable[[Row], bool]


def could_be_bare(row: Row, rows: list[Row], delimiter: str) -> bool:
    """Without a header: whether a line is like these rows, however it is cut, and does not just count them."""
    words = [word for cell in row.cells for word in re.split(r"[\s;|]+", cell) if word]
    if str(len(rows)) in words and len(words) < len(rows[0].cells):
        return False
    are_values = list(map(is_value, words))
    if any(map(all, itertools.pairwise(are_values))) and are_values.count(False) <= _MOST_WORDS:
        return True
    return delimiter != " " and len(row.cells) == len(rows[0].cells) and any(map(is_value, row.cells))


def _account_for(table: Table, layout: Layout, could_be_data: CouldBeData, source: str) -> None:
    used = [*layout.rows, layout.header] if layout.header else layout.rows
    is_whole = len(used) == len(table.rows) and not table.comments
    lines = set() if is_whole else {row.line for row in used}
    skipped = [] if is_whole else sorted(row for row in table.rows + table.comments if row.line not in lines)

    def text(row: Row) -> str:
        return f"line {row.line} ({shown((table.delimiter if table.text else ' ').join(row.cells))})"

    for row in skipped:
        if layout.rows and not is_comment(row) and could_be_data(row):
            where = "above the header" if layout.header and row.line < layout.header.line else "unlike the other rows"
            raise InputError(f"{text(row)} could be data, and is {where}: mend it, or remove it")
    if "# " in table.text and (marked := [f"line {row.line}" for row in layout.rows if row.cells[0][:2] == "# "]):
        notes.warning(f"{source}: read {listing(marked, most=5)} as data, though a # stands first")
    if skipped:
        more = (f"line {row.line}" for row in skipped[3:])
        notes.warning(f"{source}: skipped {listing([*map(text, skipped[:3]), *more], most=len(skipped))}")


def laid_out(table: Table, lay_out: Callable[[Table, Request], tuple[Layout, CouldBeData]], request: Request) -> Layout:
    """A reader's layout of a table, with all other lines accounted for."""
    try:
        layout, could_be_data = lay_out(table, request)
        _account_for(table, layout, could_be_data, str(request.path))
    except InputError as error:
        if "--columns" in str(error) or not request.takes_options:
            raise
        raise InputError(f"{error}. {REMEDY}") from None
    return layout
