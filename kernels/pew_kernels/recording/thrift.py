"""The metadata that every row group repeats, in Thrift's compact protocol with the fields of parquet.thrift."""

from typing import Any

import numpy as np

from pew_kernels.cpu.simd import pointer
from pew_kernels.jit import helper, int64, lean_kernel, stay_apart, subroutine

PLAIN, DICTIONARY, RLE = 0, 2, 3
I32, I64, BINARY, LIST, STRUCT = 5, 6, 8, 9, 12
NO_STATISTICS, ONLY_NULLS, TEXT = -2, -1, 0
"""What a column's `bound_bytes` can be, beside the size of a number."""

_CHUNK = ("values", "codec", "encodings", "data_start", "size", "plain_size")
COLUMN = np.dtype([(name, np.int64) for name in (*_CHUNK, "bound_bytes", "nulls", "least", "most")])
"""One column of a row group. `encodings` has a bit for each, and the bounds stand as their bits."""
HEADER_BYTES, FOOTER_BYTES = 80, 200
"""The most for a column, apart from its path and any text."""

DATA_PAGE, DICTIONARY_PAGE, _STOP, ZSTD = 0, 2, 0, 6


@subroutine
def _varint(out: Any, at: int, number: int) -> int:
    stay_apart()
    while number > 127:
        out[at], at, number = number & 127 | 128, at + 1, number >> 7
    out[at] = number
    return at + 1


@subroutine
def _field(out: Any, at: int, step: int, kind: int, number: int) -> int:
    """Begin the field `step` after the last. An integer's value follows, and a binary's length."""
    stay_apart()
    out[at] = step << 4 | kind
    return at + 1 if kind > BINARY else _varint(out, at + 1, number if kind == BINARY else 2 * number)


@subroutine
def _copy(out: Any, at: int, source: Any, size: int) -> int:
    stay_apart()
    for k in range(size):
        out[at + k] = source[k]
    return at + size


@helper
def page_header(out: Any, kind: int, plain_size: int, size: int, count: int, encoding: int) -> int:
    """Return its size."""
    at = int64(0)
    for number in kind, plain_size, size:
        at = _field(out, at, 1, I32, number)
    at = _field(out, at, 2 + kind, STRUCT, 0)
    at = _field(out, _field(out, at, 1, I32, count), 1, I32, encoding)
    for _ in range(2 * (kind == DATA_PAGE)):  # The encodings of the two kinds of levels.
        at = _field(out, at, 1, I32, RLE)
    out[at] = out[at + 1] = _STOP
    return at + 2


@helper
def _bound(out: Any, at: int, step: int, c: Any, bits: int, text: Any, text_size: int) -> int:
    if c.bound_bytes == TEXT:
        return _copy(out, _field(out, at, step, BINARY, text_size), text, text_size)
    at = _field(out, at, step, BINARY, c.bound_bytes)
    for k in range(c.bound_bytes):
        out[at + k] = bits >> 8 * k
    return at + c.bound_bytes


@helper
def _statistics(out: Any, at: int, c: Any, text: Any, text_size: int) -> int:
    """The bounds stand twice, since old readers know only the first two fields."""
    if c.bound_bytes == ONLY_NULLS:
        at = _field(out, at, 3, I64, c.nulls)
    else:
        for k in range(4):
            at = _bound(out, at, 1 + (k == 2), c, c.least if k & 1 else c.most, text, text_size)
            at = _field(out, at, 1, I64, c.nulls) if k == 1 else at
    out[at] = _STOP
    return at + 1


@helper
def _column_chunks(out: Any, at: int, columns: np.ndarray, offset: int, fixed: np.ndarray, cuts: np.ndarray) -> int:
    for k in range(len(columns)):
        c, (kind, path, text, end) = columns[k], (cuts[3 * k], cuts[3 * k + 1], cuts[3 * k + 2], cuts[3 * k + 3])
        at = _field(out, _field(out, at, 2, I64, offset), 1, STRUCT, 0)
        listed = _field(out, _field(out, at, 1, I32, fixed[kind]), 1, LIST, 0)
        out[listed], at, encodings, encoding = I32, listed + 1, c.encodings, 0
        while encodings:
            if encodings & 1:
                out[listed], out[at], at = out[listed] + 16, 2 * encoding, at + 1
            encodings, encoding = encodings >> 1, encoding + 1
        at = _copy(out, _field(out, at, 1, LIST, 0), pointer(fixed, path), text - path)
        at = _field(out, at, 1, I32, c.codec)
        for number in c.values, c.plain_size, c.size:
            at = _field(out, at, 1, I64, number)
        at = _field(out, at, 2, I64, offset + c.data_start)
        at = _field(out, at, 2, I64, offset) if c.data_start else at
        if c.bound_bytes != NO_STATISTICS:
            at = _field(out, at, 1 if c.data_start else 3, STRUCT, 0)
            at = _statistics(out, at, c, pointer(fixed, text), end - text)
        out[at] = out[at + 1] = _STOP
        at, offset = at + 2, offset + c.size
    return at


@lean_kernel
def describe_groups(
    groups: np.ndarray, columns: np.ndarray, fixed: np.ndarray, cuts: np.ndarray, entries: np.ndarray
) -> int:
    """A footer's entries for row groups, each of which is an offset and a count of rows. Return their size.

    For each column, `fixed` has three pieces between `cuts`: its type, its path, and any text that it holds.
    """
    out, at, width = pointer(entries, 0), int64(0), columns.shape[1]
    for group in range(len(groups)):
        at, plain_size = _field(out, at, 1, LIST, 0), 0
        out[at] = min(15, width) << 4 | STRUCT
        at = _varint(out, at + 1, width) if width >= 15 else at + 1
        at = _column_chunks(out, at, columns[group], groups[group, 0], fixed, cuts)
        for k in range(width):
            plain_size += columns[group, k].plain_size
        at = _field(out, _field(out, at, 1, I64, plain_size), 1, I64, groups[group, 1])
        out[at], at = _STOP, at + 1
    return at
