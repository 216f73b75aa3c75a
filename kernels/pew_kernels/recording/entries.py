"""From a chunk's constructions to its rows, without laying the rows out.

An *entry* stands for one or more rows: a construction with all values of its idle parameters, or a sampled point.
A *run* is a stretch of entries that differ only in the fastest parameter, which counts up through them.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.numbering.indexing import Axis, axis_at, next_digit


class Runs(NamedTuple):
    codes: np.ndarray
    """For each run's first entry, the place of each parameter's value, in the order of the store's columns."""
    starts: np.ndarray
    """Each run's first entry, and last the count of entries."""
    idle: np.ndarray
    """A bit for each parameter that takes several values within an entry."""
    agreeing: np.ndarray
    """On how many of the slowest axes each run agrees with the entry before it, at least."""
    counts: np.ndarray
    """For each entry, how many rows it stands for."""
    fastest: int
    """The column of the fastest parameter that varies, or -1."""


def fastest_axis(axes: np.ndarray) -> int:
    """Its place among the axes, or -1."""
    return max((place for place, axis in enumerate(axes.tolist()) if Axis(*axis).extent > 1), default=-1)


def codes_of(runs: Runs, entries: np.ndarray | None = None) -> np.ndarray:
    """A row for each of these entries, or of all."""
    if entries is None:
        entries, run = np.arange(len(runs.counts)), np.repeat(np.arange(len(runs.codes)), np.diff(runs.starts))
    else:
        run = runs.starts.searchsorted(entries, "right") - 1
    codes = runs.codes.take(run, axis=0)
    if runs.fastest >= 0:
        codes[:, runs.fastest] += entries - runs.starts.take(run)
    return codes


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
def _decode(axes: np.ndarray, fastest: int, constructions: np.ndarray, runs: Runs, digits: np.ndarray) -> int:
    """Return the count of runs. Neighbours are counted up to, since a jump divides once for each axis."""
    idle = run = start = 0
    while start < len(constructions):
        follows = start > 0 and constructions[start] == constructions[start - 1] + 1
        runs.agreeing[run] = _count_up(axes, digits, idle) if follows else _jump(axes, digits, constructions[start])
        idle, count, met_zero, end = 0, 1, False, start + 1
        for k in range(len(axes)):
            axis = axis_at(axes, k)
            runs.codes[run, axis.column] = digits[k]
            if met_zero & (axis.is_chained > 0):
                idle, count = idle | int64(axis.extent > 1) << axis.column, count * axis.extent
            else:
                met_zero = (digits[k] == 0) & (axis.zero_step > 0)
        runs.starts[run], runs.idle[run], runs.counts[start] = start, idle, count
        if fastest >= 0 and not idle >> runs.fastest & 1:
            last = min(len(constructions), start + axis_at(axes, fastest).extent - digits[fastest])
            while end < last and constructions[np.uint64(end)] == constructions[start] + end - start:
                runs.counts[np.uint64(end)], end = count, end + 1
            digits[fastest] += end - start - 1
        start, run = end, run + 1
    runs.starts[run] = start
    return run


def decode_runs(axes: np.ndarray, fastest: int, constructions: np.ndarray) -> Runs:
    count = len(constructions)
    column = Axis(*axes[fastest].tolist()).column if fastest >= 0 else -1
    (starts, counts), (idle, agreeing) = np.empty((2, count + 1), np.int64), np.empty((2, count), np.int32)
    runs = Runs(np.empty((count, len(axes)), np.int32), starts, idle, agreeing, counts[:count], column)
    found = _decode(axes, fastest, constructions, runs, np.full(len(axes), -1))
    return Runs(runs.codes[:found], starts[: found + 1], idle[:found], agreeing[:found], runs.counts, column)


def point_runs(digits: np.ndarray) -> Runs:
    """Each point on its own."""
    count = digits.shape[1]
    idle, agreeing = np.zeros((2, count), np.int32)
    return Runs(np.ascontiguousarray(digits.T), np.arange(count + 1), idle, agreeing, np.ones(count, np.int64), -1)


def joined_runs(pieces: list[Runs]) -> Runs:
    """Of one stage, one after another."""
    codes, starts, idle, agreeing, counts, (fastest, *_) = zip(*pieces, strict=True)
    lengths = np.concatenate([[0], *map(np.diff, starts)])
    return Runs(np.vstack(codes), np.cumsum(lengths), np.hstack(idle), np.hstack(agreeing), np.hstack(counts), fastest)


@helper
def column_stretches(
    axes: np.ndarray, runs: Runs, column: int, run: int, skip: int, rows: int, codes: np.ndarray, lengths: np.ndarray
) -> int:
    """A parameter's stretches of equal values over `rows` rows, from row `skip` of a run on. Return how many.

    A negative length stands for a *ramp*: that many rows whose codes count up from the given one.
    """
    found = 0
    while rows:
        each = runs.counts[runs.starts[run]]
        left = min(rows, each * (runs.starts[run + 1] - runs.starts[run]) - skip)
        first, extent, repeats, rows = int64(runs.codes[run, column]), 0, left + skip, rows - left
        if runs.idle[run] >> column & 1:
            repeats, own = 1, len(axes) - 1
            while axis_at(axes, own).column != column:
                faster = axis_at(axes, own)
                repeats, own = repeats * (faster.extent if runs.idle[run] >> faster.column & 1 else 1), own - 1
            extent = axis_at(axes, own).extent
        elif column == runs.fastest:
            repeats = each
        code, length = (first + skip // repeats, repeats - skip % repeats) if skip else (first, repeats)
        code = code % extent if skip and extent else code
        while left > 0:
            steps = 1
            if repeats == 1:
                steps = length = min(left, extent - code) if extent else left
            codes[np.uint64(found)], lengths[np.uint64(found)] = code, -steps if steps > 1 else min(length, left)
            code, left, length, found = code + steps if code + steps != extent else 0, left - length, repeats, found + 1
        run, skip = run + 1, 0
    return found
