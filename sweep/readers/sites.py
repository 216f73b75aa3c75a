"""A table of sites with coordinates."""

import itertools
import re

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem import headings as names
from sweep.problem.instance import Instance
from sweep.readers import places
from sweep.readers.header import aligned, bare_rows, find_header
from sweep.readers.request import Request
from sweep.readers.table import WKT_POINT, Row, Table, is_value

_TOTALS = "(grand|sub)?totals?|sum|summe|gesamt|average|mean"
_WKT_HEADINGS, _BROKEN_POINT = r"\w{0,8}(wkt|geom|shape|location|point)\w{0,8}", r"(?i)point\s*(\(\W*\d|empty)"


def _wkt_column(rows: list[Row]) -> int | None:
    return next((i for row in rows[:50] for i, cell in enumerate(row.cells) if WKT_POINT.fullmatch(cell)), None)


def _wkt_header(table: Table) -> Row | None:
    """Not simply the row above the first point, which may be a site whose own point is faulty."""
    if (column := _wkt_column(table.rows)) is None:
        return None
    at = next(i for i, row in enumerate(table.rows) if WKT_POINT.fullmatch(row.cell(column)))
    wordy = [row for row in table.rows[:at] if row.cell(column) and not any(map(is_value, row.cells))]
    wide = [
        row
        for row in wordy
        if len(row.cells) >= len(table.rows[at].cells) and not re.search(_BROKEN_POINT, row.cell(column))
    ]
    named = (row for row in wide if re.fullmatch(_WKT_HEADINGS, names.column_key(row.cell(column))))
    return next(named, wide[0] if wide else None)


def has_header(table: Table) -> bool:
    return bool(find_header(table, names.has_axes)) or _wkt_column(table.rows) is not None


def fits_bare(rows: list[Row]) -> bool:
    """Whether rows without a header are two coordinates each, perhaps after a distinct id."""
    if not rows or len(rows[0].cells) not in (2, 3) or not all(is_value(c) for row in rows for c in row.cells[-2:]):
        return False
    ids = [row.cells[0] for row in rows]
    counting = any(ids == [str(i) for i in range(start, start + len(ids))] for start in (0, 1))
    return len(rows[0].cells) == 2 or counting or (len(set(ids)) == len(ids) and not all(map(is_value, ids)))


def _columns(table: Table, request: Request) -> tuple[list[str], list[Row]]:
    if header := find_header(table, names.has_axes):
        return aligned(table, header, names.has_axes, str(request.path))
    if header := _wkt_header(table):
        return aligned(table, header, bool, str(request.path))
    if (column := _wkt_column(table.rows)) is not None:
        width = max(len(row.cells) for row in table.rows)
        rows = list(
            itertools.dropwhile(lambda row: len(row.cells) == 1 < width and _wkt_column([row]) is None, table.rows)
        )
        return ["wkt" if i == column else "id" * (width == 2) for i in range(width)], rows
    if not fits_bare(rows := bare_rows(table)):
        raise InputError("found no header with the columns x and y, or lat and lon")
    headings = ["id", "x", "y"][-len(rows[0].cells) :]
    notes.warning(f"{request.path}: there is no header, so took the columns for {listing(headings)}")
    return headings, rows


def _id_column(headings: list[str], rows: list[Row], used: set[int]) -> int | None:
    if (column := names.find_id(headings)) is not None:
        return column
    for column in names.possible_ids(headings):
        labels = [row.cell(column) for row in rows]
        # Other whole numbers would change which vertex `--root 3` means.
        unmistakable = all(label and (not label.isdigit() or label == str(i)) for i, label in enumerate(labels))
        if column not in used and unmistakable and len(set(labels)) == len(labels):
            return column
    return None


def _ids(rows: list[Row], column: int | None) -> list[str]:
    if rows and any(re.fullmatch(_TOTALS, names.column_key(rows[-1].cell(i))) for i in {0, column or 0}):
        raise InputError(f"line {rows[-1].line} looks like a row of totals: remove it, or rename the site")
    if column is None:
        return [str(i) for i in range(len(rows))]
    lines: dict[str, int] = {}
    for row in rows:
        if not (label := row.cell(column)):
            raise InputError(f"line {row.line}: the id is missing")
        if label in lines:
            raise InputError(f"line {row.line}: duplicate id {label!r}, which line {lines[label]} has too")
        lines[label] = row.line
    return list(lines)


def _solomon_capacity(table: Table) -> int | None:
    for above, row in zip(table.rows[:8], table.rows[1:], strict=False):
        if " ".join(above.cells).upper().split()[-2:] == ["NUMBER", "CAPACITY"] and row.cells[-1].isdecimal():
            return int(row.cells[-1]) or None
    return None


def make_instance(
    table: Table, headings: list[str], rows: list[Row], name: str, request: Request, roots: tuple[int, ...] = (0,)
) -> Instance:
    axes, demand = names.find_axes(headings, request.coordinates), names.find_demand(headings)
    others = [] if demand is None else [demand]
    label = _id_column(headings, rows, set(axes[:2] if axes else [_wkt_column(rows) or 0]))
    ids = _ids(rows, label)
    if axes:
        found = places.from_axes(table, headings, rows, axes, others, request)
    else:
        found = places.from_wkt(headings, rows, _wkt_column(rows) or 0, request)
        table.settle_mark([(row.line, row.cell(i)) for row in rows for i in others], request)
    if ignored := [repr(cell) for i, cell in enumerate(headings) if cell and i not in {*found.columns, demand, label}]:
        notes.warning(f"{request.path}: ignoring the column{'s' * (len(ignored) > 1)} {listing(ignored)}")
    request.require_all_links()
    return Instance.from_coordinates(
        np.column_stack([found.north, found.east] if found.degrees else [found.east, found.north]),
        metric="great-circle" if found.degrees else "euclidean",
        name=name,
        roots=request.roots_among(ids, roots),
        demands=None if demand is None else [table.number(row, demand, "column demand") for row in rows],
        capacity=_solomon_capacity(table),
        ids=ids,
    )


def read(table: Table, name: str, request: Request) -> Instance:
    return make_instance(table, *_columns(table, request), name, request)
