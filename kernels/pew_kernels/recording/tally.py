"""Exact summaries of a chunk's rows, taken from its entries. Rows of infinite cost are left out.

A *cell* holds a count, a sum and a least cost. Each parameter has one place more than it has values, for entries in
which it is idle and so takes all of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.simd import loader, pointer, short_loop, store, where
from pew_kernels.recording.entries import Runs

COUNT, SUM, LEAST = FIELDS = range(3)
"""The rows of an array of cells."""
BINS = 512
_LANES = 8
_load = loader(_LANES)

TABLE = np.dtype([(name, np.int64) for name in ("start", "a", "a_stride", "b", "b_stride")])
"""Of the parameters a and b. b is on the faster axis, and where a table has only b, a's stride is 0."""


class Tables(NamedTuple):
    """Where a summary's tables lie among its cells."""

    tables: np.ndarray
    firsts: np.ndarray
    """For each axis up to the fastest that varies, where its tables begin. A table goes by its faster parameter."""
    idle_places: np.ndarray
    metric_steps: np.ndarray
    """What makes one number of the places of the metrics' weights."""
    mover: int
    """The column whose lowest value wins among equal costs, or -1."""


class Moments(NamedTuple):
    rows: int
    mean: float
    squares: float
    """The costs' summed squared distances from their mean."""
    least: float
    most: float
    whole: bool


def blank_cells(count: int) -> np.ndarray:
    cells = np.zeros((len(FIELDS), count))
    cells[LEAST] = np.inf
    return cells


@helper
def _merge(cells: np.ndarray, at: int, count: float, total: float, least: float) -> None:
    cell = np.uint64(at)
    cells[COUNT, cell] += count
    cells[SUM, cell] += total
    cells[LEAST, cell] = least if least < cells[LEAST, cell] else cells[LEAST, cell]


@helper
def _cell_of(table: Any, places: Any) -> int:
    return table.start + places[table.a] * table.a_stride + places[table.b] * table.b_stride


@helper
def _add_run(cells: np.ndarray, at: int, stride: int, costs: Any, length: int, rows: float) -> None:
    """Each entry goes to a cell of its own."""
    counts, sums, leasts = (pointer(cells[COUNT], at), pointer(cells[SUM], at), pointer(cells[LEAST], at))
    in_vectors = length & -_LANES if stride == 1 else 0
    for k in range(0, in_vectors, _LANES):
        short_loop()
        cost, least = _load(costs, k), _load(leasts, k)
        store(counts, k, where(cost < np.inf, _load(counts, k) + rows, _load(counts, k)))
        store(sums, k, where(cost < np.inf, _load(sums, k) + cost * rows, _load(sums, k)))
        store(leasts, k, where(cost < least, cost, least))
    for k in range(in_vectors, length):
        short_loop()
        if costs[k] < np.inf:
            _merge(cells, at + k * stride, rows, rows * costs[k], costs[k])


@helper
def _tally_cells(
    runs: Runs, costs: np.ndarray, layout: Tables, cells: np.ndarray, open_sums: np.ndarray, places: Any
) -> None:
    """The entries that agree on all axes up to one are summed first, and then go to that axis's tables as one."""
    firsts, fastest = layout.firsts, len(layout.firsts) - 2
    for run in range(len(runs.codes)):
        start, length = runs.starts[run], runs.starts[run + 1] - runs.starts[run]
        own, rows = pointer(costs, start), float(runs.counts[start])
        for column in range(runs.codes.shape[1]):
            short_loop()
            places[column] = layout.idle_places[column] if runs.idle[run] >> column & 1 else runs.codes[run, column]
        for k in range(firsts[fastest], firsts[fastest + 1]):
            _add_run(cells, _cell_of(layout.tables[k], places), layout.tables[k].b_stride, own, length, rows)
        count, total, least = 0.0, 0.0, np.inf
        for k in range(length):
            short_loop()
            if own[k] < np.inf:
                count, total, least = count + rows, total + rows * own[k], own[k] if own[k] < least else least
        axis, agreeing = fastest - 1, runs.agreeing[run + 1] if run + 1 < len(runs.codes) else 0
        while axis >= 0:
            _merge(open_sums, axis, count, total, least)
            if axis < agreeing:
                break
            count, total, least = open_sums[COUNT, axis], open_sums[SUM, axis], open_sums[LEAST, axis]
            open_sums[COUNT, axis], open_sums[SUM, axis], open_sums[LEAST, axis] = 0.0, 0.0, np.inf
            for k in range(firsts[axis], firsts[axis + 1]):
                short_loop()
                _merge(cells, _cell_of(layout.tables[k], places), count, total, least)
            axis -= 1


