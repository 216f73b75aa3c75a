"""From a chunk's constructions to its rows, without laying the rows out.

An *entry* stands for one or more rows: a construction with all values of its idle parameters, or a sampled point.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.cpu.simd import pointer
from pew_kernels.indexing import axis_at, next_digit
from pew_kernels.jit import helper, int64, lean_kernel


class Entries(NamedTuple):
    codes: np.ndarray
    """A row for each parameter, in the order of the store's columns, with the place of each entry's value."""
    counts: np.ndarray
    """How many rows each stands for."""
    idle: np.ndarray
    """A bit for each parameter that takes several values within the entry."""
    agreeing: np.ndarray
    """On how many of the slowest axes each agrees with the entry before it, at least."""


@helper
def _count_up(axes: np.ndarray, digits: np.ndarray, idle: int) -> int:
    """Go to the next construction, and return the slowest axis that changed."""
    k = len(axes) - 1
    while idle >> axis_at(axes, k).column & 1 or digits[k] + 1 == axis_at(axes, k).extent:
        digits[k], k = 0, k - 1
    digits[k] += 1
    return k


@helper
def _jump(axes: np.ndarray, digits: np.ndarray, construction: int) -> int:
    agreeing, rest, met_zero = len(axes), construction, False
    for k in range(len(axes)):
        digit, rest, met_zero = next_digit(axis_at(axes, k), rest, met_zero)
        agreeing, digits[k] = min(agreeing, k) if digit != digits[k] else agreeing, digit
    return agreeing


@lean_kernel
def _decode(axes: np.ndarray, constructions: np.ndarray, entries: Entries, digits: np.ndarray) -> None:
    """Neighbours are counted up to, since a jump divides once for each axis."""
    idle = 0
    for i in range(len(constructions)):
        follows = i > 0 and constructions[i] == constructions[i - 1] + 1
        entries.agreeing[i] = _count_up(axes, digits, idle) if follows else _jump(axes, digits, constructions[i])
        idle, count, met_zero = 0, 1, False
        for k in range(len(axes)):
            axis = axis_at(axes, k)
            entries.codes[np.uint64(axis.column), i] = digits[k]
            if met_zero & (axis.is_chained > 0):
                idle, count = idle | int64(axis.extent > 1) << axis.column, count * axis.extent
            else:
                met_zero = (digits[k] == 0) & (axis.zero_step > 0)
        entries.idle[i], entries.counts[i] = idle, count


def decode_entries(axes: np.ndarray, constructions: np.ndarray) -> Entries:
    count = len(constructions)
    codes, counts = np.empty((len(axes), count), np.int32), np.empty(count, np.int64)
    entries = Entries(codes, counts, np.empty(count, np.int32), np.empty(count, np.int8))
    _decode(axes, constructions, entries, np.full(len(axes), -1))
    return entries


def point_entries(digits: np.ndarray) -> Entries:
    count = digits.shape[1]
    return Entries(digits, np.ones(count, np.int64), np.zeros(count, np.int32), np.zeros(count, np.int8))


@lean_kernel
def idle_runs(
    axes: np.ndarray,
    entries: Entries,
    column: int,
    first: int,
    skip: int,
    counts: np.ndarray,
    values: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """The runs of a parameter that may be idle, for the entries from `first` on, and return how many.

    `counts` says how many rows each entry has here. Those of the first begin after `skip` others.
    """
    found, out, length = 0, pointer(values, 0), pointer(lengths, 0)
    for k in range(len(counts)):
        i, left = np.uint64(first + k), int64(counts[k])
        if not entries.idle[i] >> column & 1:
            out[found], length[found], found = entries.codes[column, i], left, found + 1
            continue
        repeats, own = 1, len(axes) - 1
        while axis_at(axes, own).column != column:
            faster = axis_at(axes, own)
            repeats, own = repeats * (faster.extent if entries.idle[i] >> faster.column & 1 else 1), own - 1
        extent = axis_at(axes, own).extent
        value, run = (skip // repeats % extent, repeats - skip % repeats) if k == 0 else (0, repeats)
        while left > 0:
            out[found], length[found], found, left = value, min(run, left), found + 1, left - run
            value, run = value + 1 if value + 1 < extent else 0, repeats
    return found
