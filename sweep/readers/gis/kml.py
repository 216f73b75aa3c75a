"""KML's placemarks, in the order of the file. GDAL's drivers reorder them, drop their data and invent coordinates."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from sweep.errors import InputError
from sweep.readers import shapes
from sweep.readers.gis.layer import OWN_ID, Layer, by_name
from sweep.readers.text import decode, shown

POINT = re.compile(r"</(?:\w+:)?Point\s*>")
"""Finds the placemarks that are points, without parsing."""
_START = re.compile(
    rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?(?>\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*<(\w+:)?kml\b", re.S
)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding=["']([\w-]+)""")
_FEATURES = ("Placemark", "NetworkLink", "GroundOverlay", "PhotoOverlay")
_GEOMETRIES = ("Point", "Model", "Polygon", "MultiGeometry", "LineString", "LinearRing", "Track", "MultiTrack")
_LOOKS = ("styleUrl", "Style", "StyleMap", "visibility", "balloonVisibility", "open", "LookAt", "Camera", "Region")


def recognises(data: bytes) -> bool:
    return b"<" in data[:100] and bool(_START.match(data.replace(b"\0", b"")))


def _tag(element: Element) -> str:
    """Without its namespace, of which several are in use."""
    return element.tag.rpartition("}")[2]


def _within(element: Element, *tags: str) -> Iterator[Element]:
    return (inner for inner in element.iter() if _tag(inner) in tags)


def _text(element: Element, tag: str | None = None) -> str:
    """All the text in an element, or in those within it that have this tag."""
    holders = _within(element, tag) if tag else [element]
    return " ".join(text for holder in holders for text in holder.itertext()).strip()


def _positions(element: Element) -> list[list[str]]:
    tuples = re.sub(r"\s*,\s*", ",", _text(element, "coordinates")).split()
    return [position.rstrip(",").split(",") for position in tuples]


def _point(element: Element) -> shapes.Shape:
    positions = _positions(element)
    if all(len(position) == 1 for position in positions):  # Spaces in place of the commas.
        positions = [[number for (number,) in positions]]
    if len(positions) > 1 or len(positions[0]) not in (2, 3):
        return shapes.Unbuilt("Point", f"{shown(_text(element, 'coordinates'))} is not longitude,latitude")
    return shapes.from_mapping({"type": "Point", "coordinates": positions[0]})


def _shape(element: Element) -> shapes.Shape:
    match _tag(element):
        case "Point":
            return _point(element)
        case "Model":
            position = [_text(element, "longitude"), _text(element, "latitude")]
            return shapes.from_mapping({"type": "Point", "coordinates": position})
        case "Polygon":
            boundaries = [*_within(element, "outerBoundaryIs"), *_within(element, "innerBoundaryIs")]
            rings = [_positions(ring) for boundary in boundaries for ring in _within(boundary, "LinearRing")]
            return shapes.from_mapping({"type": "Polygon", "coordinates": rings})
        case "Placemark" | "MultiGeometry":
            return shapes.collected([_shape(inner) for inner in element if _tag(inner) in _GEOMETRIES])
        case other:
            return shapes.Unbuilt(other)


def _extended_data(element: Element) -> Iterator[tuple[str, str]]:
    for inner in element:
        if _tag(inner) == "Data":
            yield inner.get("name") or _text(inner, "displayName"), _text(inner, "value")
        elif len(inner):
            yield from _extended_data(inner)
        else:
            yield inner.get("name") or _tag(inner), _text(inner)


def _properties(feature: Element) -> dict[str, Any]:
    facts: dict[str, Any] = {OWN_ID: feature.get("id")} if feature.get("id") else {}
    for child in feature:
        if _tag(child) not in (*_GEOMETRIES, *_LOOKS, "ExtendedData") and _text(child):
            facts[_tag(child)] = _text(child)
    for name, value in (pair for data in _within(feature, "ExtendedData") for pair in _extended_data(data)):
        while name in facts:
            name = f"other {name}"
        facts[name] = value
    return facts


def _parsed(data: bytes, encoding: str | None, source: str) -> Element:
    declared = _DECLARED_ENCODING.match(data)
    if declared and declared[1].lower() != b"utf-8":
        encoding = encoding or declared[1].decode()
    text = decode(data, encoding, source)
    if "<!ENTITY" in text:
        raise InputError("this KML file declares entities, which are not read")
    try:
        return ElementTree.fromstring(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text))
    except ElementTree.ParseError as error:
        raise InputError(f"line {error.position[0]}: this is not valid KML: {expat.ErrorString(error.code)}") from None


def read_layer(data: bytes, encoding: str | None, source: str) -> Layer:
    """All folders make one layer."""
    features = list(_within(_parsed(data, encoding, source), *_FEATURES))
    try:
        properties, found = by_name(list(map(_properties, features))), list(map(_shape, features))
    except RecursionError:
        raise InputError("this KML file is nested too deeply") from None
    if "name" in properties:  # The placemark's own name comes before a field that is called the same.
        twins = [name for name in properties if name.casefold() == "name" and name != "name"]
        properties = {f"other {name}" if name in twins else name: values for name, values in properties.items()}
    return Layer(found, properties, "CRS84")
