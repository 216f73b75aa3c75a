"""Our own Parquet writer, which lays out pages directly, since a library pays for every value.

It writes only what the first version of the format has: one data page for each column of a row group, plain or
dictionary values, and run lengths. The metadata is Thrift's compact protocol, with the fields of parquet.thrift.
"""

import functools
import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pew_kernels import pages
from sweep.version import __version__

MAGIC = b"PAR1"

_PLAIN, _DICTIONARY, _RLE = 0, 2, 3
_ENCODINGS = {
    "PLAIN": _PLAIN,
    "PLAIN_DICTIONARY": _DICTIONARY,
    "RLE": _RLE,
    "DELTA_BINARY_PACKED": 5,
    "RLE_DICTIONARY": 8,
}
_CODECS = {"UNCOMPRESSED": 0, "SNAPPY": 1, "ZSTD": 6}
_PHYSICAL = {pa.int32(): 1, pa.int64(): 2, pa.float64(): 5, pa.string(): 6}
_PACKED = {"INT32": "<i", "INT64": "<q", "DOUBLE": "<d"}
_REQUIRED, _OPTIONAL, _REPEATED = range(3)
_I32, _I64, _BINARY, _LIST, _STRUCT = 5, 6, 8, 9, 12
_WORTH_COMPRESSING = 256
_SMALL = [bytes((n,) if n < 128 else (n & 127 | 128, n >> 7)) for n in range(1 << 14)]
_ZSTD = pa.Codec("zstd", 1)


def _varint(number: int) -> bytes:
    if number < 1 << 14:
        return _SMALL[number]
    if number < 1 << 21:
        return bytes((number & 127 | 128, number >> 7 & 127 | 128, number >> 14))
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
            out += _varint(2 * value) if kind <= _I64 else _varint(len(value)) + value if kind == _BINARY else value
            previous = number
    return bytes(out) + b"\0"


def _list(kind: int, items: Sequence[bytes]) -> bytes:
    return (
        bytes((len(items) << 4 | kind,)) if len(items) < 15 else bytes((240 | kind,)) + _varint(len(items))
    ) + b"".join(items)


class Column(NamedTuple):
    """One column of one row group."""

    pieces: list[Any]
    data_start: int
    """After the dictionary, if there is one."""
    size: int
    plain_size: int
    values: int
    codec: int
    encodings: tuple[int, ...]
    statistics: bytes | None


class RowGroup(NamedTuple):
    rows: int
    columns: list[Column]


class Body(NamedTuple):
    """A page without its header."""

    content: Any
    plain_size: int
    codec: int


def body(content: Any, codec: int | None = None) -> Body:
    size = memoryview(content).nbytes
    codec = _CODECS["ZSTD" if size >= _WORTH_COMPRESSING else "UNCOMPRESSED"] if codec is None else codec
    return Body(_ZSTD.compress(content, asbytes=True) if codec else bytes(content), size, codec)


_small_body = functools.lru_cache(256)(body)
"""A grid's values are the same in every chunk."""


@functools.lru_cache(64, typed=True)
def bounds(least: Any, most: Any, form: str | None, nulls: int = 0) -> bytes:
    """Statistics, from text or from numbers in a `struct` form. Old readers know only the first two fields."""
    low = high = None
    if least is not None:
        low, high = (
            (struct.pack(form, least or -0.0 if form == "<d" else least), struct.pack(form, most))
            if form
            else (least, most)
        )
    old = (high, low) if form or low == high else (None, None)
    return _struct((1, _BINARY, old[0]), (2, _BINARY, old[1]), (3, _I64, nulls), (5, _BINARY, high), (6, _BINARY, low))


def _column(
    data: Body, count: int, statistics: bytes | None, dictionary: Body | None = None, entries: int = 0
) -> Column:
    """The pages' headers are written out for speed: kind, plain and stored size, count of values, and encodings."""
    content, plain_size, codec = data
    sizes = _varint(2 * plain_size), _varint(2 * len(content)), _varint(2 * count)
    header = b"\x15\0\x15%b\x15%b\x2c\x15%b\x15%c\x15\x06\x15\x06\0\0" % (
        *sizes,
        2 * (_DICTIONARY if dictionary else _PLAIN),
    )
    size, plain_size = len(header) + len(content), len(header) + plain_size
    if not dictionary:
        return Column([header, content], 0, size, plain_size, count, codec, (_PLAIN, _RLE), statistics)
    sizes = _varint(2 * dictionary.plain_size), _varint(2 * len(dictionary.content)), _varint(2 * entries)
    first = b"\x15\x04\x15%b\x15%b\x4c\x15%b\x15\x04\0\0" % sizes
    start, plain_size = len(first) + len(dictionary.content), len(first) + dictionary.plain_size + plain_size
    pieces = [first, dictionary.content, header, content]
    return Column(pieces, start, start + size, plain_size, count, codec, (_DICTIONARY, _RLE), statistics)


