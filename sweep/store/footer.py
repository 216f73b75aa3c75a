"""A Parquet file's metadata: Thrift's compact protocol, with the fields of parquet.thrift."""

import functools
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pew_kernels.recording import thrift
from pew_kernels.recording.thrift import BINARY, I32, I64, LIST, STRUCT
from sweep.store.parquet import ENCODINGS, RowGroup
from sweep.version import __version__

MAGIC = b"PAR1"
_PHYSICAL = {pa.int32(): 1, pa.int64(): 2, pa.float64(): 5, pa.string(): 6}
_REQUIRED, _OPTIONAL, _REPEATED = range(3)


def _varint(number: int) -> bytes:
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
    return bytes(out)


def _struct(*fields: tuple[int, int, Any]) -> bytes:
    """From (id, type, value), leaving out None. No number is negative. Lists and structs come encoded."""
    out, previous = bytearray(), 0
    for number, kind, value in fields:
        if value is not None:
            out.append((number - previous) << 4 | kind)
            out += _varint(2 * value) if kind <= I64 else _varint(len(value)) + value if kind == BINARY else value
            previous = number
    return bytes(out) + b"\0"


def _list_header(kind: int, count: int) -> bytes:
    return bytes((count << 4 | kind,)) if count < 15 else bytes((240 | kind,)) + _varint(count)


def _list(kind: int, items: Sequence[bytes]) -> bytes:
    return _list_header(kind, len(items)) + b"".join(items)


def _schema_elements(field: pa.Field) -> list[bytes]:
    name, repetition = (4, BINARY, field.name.encode()), (3, I32, _OPTIONAL if field.nullable else _REQUIRED)
    if pa.types.is_list(field.type):
        outer = _struct(repetition, name, (5, I32, 1), (6, I32, 3), (10, STRUCT, _struct((3, STRUCT, _struct()))))
        middle = _struct((3, I32, _REPEATED), (4, BINARY, b"list"), (5, I32, 1))
        return [outer, middle, *_schema_elements(field.type.value_field)]
    text = [(6, I32, 0), (10, STRUCT, _struct((1, STRUCT, _struct())))] if field.type == pa.string() else []
    return [_struct((1, I32, _PHYSICAL[field.type]), repetition, name, *text)]


