"""The bodies of Parquet pages, for values whose shape is known beforehand.

Columns come as *runs*: a code into the page's dictionary, and how many rows repeat it. Codes take whole bytes, so
that packing them is a copy and a compressor still sees their patterns.
"""

from typing import Any

import numpy as np

from pew_kernels.cpu.simd import pointer
from pew_kernels.jit import helper, int64, lean_kernel
from pew_kernels.shuffling import mix

_GROUP, _MOST_PACKED = 8, 63 * 8
"""Packed values come in groups, and a header of one byte counts up to 63 of those."""


def room_for(runs: int, rows: int, width: int) -> int:
    return min(rows, 16 * runs) * (width + 1) + 64


@helper
def _put(out: Any, at: int, value: int, width: int) -> int:
    for byte in range(4):  # All four, since that is one store and the next value overwrites the rest.
        out[at + byte] = value >> 8 * byte
    return at + width


@helper
def _put_run(out: Any, at: int, value: int, count: int, width: int) -> int:
    header = count << 1
    while header > 127:
        out[at], at, header = header & 127 | 128, at + 1, header >> 7
    out[at] = header
    return _put(out, at + 1, value, width)


@lean_kernel
def encode_runs(codes: np.ndarray, counts: np.ndarray, width: int, page: np.ndarray, at: int) -> int:
    """Write Parquet's hybrid of run lengths and packed values, without the negative codes. Return where it ends."""
    out, code, count = pointer(page, 0), pointer(codes, 0), pointer(counts, 0)
    out[at], at = 8 * width, at + 1
    header = packed = i = 0
    while i < len(codes):
        value, left, i = int64(code[i]), int64(count[i]), i + 1
        while i < len(codes) and code[i] == value:
            left, i = left + count[i], i + 1
        if left == 1 and packed & (_GROUP - 1) and value >= 0:
            at, packed, left = _put(out, at, value, width), packed + 1, 0
        while left and value >= 0:
            if not packed & (_GROUP - 1):
                is_long = left * width >= _GROUP
                if packed and (is_long or packed == _MOST_PACKED):
                    out[header], packed = packed >> 2 | 1, 0
                if is_long:
                    at = _put_run(out, at, value, left, width)
                    break
                if not packed:
                    header, at = at, at + 1
            at, packed, left = _put(out, at, value, width), packed + 1, left - 1
    while packed & (_GROUP - 1):
        at, packed = _put(out, at, 0, width), packed + 1
    if packed:
        out[header] = packed >> 2 | 1
    return at


@lean_kernel
def encode_presence(codes: np.ndarray, counts: np.ndarray, page: np.ndarray) -> tuple[int, int]:
    """Definition levels, with a negative code for null. Return their length, and the count of nulls."""
    at = nulls = i = 0
    while i < len(codes):
        present, rows = codes[i] >= 0, 0
        while i < len(codes) and (codes[i] >= 0) == present:
            rows, i = rows + counts[i], i + 1
        at, nulls = _put_run(pointer(page, 0), at, int64(present), rows, 1), nulls + rows * (not present)
    return at, nulls


@lean_kernel
def make_dictionary(values: np.ndarray, table: np.ndarray, distinct: np.ndarray, codes: np.ndarray) -> int:
    """Number the distinct 64-bit values as they come, and return their count. `table` is 2^k times -1."""
    count, mask = 0, len(table) - 1
    for i in range(len(values)):
        place = int64(mix(np.uint64(values[i]))) & mask
        while table[place] >= 0 and distinct[table[place]] != values[i]:
            place = (place + 1) & mask
        if table[place] < 0:
            table[place], distinct[count], count = count, values[i], count + 1
        codes[i] = table[place]
    return count


@lean_kernel
def encode_parents(parents: np.ndarray, out: np.ndarray) -> None:
    """Codes into the dictionary -1, 0, 1 and so on."""
    source, target = pointer(parents, 0), pointer(out, 0)
    for i in range(parents.size):
        target[i] = source[i] + 1
