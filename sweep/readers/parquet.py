"""A table in Parquet."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sweep.errors import InputError
from sweep.readers.table import Row, Table, Watch, cell_text, gathered

_ROWS_AT_ONCE = 4096


def recognises(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data


@contextlib.contextmanager
def opened(data: bytes) -> Iterator[Any]:
    import pyarrow.parquet as pq

    try:
        yield pq.ParquetFile(pa.BufferReader(data))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"this is not a readable Parquet file: {error}") from None


def names_of(file: Any) -> list[str]:
    """Those of the columns. An index that pandas stored comes first."""
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    return sorted(file.schema_arrow.names, key=lambda name: name not in index)


def _rows(file: Any) -> Iterator[Row]:
    """The header is line 1."""
    names, line = names_of(file), 1
    yield Row.of(line, ["" if name.startswith("__index_level") else cell_text(name) for name in names])
    for batch in file.iter_batches(_ROWS_AT_ONCE, use_threads=False):
        for cells in zip(*(map(cell_text, batch[name].to_pylist()) for name in names), strict=True):
            line += 1
            yield Row.of(line, list(cells))


def read_table(data: bytes, watch: Watch) -> Table:
    with opened(data) as file:
        return gathered(Table([], mark_is_known=True), _rows(file), watch)
