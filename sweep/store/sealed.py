"""Parquet files that say what they are, and can tell whether they were damaged later.

The footer has a summary in JSON and a *seal*: the CRC-32 of the whole file with that seal blank.
"""

import contextlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa
from zlib_ng.zlib_ng import crc32

from sweep.store.footer import MAGIC, Footer
from sweep.store.parquet import RowGroups
from sweep.store.storage import Draft, Staged, Storage

_KEY = b"pew-sweep"
_SEAL = b"pew-sweep-crc32:"
_UNSEALED = _SEAL + b"00000000"
_TAIL, _BLOCK = 1 << 14, 1 << 23


class DamagedFileError(Exception):
    pass


def _sealed(ending: bytes, crc: int = 0) -> bytes:
    """A file's last bytes with the seal filled in, given the checksum of those before them."""
    before, _, after = ending.rpartition(_UNSEALED)
    return before + _SEAL + b"%08x" % crc32(ending, crc) + after


def sealed_table(table: pa.Table, summary: dict[str, Any]) -> bytes:
    """A whole file, by Arrow's writer."""
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink, table.schema, compression="zstd", use_dictionary=["instance"], store_schema=False
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_KEY: json.dumps(summary), _KEY + b"-seal": _UNSEALED})
    return _sealed(sink.getvalue().to_pybytes())


class SealedWriter:
    """Streams row groups into a draft, which begins with the first of them. Leaving it unfinished aborts the draft."""

    def __init__(self, storage: Storage, name: str | None, schema: pa.Schema) -> None:
        """Without a `name`, that is given to `finish`."""
        self._storage, self._name, self._footer = storage, name, Footer(schema)
        self._draft: Draft | None = None
        self._crc, self.size = crc32(MAGIC), len(MAGIC)

    def __enter__(self) -> "SealedWriter":
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._draft and kind:
            self._draft.abort()

    def _write(self, content: bytes) -> None:
        if self._draft is None:
            self._draft = self._storage.draft(self._name)
            self._draft.write(MAGIC)
        self._draft.write(content)
        self._crc, self.size = crc32(content, self._crc), self.size + len(content)

    def add(self, batches: Iterable[RowGroups]) -> None:
        """All come before anything is attached."""
        for groups in batches:
            self._footer.add(groups)
            self._write(groups.content)

    def attach(self, content: bytes) -> tuple[int, int]:
        """Bytes after the row groups, which Parquet readers pass over. Return where they start, and their length."""
        self._write(content)
        return self.size - len(content), len(content)

    def attach_layout(self) -> tuple[int, int]:
        return self.attach(self._footer.layout())

    def finish(self, summary: dict[str, Any], name: str | None = None) -> Staged:
        ending = self._footer.ending([(_KEY, json.dumps(summary).encode()), (_KEY + b"-seal", _UNSEALED)])
        self._write(_sealed(ending, self._crc))
        name = name or self._name
        assert self._draft and name
        return self._draft.finish(name)


@contextlib.contextmanager
def damage_named() -> Iterator[None]:
    """A failure of the storage itself passes through, so that no sound file is taken for damaged."""
    try:
        yield
    except FileNotFoundError:
        raise DamagedFileError("it is missing") from None
    except (OSError, pa.ArrowException, KeyError, IndexError, TypeError, ValueError) as error:
        if getattr(error, "errno", None):
            raise
        raise DamagedFileError(f"it cannot be read ({error})") from None


def _split_seal(tail: bytes) -> tuple[bytes, bytes, bytes]:
    before, found, after = tail.rpartition(_SEAL)
    if not found or not tail.endswith(MAGIC):
        raise DamagedFileError("it is cut short, or is not one of ours")
    return before, after[:8], after[8:]


def _read_checked(storage: Storage, name: str, take: Callable[[bytes], object]) -> tuple[bytes, int]:
    """Hand all but the last bytes to `take`. If the seal is right, return the last, and the others' checksum."""
    with damage_named(), storage.open(name) as file:
        left, crc = max(0, file.seek(0, os.SEEK_END) - _TAIL), file.seek(0)
        while left and (block := file.read(min(left, _BLOCK))):
            take(block)
            left, crc = left - len(block), crc32(block, crc)
        before, seal, after = _split_seal(tail := file.read())
    if seal != b"%08x" % crc32(before + _UNSEALED + after, crc):
        raise DamagedFileError("its checksum does not match")
    return tail, crc


def checked_tail(storage: Storage, name: str) -> bytes:
    """Read every byte, and return the last ones if the seal is right."""
    return _read_checked(storage, name, len)[0]


def copy_sealed(source: Storage, target: Storage, name: str, digests: tuple[str, str] = ("", "")) -> Staged:
    """Check a file while it is copied. In its summary, the one of two equally long digests gives way to the other."""
    draft = target.draft(name)
    try:
        tail, crc = _read_checked(source, name, draft.write)
        before, _, after = _split_seal(tail)
        old, new = digests
        draft.write(_sealed(before.replace(old.encode(), new.encode()) + _UNSEALED + after, crc))
        return draft.finish(name)
    except BaseException:
        draft.abort()
        raise


def read_summary(storage: Storage, name: str, check_seal: bool) -> dict[str, Any]:
    """A part's summary, found by its first key, which spares parsing the footer."""
    with damage_named():
        before = _split_seal(checked_tail(storage, name) if check_seal else storage.read(name, -_TAIL))[0]
        return json.JSONDecoder().raw_decode(before[before.rindex(b'{"part"') :].decode("latin-1"))[0]


@contextlib.contextmanager
def open_parquet(storage: Storage, name: str) -> Iterator[Any]:
    import pyarrow.parquet as pq

    with damage_named(), storage.open(name) as file:
        yield pq.ParquetFile(file)
