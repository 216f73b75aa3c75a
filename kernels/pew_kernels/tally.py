"""Exact summaries of a chunk's rows, taken from its entries. Rows of infinite cost are left out.

A *cell* holds a count, a sum and a least cost. Each parameter has one place more than it has values, for entries in
which it is idle and so takes all of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.simd import filled, loader, pointer, store, where
from pew_kernels.jit import helper, int64, lean_kernel
from pew_kernels.rows import Entries

COUNT, SUM, LEAST, CELL = 0, 1, 2, 4
"""A cell has a spare place, so that it is one vector."""
_load = loader(CELL)
_PLACES = np.arange(float(CELL))


@helper
def _cell(count: float, total: float, least: float) -> Any:
    places = _load(_PLACES, 0)
    return where(places < SUM, count, where(places < LEAST, total, filled(places, least)))


@helper
def _merge(cells: Any, cell: int, more: Any) -> None:
    old = _load(cells, CELL * cell)
    store(cells, CELL * cell, where(_load(_PLACES, 0) < LEAST, old + more, where(more < old, more, old)))


class Tables(NamedTuple):
    """Where a summary's tables lie among its cells."""

    sizes: np.ndarray
    """Each parameter's places."""
    starts: np.ndarray
    """For two parameters, or for one twice. -1 where there is no such table."""
    strides: np.ndarray
    inner: tuple[int, int, int]
    """The parameters that change fastest. -1 stands in where fewer vary."""
    outer_axes: int
    """How many axes are slower than those. Neighbours that agree on them are a *family*."""


@helper
def _place(entries: Entries, tables: Tables, parameter: int, i: Any) -> int:
    if parameter < 0:
        return 0
    at = np.uint64(parameter)
    return tables.sizes[at] - 1 if entries.idle[i] >> parameter & 1 else int64(entries.codes[at, i])


@helper
def _corner(tables: Tables, a: int, b: int) -> tuple[int, int, int]:
    """The start of two parameters' table, and the stride of each."""
    return (tables.starts[a, b], tables.strides[a, b], tables.strides[b, a]) if min(a, b) >= 0 else (-1, 0, 0)


@helper
def _merge_at(cells: np.ndarray, corner: tuple[int, int, int], a: int, b: int, more: Any) -> None:
    start, a_stride, b_stride = corner
    if start >= 0:
        _merge(cells, start + a * a_stride + b * b_stride, more)


@helper
def _hand_over(sums: Any, low: int, high: int, b: int, fixed: np.ndarray, tables: Tables, cells: np.ndarray) -> None:
    """Move a family's sums by parameter b to b's own table, and to those that it shares with the fixed parameters."""
    for a in range(len(fixed)):
        if fixed[a] >= 0 or a == b:
            for value in range(low, high + 1):
                _merge_at(cells, _corner(tables, a, b), max(0, fixed[a]), value, _load(sums, CELL * value))
    for value in range(low, high + 1):
        store(sums, CELL * value, _cell(0.0, 0.0, np.inf))


