"""A table's coordinates, and whether they lie in a plane or on the Earth."""

import re
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem.headings import column_key
from sweep.readers.angles import hemisphere_of, is_marked_angle, parse_angle
from sweep.readers.numbers import cell_number
from sweep.readers.request import Request
from sweep.readers.table import WKT_POINT, Row, Table
from sweep.readers.text import shown

_DEGREES_SRIDS = ("4326", "4258", "4269", "4283", "4167")
_ZONE_HEADINGS = r"(utm|grid)?zone(number|no)?|utm"
_CRS_HEADINGS = r"epsg(code)?|srid|crs"


class Places(NamedTuple):
    east: np.ndarray
    north: np.ndarray
    degrees: bool
    columns: set[int]


def fit_degrees(east: np.ndarray, north: np.ndarray) -> bool:
    return bool((np.abs(east) <= 180).all() and (np.abs(north) <= 90).all())


def _finite(values: list[float], rows: list[Row], role: str) -> np.ndarray:
    numbers = np.array(values)
    if not np.isfinite(numbers).all():
        raise InputError(f"line {rows[np.isfinite(numbers).argmin()].line}: the coordinate {role} is missing")
    return numbers


def _angle(table: Table, row: Row, column: int, role: str) -> float:
    if not (cell := row.cell(column)):
        return np.nan
    try:
        # Spaces and apostrophes set off minutes here, and not thousands.
        value = None if re.search(r"[\s']", cell) else cell_number(cell, table.mark)
        value = parse_angle(cell, "NS" if role == "lat" else "EW") if value is None else value
    except InputError as error:
        raise InputError(f"line {row.line}, column {role}: {error}") from None
    return table.number(row, column, f"column {role}") if value is None else value


def _angles(table: Table, headings: list[str], rows: list[Row], column: int, role: str, used: set[int]) -> np.ndarray:
    """A column of angles, with any minutes, seconds and hemispheres that have columns of their own."""
    values = _finite([_angle(table, row, column, role) for row in rows], rows, role)
    whole = (values == np.floor(values)).all()
    for unit, in_a_degree in ("min|minutes", 60), ("sec|seconds", 3600):
        for i, heading in enumerate(headings):
            if re.fullmatch(rf"{role}[a-z]*?({unit})", re.sub(r"[\W_]", "", heading.lower())) and whole:
                more = _finite([table.number(row, i, f"column {heading}") for row in rows], rows, heading)
                values = values + np.copysign(more / in_a_degree, values)
                used.add(i)
    sides = "NS" if role == "lat" else "EW"
    for i in set(range(len(headings))) - used:
        letters = [row.cell(i).upper() for row in rows]
        beside = (i - 1 in used and i > column) or re.search(r"hemi|^(ns|ew)$", column_key(headings[i]))
        if beside and set(letters) <= set(sides) and not np.signbit(values).any():
            values = np.where(np.array(letters) == sides[1], -values, values)
            used.add(i)
    return values


def _require_one_plane(headings: list[str], rows: list[Row], east: np.ndarray, north: np.ndarray) -> None:
    like_utm = ((east > 1e5) & (east < 9e5) & (north >= 0) & (north <= 1e7)).all()
    for i, key in enumerate(map(column_key, headings)):
        labels = sorted({row.cell(i).upper() for row in rows} - {""})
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


def from_axes(
    table: Table, headings: list[str], rows: list[Row], axes: tuple[int, int, bool], others: list[int], request: Request
) -> Places:
    """From two columns. `others` are further columns of numbers, which help to settle the decimal mark."""
    east, north, degrees = axes
    marked = any(is_marked_angle(row.cell(i)) for row in rows for i in (east, north))
    if marked and not degrees and all(hemisphere_of(row.cell(east)) in ("N", "S") for row in rows):
        east, north = north, east
    degrees = request.coordinates == "degrees" if request.coordinates else degrees or marked
    cells = [(row.line, row.cell(i)) for row in rows for i in (east, north)]
    if degrees:  # They have no thousands, so a fourth decimal shows their mark for what it is.
        cells = [(line, cell + "0" * bool(re.fullmatch(r"-?\d+[.,]\d{3}", cell))) for line, cell in cells]
    table.settle_mark(cells + [(row.line, row.cell(i)) for row in rows for i in others], request)
    used = {east, north}
    if degrees:
        y, x = (_angles(table, headings, rows, i, role, used) for i, role in ((north, "lat"), (east, "lon")))
        return Places(x, y, True, used)
    x, y = (
        _finite([table.number(row, i, f"column {role}") for row in rows], rows, role)
        for i, role in ((east, "x"), (north, "y"))
    )
    _require_one_plane(headings, rows, x, y)
    if not request.coordinates and fit_degrees(x, y) and (np.r_[x, y] % 0.5).any():
        notes.warning(
            f"{request.path}: took x and y for a plane. If they are longitude and latitude, give --coordinates degrees"
        )
    return Places(x, y, False, used)


def from_wkt(headings: list[str], rows: list[Row], column: int, request: Request) -> Places:
    points = []
    for row in rows:
        if not (point := WKT_POINT.fullmatch(row.cell(column))):
            raise InputError(f"line {row.line}: {shown(row.cell(column))} is not a WKT point, such as POINT (5 60)")
        points.append(point)
    east, north = (_finite([float(point[axis]) for point in points], rows, axis) for axis in "xy")
    systems = sorted({point["srid"] for point in points if point["srid"]})
    if len(systems) > 1:
        raise InputError(f"the points have several reference systems ({listing(systems)}): convert them to one")
    degrees = systems[0] in _DEGREES_SRIDS if systems else fit_degrees(east, north)
    if request.coordinates:
        degrees = request.coordinates == "degrees"
    elif degrees and not systems:
        notes.warning(f"{request.path}: took the points for longitude and latitude. If not, give --coordinates planar")
    elif not degrees and fit_degrees(east, north):
        notes.warning(f"{request.path}: took the points for a plane. If not, give --coordinates degrees")
    if not degrees:
        _require_one_plane(headings, rows, east, north)
    return Places(east, north, degrees, {column})
