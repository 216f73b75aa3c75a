"""A table's coordinates, and whether they lie in a plane or on the Earth."""

import re
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem.headings import column_key
from sweep.problem.units import in_usual_units, shared_unit
from sweep.readers import shapes
from sweep.readers.angles import has_marked_angles, hemisphere_of, parse_angle
from sweep.readers.ledger import Layout
from sweep.readers.numbers import Cells, cell_number, plain_numbers
from sweep.readers.request import Request
from sweep.readers.systems import Coordinates
from sweep.readers.table import Row, Table, column_of
from sweep.readers.text import shown

_ZONE_HEADINGS = r"(utm|grid)?zone(number|no)?|utm"
_CRS_HEADINGS = r"epsg(code)?|srid|crs"
_THREE_DECIMALS = re.compile(r"-?\d+[.,]\d{3}")


class Places(NamedTuple):
    coordinates: Coordinates
    roles: dict[str, int]
    columns: set[int]
    """Any others that were read."""


def fit_degrees(east: np.ndarray, north: np.ndarray) -> bool:
    return bool((np.abs(east) <= 180).all() and (np.abs(north) <= 90).all())


def _finite(table: Table, values: Any, rows: list[Row], role: str) -> np.ndarray:
    numbers = np.array(values)
    if not np.isfinite(numbers).all():
        raise InputError(f"{table.place(rows[np.isfinite(numbers).argmin()])}: the coordinate {role} is missing")
    return numbers


def _angle(table: Table, row: Row, column: int, role: str) -> float:
    if not (cell := row.cell(column)):
        return np.nan
    try:
        # Spaces and apostrophes set off minutes here, and not thousands.
        value = None if re.search(r"[\s']", cell) else cell_number(cell, table.mark)
        value = parse_angle(cell, "NS" if role == "lat" else "EW") if value is None else value
    except InputError as error:
        raise InputError(f"{table.place(row)}, column {role}: {error}") from None
    return table.number(row, column, f"column {role}") if value is None else value


def _angles(table: Table, headings: list[str], rows: list[Row], column: int, role: str, used: set[int]) -> np.ndarray:
    """A column of angles, with any minutes, seconds and hemispheres that have columns of their own."""
    values = plain_numbers(column_of(rows, column), table.mark)
    for i in np.flatnonzero(np.isnan(values)).tolist():
        values[i] = _angle(table, rows[i], column, role)
    values = _finite(table, values, rows, role)
    whole = (values == np.floor(values)).all()
    for unit, in_a_degree in ("min|minutes", 60), ("sec|seconds", 3600):
        for i, heading in enumerate(headings):
            if re.fullmatch(rf"[a-z]*?{role}[a-z]*?({unit})", re.sub(r"[\W_]", "", heading.lower())) and whole:
                more = _finite(table, table.numbers(rows, i, f"column {heading}"), rows, heading)
                values = values + np.copysign(more / in_a_degree, values)
                used.add(i)
    sides = "NS" if role == "lat" else "EW"
    for i in set(range(len(headings))) - used:
        beside = (i - 1 in used and i > column) or re.search(r"hemi|^(ns|ew)$", column_key(headings[i]))
        letters = list(map(str.upper, column_of(rows, i))) if beside else []
        if beside and set(letters) <= set(sides) and not np.signbit(values).any():
            values = np.where(np.array(letters) == sides[1], -values, values)
            used.add(i)
    return values


def _require_one_plane(headings: list[str], rows: list[Row], east: np.ndarray, north: np.ndarray) -> None:
    like_utm = ((east > 1e5) & (east < 9e5) & (north >= 0) & (north <= 1e7)).all()
    for i, key in enumerate(map(column_key, headings)):
        if not re.fullmatch(f"{_ZONE_HEADINGS}|{_CRS_HEADINGS}", key):
            continue
        labels = sorted(set(map(str.upper, column_of(rows, i))) - {""})
        zones = [re.fullmatch(r"(?:UTM|ZONE|\W)*(\d\d?)\s*([A-Z]*)", label) for label in labels]
        if like_utm and re.fullmatch(_ZONE_HEADINGS, key) and all(zones):
            # A band's letter changes nothing, unless the sites lie on both sides of the equator.
            mixed = len({int(zone[1]) for zone in zones if zone}) > 1 or (len(labels) > 1 and np.ptp(north) > 5e6)
        else:
            mixed = bool(re.fullmatch(_CRS_HEADINGS, key)) and len(labels) > 1
        if mixed:
            raise InputError(
                f"the sites lie in several zones ({listing(labels)}), whose coordinates do not share a plane. "
                "Give latitudes and longitudes, or project all sites into one zone"
            )


def _system_in(heading: str) -> str:
    code = re.search(r"(?i)EPSG\W*([0-9]+)", heading)
    return f"EPSG:{code[1]}" if code else ""