def _levels(runs: bytes) -> bytes:
    return struct.pack("<i", len(runs)) + runs


def _run(value: int, count: int) -> bytes:
    return _varint(count << 1) + bytes((value,))


def plain(values: Body, rows: int, statistics: bytes | None) -> Column:
    return _column(values, rows, statistics)


def constant(value: str | int, rows: int) -> Column:
    text = value.encode() if isinstance(value, str) else None
    entry = struct.pack("<q", value) if text is None else _levels(text)
    statistics = bounds(value, value, "<q") if text is None else bounds(text, text, None)
    return _column(body(b"\1" + _run(0, rows), 0), rows, statistics, body(entry, 0), 1)


def nulls(rows: int) -> Column:
    return _column(body(_levels(_run(0, rows))), rows, bounds(None, None, None, rows))


def coded(
    values: np.ndarray,
    codes: np.ndarray,
    counts: np.ndarray,
    rows: int,
    *,
    optional: bool = False,
    bounded: bool = False,
    ready: Body | None = None,
) -> Column:
    """Runs of codes into `values`. A negative code is null. `ready` is the values' own page, if it is at hand.

    With `bounded`, the column gets statistics, and every value must be in use.
    """
    if not len(values):
        return nulls(rows)
    width = max(1, -(-(len(values) - 1).bit_length() // 8))
    page, start, absent = np.empty(pages.room_for(len(codes), rows, width) + 6 * len(codes) * optional, np.uint8), 0, 0
    if optional:
        length, absent = pages.encode_presence(codes, counts, page[4:])
        page[:4].view("<i4")[0], start = length, 4 + length
    page = page[: pages.encode_runs(codes, counts, width, page, start)]
    statistics = (
        bounds(values.min(), values.max(), "<d" if values.dtype.kind == "f" else "<q", absent) if bounded else None
    )
    codec = _CODECS["ZSTD"] if max(page.size, values.nbytes) >= _WORTH_COMPRESSING else 0
    dictionary = ready or (_small_body(values.tobytes(), codec) if len(values) < 256 else body(values, codec))
    return _column(body(page, dictionary.codec), rows, statistics, dictionary, len(values))


def floats(values: np.ndarray, counts: np.ndarray, rows: int) -> Column:
    """Runs of any float64 values, with statistics."""
    table, distinct, codes = (
        np.full(2 << len(values).bit_length(), -1, np.int32),
        np.empty(len(values)),
        np.empty(len(values), np.int32),
    )
    count = pages.make_dictionary(values.view(np.int64), table, distinct.view(np.int64), codes)
    return coded(distinct[:count], codes, counts, rows, bounded=True)


def parent_lists(parents: np.ndarray) -> Column:
    """With the dictionary -1, 0, 1 and so on, the page is little more than the array's own bytes."""
    (rows, size), kind = parents.shape, np.dtype("u1" if parents.shape[1] < 256 else "<u2")
    groups = -(-parents.size // 8)
    head = _levels((_run(0, 1) + _run(1, size - 1)) * rows) + _levels(_run(1, parents.size))
    head += bytes((8 * kind.itemsize,)) + _varint(groups << 1 | 1)
    skip = len(head) % kind.itemsize
    page = np.empty(skip + len(head) + 8 * groups * kind.itemsize, np.uint8)[skip:]
    page[: len(head)], codes = np.frombuffer(head, np.uint8), page[len(head) :].view(kind)
    codes[parents.size :] = 0
    pages.encode_parents(parents, codes)
    data = body(page)
    return _column(data, parents.size, None, body(np.arange(-1, size, dtype="<i4"), data.codec), size + 1)


def copied(metadata: Any, content: bytes, start: int) -> Column:
    """A column of an existing file, from pyarrow's metadata and the bytes from `start` on."""
    first, known, statistics = metadata.dictionary_page_offset or metadata.data_page_offset, metadata.statistics, None
    if known is not None:
        extremes = (known.min_raw, known.max_raw) if known.has_min_max else (None, None)
        statistics = bounds(*extremes, _PACKED.get(metadata.physical_type), known.null_count)
    return Column(
        [content[first - start : first - start + metadata.total_compressed_size]],
        metadata.data_page_offset - first,
        metadata.total_compressed_size,
        metadata.total_uncompressed_size,
        metadata.num_values,
        _CODECS[metadata.compression],
        tuple(_ENCODINGS[name] for name in metadata.encodings),
        statistics,
    )


def _schema_elements(field: pa.Field) -> list[bytes]:
    name, repetition = (4, _BINARY, field.name.encode()), (3, _I32, _OPTIONAL if field.nullable else _REQUIRED)
    if pa.types.is_list(field.type):
        outer = _struct(repetition, name, (5, _I32, 1), (6, _I32, 3), (10, _STRUCT, _struct((3, _STRUCT, _struct()))))
        middle = _struct((3, _I32, _REPEATED), (4, _BINARY, b"list"), (5, _I32, 1))
        return [outer, middle, *_schema_elements(field.type.value_field)]
    text = [(6, _I32, 0), (10, _STRUCT, _struct((1, _STRUCT, _struct())))] if field.type == pa.string() else []
    return [_struct((1, _I32, _PHYSICAL[field.type]), repetition, name, *text)]


@functools.cache
def _column_opening(kind: int, path: bytes, encodings: tuple[int, ...], codec: int) -> bytes:
    listed = _list(_I32, [bytes((2 * encoding,)) for encoding in encodings])
    return _struct((1, _I32, kind), (2, _LIST, listed), (3, _LIST, path), (4, _I32, codec))[:-1]


class Footer:
    """Gathers the metadata of a file's row groups."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema, self._rows = schema, 0
        self._groups: list[bytes] = []
        self._leaves = []
        for field in schema:
            is_list = pa.types.is_list(field.type)
            path = [field.name.encode(), *[b"list", b"element"] * is_list]
            kind = _PHYSICAL[field.type.value_type if is_list else field.type]
            self._leaves.append((kind, _list(_BINARY, [_varint(len(name)) + name for name in path])))

    def add(self, group: RowGroup, offset: int) -> None:
        chunks = []
        for leaf, column in zip(self._leaves, group.columns, strict=True):
            # Written out for speed: fields 5, 6, 7, 9, 11 and 12 of the column's metadata, inside the column chunk.
            start, last = _varint(2 * offset), 11 if column.data_start else 9
            chunks.append(
                b"\x26%b\x1c%b\x16%b\x16%b\x16%b\x26%b%b%b\0\0"
                % (
                    start,
                    _column_opening(*leaf, column.encodings, column.codec),
                    *map(_varint, (2 * column.values, 2 * column.plain_size, 2 * column.size)),
                    _varint(2 * (offset + column.data_start)),
                    b"\x26" + start if column.data_start else b"",
                    bytes((12 - last << 4 | _STRUCT,)) + column.statistics if column.statistics else b"",
                )
            )
            offset += column.size
        size = sum(column.plain_size for column in group.columns)
        self._groups.append(_struct((1, _LIST, _list(_STRUCT, chunks)), (2, _I64, size), (3, _I64, group.rows)))
        self._rows += group.rows

    def ending(self, notes: Iterable[tuple[bytes, bytes]]) -> bytes:
        """The file's last bytes, with these keys and values."""
        root = _struct((4, _BINARY, b"schema"), (5, _I32, len(self._schema)))
        footer = _struct(
            (1, _I32, 1),
            (2, _LIST, _list(_STRUCT, [root, *(item for field in self._schema for item in _schema_elements(field))])),
            (3, _I64, self._rows),
            (4, _LIST, _list(_STRUCT, self._groups)),
            (5, _LIST, _list(_STRUCT, [_struct((1, _BINARY, key), (2, _BINARY, value)) for key, value in notes])),
            (6, _BINARY, f"pew-sweep version {__version__}".encode()),
            (7, _LIST, _list(_STRUCT, [_struct((1, _STRUCT, _struct()))] * len(self._leaves))),
        )
        return footer + struct.pack("<i", len(footer)) + MAGIC
