"""Page headers, in Thrift's compact protocol with the fields of parquet.thrift."""

from typing import Any

import numpy as np

from pew_kernels.compiling.jit import helper, int64, stay_apart, subroutine
from pew_kernels.cpu.simd import short_loop

PLAIN, DICTIONARY, RLE = 0, 2, 3
I32, I64, BINARY, LIST, STRUCT = 5, 6, 8, 9, 12
NO_STATISTICS, ONLY_NULLS, TEXT = -2, -1, 0
"""What a column's `bound_bytes` can be, beside the size of a number."""

_CHUNK = ("values", "codec", "encodings", "data_start", "size", "plain_size")
COLUMN = np.dtype([(name, np.int64) for name in (*_CHUNK, "bound_bytes", "nulls", "least", "most")])
"""One column of a row group. `encodings` has a bit for each, and the bounds stand as their bits."""
HEADER_BYTES = 80
"""The most for a column."""

DATA_PAGE, DICTIONARY_PAGE, _STOP, ZSTD = 0, 2, 0, 6


@helper
def _field(out: Any, at: int, step: int, number: int) -> int:
    """A 32-bit integer, `step` fields after the last."""
    out[at], at, number = step << 4 | I32, at + 1, 2 * number
    while number > 127:
        short_loop()
        out[at], at, number = number & 127 | 128, at + 1, number >> 7
    out[at] = number
    return at + 1


@subroutine
def page_header(out: Any, kind: int, plain_size: int, size: int, count: int, encoding: int) -> int:
    """Return its size."""
    stay_apart()
    at, next_one = int64(0), int64(1)
    for number in int64(kind), plain_size, size:
        short_loop()
        at = _field(out, at, next_one, number)
    out[at], at = (2 + kind) << 4 | STRUCT, at + 1
    for place in range(4 if kind == DATA_PAGE else 2):  # A data page also has the encodings of two kinds of levels.
        short_loop()
        at = _field(out, at, next_one, count if place == 0 else encoding if place == 1 else RLE)
    out[at] = out[at + 1] = _STOP
    return at + 2
