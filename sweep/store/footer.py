"""A Parquet file's metadata: Thrift's compact protocol, with the fields of parquet.thrift."""

import functools
import itertools
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pew_kernels.recording import thrift
from pew_kernels.recording.thrift import BINARY, I32, I64, LIST, STRUCT
from sweep.store.parquet import ENCODINGS, RowGroups
from sweep.version import __version__

MAGIC = b"PAR1"
_PHYSICAL = {pa.int32(): 1, pa.int64(): 2, pa.float64(): 5, pa.string(): 6}
_REQUIRED, _OPTIONAL, _REPEATED = range(3)
_SEVENS = np.arange(0, 70, 7)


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
        self._shape, self._pieces = shape, list[tuple[Any, int, Any]]()

    def add(self, content: np.ndarray, length: Any, given: Any = True) -> None:
        """The first `length` bytes along the last axis."""
        self._pieces.append((content, content.shape[-1], length * given))

    def byte(self, value: Any, given: Any = True) -> None:
        self._pieces.append((value if isinstance(value, int) else value[..., None], 1, given))

    def by_column(self, pieces: Sequence[bytes], given: Any = True) -> None:
        self.add(*_padded(tuple(pieces)), given)

    def number(self, step: Any, kind: int, values: np.ndarray, given: Any = True) -> None:
        """The field `step` after the last. No number is negative."""
        rest = 2 * values[..., None] >> _SEVENS[: 1 + (2 * int(values.max())).bit_length() // 7]
        goes_on = rest > 127
        self.byte(step << 4 | kind, given)
        self.add(rest & 127 | goes_on << 7, 1 + goes_on.sum(axis=-1), given)

    def joined(self) -> bytes:
        widths = [width for _, width, _ in self._pieces]
        starts = list(itertools.accumulate(widths, initial=0))
        content, ends = np.empty((*self._shape, starts[-1]), np.uint8), np.empty((*self._shape, len(widths)), np.int32)
        for place, (piece, width, length) in enumerate(self._pieces):
            content[..., starts[place] : starts[place] + width], ends[..., place] = piece, length
        ends += starts[:-1]
        return content[np.arange(starts[-1]) < ends.repeat(widths, axis=-1)].tobytes()


@functools.lru_cache(256)
def _padded(pieces: tuple[bytes, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A row for each, and their lengths."""
    width = max(1, *map(len, pieces))
    content = np.frombuffer(b"".join(piece.ljust(width) for piece in pieces), np.uint8).reshape(-1, width)
    return content, np.array(list(map(len, pieces)))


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


@functools.lru_cache(64)
def _column_names(schema: pa.Schema) -> tuple[list[bytes], list[bytes]]:
    """For each column, the fields that say its type, and those that say its path."""
    kinds, paths = [], []
    for field in schema:
        is_list = pa.types.is_list(field.type)
        kind = _PHYSICAL[field.type.value_type if is_list else field.type]
        names = field.name.encode(), *[b"list", b"element"] * is_list
        kinds.append(bytes((1 << 4 | STRUCT, 1 << 4 | I32, 2 * kind, 1 << 4 | LIST)))
        paths.append(bytes((1 << 4 | LIST,)) + _list(BINARY, [_varint(len(name)) + name for name in names]))
    return kinds, paths


def _group_entries(schema: pa.Schema, texts: tuple[bytes, ...], rows: np.ndarray, columns: np.ndarray) -> bytes:
    """Each row group has a count of rows, and a `thrift.COLUMN` for each column."""
    out, sizes, order = _Records(columns.shape), columns["size"], np.arange(len(schema))
    offsets, is_last = len(MAGIC) + sizes.cumsum().reshape(sizes.shape) - sizes, order == len(schema) - 1
    kinds, paths = _column_names(schema)
    out.by_column([bytes((1 << 4 | LIST,)) + _list_header(STRUCT, len(schema))], order == 0)
    out.number(2, I64, offsets)
    out.by_column(kinds)
    out.byte(np.bitwise_count(columns["encodings"]) << 4 | I32)
    for encoding in ENCODINGS.values():
        out.byte(2 * encoding, columns["encodings"] >> encoding & 1)
    out.by_column(paths)
    out.number(1, I32, columns["codec"])
    for name in "values", "plain_size", "size":
        out.number(1, I64, columns[name])
    out.number(2, I64, offsets + columns["data_start"])
    out.number(2, I64, offsets, columns["data_start"] > 0)
    _add_statistics(out, columns, [*texts, *[b""] * (len(schema) - len(texts))])
    out.by_column([b"\0\0"])
    out.number(1, I64, columns["plain_size"].sum(axis=1, keepdims=True), is_last)
    out.number(1, I64, rows[:, None], is_last)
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
        self._rows: list[int] = []
        self._columns: list[bytes] = []

    def add(self, groups: RowGroups) -> None:
        self._texts = groups.texts
        self._rows += groups.rows
        self._columns.append(groups.columns.tobytes())

    def layout(self) -> bytes:
        """What `groups_of` needs."""
        return np.array(self._rows, "<i8").tobytes() + b"".join(self._columns)

    def _entries(self) -> bytes:
        columns = np.frombuffer(b"".join(self._columns), thrift.COLUMN).reshape(-1, len(self._schema))
        entries = _group_entries(self._schema, self._texts, np.array(self._rows), columns) if len(columns) else b""
        return _list_header(STRUCT, len(columns)) + entries

    def ending(self, notes: Iterable[tuple[bytes, bytes]]) -> bytes:
        """The file's last bytes, with these keys and values."""
        footer = _struct(
            (1, I32, 1),
            (2, LIST, _schema_list(self._schema)),
            (3, I64, sum(self._rows)),
            (4, LIST, self._entries()),
            (5, LIST, _list(STRUCT, [_struct((1, BINARY, key), (2, BINARY, value)) for key, value in notes])),
            (6, BINARY, f"pew-sweep version {__version__}".encode()),
            (7, LIST, _list(STRUCT, [_struct((1, STRUCT, _struct()))] * len(self._schema))),
        )
        return footer + struct.pack("<i", len(footer)) + MAGIC


def groups_of(layout: bytes, width: int, texts: tuple[bytes, ...], read: Callable[[int, int], bytes]) -> RowGroups:
    """Those of a file with this `Footer.layout` and so many columns. That is far quicker than reading its footer."""
    rows = np.frombuffer(layout, "<i8", len(layout) // (8 + width * thrift.COLUMN.itemsize))
    columns = np.frombuffer(layout, thrift.COLUMN, offset=rows.nbytes)
    return RowGroups(rows.tolist(), read(len(MAGIC), int(columns["size"].sum())), columns, texts)
