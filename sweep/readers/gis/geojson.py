"""GeoJSON: a collection, a single feature, or a feature on each line."""

import json
import re
from typing import Any

from sweep.errors import InputError
from sweep.problem import headings
from sweep.readers import shapes
from sweep.readers.gis.layer import OWN_ID, Layer, by_name

POINT = re.compile(r'"geometry"\s*:\s*\{[^{}]*"(?:Multi)?Point"')
"""Finds the features that are points, without parsing."""
_RECORD_SEPARATOR = "\x1e"


def recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text) and re.search(r'"type"\s*:\s*"Feature', text))


def _documents(text: str) -> list[Any]:
    decoder, documents, end = json.JSONDecoder(), [], 0
    start_of_next = re.compile(rf"[^\s{_RECORD_SEPARATOR}]")
    try:
        while found := start_of_next.search(text, end):
            document, end = decoder.raw_decode(text, found.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError("its JSON has a number that is too large, or is nested too deeply") from None
    return documents


def _member(holder: Any, key: str, kind: type) -> Any:
    """An empty one where it is null or absent."""
    if not isinstance(holder, dict) or not isinstance(found := holder.get(key) or kind(), kind):
        raise InputError(f"this is not a GeoJSON collection of features: it has no proper {key!r}")
    return found


def _features(document: Any) -> list[Any]:
    return [document] if _member(document, "type", str) == "Feature" else _member(document, "features", list)


def _system(document: Any) -> str:
    crs = document.get("crs")
    named = {"name": crs} if isinstance(crs, str) else _member(_member(document, "crs", dict), "properties", dict)
    return str(next((named[key] for key in ("name", "code", "href") if key in named), named or "CRS84"))


def _add_own_ids(properties: dict[str, list[Any]], features: list[Any], found: list[shapes.Shape]) -> None:
    """The member `id` names the sites where they all have one, and no property does that."""
    ids = [feature.get("id") for feature in features]
    if any(own is not None for own in ids):
        has_points = any(shapes.could_be_a_site(shape, centroids=False) for shape in found)
        sites = [i for i, shape in enumerate(found) if shapes.could_be_a_site(shape, centroids=not has_points)]
        rivals = [values for name, values in properties.items() if headings.stands_for(name, "id")]
        names_all = all(ids[i] is not None and all(values[i] is None for values in rivals) for i in sites)
        properties["id" if names_all else OWN_ID] = ids


def read_layer(text: str) -> Layer:
    documents = _documents(text)
    features = [feature for document in documents for feature in _features(document)]
    properties = by_name([_member(feature, "properties", dict) for feature in features])
    found = [shapes.from_mapping(feature.get("geometry")) for feature in features]
    _add_own_ids(properties, features, found)
    if len(systems := set(map(_system, documents))) > 1:
        raise InputError("its features have several coordinate systems: convert them to one")
    return Layer(found, properties, systems.pop())
