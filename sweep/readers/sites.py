"""A table of sites with coordinates."""

import re

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem.instance import Instance
from sweep.readers.numbers import is_number
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, column_key

_ROLES = {
    "x": "x(coord|coordinate)?|easting",
    "y": "y(coord|coordinate)?|northing",
    "lat": "lat|latitude",
    "lon": "lon|lng|long|longitude",
    "demand": "demands?",
}
_TOTALS = "(grand|sub)?totals?|sum|summe|gesamt|average|mean"
_IDS = ("id", "siteid", "nodeid", "name", "sitename", "site", "node", "label")


def _columns(header: Row, role: str) -> list[int]:
    return [i for i, cell in enumerate(header.cells) if re.fullmatch(_ROLES[role], column_key(cell))]


def _axes(row: Row) -> list[tuple[str, str]]:
    return [pair for pair in (("x", "y"), ("lat", "lon")) if all(_columns(row, role) for role in pair)]


def find_header(table: Table) -> int | None:
    return next((i for i, row in enumerate(table.rows[:50]) if _axes(row)), None)


def recognises(table: Table) -> bool:
    """A matrix whose vertices are named x and y has those names at the start of rows too."""
    if (start := find_header(table)) is None:
        return False
    labels = {row.cells[0] for row in table.rows[start + 1 :]}
    return not labels >= set(table.rows[start].cells[1:])


def _find_columns(header: Row) -> dict[str, int]:
    pairs, keys = _axes(header), [column_key(cell) for cell in header.cells]
    if len(pairs) > 1:
        raise InputError(f"line {header.line}: there are both x, y and lat, lon columns. Remove or rename one pair")
    found = {role: _columns(header, role) for role in (*pairs[0], "demand")}
    id_key = next((key for key in _IDS if key in keys), None)
    found["id"] = [i for i, key in enumerate(keys) if key == id_key]
    for role, places in found.items():
        if len(places) > 1:
            raise InputError(
                f"line {header.line}: {len(places)} columns stand for {role}. Remove or rename all but one"
            )
    return {role: places[0] for role, places in found.items() if places}


def _ids(rows: list[Row], column: int | None) -> list[str]:
    if column is None:
        return [str(i) for i in range(len(rows))]
    lines: dict[str, int] = {}
    for row in rows:
        if not (label := row.cell(column)):
            raise InputError(f"line {row.line}: the id is missing")
        if label in lines:
            raise InputError(f"line {row.line}: duplicate id {label!r}, which line {lines[label]} has too")
        lines[label] = row.line
    if rows and re.fullmatch(_TOTALS, column_key(rows[-1].cell(column))):
        raise InputError(f"line {rows[-1].line} looks like a row of totals: remove it, or rename the site")
    return list(lines)


def read(table: Table, request: Request) -> list[Instance]:
    if not request.wants(request.path.stem):
        return []
    if (start := find_header(table)) is None:
        raise InputError("found no header with the columns x and y, or lat and lon")
    header = table.rows[start]
    rows, columns = [row for row in table.rows[start + 1 :] if row.cells != header.cells], _find_columns(header)
    id_column = columns.pop("id", None)
    for row in rows:
        # With commas between cells, a decimal comma shifts the rest of its row.
        if len(row.cells) > len(header.cells) and (table.delimiter in ", " or is_number(row.cells[-1])):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, and the header has {len(header.cells)}")
    ids = _ids(rows, id_column)
    used = {*columns.values(), id_column}
    if ignored := [repr(cell) for i, cell in enumerate(header.cells) if cell and i not in used]:
        notes.warning(f"{request.path}: ignoring the column{'s' * (len(ignored) > 1)} {listing(ignored)}")
    cells = [(row.line, row.cell(column)) for row in rows for column in columns.values()]
    if "lat" in columns:  # Degrees have no thousands, so a fourth decimal shows their mark for what it is.
        degrees = [(row.line, row.cell(columns[role])) for row in rows for role in ("lat", "lon")]
        cells += [(line, cell + "0") for line, cell in degrees if re.fullmatch(r"-?\d+[.,]\d{3}", cell)]
    table.settle_mark(cells, request)
    values = {role: np.array([table.number(row, i, f"column {role}") for row in rows]) for role, i in columns.items()}
    demands = values.pop("demand", None)
    for role, numbers in values.items():
        if not np.isfinite(numbers).all():
            raise InputError(f"line {rows[np.isfinite(numbers).argmin()].line}: the coordinate {role} is missing")
    instance = Instance.from_coordinates(
        np.column_stack(list(values.values())),
        metric="great-circle" if "lat" in values else "euclidean",
        name=request.path.stem,
        root=request.root_among(ids, 0),
        demands=demands,
        ids=ids,
    )
    return [instance]