def _named_system(layout: Layout, axes: list[int]) -> tuple[str, set[int]]:
    """In the axes' headings or in a column of its own, and that column."""
    for i in axes:
        if system := _system_in(layout.headings[i]):
            return system, set()
    for i, heading in enumerate(layout.headings):
        if re.fullmatch(_CRS_HEADINGS, column_key(heading)) and (labels := set(column_of(layout.rows, i)) - {""}):
            return min(labels), {i}
    return "", set()


def _note_if_they_could_be_degrees(east: np.ndarray, north: np.ndarray, request: Request) -> None:
    if fit_degrees(east, north) and (np.r_[east, north] % 0.5).any():
        notes.warning(
            f"{request.path}: took x and y for a plane. If x is the longitude and y the latitude, give "
            "--coordinates degrees. For the other order, see --columns"
        )


def from_axes(table: Table, layout: Layout, axes: tuple[int, int, bool], others: list[int], request: Request) -> Places:
    """From two columns. `others` are further columns of numbers, which help to settle the decimal mark."""
    (east, north, degrees), headings, rows = axes, layout.headings, layout.rows
    columns = [column_of(rows, i) for i in (east, north, *others)]
    marked = any(map(has_marked_angles, columns[:2]))
    if marked and not degrees and all(hemisphere_of(cell) in ("N", "S") for cell in columns[0]):
        east, north, columns[:2] = north, east, columns[1::-1]
    degrees = request.coordinates == "degrees" if request.coordinates else degrees or marked
    if degrees:  # They have no thousands, so a fourth decimal shows their mark for what it is.
        columns[:2] = [[f"{cell}0" if _THREE_DECIMALS.fullmatch(cell) else cell for cell in own] for own in columns[:2]]
    table.settle_mark_by((Cells(cells, lambda i: rows[i].line) for cells in columns), request)
    system, used = _named_system(layout, [east, north])
    roles = {"lat": north, "lon": east} if degrees else {"x": east, "y": north}
    if degrees:
        used, system = {east, north}, ""
        y, x = (_angles(table, headings, rows, i, role, used) for role, i in roles.items())
    else:
        x, y = (_finite(table, table.numbers(rows, i, f"column {role}"), rows, role) for role, i in roles.items())
        _require_one_plane(headings, rows, x, y)
    with_units = [(layout.with_units or headings)[i] for i in (east, north)]
    if not marked:
        x, y = in_usual_units([x, y], with_units, degrees, str(request.path))
    if not (degrees or system or request.coordinates or request.columns.has("x", "y")):
        _note_if_they_could_be_degrees(x, y, request)
    system = "" if request.coordinates else system  # What the user says comes first.
    return Places(Coordinates(x, y, degrees, system, None if degrees else shared_unit(with_units)), roles, used)


def from_points(
    table: Table, layout: Layout, points: np.ndarray, system: str, prefers_degrees: bool, request: Request
) -> Places:
    """From geometries. Where they name no `system`, a column may."""
    east, north = (_finite(table, values, layout.rows, axis) for values, axis in zip(points.T, "xy", strict=True))
    used: set[int] = set()
    if not system:
        system, used = _named_system(layout, [])
        _require_one_plane(layout.headings, layout.rows, east, north)
    if request.coordinates:
        return Places(Coordinates(east, north, request.coordinates == "degrees"), {}, used)
    degrees = not system and prefers_degrees and fit_degrees(east, north)
    if degrees:
        notes.warning(f"{request.path}: took the points for longitude and latitude. If not, give --coordinates planar")
    elif not system:
        _note_if_they_could_be_degrees(east, north, request)
    return Places(Coordinates(east, north, degrees, system), {}, used)


def from_wkt(table: Table, layout: Layout, column: int, others: list[int], request: Request) -> Places:
    rows = layout.rows

    def no_point(row: Row) -> InputError:
        remedy = ". With --centroids, an area counts as a site" * bool(shapes.WKT_SHAPE.fullmatch(row.cell(column)))
        return InputError(
            f"line {row.line}: {shown(row.cell(column))} is not a WKT point, such as POINT (5 60){remedy}"
        )

    matches = []
    for row in rows:
        if not (match := shapes.WKT_SHAPE.fullmatch(row.cell(column))):
            raise no_point(row)
        matches.append(match)
    is_site, points = shapes.site_points(shapes.from_wkt(matches), request.centroids, lambda i: table.place(rows[i]))
    if not is_site.all():
        raise no_point(rows[is_site.argmin()])
    table.settle_mark(rows, others, request)
    lines = {
        match["srid"]: row.line for match, row in zip(matches, rows, strict=True) if match["srid"] not in (None, "0")
    }
    if len(lines) > 1:
        found = listing(f"{code} on line {line}" for code, line in lines.items())
        raise InputError(f"the points have several reference systems ({found}): convert them to one")
    system = next(iter(lines), "") or _system_in(layout.headings[column])
    return from_points(table, layout, points, system, True, request)._replace(roles={"points": column})
