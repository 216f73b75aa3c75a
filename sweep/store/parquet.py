"""Our own Parquet writer, which lays out pages directly, since a library pays for every value.

It writes only what the first version of the format has: one data page for each column of a row group, plain or
dictionary values, and run lengths. The metadata is Thrift's compact protocol, with the fields of parquet.thrift.
"""

import functools
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pew_kernels.recording import pages, thrift
from pew_kernels.recording.thrift import BINARY, I32, I64, LIST, STRUCT
from sweep.version import __version__

MAGIC = b"PAR1"

_ENCODINGS = {
    "PLAIN": thrift.PLAIN,
    "PLAIN_DICTIONARY": thrift.DICTIONARY,
    "RLE": thrift.RLE,
    "DELTA_BINARY_PACKED": 5,
    "RLE_DICTIONARY": 8,
}
_CODECS = {"UNCOMPRESSED": 0, "SNAPPY": 1, "ZSTD": 6}
_PHYSICAL = {pa.int32(): 1, pa.int64(): 2, pa.float64(): 5, pa.string(): 6}
_PACKED = {"INT32": "<i", "INT64": "<q", "DOUBLE": "<d"}
_REQUIRED, _OPTIONAL, _REPEATED = range(3)
_WORTH_COMPRESSING = 256
_SMALL_TABLE = 1 << 12
"""Whole costs take few values, and a table that stays in the cache finds them sooner."""
_ZSTD = pa.Codec("zstd", 1)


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


class Page(NamedTuple):
    """Without its header."""

    content: Any
    plain_size: int
    codec: int


def page(content: Any, codec: int | None = None) -> Page:
    """`content` is bytes or a contiguous array."""
    size = len(content) if isinstance(content, bytes) else content.nbytes
    codec = _CODECS["ZSTD"] * (size >= _WORTH_COMPRESSING) if codec is None else codec
    return Page(_ZSTD.compress(content, True) if codec else bytes(content), size, codec)


