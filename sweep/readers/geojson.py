"""GeoJSON points."""

import json
import re
from typing import Any

from sweep.errors import InputError
from sweep.problem import headings
from sweep.problem.instance import Instance
from sweep.readers import features
from sweep.readers.request import Request


def recognises(text: str) -> bool:
    return text.lstrip().startswith("{") and bool(re.search(r'"type"\s*:\s*"Feature', text))


def _content(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise InputError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
        return {"features": [json.loads(line.strip("\x1e")) for line in text.split("\n") if line.strip()]}


def _system(content: Any) -> str:
    named = (content.get("crs") or {}).get("properties") or {}
    return str(next((named[key] for key in ("name", "code", "href") if key in named), named or "CRS84"))


def _point(feature: Any) -> features.Point | None:
    geometry = feature.get("geometry")
    if not geometry or not geometry.get("coordinates", True):
        raise InputError(f"the feature with the properties {feature.get('properties')} has no geometry")
    if geometry["type"] == "MultiPoint":
        if len(geometry["coordinates"]) > 1:
            raise InputError(features.SEVERAL_SITES)
        geometry = {"type": "Point", "coordinates": geometry["coordinates"][0]}
    if geometry["type"] != "Point":
        return None
    return float(geometry["coordinates"][0]), float(geometry["coordinates"][1])


def read(text: str, name: str, request: Request) -> Instance:
    try:
        content = _content(text)
        found = [(_point(feature), dict(feature.get("properties") or {})) for feature in content["features"]]
        points = [(feature, facts) for feature, (point, facts) in zip(content["features"], found, strict=True) if point]
        if points and headings.find_id(list(points[0][1])) is None and all("id" in feature for feature, _ in points):
            for feature, facts in points:
                facts.setdefault("id", feature["id"])
        system = _system(content)
    except InputError:
        raise
    except OverflowError:
        raise InputError("a coordinate is too large a number") from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"this is not a GeoJSON collection of points ({type(error).__name__}: {error})") from None
    return features.read(found, system, name, request)
