"""Files that appear whole or not at all, and Parquet files that can tell whether they were damaged later."""

import contextlib
import hashlib
import json
import os
import re
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

STAGING = "staging"
"""The folder of a store in which files are written before they are moved into place."""

_KEY = "pew-sweep"
_SEAL = b"pew-sweep-crc32:"
_UNSEALED = _SEAL + b"00000000"
_BLOCK = 1 << 20


class DamagedFileError(Exception):
    pass


def safe_name(name: str) -> str:
    """A file name that is distinct for each name, even where the file system ignores case."""
    return (
        f"{re.sub('[^A-Za-z0-9-]+', '-', name).strip('-')[:40] or 'x'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    )


@contextlib.contextmanager
def whole_file(path: Path, staging: Path) -> Iterator[Path]:
    """Yield a name to write to, and move the file to `path` once it is safely on disk."""
    staging.mkdir(exist_ok=True)
    draft = staging / f"{uuid.uuid4().hex}.tmp"
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        path.parent.mkdir(parents=True, exist_ok=True)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(file: BinaryIO) -> tuple[int, bytes, bytes]:
    """Where the seal stands, what it says, and what it should say: the CRC of the file with a blank seal."""
    size = file.seek(0, os.SEEK_END)
    tail_start = file.seek(max(0, size - _BLOCK))
    tail = file.read()
    at = tail.rfind(_SEAL)
    if at < 0:
        raise DamagedFileError("it is cut short, or is not one of ours")
    crc = file.seek(0)
    while (left := tail_start - file.tell()) > 0:
        crc = zlib.crc32(file.read(min(left, _BLOCK)), crc)
    crc = zlib.crc32(tail[:at] + _UNSEALED + tail[at + len(_UNSEALED) :], crc)
    return tail_start + at, tail[at : at + len(_UNSEALED)], _SEAL + b"%08x" % crc


def write_parquet(target: Any, schema: pa.Schema, tables: Iterable[pa.Table], summary: dict[str, Any]) -> None:
    """Write to a path or an Arrow stream, with `summary` and a blank seal in the footer."""
    encodings = {"tree_id": "DELTA_BINARY_PACKED"} if "tree_id" in schema.names else {}
    with pq.ParquetWriter(
        target,
        schema,
        # Packed parents leave zstd little to gain, and they are most of what a sweep writes.
        compression="snappy" if "parent" in schema.names else "zstd",
        use_dictionary=[name for name in (*schema.names, "parent.list.element") if name not in encodings],
        column_encoding=encodings,
        write_statistics=["instance", "capacity", "criterion", "cost", "tree_id"],
        write_batch_size=1 << 11,
        data_page_size=1 << 18,
    ) as writer:
        for table in tables:
            writer.write_table(table)
        writer.add_key_value_metadata({_KEY: json.dumps(summary), f"{_KEY}-seal": _UNSEALED})


def write_sealed(
    path: Path, staging: Path, schema: pa.Schema, tables: Iterable[pa.Table], summary: dict[str, Any]
) -> None:
    with whole_file(path, staging) as draft:
        with pa.OSFile(str(draft), "wb") as file:
            write_parquet(file, schema, tables, summary)
        with draft.open("rb+") as file:
            at, _, seal = _checksum(file)
            file.seek(at)
            file.write(seal)


def open_parquet(path: Path) -> pq.ParquetFile:
    # An open file, since Arrow would take some paths for URIs.
    return pq.ParquetFile(pa.OSFile(str(path)))


def read_summary(path: Path, check_seal: bool = True) -> dict[str, Any]:
    """A file's footer summary. Checking the seal reads every byte."""
    try:
        if check_seal:
            with path.open("rb") as file:
                _, found, expected = _checksum(file)
            if found != expected:
                raise DamagedFileError("its checksum does not match")
        return json.loads(open_parquet(path).metadata.metadata[_KEY.encode()])
    except FileNotFoundError:
        raise DamagedFileError("it is missing") from None
    except PermissionError:
        raise
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"it cannot be read ({error})") from None