@helper
def _moments(costs: np.ndarray, counts: np.ndarray) -> Moments:
    rows, total, squares, least, most, whole, origin = 0, 0.0, 0.0, np.inf, 0.0, True, -1.0
    for i in range(len(costs)):
        short_loop()
        if costs[i] < np.inf:
            origin = costs[i] if origin < 0 else origin
            offset = costs[i] - origin
            rows, total, squares = rows + counts[i], total + counts[i] * offset, squares + counts[i] * offset * offset
            least, most = costs[i] if costs[i] < least else least, costs[i] if costs[i] > most else most
            whole &= costs[i] == np.floor(costs[i])
    mean = total / max(1, rows)
    return Moments(rows, max(0.0, origin) + mean, max(0.0, squares - mean * total), least, most, whole)


@helper
def _count_bins(costs: np.ndarray, counts: np.ndarray, found: Moments, bins: np.ndarray) -> tuple[int, int, int]:
    """Return the exponent of their width, which is a power of two, the first one's number, and how many there are."""
    if not found.rows:
        return 0, 0, 0
    exponent = math.frexp(max((found.most - found.least) / BINS, found.most * 2.0**-40, 2.0**-1000))[1]
    scale = math.ldexp(1.0, -exponent)
    first = int64(found.least * scale)
    for i in range(len(costs)):
        short_loop()
        if costs[i] < np.inf:
            bins[np.uint64(int64(costs[i] * scale) - first)] += counts[i]
    return exponent, first, int64(found.most * scale) - first + 1


@helper
def _record_lows(costs: np.ndarray, counts: np.ndarray, step: int, tried: np.ndarray, lows: np.ndarray) -> int:
    """Meet the entries `step` apart, and note after how many rows each new least cost came. Return how many."""
    i, rows, found, least = len(costs) // 2, 0, 0, np.inf
    for _ in range(len(costs)):
        short_loop()
        if costs[np.uint64(i)] < least:
            tried[found], lows[found], least, found = rows + 1, costs[i], costs[i], found + 1
        rows, i = rows + counts[np.uint64(i)], i + step - len(costs) * (i + step >= len(costs))
    return found


@helper
def _find_cheapest(runs: Runs, costs: np.ndarray, least: float, layout: Tables, out: Any) -> tuple[int, int]:
    """The first entry of that cost, among those with the lowest mover, and how many `winners` there are."""
    best, found, codes = -1, 0, pointer(out.places, 0)
    for run in range(len(runs.codes)):
        for entry in range(runs.starts[run], runs.starts[run + 1]):
            short_loop()
            if costs[np.uint64(entry)] != least:
                continue
            winner = 0
            for column in range(len(out.best)):
                short_loop()
                codes[column] = runs.codes[run, column] + (entry - runs.starts[run]) * (column == runs.fastest)
                winner += codes[column] * layout.metric_steps[column]
            if best < 0 or (layout.mover >= 0 and codes[layout.mover] < out.best[layout.mover]):
                best = entry
                for column in range(len(out.best)):
                    short_loop()
                    out.best[column] = codes[column]
            if least < np.inf and (not found or out.winners[found - 1] != winner):
                out.winners[found], found = winner, found + 1
    return best, found


class Summary(NamedTuple):
    """The arrays that `summarise` fills, and its scratch."""

    cells: np.ndarray
    bins: np.ndarray
    tried: np.ndarray
    lows: np.ndarray
    winners: np.ndarray
    best: np.ndarray
    """The codes of the cheapest entry."""
    open_sums: np.ndarray
    places: np.ndarray


@lean_kernel
def summarise(runs: Runs, costs: np.ndarray, layout: Tables, step: int, out: Summary) -> tuple[Any, ...]:
    """Return the moments, the bins' scale, the count of record lows, and what `_find_cheapest` does."""
    _tally_cells(runs, costs, layout, out.cells, out.open_sums, pointer(out.places, 0))
    found = _moments(costs, runs.counts)
    return (
        found,
        _count_bins(costs, runs.counts, found, out.bins),
        _record_lows(costs, runs.counts, step, out.tried, out.lows),
        _find_cheapest(runs, costs, found.least, layout, out),
    )
