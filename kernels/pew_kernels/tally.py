"""Exact summaries of a chunk's rows, taken from its entries. Rows of infinite cost are left out.

A *cell* holds a count, a sum and a least cost. Each parameter has one place more than it has values, for entries in
which it is idle and so takes all of them.
"""

import math
from typing import Any

import numpy as np

from pew_kernels.cpu.simd import filled, loader, store, where
from pew_kernels.indexing import ALPHA, B6, BETA, MOVER, Shape, idle_extents
from pew_kernels.jit import helper, int64, lean_kernel
from pew_kernels.rows import NEW_FAMILY

COUNT, SUM, LEAST, CELL = 0, 1, 2, 4
"""A cell has a spare place, so that it is one vector."""
_load = loader(CELL)
_PLACES = np.arange(float(CELL))


@helper
def _cell(count: float, total: float, least: float) -> Any:
    places = _load(_PLACES, 0)
    return where(places < SUM, count, where(places < LEAST, total, filled(places, least)))


@helper
def _merge(cells: np.ndarray, cell: int, more: Any) -> None:
    old = _load(cells, CELL * cell)
    store(cells, CELL * cell, where(_load(_PLACES, 0) < LEAST, old + more, where(more < old, more, old)))


@helper
def _hand_over(
    own: np.ndarray,
    at: int,
    low: int,
    high: int,
    b: int,
    fixed: np.ndarray,
    starts: np.ndarray,
    strides: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Move a family's sums by parameter b to b's own table, and to those that it shares with the fixed parameters."""
    for a in range(len(fixed)):
        if starts[a, b] >= 0 and (fixed[a] >= 0 or a == b):
            start, stride = starts[a, b] + max(0, fixed[a]) * strides[a, b], strides[b, a]
            for value in range(low, high + 1):
                _merge(cells, start + value * stride, _load(own, CELL * (at + value)))
    for value in range(low, high + 1):
        own[at + value, COUNT], own[at + value, SUM], own[at + value, LEAST] = 0.0, 0.0, np.inf


@lean_kernel
def tally_cells(
    shape: Shape,
    has_idle: bool,
    codes: np.ndarray,
    counts: np.ndarray,
    costs: np.ndarray,
    sizes: np.ndarray,
    starts: np.ndarray,
    strides: np.ndarray,
    cells: np.ndarray,
    own: np.ndarray,
    fixed: np.ndarray,
) -> None:
    """Add to the tables that begin at `starts[a, b]`, which is -1 for a pair that has none.

    Within a family only the sixth term's parameters change. So its entries are first summed by each of those, and
    the sums then go to the tables of all the others. `own` has blank cells for those three, and `fixed` is scratch.
    """
    parameters, first, betas_at, movers_at = len(sizes), 0, sizes[B6], sizes[B6] + sizes[BETA]
    with_beta, with_mover, both = starts[B6, BETA], starts[B6, MOVER], starts[BETA, MOVER]
    while first < len(costs):
        end, count, total, least, alphas = first, 0.0, 0.0, np.inf, 1
        low, high = (len(own), len(own), len(own)), (-1, -1, -1)
        while end < len(costs) and (end == first or not codes[NEW_FAMILY, np.uint64(end)]):
            i, end = np.uint64(end), end + 1
            alphas, betas, movers = idle_extents(shape, codes, i) if has_idle else (1, 1, 1)
            if costs[i] == np.inf:
                continue
            cell = _cell(float(counts[i]), counts[i] * costs[i], costs[i])
            b6, beta = int64(codes[B6, i]), sizes[BETA] - 1 if betas > 1 else int64(codes[BETA, i])
            mover = sizes[MOVER] - 1 if movers > 1 else int64(codes[MOVER, i])
            count, total, least = count + counts[i], total + counts[i] * costs[i], min(least, costs[i])
            low = min(low[0], b6), min(low[1], beta), min(low[2], mover)
            high = max(high[0], b6), max(high[1], beta), max(high[2], mover)
            _merge(own, b6, cell)
            _merge(own, betas_at + beta, cell)
            _merge(own, movers_at + mover, cell)
            if with_beta >= 0:
                _merge(cells, with_beta + b6 * sizes[BETA] + beta, cell)
            if with_mover >= 0:
                _merge(cells, with_mover + b6 * sizes[MOVER] + mover, cell)
            if both >= 0:
                _merge(cells, both + beta * sizes[MOVER] + mover, cell)
        for a in range(parameters):
            changes = (a == B6) | (a == BETA) | (a == MOVER)
            fixed[a] = -1 if changes else sizes[a] - 1 if a == ALPHA and alphas > 1 else codes[a, first]
        for a in range(parameters):
            for b in range(a, parameters if fixed[a] >= 0 else 0):
                if fixed[b] >= 0 and starts[a, b] >= 0:
                    _merge(
                        cells, starts[a, b] + fixed[a] * strides[a, b] + fixed[b] * (a != b), _cell(count, total, least)
                    )
        _hand_over(own, 0, low[0], high[0], B6, fixed, starts, strides, cells)
        _hand_over(own, betas_at, low[1], high[1], BETA, fixed, starts, strides, cells)
        _hand_over(own, movers_at, low[2], high[2], MOVER, fixed, starts, strides, cells)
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
