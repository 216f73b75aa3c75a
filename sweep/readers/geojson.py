"""GeoJSON points, whose properties are read as the columns of a table of sites."""

import dataclasses
import json
import re
from typing import Any

from sweep.errors import InputError, notes
from sweep.problem import headings
from sweep.problem.instance import Instance
from sweep.readers import sites
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, cell_text


def recognises(text: str) -> bool:
    return text.lstrip().startswith("{") and bool(re.search(r'"type"\s*:\s*"Feature', text))


def _features(text: str) -> tuple[list[Any], str]:
    """The features, and the name of any reference system."""
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise InputError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
        content = {"features": [json.loads(line.strip("\x1e")) for line in text.split("\n") if line.strip()]}
    return content["features"], json.dumps((content.get("crs") or {}).get("properties", ""))


def _point(feature: Any) -> list[float] | None:
    geometry = feature.get("geometry")
    if not geometry or not geometry.get("coordinates", True):
        raise InputError(f"the feature with the properties {feature.get('properties')} has no geometry")
    if geometry["type"] == "MultiPoint":
        if len(geometry["coordinates"]) > 1:
            raise InputError("a MultiPoint holds several sites: give each a feature of its own")
        geometry = {"type": "Point", "coordinates": geometry["coordinates"][0]}
    return [float(geometry["coordinates"][axis]) for axis in (0, 1)] if geometry["type"] == "Point" else None


def _kind(system: str, points: list[list[float]], request: Request) -> str:
    if request.coordinates:
        return request.coordinates
    if system != '""' and not re.search(r"CRS:?84|\b(4326|4258|4269|4283|4167)\b", system):
        notes.warning(f"{request.path}: took its reference system, {system}, for a plane. See --coordinates")
        return "planar"
    if any(abs(x) > 360 or abs(y) > 90 for x, y in points):
        raise InputError("its points are not longitude and latitude. If they are projected, give --coordinates planar")
    return "degrees"


def read(text: str, name: str, request: Request) -> Instance:
    try:
        features, system = _features(text)
        found = [(point, feature) for feature in features if (point := _point(feature))]
        facts = [dict(feature.get("properties") or {}) for _, feature in found]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"this is not a GeoJSON collection of points ({type(error).__name__}: {error})") from None
    if len(found) < len(features):
        notes.warning(f"{request.path}: ignoring {len(features) - len(found)} features that are not points")
    if headings.find_id([key for own in facts[:1] for key in own]) is None and all("id" in f for _, f in found):
        facts = [{"id": feature["id"], **own} for own, (_, feature) in zip(facts, found, strict=True)]
    roots = tuple(i for i, own in enumerate(facts) if own.pop("root", None) is True) or (0,)
    # The geometry says where a site is, whatever its properties repeat.
    keys = [key for key in dict.fromkeys(key for own in facts for key in own) if not headings.is_axis(key)]
    rows = [
        Row(number, [*map(repr, point), *(cell_text(own.get(key)) for key in keys)])
        for number, ((point, _), own) in enumerate(zip(found, facts, strict=True), 1)
    ]
    request = dataclasses.replace(
        request, coordinates=_kind(system, [point for point, _ in found], request), decimal="."
    )
    try:
        return sites.make_instance(Table(rows), ["x", "y", *keys], rows, name, request, roots)
    except InputError as error:
        raise InputError(re.sub(r"\bline (?=\d)", "point ", str(error))) from None
