"""A table of sites with coordinates."""

import operator
import re

from sweep.errors import InputError, listing, notes
from sweep.problem import headings as names
from sweep.problem.instance import Instance
from sweep.readers import places
from sweep.readers.columns import REMEDY, taken_text
from sweep.readers.header import aligned, bare_rows, by_position, find_header, headless, lacking_columns
from sweep.readers.ledger import CouldBeData, Layout, could_be_bare
from sweep.readers.request import Request
from sweep.readers.shapes import WKT_POINT, WKT_SHAPE
from sweep.readers.site_list import Sites
from sweep.readers.table import Row, Table, column_of, is_blank, is_value
from sweep.readers.text import shown

_ROWS_SEARCHED = 200
_YES = r"true|yes|y|t|x|wahr|ja|vrai|1([.,]0*)?"
_NO = r"false|no|n|f|falsch|nein|faux|nan|0([.,]0*)?"
_WKT_HEADINGS, _BROKEN_POINT = r"\w{0,8}(wkt|geom|shape|location|point)\w{0,8}", r"(?i)point\s*(\(\W*\d|empty)"
Axes = tuple[int, int, bool]
"""The columns that run east and north, and whether they are said to hold degrees."""


def _column_of_shapes(rows: list[Row], pattern: re.Pattern[str]) -> int | None:
    return next((i for row in rows for i, cell in enumerate(row.cells) if pattern.fullmatch(cell)), None)


def _wkt_column(rows: list[Row]) -> int | None:
    """One of points, or else one of areas."""
    column = _column_of_shapes(rows[:_ROWS_SEARCHED], WKT_POINT)
    return _column_of_shapes(rows[:_ROWS_SEARCHED], WKT_SHAPE) if column is None else column


def _wkt_header(table: Table, column: int) -> Row | None:
    """Not simply the row above the first point, which may be a site whose own point is faulty."""
    at = next(i for i, row in enumerate(table.rows) if WKT_SHAPE.fullmatch(row.cell(column)))
    wordy = [row for row in table.rows[:at] if row.cell(column) and not any(map(is_value, row.cells))]
    wide = [
        row
        for row in wordy
        if len(row.cells) >= len(table.rows[at].cells) and not re.search(_BROKEN_POINT, row.cell(column))
    ]
    named = (row for row in wide if re.fullmatch(_WKT_HEADINGS, names.column_key(row.cell(column))))
    return next(named, wide[0] if wide else None)


def has_header(table: Table) -> bool:
    return bool(find_header(table, names.has_axes)) or _column_of_shapes(table.top, WKT_POINT) is not None


def has_likely_header(table: Table) -> bool:
    """Whether it has areas, or such headings as turbine_x. Links and matrices may have those too."""
    return bool(find_header(table, names.has_qualified_axes)) or _wkt_column(table.top) is not None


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

    def fits_qualified(headings: list[str]) -> bool:
        return named.fit(headings) and names.has_qualified_axes(named.masked(headings))

    if positions := named.positions("x", "y") or named.positions("lat", "lon"):
        return by_position(table, positions, request)
    if header := find_header(table, fits):
        return aligned(table, header, fits, source)
    if not named.has("x", "y", "lat", "lon"):
        if not _takes_shapes(table.top, request) and (header := find_header(table, fits_qualified)):
            return aligned(table, header, fits_qualified, source)
        if (column := _wkt_column(table.top)) is not None:
            return _layout_of_shapes(table, column, source)
        if not named and fits_bare(rows := bare_rows(table)):
            return headless(rows)
    raise lacking_columns(table, request, "x and y, or lat and lon", "x=2,y=3")


def _takes_shapes(rows: list[Row], request: Request) -> bool:
    """Whether they have WKT that stands for sites, which comes before such headings as turbine_x."""
    return _column_of_shapes(rows[:_ROWS_SEARCHED], WKT_SHAPE if request.centroids else WKT_POINT) is not None


def _layout_of_shapes(table: Table, column: int, source: str) -> Layout:
    if header := _wkt_header(table, column):
        return aligned(table, header, bool, source)
    width = max(len(row.cells) for row in table.rows)
    is_first = (len(row.cells) > 1 or width == 1 or _wkt_column([row]) == 0 for row in table.rows)
    return headless(table.rows[operator.indexOf(is_first, True) :])