class _Records:
    """Thrift for every column of every row group at once. A piece is left out where it is not `given`."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._bytes, self._kept = shape, list[np.ndarray](), list[np.ndarray]()

    def add(self, content: np.ndarray, length: Any, given: Any = True) -> None:
        """The first `length` bytes along the last axis."""
        shape = (*self._shape, content.shape[-1])
        self._bytes.append(np.broadcast_to(content.astype(np.uint8), shape))
        self._kept.append(np.broadcast_to(np.arange(shape[-1]) < np.asarray(length * given)[..., None], shape))

    def byte(self, value: Any, given: Any = True) -> None:
        self.add(np.asarray(value)[..., None], 1, given)

    def by_column(self, pieces: Sequence[bytes], given: Any = True) -> None:
        width = max(1, *map(len, pieces))
        content = np.frombuffer(b"".join(piece.ljust(width) for piece in pieces), np.uint8).reshape(-1, width)
        self.add(content, np.array(list(map(len, pieces))), given)

    def number(self, step: Any, kind: int, values: np.ndarray, given: Any = True) -> None:
        """The field `step` after the last. No number is negative."""
        rest = 2 * values[..., None] >> 7 * np.arange(1 + (2 * int(values.max())).bit_length() // 7)
        self.byte(step << 4 | kind, given)
        self.add(rest & 127 | (rest > 127) << 7, 1 + (rest > 127).sum(axis=-1), given)

    def joined(self) -> bytes:
        return np.concatenate(self._bytes, axis=-1)[np.concatenate(self._kept, axis=-1)].tobytes()


def _add_statistics(out: _Records, columns: np.ndarray, texts: list[bytes]) -> None:
    """The bounds stand twice, since old readers know only the first two fields."""
    size = columns["bound_bytes"]
    is_given, has_bounds, as_text = (
        size != thrift.NO_STATISTICS,
        size >= 0,
        [_varint(len(text)) + text for text in texts],
    )

    def add_bounds(*steps: int) -> None:
        for name, step in zip(("most", "least"), steps, strict=True):
            out.byte(step << 4 | BINARY, has_bounds)
            out.by_column(as_text, size == thrift.TEXT)
            out.byte(size, size > 0)
            out.add(columns[name][..., None] >> 8 * np.arange(8), size, size > 0)

    out.byte(np.where(columns["data_start"], 1, 3) << 4 | STRUCT, is_given)
    add_bounds(1, 1)
    out.number(np.where(has_bounds, 1, 3), I64, columns["nulls"], is_given)
    add_bounds(2, 1)
    out.byte(0, is_given)


def _group_entries(schema: pa.Schema, texts: tuple[bytes, ...], places: np.ndarray, columns: np.ndarray) -> bytes:
    """Each row group has an offset and a count of rows, and a `thrift.COLUMN` for each column."""
    out, sizes, order = _Records(columns.shape), columns["size"], np.arange(len(schema))
    offsets, is_last = places[:, :1] + sizes.cumsum(axis=1) - sizes, order == len(schema) - 1
    lists = [pa.types.is_list(field.type) for field in schema]
    paths = [
        (field.name.encode(), *[b"list", b"element"] * is_list) for field, is_list in zip(schema, lists, strict=True)
    ]
    kinds = [
        _PHYSICAL[field.type.value_type if is_list else field.type]
        for field, is_list in zip(schema, lists, strict=True)
    ]
    out.by_column([bytes((1 << 4 | LIST,)) + _list_header(STRUCT, len(schema))], order == 0)
    out.number(2, I64, offsets)
    out.by_column([bytes((1 << 4 | STRUCT, 1 << 4 | I32, 2 * kind, 1 << 4 | LIST)) for kind in kinds])
    out.byte(np.bitwise_count(columns["encodings"]) << 4 | I32)
    for encoding in ENCODINGS.values():
        out.byte(2 * encoding, columns["encodings"] >> encoding & 1)
    out.by_column(
        [bytes((1 << 4 | LIST,)) + _list(BINARY, [_varint(len(name)) + name for name in path]) for path in paths]
    )
    out.number(1, I32, columns["codec"])
    for name in "values", "plain_size", "size":
        out.number(1, I64, columns[name])
    out.number(2, I64, offsets + columns["data_start"])
    out.number(2, I64, offsets, columns["data_start"] > 0)
    _add_statistics(out, columns, [*texts, *[b""] * (len(schema) - len(texts))])
    out.by_column([b"\0\0"])
    out.number(1, I64, columns["plain_size"].sum(axis=1, keepdims=True), is_last)
    out.number(1, I64, places[:, 1:], is_last)
    out.byte(0, is_last)
    return out.joined()


@functools.lru_cache(64)
def _schema_list(schema: pa.Schema) -> bytes:
    root = _struct((4, BINARY, b"schema"), (5, I32, len(schema)))
    return _list(STRUCT, [root, *(item for field in schema for item in _schema_elements(field))])


class Footer:
    """Gathers the metadata of a file's row groups, which all hold the same texts."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema, self._texts = schema, tuple[bytes, ...]()
        self._places: list[tuple[int, int]] = []
        self._columns: list[bytes] = []

    def add(self, group: RowGroup, offset: int) -> None:
        self._texts = group.texts
        self._places.append((offset, group.rows))
        self._columns.append(group.columns.tobytes())

    def layout(self) -> bytes:
        """What `groups_of` needs."""
        return np.array(self._places, "<i8").tobytes() + b"".join(self._columns)

    def _entries(self) -> bytes:
        columns = np.frombuffer(b"".join(self._columns), thrift.COLUMN).reshape(-1, len(self._schema))
        entries = _group_entries(self._schema, self._texts, np.array(self._places), columns) if len(columns) else b""
        return _list_header(STRUCT, len(columns)) + entries

    def ending(self, notes: Iterable[tuple[bytes, bytes]]) -> bytes:
        """The file's last bytes, with these keys and values."""
        footer = _struct(
            (1, I32, 1),
            (2, LIST, _schema_list(self._schema)),
            (3, I64, sum(rows for _, rows in self._places)),
            (4, LIST, self._entries()),
            (5, LIST, _list(STRUCT, [_struct((1, BINARY, key), (2, BINARY, value)) for key, value in notes])),
            (6, BINARY, f"pew-sweep version {__version__}".encode()),
            (7, LIST, _list(STRUCT, [_struct((1, STRUCT, _struct()))] * len(self._schema))),
        )
        return footer + struct.pack("<i", len(footer)) + MAGIC


def groups_of(
    layout: bytes, width: int, texts: tuple[bytes, ...], read: Callable[[int, int], bytes]
) -> Iterator[RowGroup]:
    """Those of a file with this `Footer.layout` and so many columns. That is far quicker than reading its footer."""
    count = len(layout) // (2 * 8 + width * thrift.COLUMN.itemsize)
    places = np.frombuffer(layout, "<i8", 2 * count).reshape(count, 2)
    columns = np.frombuffer(layout, thrift.COLUMN, offset=places.nbytes).reshape(count, width)
    for (start, rows), size, own in zip(places.tolist(), columns["size"].sum(axis=1).tolist(), columns, strict=True):
        yield RowGroup(rows, read(start, size), own, texts)
