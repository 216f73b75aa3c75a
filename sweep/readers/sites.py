"""A table of sites with coordinates."""

import re

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import require_size
from sweep.problem import headings as names
from sweep.problem.checks import VertexError
from sweep.problem.instance import Instance
from sweep.readers import places
from sweep.readers.columns import REMEDY, taken_text
from sweep.readers.header import aligned, bare_rows, by_position, find_header, headless, lacking_columns
from sweep.readers.ledger import CouldBeData, Layout, could_be_bare
from sweep.readers.request import Request
from sweep.readers.table import WKT_POINT, Row, Table, column_of, is_value

_WKT_HEADINGS, _BROKEN_POINT = r"\w{0,8}(wkt|geom|shape|location|point)\w{0,8}", r"(?i)point\s*(\(\W*\d|empty)"
Axes = tuple[int, int, bool]
"""The columns that run east and north, and whether they are said to hold degrees."""


def _wkt_column(rows: list[Row]) -> int | None:
    return next((i for row in rows[:50] for i, cell in enumerate(row.cells) if WKT_POINT.fullmatch(cell)), None)


def _wkt_header(table: Table, column: int) -> Row | None:
    """Not simply the row above the first point, which may be a site whose own point is faulty."""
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
    """Whether rows without a header are mostly two coordinates each, perhaps after a distinct id."""
    if not rows or len(rows[0].cells) not in (2, 3):
        return False
    if sum(not all(map(is_value, row.cells[-2:])) for row in rows) > (len(rows) > 3):
        return False
    ids = column_of(rows, 0)
    counting = any(ids == [str(i) for i in range(start, start + len(ids))] for start in (0, 1))
    return len(rows[0].cells) == 2 or counting or (len(set(ids)) == len(ids) and not all(map(is_value, ids)))


def _layout(table: Table, request: Request) -> Layout:
    named, source = request.columns, str(request.path)

    def fits(headings: list[str]) -> bool:
        return named.fit(headings) and names.has_axes(named.masked(headings))

    if positions := named.positions("x", "y") or named.positions("lat", "lon"):
        return by_position(table, positions, request)
    if header := find_header(table, fits):
        return aligned(table, header, fits, source)
    if not named.has("x", "y", "lat", "lon"):
        if (column := _wkt_column(table.rows)) is not None:
            if header := _wkt_header(table, column):
                return aligned(table, header, bool, source)
            width = max(len(row.cells) for row in table.rows)
            first = next(
                i for i, row in enumerate(table.rows) if len(row.cells) > 1 or width == 1 or _wkt_column([row]) == 0
            )
            return headless(table.rows[first:])
        if not named and fits_bare(rows := bare_rows(table)):
            return headless(rows)
    raise lacking_columns(table, request, "x and y, or lat and lon", "x=2,y=3")


def _meant_headings(layout: Layout, request: Request) -> list[str]:
    """With the named columns under their roles' names. Without a header, what the columns are taken for."""
    width, column = len(layout.headings), _wkt_column(layout.rows)
    if any(layout.headings) or request.columns:
        return request.columns.masked(layout.headings)
    return ["id", "x", "y"][-width:] if column is None else ["id" * (width == 2 and i != column) for i in range(width)]


def _axes(meant: list[str], request: Request) -> Axes | None:
    named = request.columns
    return names.find_axes(
        meant, "planar" if named.has("x", "y") else "degrees" if named.has("lat", "lon") else request.coordinates
    )


def lay_out(table: Table, request: Request) -> tuple[Layout, CouldBeData]:
    layout = _layout(table, request)
    axes = _axes(_meant_headings(layout, request), request)

    def could_be_a_site(row: Row) -> bool:
        if not axes:
            return _wkt_column([row]) is not None
        if not layout.header:
            return could_be_bare(row, layout.rows, table.delimiter)
        is_prose = table.delimiter == " " and len(row.cells) != len(layout.rows[0].cells)
        return not is_prose and all(is_value(row.cell(column)) for column in axes[:2])

    return layout, could_be_a_site


def _fault_as_ids(rows: list[Row], column: int) -> str | None:
    lines: dict[str, int] = {}
    for row in rows:
        if not (label := row.cell(column)):
            return f"line {row.line}: the id is missing"
        if lines.setdefault(label, row.line) != row.line:
            return f"line {row.line}: duplicate id {label!r}, which line {lines[label]} has too"
    return None