def _meant_headings(layout: Layout, request: Request) -> list[str]:
    """With the named columns under their roles' names. Without a header, what the columns are taken for."""
    if any(layout.headings) or request.columns:
        meant = request.columns.masked(layout.headings)
        is_settled = names.has_axes(meant) or _takes_shapes(layout.rows, request)
        return meant if is_settled else names.with_plain_axes(meant)
    width, column = len(layout.headings), _wkt_column(layout.rows)
    return ["id", "x", "y"][-width:] if column is None else ["id" * (width == 2 and i != column) for i in range(width)]


def _axes(meant: list[str], request: Request) -> Axes | None:
    named = request.columns
    return names.find_axes(
        meant, "planar" if named.has("x", "y") else "degrees" if named.has("lat", "lon") else request.coordinates
    )


def _refuse_totals(last: Row, meant: list[str]) -> None:
    label = names.find_id(meant)
    labels = [0, *(names.possible_ids(meant)[:1] if label is None else [label])]
    if any(re.fullmatch(names.TOTALS, names.column_key(last.cell(i))) for i in labels):
        raise InputError(f"line {last.line} looks like a row of totals: remove it, or rename the site")


def lay_out(table: Table, request: Request) -> tuple[Layout, CouldBeData]:
    layout = _layout(table, request)
    meant = _meant_headings(layout, request)
    axes = _axes(meant, request)
    if layout.rows:
        _refuse_totals(layout.rows[-1], meant)

    def could_be_a_site(row: Row) -> bool:
        if not axes:
            return _wkt_column([row]) is not None
        if not layout.header:
            return could_be_bare(row, layout.rows, table.delimiter)
        is_prose = table.delimiter == " " and len(row.cells) != len(layout.rows[0].cells)
        return not is_prose and all(is_value(row.cell(column)) for column in axes[:2])

    return layout, could_be_a_site


def _fault_as_ids(table: Table, rows: list[Row], column: int) -> str | None:
    if len(labels := set(column_of(rows, column))) == len(rows) and "" not in labels:
        return None
    first_with: dict[str, Row] = {}
    for row in rows:
        if not (label := row.cell(column)):
            return f"{table.place(row)}: the id is missing"
        if first_with.setdefault(label, row) is not row:
            return f"{table.place(row)}: duplicate id {label!r}, which {table.place(first_with[label])} has too"
    return None


def _id_column(table: Table, rows: list[Row], meant: list[str], used: set[int], source: str) -> int | None:
    """Ids must be distinct. Names need not be, and then give way."""
    others = [i for i in names.possible_ids(meant) if i not in used and not _fault_as_ids(table, rows, i)]
    if (column := names.find_id(meant)) is None:
        # Other whole numbers would change which vertex `--root 3` means.
        fitting = (
            i for i in others if all(not text.isdigit() or text == str(k) for k, text in enumerate(column_of(rows, i)))
        )
        return next(fitting, None)
    if not (fault := _fault_as_ids(table, rows, column)):
        return column
    if names.column_key(meant[column]).endswith("id"):
        raise InputError(f"{fault}. {REMEDY}")
    instead = f"the column {meant[others[0]]!r}" if others else "positions"
    notes.warning(f"{source}: {fault}. So took {instead} for ids, in place of {meant[column]!r}. {REMEDY}")
    return next(iter(others), None)


def _solomon_capacity(table: Table) -> int | None:
    for above, row in zip(table.rows[: 0 if table.is_of_features else 8], table.rows[1:], strict=False):
        if " ".join(above.cells).upper().split()[-2:] == ["NUMBER", "CAPACITY"] and row.cells[-1].isdecimal():
            return int(row.cells[-1][:19]) or None
    return None


