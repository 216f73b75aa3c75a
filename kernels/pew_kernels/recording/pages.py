"""The bodies of Parquet pages, for values whose shape is known beforehand.

Columns come as *stretches*: a code into the page's dictionary, and how many rows repeat it. Codes take whole bytes, so
that packing them is a copy and a compressor still sees their patterns.
"""

from typing import Any

import numpy as np

from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.simd import leading_zeros, short_loop
from pew_kernels.numbering.shuffling import GOLDEN

_GROUP, _MOST_PACKED = 8, 63 * 8
"""Packed values come in groups, and a header of one byte counts up to 63 of those."""
_LENGTH_BYTES = 4
BYTES_A_ROW = 12
"""The most in a page of codes, its levels included, and the most levels of a list."""
MOST_CODED = 2**15 - 1
"""The vertices up to which parents are codes into a dictionary."""


@helper
def _put(out: Any, at: int, value: int, width: int) -> int:
    for byte in range(4):  # All four, since that is one store and the next value overwrites the rest.
        out[at + byte] = value >> 8 * byte
    return at + width


@helper
def _word_patterns(width: int) -> tuple[int, int, int]:
    """How many values fit in eight bytes, and the words in which they are 1, 1, 1... and 0, 1, 2..."""
    count, ones, ramp = 8 // width, 0, 0
    for k in range(count):
        short_loop()
        ones, ramp = ones | 1 << 8 * width * k, ramp | k << 8 * width * k
    return count, ones, ramp


@helper
def _put_word(out: Any, at: int, word: int) -> None:
    for byte in range(8):
        out[at + byte] = word >> 8 * byte


@helper
def _put_header(out: Any, at: int, header: int) -> int:
    while header > 127:
        out[at], at, header = header & 127 | 128, at + 1, header >> 7
    out[at] = header
    return at + 1


@helper
def _put_run(out: Any, at: int, value: int, count: int, width: int) -> int:
    return _put(out, _put_header(out, at, count << 1), value, width)


@helper
def _encode_codes(code: Any, count: Any, stretches: int, width: int, out: Any, at: int) -> int:
    """Write Parquet's hybrid of run lengths and packed values, without the negative codes. Return where it ends."""
    out[at], at = 8 * width, at + 1
    header = packed = i = 0
    in_a_word, ones, ramp = _word_patterns(width)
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
            k = 0
            while k < some:  # What lies past the last value is overwritten by the next.
                short_loop()
                _put_word(out, at + k * width, (value + rise * k) * ones + rise * ramp)
                k += in_a_word
            at, value, packed, left = at + some * width, value + rise * some, packed + some, left - some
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


@helper
def encode_page(code: Any, count: Any, stretches: int, entries: int, optional: bool, out: Any) -> tuple[int, int]:
    """A data page for a dictionary of so many entries. Return its size, and the count of nulls."""
    at, nulls = _encode_presence(code, count, stretches, out, 0) if optional else (0, 0)
    width = max(1, (71 - leading_zeros(entries - 1)) // 8)
    return _encode_codes(code, count, stretches, width, out, at) if entries else at, nulls


@helper
def encode_constant(rows: int, out: Any) -> int:
    """A data page whose codes are all 0. Return its size."""
    out[0] = 8
    return _put_run(out, 1, 0, rows, 1)


@helper
def make_dictionary(values: Any, length: int, slots: Any, distinct: Any, codes: Any) -> int:
    """Number the distinct 64-bit values as they come, and return their count. `slots` has room for four each."""
    count, shift = 0, np.uint64(leading_zeros(2 * length))
    places = 1 << 64 - int64(shift)
    for place in range(places):
        slots[place] = 0
    for i in range(length):
        value = values[i]
        place = int64(np.uint64(value ^ value >> 32) * GOLDEN >> shift)
        while slots[place] and distinct[slots[place] - 1] != value:
            place = (place + 1) & (places - 1)
        if not slots[place]:
            slots[place], distinct[count], count = count + 1, value, count + 1
        codes[i] = slots[place] - 1
    return count


@helper
def encode_parents(source: Any, rows: int, size: int, out: Any) -> int:
    """With the dictionary -1, 0, 1 and so on, the page is little more than the array's own bytes. Return its size.

    Past `MOST_CODED` vertices, the values are plain.
    """
    at, count = _LENGTH_BYTES, rows * size
    for _ in range(rows):  # The repetition levels, and then the definition levels.
        short_loop()
        at = _put_run(out, _put_run(out, at, 0, 1, 1), 1, size - 1, 1)
    end = _put_run(out, at + _LENGTH_BYTES, 1, count, 1)
    _put(out, 0, at - _LENGTH_BYTES, _LENGTH_BYTES)
    _put(out, at, end - at - _LENGTH_BYTES, _LENGTH_BYTES)
    if size > MOST_CODED:
        for i in range(count):
            _put(out, end + 4 * i, int64(source[i]), 4)
        return end + 4 * count
    width, groups = 1 + (size >= 1 << 8), -(-count // _GROUP)
    out[end] = 8 * width
    at = _put_header(out, end + 1, groups << 1 | 1)
    if width == 1:
        for i in range(count):
            out[at + i] = source[i] + 1
    else:
        for i in range(count):
            out[at + 2 * i], out[at + 2 * i + 1] = source[i] + 1, source[i] + 1 >> 8
    for i in range(count * width, groups * _GROUP * width):
        short_loop()
        out[at + i] = 0
    return at + groups * _GROUP * width
