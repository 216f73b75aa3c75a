"""Features in Parquet: GeoParquet, in WKB or in its native encodings, and Parquet's own geometry types."""

import json
from typing import Any, NamedTuple

import pyarrow as pa

from sweep.readers import parquet, shapes
from sweep.readers.gis.layer import MOST_FEATURES, Layer

_NATIVE = {
    kind.lower(): kind for kind in ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
}


class _Geometry(NamedTuple):
    column: str
    encoding: str
    crs: Any
    """Text, PROJJSON, or None where it is unknown."""


def _geometry(file: Any) -> _Geometry | None:
    metadata = file.metadata.metadata or {}
    if geo := json.loads(metadata.get(b"geo", "{}")):
        about = geo["columns"][geo["primary_column"]]
        return _Geometry(geo["primary_column"], about.get("encoding", "WKB"), about.get("crs", "CRS84"))
    for column in file.schema:
        about = json.loads(column.logical_type.to_json())
        if about["Type"] in ("Geometry", "Geography"):
            crs = about.get("crs") or "CRS84"
            if isinstance(crs, str) and crs.startswith("projjson:"):
                crs = json.loads(metadata[crs.removeprefix("projjson:").encode()])
            return _Geometry(column.path, "WKB", crs)
    return None


def _system(crs: Any) -> str:
    if isinstance(crs, str) and crs.startswith("{"):
        crs = json.loads(crs)
    if not isinstance(crs, dict):
        return (crs or "").replace("srid:", "EPSG:")
    code = crs.get("id")
    return f"{code['authority']}:{code['code']}" if code else json.dumps(crs)


def _coordinates(value: Any) -> Any:
    """Native positions have named fields, where GeoJSON's are lists."""
    if isinstance(value, dict):
        return [value["x"], value["y"]]
    return list(map(_coordinates, value)) if isinstance(value, list) else value


def _shapes(column: Any, encoding: str) -> list[shapes.Shape]:
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.cast(column.type.storage_type)
    if encoding.upper() == "WKB":
        return shapes.from_wkb(column.to_pylist())
    kind = _NATIVE[encoding.lower()]
    return [
        None if value is None else shapes.from_mapping({"type": kind, "coordinates": _coordinates(value)})
        for value in column.to_pylist()
    ]


def read_layer(data: bytes) -> Layer | None:
    """None for a table without geometry."""
    with parquet.opened(data) as file:
        if not (geometry := _geometry(file)):
            return None
        found: list[shapes.Shape] = []
        properties: dict[str, list[Any]] = {name: [] for name in parquet.names_of(file) if name != geometry.column}
        is_whole = file.metadata.num_rows < MOST_FEATURES
        for batch in file.iter_batches(use_threads=False):
            found += _shapes(batch[geometry.column], geometry.encoding)
            for name, values in properties.items():
                values += batch[name].to_pylist()
            if len(found) >= MOST_FEATURES:
                break
        return Layer(found, properties, _system(geometry.crs), is_whole, prefers_degrees=True)