def marked_rows(table: Table, layout: Layout, column: int) -> list[int]:
    """The places of the rows in which a column is true or 1."""
    cells = column_of(layout.rows, column)
    is_marked = {cell: bool(re.fullmatch(_YES, cell, re.IGNORECASE)) for cell in dict.fromkeys(cells)}
    for cell, is_true in is_marked.items():
        if not (is_true or is_blank(cell) or re.fullmatch(_NO, cell, re.IGNORECASE)):
            place, heading = table.place(layout.rows[cells.index(cell)]), layout.headings[column] or column + 1
            raise InputError(f"{place}: its {heading} is {shown(cell)}, and not true or false. See --root")
    return [i for i, cell in enumerate(cells) if is_marked[cell]]


def _note_spare_columns(table: Table, layout: Layout, used: set[int | None], request: Request) -> None:
    spare = [i for i in range(len(layout.headings)) if i not in used]
    ignored = [repr(layout.headings[i]) for i in spare if layout.headings[i]]
    ignored += [str(i + 1) for i in spare if not layout.headings[i] and any(column_of(layout.rows, i))]
    if ignored:
        where = f" of line {layout.header.line}" if layout.header else ""
        notes.warning(
            f"{request.path}: ignoring the column{'s' * (len(ignored) > 1)} {listing(ignored)}{where}. {REMEDY}"
        )
    for heading in (layout.headings[i] for i in spare if not table.is_of_features):
        if re.fullmatch("(is)?root", names.column_key(heading)):
            notes.warning(
                f"{request.path}: with --columns root={heading}, the rows where it is true or 1 are the roots"
            )


def _note_a_lack_of_headings(layout: Layout, roles: dict[str, int | None], request: Request) -> None:
    if not any(layout.headings) and not request.columns:
        order = sorted((place, role) for role, place in roles.items() if place is not None)
        swapped = {"lat": roles.get("lon", roles.get("x")), "lon": roles.get("lat", roles.get("y"))}
        other_order = taken_text(layout.headings, {"id": roles["id"]} | swapped)
        remedy = REMEDY if "points" in roles else f"If the latitude comes first, give --columns {other_order}"
        taken = listing(f"column {place + 1} for {role}" for place, role in order)
        notes.warning(f"{request.path}: there is no header, so took {taken}. {remedy}")


def at_places(table: Table, layout: Layout, meant: list[str], found: places.Places, request: Request) -> Sites:
    """The sites at places that were found, with the ids, demands and roots of the other columns."""
    rows, demand = layout.rows, names.find_demand(meant)
    label = _id_column(table, rows, meant, set(found.roles.values()), str(request.path))
    root = request.columns.places(layout.headings).get("root")
    roots = [] if root is None else marked_rows(table, layout, root)
    if root is not None and not roots and not request.roots_from:
        raise InputError(f"the column {layout.headings[root] or root + 1!r} marks no root: it is never true or 1")
    roles = {"id": label, **found.roles, "demand": demand, "root": root}
    _note_spare_columns(table, layout, {*found.columns, *roles.values()}, request)
    if not table.is_of_features:
        _note_a_lack_of_headings(layout, roles, request)
    return Sites(
        found.coordinates,
        ids=None if label is None else column_of(rows, label),
        demands=None if demand is None else table.numbers(rows, demand, "column demand"),
        roots=roots,
        place=lambda site: table.place(rows[site]),
        columns=taken_text(layout.headings, roles),
        capacity=_solomon_capacity(table),
    )


def gather(table: Table, layout: Layout, request: Request) -> Sites:
    """The sites of a table that has their coordinates among its columns."""
    if not layout.rows:
        raise InputError("it has no sites, and an instance needs a root and at least one terminal")
    meant = _meant_headings(layout, request)
    demand = names.find_demand(meant)
    others = [] if demand is None else [demand]
    if axes := _axes(meant, request):
        found = places.from_axes(table, layout, axes, others, request)
    elif (column := _wkt_column(layout.rows)) is not None:
        found = places.from_wkt(table, layout, column, others, request)
    else:
        raise InputError(f"found no columns of coordinates among {listing(map(repr, layout.headings))}. {REMEDY}")
    return at_places(table, layout, meant, found, request)


def read(table: Table, layout: Layout, name: str, request: Request) -> Instance:
    found = gather(table, layout, request)
    request.taken[name] = found.columns
    return request.from_sites(found, name)
