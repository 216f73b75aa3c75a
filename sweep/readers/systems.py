"""Named coordinate systems. A few are known here, and all others are left to pyproj."""

import re
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError, notes
from sweep.readers.text import shown

NEEDS_GIS = 'the extra gis: pip install "pew-sweep[gis]"'
_DEGREES = frozenset({4326, 4258, 4269, 4283, 4167, 7844})
_UTM_ZONES = range(32601, 32661), range(32701, 32761), range(25828, 25839), range(26901, 26924), range(28348, 28359)
_NATIONAL_GRIDS = frozenset({2056, 2154, 2193, 3006, 3067, 21781, 27700, 28992, 31466, 31467, 31468, 31469})
_MOST_DISTORTION = 0.01
"""A projection that changes lengths by more at some site is undone."""


class Located(NamedTuple):
    east: np.ndarray
    north: np.ndarray
    degrees: bool


def _code(system: str) -> int | None:
    if re.fullmatch(r"(?i)(.*[:/])?(CRS:?84|WGS ?84)", system):
        return 4326
    found = re.fullmatch(r"(?i)(?:.*EPSG[:/\s]+(?:[\d.]*[:/])?)?([0-9]{1,9})", system)
    return int(found[1]) if found else None


def _by_pyproj(pyproj: Any, system: str, east: np.ndarray, north: np.ndarray, source: str) -> Located:
    """On the system's own datum, since a shift of all sites changes no length."""
    crs = pyproj.CRS.from_user_input(_code(system) or system)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    crs = crs.source_crs if crs.is_bound else crs
    if crs.is_engineering:
        return Located(east, north, False)
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"its coordinate system, {crs.name}, is neither a projection nor longitude and latitude")
    base, meridian = crs.geodetic_crs, crs.prime_meridian
    lon, lat = pyproj.Transformer.from_crs(crs, base, always_xy=True).transform(east, north)
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"its points lie outside their coordinate system, {crs.name}. See --coordinates")
    unit = round(np.degrees(base.axis_info[0].unit_conversion_factor), 12)
    lon, lat = lon * unit + np.degrees(meridian.longitude * meridian.unit_conversion_factor), lat * unit
    if crs.is_geographic:
        return Located(lon, lat, True)
    factors = pyproj.Proj(crs).get_factors(lon, lat)
    if (distortion := np.abs(np.r_[factors.tissot_semimajor, factors.tissot_semiminor] - 1).max()) <= _MOST_DISTORTION:
        if crs.axis_info[0].unit_conversion_factor != 1:
            notes.warning(f"{source}: costs have the unit of {crs.name}, which is the {crs.axis_info[0].unit_name}")
        return Located(east, north, False)
    notes.warning(f"{source}: {crs.name} changes lengths here by {distortion:.0%}, so took great-circle metres")
    return Located(lon, lat, True)


def locate(system: str, east: np.ndarray, north: np.ndarray, source: str) -> Located:
    """In degrees, or in a plane whose lengths are true. `system` is a code, a URN, WKT or PROJJSON."""
    code = _code(system)
    if code in _DEGREES:
        return Located(east, north, True)
    try:
        import pyproj
    except ImportError:
        if code in _NATIONAL_GRIDS or any(code in zones for zones in _UTM_ZONES if code):
            return Located(east, north, False)
        name = f"EPSG:{code}" if code else shown(next(iter(re.findall(r'(?:"name": |\[)"(.*?)"', system)), system))
        raise InputError(
            f"its coordinate system, {name}, needs {NEEDS_GIS}. --coordinates planar takes the numbers as they are"
        ) from None
    try:
        return _by_pyproj(pyproj, system, east, north, source)
    except pyproj.exceptions.ProjError:
        raise InputError(f"its coordinate system, {shown(system)}, is unknown. See --coordinates") from None
