"""Streaming queries over a store's rows, through DuckDB."""

import contextlib
import glob
import tempfile
from collections.abc import Iterator
from typing import Any

import duckdb

from sweep.errors import InputError
from sweep.machine.limits import usable_cores

_MEMORY_LIMIT = "1GB"


class Rows:
    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def query(self, sql: str, files: list[str], **parameters: Any) -> Any:
        """Run SQL in which `runs` stands for these files. Paths and values are bound, never pasted in."""
        source = "WITH runs AS NOT MATERIALIZED (FROM read_parquet($files, hive_partitioning = false)) "
        try:
            return self._connection.execute(source + sql, {"files": list(map(glob.escape, files)), **parameters})
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise InputError(f"the store cannot be read: {error}. `pew-sweep verify` names what is damaged") from None


@contextlib.contextmanager
def open_rows() -> Iterator[Rows]:
    with tempfile.TemporaryDirectory() as spill:
        settings: dict[str, Any] = {
            "memory_limit": _MEMORY_LIMIT,
            "temp_directory": spill,
            "threads": min(8, usable_cores()),
            "preserve_insertion_order": False,
            "autoinstall_known_extensions": False,
        }
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET enable_progress_bar = false")
            yield Rows(connection)
