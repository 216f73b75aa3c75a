"""Geometries, which Shapely builds, and the site that each stands for."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.readers.text import shown

_WKT = r"(?:SRID=(?P<srid>\d+)[;:]\s*)?(?P<kind>(?:MULTI)?{})\s*Z?M?\s*(?P<body>\(.*\))"
WKT_POINT = re.compile(_WKT.format("POINT"), re.IGNORECASE | re.DOTALL)
WKT_SHAPE = re.compile(_WKT.format("(?:POINT|POLYGON)"), re.IGNORECASE | re.DOTALL)
UNKNOWN_KIND = "geometry"
_AREAS = ("Polygon", "MultiPolygon")
_MAY_HOLD_A_POINT = ("Point", "MultiPoint", "GeometryCollection", UNKNOWN_KIND)


class Unbuilt(NamedTuple):
    """A geometry that is faulty or of a kind that Shapely lacks. That matters only where it would be a site."""

    kind: str
    fault: str = "it cannot be read"


Shape = Any
"""One of Shapely's geometries, an `Unbuilt`, or None where a feature has none."""


def kind_of(shape: Shape) -> str:
    return shape.kind if isinstance(shape, Unbuilt) else shape.geom_type


def is_area(shape: Shape) -> bool:
    return shape is not None and kind_of(shape) in _AREAS


def could_be_a_site(shape: Shape, centroids: bool) -> bool:
    return shape is not None and (kind_of(shape) in _MAY_HOLD_A_POINT or (centroids and is_area(shape)))


def _in_the_plane(coordinates: Any) -> Any:
    """Nested lists of positions, each cut to two numbers."""
    if not isinstance(coordinates, list | tuple):
        raise TypeError("a position is a list")
    if not coordinates or isinstance(coordinates[0], list | tuple):
        return list(map(_in_the_plane, coordinates))
    return float(coordinates[0]), float(coordinates[1])


def from_mapping(geometry: Mapping[str, Any] | None) -> Shape:
    """From a geometry in GeoJSON's form."""
    import shapely.geometry

    if not geometry:
        return None
    if not isinstance(geometry, Mapping) or str(geometry.get("type")).upper() not in shapely.GeometryType.__members__:
        return Unbuilt(UNKNOWN_KIND, f"{shown(str(geometry))} is no kind of geometry")
    kind, coordinates = geometry["type"], geometry.get("coordinates")
    try:
        if kind == "GeometryCollection":
            return collected(list(map(from_mapping, geometry["geometries"])))
        return shapely.geometry.shape({"type": kind, "coordinates": _in_the_plane(coordinates)})
    except OverflowError:
        return Unbuilt(kind, "a coordinate is too large a number")
    except (ValueError, TypeError, LookupError, shapely.errors.ShapelyError):
        return Unbuilt(kind, f"the coordinates {shown(str(coordinates).replace('None', 'null'))} make no {kind}")


def collected(members: list[Shape]) -> Shape:
    """One geometry that holds these."""
    import shapely

    members = [member for member in members if member is not None]
    unbuilt = [member for member in members if isinstance(member, Unbuilt)]
    built = [member for member in members if not isinstance(member, Unbuilt)]
    if faulty_sites := [member for member in unbuilt if could_be_a_site(member, centroids=False)]:
        return faulty_sites[0]
    if unbuilt and not any(could_be_a_site(member, centroids=False) for member in built):
        return unbuilt[0]
    return shapely.GeometryCollection(built) if len(built) > 1 else next(iter(built), None)


def from_wkb(contents: Sequence[bytes | None]) -> list[Shape]:
    import shapely

    built = shapely.from_wkb(np.array(contents, object), on_invalid="fix").tolist()
    return [
        Unbuilt(UNKNOWN_KIND) if content and shape is None else shape
        for content, shape in zip(contents, built, strict=True)
    ]


def from_wkt(matches: Sequence[re.Match[str]]) -> list[Shape]:
    """From matches of `WKT_SHAPE`."""
    import shapely

    texts = [match["kind"] + " ".join(match["body"].split()) for match in matches]
    built = shapely.from_wkt(np.array(texts, object), on_invalid="fix").tolist()
    return [
        Unbuilt(UNKNOWN_KIND, f"{shown(match[0])} is not a WKT point") if shape is None else shape
        for match, shape in zip(matches, built, strict=True)
    ]


def _simple_parts(geometries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, lines and polygons within these, and the place of the geometry that holds each."""
    import shapely

    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    is_filled = ~shapely.is_empty(parts)
    return parts[is_filled], owners[is_filled]


def site_points(shapes: Sequence[Shape], centroids: bool, place: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray]:
    """Which shapes are sites, and x and y of those. A site is one point, or with `centroids` an area."""
    import shapely

    geometries = np.array([None if isinstance(shape, Unbuilt) else shape for shape in shapes], object)
    parts, owners = _simple_parts(geometries)
    kinds = shapely.get_type_id(parts)
    is_point = kinds == shapely.GeometryType.POINT
    point_counts = np.bincount(owners[is_point], minlength=len(shapes))
    if (point_counts > 1).any():
        raise InputError(f"{place(np.argmax(point_counts > 1).item())} holds several sites: give each its own feature")
    points = np.zeros((len(shapes), 2))
    points[owners[is_point]] = shapely.get_coordinates(parts[is_point])
    is_site = point_counts == 1
    if centroids:
        areas = np.setdiff1d(owners[kinds == shapely.GeometryType.POLYGON], np.flatnonzero(is_site))
        outlines = geometries[areas]
        crosses_itself = ~shapely.is_valid(outlines)
        outlines[crosses_itself] = shapely.make_valid(outlines[crosses_itself])
        points[areas] = shapely.get_coordinates(shapely.centroid(outlines))
        is_site[areas] = True
    for i in np.flatnonzero(~is_site).tolist():
        shape = shapes[i]
        if isinstance(shape, Unbuilt):
            if could_be_a_site(shape, centroids):
                raise InputError(f"{place(i)}: {shape.fault}")
        elif shape is None or (shape.is_empty and could_be_a_site(shape, centroids)):
            raise InputError(f"{place(i)} has no geometry")
    return is_site, points[is_site]
