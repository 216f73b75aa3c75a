"""The bodies of Parquet pages, for values whose shape is known beforehand.

Columns come as *stretches*: a code into the page's dictionary, and how many rows repeat it. Codes take whole bytes, so
that packing them is a copy and a compressor still sees their patterns.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from pew_kernels.cpu.simd import pointer, short_loop
from pew_kernels.jit import helper, int64, lean_kernel, stay_apart
from pew_kernels.recording.entries import Runs, column_stretches

_GROUP, _MOST_PACKED = 8, 63 * 8
"""Packed values come in groups, and a header of one byte counts up to 63 of those."""
_LENGTH_BYTES, _GOLDEN = 4, np.uint64(0x9E3779B97F4A7C15)


def room_for(stretches: int, rows: int, width: int) -> int:
    """The most bytes of a page, its levels included."""
    return min(rows, 16 * stretches) * (width + 1) + 6 * stretches + 64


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


@helper
def _encode_codes(code: Any, count: Any, stretches: int, width: int, out: Any, at: int) -> int:
    """Write Parquet's hybrid of run lengths and packed values, without the negative codes. Return where it ends."""
    out[at], at = 8 * width, at + 1
    header = packed = i = 0
    while i < stretches:
        value, left, rise, i = int64(code[i]), abs(int64(count[i])), int64(count[i] < 0), i + 1
        while not rise and i < stretches and code[i] == value and count[i] > 0:
            left, i = left + count[i], i + 1
        if left == 1 and packed & (_GROUP - 1) and value >= 0:
            at, packed, left = _put(out, at, value, width), packed + 1, 0
        while left and value >= 0:
            if not packed & (_GROUP - 1):
                is_long = not rise and left * width >= _GROUP
                if packed and (is_long or packed == _MOST_PACKED):
                    out[header], packed = packed >> 2 | 1, 0
                if is_long:
                    at = _put_run(out, at, value, left, width)
                    break
                if not packed:
                    header, at = at, at + 1
            some = min(left, _MOST_PACKED - packed if rise else _GROUP - (packed & (_GROUP - 1)))
            for _ in range(some):
                short_loop()
                at, value = _put(out, at, value, width), value + rise
            packed, left = packed + some, left - some
    while packed & (_GROUP - 1):
        at, packed = _put(out, at, 0, width), packed + 1
    if packed:
        out[header] = packed >> 2 | 1
    return at


@helper
def _encode_presence(code: Any, count: Any, stretches: int, out: Any, start: int) -> tuple[int, int]:
    """Definition levels after their length, with a negative code for null. Return where they end, and the nulls."""
    at, nulls, i = start + _LENGTH_BYTES, 0, 0
    while i < stretches:
        present, rows = code[i] >= 0, 0
        while i < stretches and (code[i] >= 0) == present:
            rows, i = rows + abs(count[i]), i + 1
        at, nulls = _put_run(out, at, int64(present), rows, 1), nulls + rows * (not present)
    _put(out, start, at - start - _LENGTH_BYTES, _LENGTH_BYTES)
    return at, nulls


@lean_kernel
def encode_page(
    codes: np.ndarray, counts: np.ndarray, width: int, optional: bool, page: np.ndarray, at: int
) -> tuple[int, int]:
    """Write a data page from `at` on. Return where it ends, and the count of nulls."""
    stay_apart()
    code, count, out, nulls = pointer(codes, 0), pointer(counts, 0), pointer(page, 0), 0
    if optional:
        at, nulls = _encode_presence(code, count, len(codes), out, at)
    return _encode_codes(code, count, len(codes), width, out, at), nulls


class Window(NamedTuple):
    """Some of a chunk's rows."""

    run: int
    skip: int
    """The run's rows that come before the first."""
    rows: int


class Pages(NamedTuple):
    """The pages of several columns, one after another, and scratch for one column's stretches."""

    content: np.ndarray
    ends: np.ndarray
    codes: np.ndarray
    lengths: np.ndarray


@lean_kernel
def encode_parameters(
    axes: np.ndarray, runs: Runs, window: Window, widths: np.ndarray, first_optional: int, out: Pages
) -> None:
    at = int64(0)
    for column in range(len(widths)):
        found = column_stretches(axes, runs, column, window.run, window.skip, window.rows, out.codes, out.lengths)
        optional = column >= first_optional
        at = encode_page(out.codes[:found], out.lengths[:found], widths[column], optional, out.content, at)[0]
        out.ends[column] = at


@lean_kernel
def make_dictionary(values: np.ndarray, table: np.ndarray, distinct: np.ndarray, codes: np.ndarray) -> int:
    """Number the distinct 64-bit values as they come, and return their count.

    `table` is 2^k zeros. Once that is half full, -1 comes back.
    """
    count, shift, slots, known = 0, np.uint64(leading_zeros(len(table) - 1)), pointer(table, 0), pointer(distinct, 0)
    for i in range(len(values)):
        value = values[i]
        place = int64(np.uint64(value ^ value >> 32) * _GOLDEN >> shift)
        while slots[place] and known[slots[place] - 1] != value:
            place = (place + 1) & (len(table) - 1)
        if not slots[place]:
            if 2 * count == len(table):
                return -1
            slots[place], known[count], count = count + 1, value, count + 1
        codes[i] = slots[place] - 1
    return count


@lean_kernel
def encode_parents(parents: np.ndarray, out: np.ndarray) -> None:
    """Codes into the dictionary -1, 0, 1 and so on."""
    source, target = pointer(parents, 0), pointer(out, 0)
    for i in range(parents.size):
        target[i] = source[i] + 1
