"""A table in Parquet. GeoParquet's points become WKT."""

import json
import struct
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sweep.errors import InputError
from sweep.readers.features import point_of_wkb
from sweep.readers.table import Row, Table, Watch, cell_text, gathered

MARK = b"PAR1"
_ROWS_AT_ONCE = 4096


def _wkt(shape: bytes | None) -> str:
    return "POINT ({!r} {!r})".format(*point) if shape and (point := point_of_wkb(shape)) else "no point"


def _rows(file: Any, geometry: str | None) -> Iterator[Row]:
    """The header is line 1. An index that pandas stored comes first."""
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    names, line = sorted(file.schema_arrow.names, key=lambda name: name not in index), 1
    yield Row.of(line, ["" if name.startswith("__index_level") else cell_text(name) for name in names])
    for batch in file.iter_batches(_ROWS_AT_ONCE, use_threads=False):
        columns = (map(_wkt if name == geometry else cell_text, batch[name].to_pylist()) for name in names)
        for line, cells in enumerate(zip(*columns, strict=True), line + 1):  # noqa: B020
            yield Row.of(line, list(cells))


def read_table(data: bytes, watch: Watch) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        system = geo["columns"][geo["primary_column"]].get("crs", "CRS84") if geo else ""
        if isinstance(system, dict):
            code = system.get("id", {})
            system = f"{code['authority']}:{code['code']}" if code else json.dumps(system)
        return gathered(Table([], system=system or ""), _rows(file, geo.get("primary_column")), watch)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError, struct.error) as error:
        raise InputError(f"this is not a readable Parquet file: {error}") from None
