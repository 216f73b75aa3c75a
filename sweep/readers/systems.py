"""Named coordinate systems. A few are known here, and all others are left to pyproj."""

import contextlib
import importlib.util
import re
from collections.abc import Iterator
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


class Coordinates(NamedTuple):
    east: np.ndarray
    north: np.ndarray
    degrees: bool
    """Whether they are longitudes and latitudes, unless a system says otherwise."""
    system: str = ""
    """A code, a URN, WKT or PROJJSON, if the file names one."""
    metres: float | None = None
    """In a unit of length, if the headings name one."""

    @property
    def whole_system(self) -> str:
        """Degrees count as WGS 84 where no system is named."""
        return self.system or "CRS84" * self.degrees


def _code(system: str) -> int | None:
    if re.fullmatch(r"(?i)(.*[:/])?(CRS:?84|WGS ?84)", system):
        return 4326
    found = re.fullmatch(r"(?i)(?:.*EPSG[:/\s]+(?:[\d.]*[:/])?)?([0-9]{1,9})", system)
    return int(found[1]) if found else None


@contextlib.contextmanager
def _pyproj_for(system: str) -> Iterator[Any]:
    """The library, or a refusal that names the system."""
    try:
        import pyproj
    except ImportError:
        code = _code(system)
        name = f"EPSG:{code}" if code else shown(next(iter(re.findall(r'(?:"name": |\[)"(.*?)"', system)), system))
        raise InputError(
            f"its coordinate system, {name}, needs {NEEDS_GIS}. --coordinates planar takes the numbers as they are"
        ) from None
    try:
        yield pyproj
    except pyproj.exceptions.ProjError:
        raise InputError(f"its coordinate system, {shown(system)}, is unknown. See --coordinates") from None


def _horizontal(pyproj: Any, system: str) -> Any:
    crs = pyproj.CRS.from_user_input(_code(system) or system)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return crs.source_crs if crs.is_bound else crs


def _distortion(projection: Any, east: np.ndarray, north: np.ndarray) -> float:
    """The most by which a projection changes short lengths at these points, as a share.

    It is measured by steps, since PROJ's own factors mistake a prime meridian other than Greenwich.
    """
    start, steps = projection(east, north, inverse=True), []
    for end in projection(east + 1, north, inverse=True), projection(east, north + 1, inverse=True):
        azimuths, _, metres = projection.crs.get_geod().inv(*start, *end)
        steps.append([metres * np.sin(np.radians(azimuths)), metres * np.cos(np.radians(azimuths))])
    if not np.isfinite(steps).all():
        return np.inf
    stretches = np.linalg.svd(np.transpose(steps), compute_uv=False)
    return np.abs(projection.crs.axis_info[0].unit_conversion_factor / stretches - 1).max()


def _by_pyproj(pyproj: Any, given: Coordinates, source: str) -> Coordinates:
    """On the system's own datum, since a shift of all sites changes no length."""
    crs, east, north = _horizontal(pyproj, given.system), given.east, given.north
    if crs.is_engineering:
        return Coordinates(east, north, False)
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"its coordinate system, {crs.name}, is neither a projection nor longitude and latitude")
    base, meridian = crs.geodetic_crs, crs.prime_meridian
    lon, lat = pyproj.Transformer.from_crs(crs, base, always_xy=True).transform(east, north)
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"its points lie outside their coordinate system, {crs.name}. See --coordinates")
    unit = round(np.degrees(base.axis_info[0].unit_conversion_factor), 12)
    from_greenwich = np.degrees(meridian.longitude * meridian.unit_conversion_factor)
    in_degrees = Coordinates(lon * unit + from_greenwich, lat * unit, True)
    if crs.is_geographic:
        return in_degrees
    if (distortion := _distortion(pyproj.Proj(crs), east, north)) <= _MOST_DISTORTION:
        if crs.axis_info[0].unit_conversion_factor != 1:
            notes.warning(f"{source}: costs have the unit of {crs.name}, which is the {crs.axis_info[0].unit_name}")
        return Coordinates(east, north, False)
    notes.warning(f"{source}: {crs.name} changes lengths here by {distortion:.0%}, so took great-circle metres")
    return in_degrees


def _is_usual_plane(code: int | None) -> bool:
    return code in _NATIONAL_GRIDS or any(code in zones for zones in _UTM_ZONES if code)


def locate(given: Coordinates, source: str) -> Coordinates:
    """Coordinates in a named system as degrees, or in a plane whose lengths are true."""
    code = _code(given.system)
    if code in _DEGREES or (_is_usual_plane(code) and not importlib.util.find_spec("pyproj")):
        return Coordinates(given.east, given.north, code in _DEGREES)
    with _pyproj_for(given.system) as pyproj:
        return _by_pyproj(pyproj, given, source)


def is_in_degrees(given: Coordinates) -> bool:
    code = _code(given.whole_system)
    if not given.whole_system or code in _DEGREES or _is_usual_plane(code):
        return code in _DEGREES
    with _pyproj_for(given.system) as pyproj:
        return _horizontal(pyproj, given.system).is_geographic


def transformed(given: Coordinates, system: str) -> Coordinates:
    """Into another system. The usual systems of degrees differ by a metre or two, and count as one."""
    own = given.whole_system
    if (_code(own) or own) == (_code(system) or system) or {_code(own), _code(system)} <= _DEGREES:
        return given
    with _pyproj_for(system if _code(own) in _DEGREES else own) as pyproj:
        ends = _horizontal(pyproj, own), _horizontal(pyproj, system)
        east, north = pyproj.Transformer.from_crs(*ends, always_xy=True).transform(given.east, given.north)
    return Coordinates(east, north, given.degrees, system)
