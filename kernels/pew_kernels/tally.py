"""Exact summaries of a chunk's rows, taken from its entries. Rows of infinite cost are left out.

A *cell* holds a count, a sum and a least cost. Each parameter has one place more than it has values, for entries in
which it is idle and so takes all of them.
"""

import math

import numpy as np

from pew_kernels.indexing import ALPHA, B6, BETA, MOVER, Shape, idle_extents
from pew_kernels.jit import helper, int64, kernel, lean_kernel
from pew_kernels.rows import NEW_FAMILY

COUNT, SUM, LEAST = range(3)


@helper
def _add(cells: np.ndarray, cell: int, count: float, total: float, least: float) -> None:
    at = np.uint64(cell)
    cells[at, COUNT] += count
    cells[at, SUM] += total
    cells[at, LEAST] = least if least < cells[at, LEAST] else cells[at, LEAST]


@helper
def _add_pair(
    cells: np.ndarray,
    starts: np.ndarray,
    strides: np.ndarray,
    a: int,
    x: int,
    b: int,
    y: int,
    cell: tuple[float, float, float],
) -> None:
    if starts[a, b] >= 0:
        _add(cells, starts[a, b] + x * strides[a, b] + y * strides[b, a] * (a != b), cell[0], cell[1], cell[2])


@kernel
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
) -> None:
    """Add to the tables that begin at `starts[a, b]`, which is -1 for a pair that has none.

    Within a family only the sixth term's parameters change. So its entries are first summed by each of those, and
    the sums then go to the tables of all the others.
    """
    fast, parameters = (B6, BETA, MOVER), len(sizes)
    own, low, high = (
        np.zeros((3, max(sizes[B6], sizes[BETA], sizes[MOVER]), 3)),
        np.empty(3, np.int64),
        np.empty(3, np.int64),
    )
    own[:, :, LEAST], fixed, first = np.inf, np.empty(parameters, np.int64), 0
    while first < len(costs):
        end = first + 1
        while end < len(costs) and not codes[NEW_FAMILY, end]:
            end += 1
        for k in range(3):
            low[k], high[k] = own.shape[1], -1
        count, total, least, alphas = 0.0, 0.0, np.inf, 1
        for place in range(first, end):
            i = np.uint64(place)
            alphas, betas, movers = idle_extents(shape, codes, i) if has_idle else (1, 1, 1)
            if costs[i] == np.inf:
                continue
            cell = float(counts[i]), counts[i] * costs[i], costs[i]
            b6, beta = int64(codes[B6, i]), sizes[BETA] - 1 if betas > 1 else int64(codes[BETA, i])
            mover = sizes[MOVER] - 1 if movers > 1 else int64(codes[MOVER, i])
            count, total, least = count + cell[0], total + cell[1], min(least, cell[2])
            for k, value in ((0, b6), (1, beta), (2, mover)):
                _add(own[k], value, cell[0], cell[1], cell[2])
                low[k], high[k] = min(low[k], value), max(high[k], value)
            _add_pair(cells, starts, strides, B6, b6, BETA, beta, cell)
            _add_pair(cells, starts, strides, B6, b6, MOVER, mover, cell)
            _add_pair(cells, starts, strides, BETA, beta, MOVER, mover, cell)
        for a in range(parameters):
            fixed[a] = -1 if a in fast else sizes[a] - 1 if a == ALPHA and alphas > 1 else codes[a, first]
        for a in range(parameters):
            for b in range(a, parameters if fixed[a] >= 0 else 0):
                if fixed[b] >= 0:
                    _add_pair(cells, starts, strides, a, fixed[a], b, fixed[b], (count, total, least))
            for k in range(3):
                if starts[a, fast[k]] >= 0 and (fixed[a] >= 0 or a == fast[k]):
                    start, stride = starts[a, fast[k]] + max(0, fixed[a]) * strides[a, fast[k]], strides[fast[k], a]
                    for value in range(low[k], high[k] + 1):
                        at = np.uint64(value)
                        _add(cells, start + value * stride, own[k, at, COUNT], own[k, at, SUM], own[k, at, LEAST])
        for k in range(3):
            for value in range(low[k], high[k] + 1):
                own[k, value, COUNT], own[k, value, SUM], own[k, value, LEAST] = 0.0, 0.0, np.inf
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