@lean_kernel
def tally_cells(
    entries: Entries, costs: np.ndarray, tables: Tables, cells: np.ndarray, sums: np.ndarray, fixed: np.ndarray
) -> None:
    """Add the entries to the tables.

    A family's entries are first summed by each inner parameter, and the sums then go to the tables of all the others.
    `sums` has a row of blank cells for each inner parameter, and `fixed` is scratch.
    """
    (x, y, z), first = tables.inner, 0
    by_x, by_y, by_z = pointer(sums, 0), pointer(sums, sums.shape[1]), pointer(sums, 2 * sums.shape[1])
    xy, xz, yz = _corner(tables, x, y), _corner(tables, x, z), _corner(tables, y, z)
    while first < len(costs):
        end, count, total, least = first, 0.0, 0.0, np.inf
        low, high = (sums.size, sums.size, sums.size), (-1, -1, -1)
        while end < len(costs) and (end == first or entries.agreeing[np.uint64(end)] >= tables.outer_axes):
            i, end = np.uint64(end), end + 1
            if costs[i] == np.inf:
                continue
            rows = float(entries.counts[i])
            cell = _cell(rows, rows * costs[i], costs[i])
            count, total, least = count + rows, total + rows * costs[i], min(least, costs[i])
            at_x, at_y, at_z = (
                _place(entries, tables, x, i),
                _place(entries, tables, y, i),
                _place(entries, tables, z, i),
            )
            low = min(low[0], at_x), min(low[1], at_y), min(low[2], at_z)
            high = max(high[0], at_x), max(high[1], at_y), max(high[2], at_z)
            _merge(by_x, at_x, cell)
            _merge(by_y, at_y, cell)
            _merge(by_z, at_z, cell)
            _merge_at(cells, xy, at_x, at_y, cell)
            _merge_at(cells, xz, at_x, at_z, cell)
            _merge_at(cells, yz, at_y, at_z, cell)
        for a in range(len(fixed)):
            fixed[a] = -1 if (a == x) | (a == y) | (a == z) else _place(entries, tables, a, np.uint64(first))
        for a in range(len(fixed)):
            for b in range(a, len(fixed) if fixed[a] >= 0 else 0):
                if fixed[b] >= 0:
                    _merge_at(cells, _corner(tables, a, b), fixed[a], fixed[b] * (a != b), _cell(count, total, least))
        for k in range(len(tables.inner)):
            _hand_over(pointer(sums, k * sums.shape[1]), low[k], high[k], tables.inner[k], fixed, tables, cells)
        first = end


@lean_kernel
def moments(costs: np.ndarray, counts: np.ndarray) -> tuple[int, float, float, float, float, bool]:
    """The rows, their mean, their summed squares about it, their least and greatest cost, and whether all are whole."""
    rows, total, squares, least, most, whole, origin = 0, 0.0, 0.0, np.inf, 0.0, True, -1.0
    for i in range(len(costs)):
        if costs[i] < np.inf:
            origin = costs[i] if origin < 0 else origin
            offset = costs[i] - origin
            rows, total, squares = rows + counts[i], total + counts[i] * offset, squares + counts[i] * offset * offset
            least, most = costs[i] if costs[i] < least else least, costs[i] if costs[i] > most else most
            whole &= costs[i] == np.floor(costs[i])
    mean = total / max(1, rows)
    return rows, max(0.0, origin) + mean, max(0.0, squares - mean * total), least, most, whole


@lean_kernel
def count_bins(costs: np.ndarray, counts: np.ndarray, scale: float, first: int, bins: np.ndarray) -> None:
    for i in range(len(costs)):
        if costs[i] < np.inf:
            bins[np.uint64(int64(costs[i] * scale) - first)] += counts[i]


@lean_kernel
def record_lows(costs: np.ndarray, counts: np.ndarray, tried: np.ndarray, lows: np.ndarray) -> int:
    """Meet the entries in a scattered order, and note after how many rows each new least cost came. Return how many."""
    step = int(0.618 * len(costs)) + 1
    while math.gcd(step, len(costs)) > 1:
        step += 1
    i, step, rows, found, least = len(costs) // 2, step % len(costs), 0, 0, np.inf
    for _ in range(len(costs)):
        if costs[i] < least:
            tried[found], lows[found], least, found = rows + 1, costs[i], costs[i], found + 1
        rows, i = rows + counts[i], i + step - len(costs) * (i + step >= len(costs))
    return found


@lean_kernel
def merge_cells(cells: np.ndarray, more: np.ndarray) -> None:
    for cell in range(len(cells)):
        _merge(cells, cell, _load(more, CELL * cell))


@lean_kernel
def blank(cells: np.ndarray) -> None:
    for cell in range(len(cells)):
        store(cells, CELL * cell, _cell(0.0, 0.0, np.inf))