def _id_column(meant: list[str], rows: list[Row], used: set[int], source: str) -> int | None:
    """Ids must be distinct. Names need not be, and then give way."""
    others = [i for i in names.possible_ids(meant) if i not in used and not _fault_as_ids(rows, i)]
    if (column := names.find_id(meant)) is None:
        # Other whole numbers would change which vertex `--root 3` means.
        fitting = (
            i for i in others if all(not text.isdigit() or text == str(k) for k, text in enumerate(column_of(rows, i)))
        )
        return next(fitting, None)
    if not (fault := _fault_as_ids(rows, column)):
        return column
    if names.column_key(meant[column]).endswith("id"):
        raise InputError(f"{fault}. {REMEDY}")
    instead = f"the column {meant[others[0]]!r}" if others else "positions"
    notes.warning(f"{source}: {fault}. So took {instead} for ids, in place of {meant[column]!r}. {REMEDY}")
    return next(iter(others), None)


def _solomon_capacity(table: Table) -> int | None:
    for above, row in zip(table.rows[:8], table.rows[1:], strict=False):
        if " ".join(above.cells).upper().split()[-2:] == ["NUMBER", "CAPACITY"] and row.cells[-1].isdecimal():
            return int(row.cells[-1][:19]) or None
    return None


def _say_what_was_taken(layout: Layout, roles: dict[str, int | None], used: set[int], request: Request) -> None:
    spare = [i for i in range(len(layout.headings)) if i not in {*used, *roles.values()}]
    ignored = [repr(layout.headings[i]) for i in spare if layout.headings[i]]
    ignored += [str(i + 1) for i in spare if not layout.headings[i] and any(column_of(layout.rows, i))]
    if ignored:
        where = f" of line {layout.header.line}" if layout.header else ""
        notes.warning(
            f"{request.path}: ignoring the column{'s' * (len(ignored) > 1)} {listing(ignored)}{where}. {REMEDY}"
        )
    if not any(layout.headings) and not request.columns:
        order = sorted((place, role) for role, place in roles.items() if place is not None)
        swapped = {"lat": roles.get("lon", roles.get("x")), "lon": roles.get("lat", roles.get("y"))}
        other_order = taken_text(layout.headings, {"id": roles["id"]} | swapped)
        remedy = REMEDY if "points" in roles else f"If the latitude comes first, give --columns {other_order}"
        taken = listing(f"column {place + 1} for {role}" for place, role in order)
        notes.warning(f"{request.path}: there is no header, so took {taken}. {remedy}")


def read(table: Table, layout: Layout, name: str, request: Request, roots: tuple[int, ...] = (0,)) -> Instance:
    rows, meant = layout.rows, _meant_headings(layout, request)
    require_size(len(rows))
    axes, demand, wkt = _axes(meant, request), names.find_demand(meant), _wkt_column(rows)
    if not axes and wkt is None:
        raise InputError(f"found no columns of coordinates among {listing(map(repr, layout.headings))}. {REMEDY}")
    label = _id_column(meant, rows, set(axes[:2] if axes else [wkt or 0]), str(request.path))
    if any(re.fullmatch(names.TOTALS, names.column_key(rows[-1].cell(i))) for i in {0, label or 0}):
        raise InputError(f"line {rows[-1].line} looks like a row of totals: remove it, or rename the site")
    others = [] if demand is None else [demand]
    found = (
        places.from_axes(table, layout, axes, others, request)
        if axes
        else places.from_wkt(table, layout, wkt or 0, others, request)
    )
    roles = {"id": label, **found.roles, "demand": demand}
    _say_what_was_taken(layout, roles, found.columns, request)
    request.require_all_links()
    request.taken[name] = taken_text(layout.headings, roles)
    ids = [str(i) for i in range(len(rows))] if label is None else column_of(rows, label)
    try:
        return Instance.from_coordinates(
            np.column_stack([found.north, found.east] if found.degrees else [found.east, found.north]),
            metric="great-circle" if found.degrees else "euclidean",
            name=name,
            roots=request.roots_among(ids, roots),
            demands=None if demand is None else [table.number(row, demand, "column demand") for row in rows],
            capacity=_solomon_capacity(table),
            ids=ids,
        )
    except VertexError as error:
        raise InputError(f"line {rows[error.vertices[0]].line}: {error}") from None