class Dictionary:
    """A column's distinct values. Both pages of a column need the same codec, so each form is made when it is needed."""

    def __init__(self, content: Any, entries: int, ready: Page | None = None) -> None:
        self._content, self.entries, self.width = content, entries, max(1, -(-(entries - 1).bit_length() // 8))
        self._usual = ready or page(content)
        self._compressed = self._usual if self._usual.codec else None

    def with_data(self, data: Any) -> tuple[Page, Page]:
        if not self._usual.codec and len(data) < _WORTH_COMPRESSING:
            return self._usual, Page(bytes(data), len(data), 0)
        self._compressed = self._compressed or page(self._content, _CODECS["ZSTD"])
        return self._compressed, Page(_ZSTD.compress(data, True), len(data), self._compressed.codec)


class Bounds(NamedTuple):
    """A column's statistics. Numbers stand as their bits."""

    size: int
    nulls: int = 0
    least: int = 0
    most: int = 0


_NO_BOUNDS, _NO_PAGE = Bounds(thrift.NO_STATISTICS), Page(b"", 0, 0)


def bounds(least: Any, most: Any, form: str, nulls: int = 0) -> Bounds:
    """From numbers in a `struct` form. A least float of zero is written as -0, as Parquet asks."""
    packed = struct.pack(form, least or -0.0 if form == "<d" else least), struct.pack(form, most)
    return Bounds(len(packed[0]), nulls, *(int.from_bytes(each, "little", signed=True) for each in packed))


class Column(NamedTuple):
    """One column of one row group."""

    dictionary: Page
    data: Page
    entries: int
    values: int
    bounds: Bounds = _NO_BOUNDS
    text: bytes = b""
    """What every row holds, if that is text."""


class RowGroup(NamedTuple):
    rows: int
    content: Any
    columns: np.ndarray
    """A `thrift.COLUMN` for each."""
    texts: tuple[bytes, ...]


def row_group(rows: int, columns: Sequence[Column]) -> RowGroup:
    described = np.array(
        [
            (len(known.content), known.plain_size, entries, len(data.content), data.plain_size, values, data.codec, *limits, 0, 0, 0, 0)
            for known, data, entries, values, limits, _ in columns
        ],
        thrift.COLUMN,
    )
    bodies = np.frombuffer(b"".join([each.content for column in columns for each in column[:2]]), np.uint8)
    content = np.empty(len(bodies) + thrift.HEADER_BYTES * len(columns), np.uint8)
    size = thrift.add_headers(bodies, described, content)
    return RowGroup(rows, content[:size].data, described, tuple([column.text for column in columns]))


def _levels(runs: bytes) -> bytes:
    return struct.pack("<i", len(runs)) + runs


def _run(value: int, count: int) -> bytes:
    return _varint(count << 1) + bytes((value,))


def plain(values: Page, rows: int, limits: Bounds) -> Column:
    return Column(_NO_PAGE, values, 0, rows, limits)


@functools.lru_cache(256, typed=True)
def _constants_dictionary(value: str | int) -> tuple[Page, Bounds, bytes]:
    if isinstance(value, str):
        return page(_levels(value.encode()), 0), Bounds(thrift.TEXT), value.encode()
    return page(struct.pack("<q", value), 0), bounds(value, value, "<q"), b""


def constants(values: Iterable[str | int], rows: int) -> list[Column]:
    data = page(b"\1" + _run(0, rows), 0)
    return [Column(known, data, 1, rows, *rest) for known, *rest in map(_constants_dictionary, values)]


def nulls(rows: int) -> Column:
    return plain(page(_levels(_run(0, rows))), rows, Bounds(thrift.ONLY_NULLS, rows))


def coded(
    values: np.ndarray, codes: np.ndarray, counts: np.ndarray, rows: int, optional: bool, ready: Page | None = None
) -> Column:
    """Stretches of codes into `values`, all of which are in use. A negative code is null.

    `ready` is the values' own page, if it is at hand.
    """
    if not len(values):
        return nulls(rows)
    known = Dictionary(values, len(values), ready)
    data = np.empty(pages.room_for(len(codes), rows, known.width), np.uint8)
    size, absent = pages.encode_page(codes, counts, known.width, optional, data, 0)
    limits = bounds(values.min(), values.max(), "<d" if values.dtype.kind == "f" else "<q", absent)
    return Column(*known.with_data(data[:size]), len(values), rows, limits)


def floats(values: np.ndarray, counts: np.ndarray, rows: int) -> Column:
    """Stretches of any float64 values."""
    distinct, codes = np.empty(len(values)), np.empty(len(values), np.int32)
    for size in _SMALL_TABLE, 2 << len(values).bit_length():
        count = pages.make_dictionary(values.view(np.int64), np.zeros(size, np.int32), distinct.view(np.int64), codes)
        if count >= 0:
            break
    return coded(distinct[:count], codes, counts, rows, optional=False)


@functools.lru_cache(8)
def _vertices(size: int) -> Dictionary:
    return Dictionary(np.arange(-1, size, dtype="<i4"), size + 1)


def parent_lists(parents: np.ndarray) -> Column:
    """With the dictionary -1, 0, 1 and so on, the page is little more than the array's own bytes."""
    (rows, size), kind = parents.shape, np.dtype("u1" if parents.shape[1] < 256 else "<u2")
    groups = -(-parents.size // 8)
    head = _levels((_run(0, 1) + _run(1, size - 1)) * rows) + _levels(_run(1, parents.size))
    head += bytes((8 * kind.itemsize,)) + _varint(groups << 1 | 1)
    skip = len(head) % kind.itemsize
    data = np.empty(skip + len(head) + 8 * groups * kind.itemsize, np.uint8)[skip:]
    data[: len(head)], codes = np.frombuffer(head, np.uint8), data[len(head) :].view(kind)
    codes[parents.size :] = 0
    pages.encode_parents(parents, codes)
    return Column(*_vertices(size).with_data(data), size + 1, parents.size)


def _copied_bounds(column: Any) -> Bounds:
    known = column.statistics
    if known is None or not known.has_min_max:
        return _NO_BOUNDS if known is None else Bounds(thrift.ONLY_NULLS, known.null_count)
    if column.physical_type in _PACKED:
        return bounds(known.min_raw, known.max_raw, _PACKED[column.physical_type], known.null_count)
    return Bounds(thrift.TEXT, known.null_count)


def with_last_column(metadata: Any, read: Callable[[int, int], bytes], last: Column | None) -> RowGroup:
    """A row group of an existing file, from pyarrow's metadata, with its last column replaced if one is given."""
    found = [metadata.column(k) for k in range(metadata.num_columns - bool(last))]
    firsts = [column.dictionary_page_offset or column.data_page_offset for column in found]
    described, texts, pieces = np.zeros(len(found), thrift.COLUMN), [], []
    content = read(firsts[0], firsts[-1] + found[-1].total_compressed_size - firsts[0])
    for own, column, first in zip(described, found, firsts, strict=True):
        limits = own["bound_bytes"], own["nulls"], own["least"], own["most"] = _copied_bounds(column)
        own["values"], own["codec"] = column.num_values, _CODECS[column.compression]
        own["data_start"], own["encodings"] = column.data_page_offset - first, sum({1 << _ENCODINGS[name] for name in column.encodings})
        own["size"], own["plain_size"] = column.total_compressed_size, column.total_uncompressed_size
        texts.append(column.statistics.min_raw if limits.size == thrift.TEXT else b"")
        pieces.append(content[first - firsts[0] :][: column.total_compressed_size])
    if last:
        new = row_group(metadata.num_rows, [last])
        described, texts, pieces = np.concatenate([described, new.columns]), [*texts, *new.texts], [*pieces, bytes(new.content)]
    return RowGroup(metadata.num_rows, b"".join(pieces), described, tuple(texts))


def _schema_elements(field: pa.Field) -> list[bytes]:
    name, repetition = (4, BINARY, field.name.encode()), (3, I32, _OPTIONAL if field.nullable else _REQUIRED)
    if pa.types.is_list(field.type):
        outer = _struct(repetition, name, (5, I32, 1), (6, I32, 3), (10, STRUCT, _struct((3, STRUCT, _struct()))))
        middle = _struct((3, I32, _REPEATED), (4, BINARY, b"list"), (5, I32, 1))
        return [outer, middle, *_schema_elements(field.type.value_field)]
    text = [(6, I32, 0), (10, STRUCT, _struct((1, STRUCT, _struct())))] if field.type == pa.string() else []
    return [_struct((1, I32, _PHYSICAL[field.type]), repetition, name, *text)]


@functools.lru_cache(64)
def _fixed_pieces(schema: pa.Schema, texts: tuple[bytes, ...]) -> tuple[np.ndarray, np.ndarray]:
    """As `thrift.describe_columns` takes them."""
    pieces = []
    for field, text in zip(schema, texts, strict=True):
        is_list = pa.types.is_list(field.type)
        path = [_varint(len(name)) + name for name in (field.name.encode(), *[b"list", b"element"] * is_list)]
        pieces += [bytes((_PHYSICAL[field.type.value_type if is_list else field.type],)), _list(BINARY, path), text]
    return np.frombuffer(b"".join(pieces), np.uint8), np.cumsum([0, *map(len, pieces)])


@functools.lru_cache(64)
def _schema_list(schema: pa.Schema) -> bytes:
    root = _struct((4, BINARY, b"schema"), (5, I32, len(schema)))
    return _list(STRUCT, [root, *(item for field in schema for item in _schema_elements(field))])


class Footer:
    """Gathers the metadata of a file's row groups, which all hold the same texts."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema, self._rows = schema, 0
        self._groups: list[bytes] = []
        self._fixed: tuple[np.ndarray, np.ndarray] | None = None

    def add(self, group: RowGroup, offset: int) -> None:
        fixed, cuts = self._fixed = self._fixed or _fixed_pieces(self._schema, group.texts)
        entry = np.empty(4 * len(fixed) + thrift.FOOTER_BYTES * len(group.columns), np.uint8)
        size = thrift.describe_columns(group.columns, offset, fixed, cuts, entry)
        chunks, plain_size = _list_header(STRUCT, len(group.columns)) + bytes(entry[:size]), int(group.columns["plain_size"].sum())
        self._groups.append(_struct((1, LIST, chunks), (2, I64, plain_size), (3, I64, group.rows)))
        self._rows += group.rows

    def ending(self, notes: Iterable[tuple[bytes, bytes]]) -> bytes:
        """The file's last bytes, with these keys and values."""
        footer = _struct(
            (1, I32, 1),
            (2, LIST, _schema_list(self._schema)),
            (3, I64, self._rows),
            (4, LIST, _list(STRUCT, self._groups)),
            (5, LIST, _list(STRUCT, [_struct((1, BINARY, key), (2, BINARY, value)) for key, value in notes])),
            (6, BINARY, f"pew-sweep version {__version__}".encode()),
            (7, LIST, _list(STRUCT, [_struct((1, STRUCT, _struct()))] * len(self._schema))),
        )
        return footer + struct.pack("<i", len(footer)) + MAGIC
