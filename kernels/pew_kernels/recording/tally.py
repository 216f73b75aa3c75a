"""Exact summaries of some chunks' rows, taken from their entries. Rows of infinite cost are left out.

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
BINS, MOST_BINS = 512, 1024
"""About how many bins a chunk's costs are spread over, and the most that those of several may take together."""
_LANES = 8
_load = loader(_LANES)

TABLE = np.dtype([(name, np.int64) for name in ("start", "a", "a_stride", "b", "b_stride", "run_stride")])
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


class Cuts(NamedTuple):
    """For each chunk."""

    starts: np.ndarray
    """Its first entry, and last the count of entries."""
    rows: np.ndarray
    steps: np.ndarray
    """Steps of this length visit each of its entries once."""


class Summary(NamedTuple):
    """The arrays that `summarise` fills, and its scratch."""

    cells: np.ndarray
    bins: np.ndarray
    tried: np.ndarray
    lows: np.ndarray
    winners: np.ndarray
    leasts: np.ndarray
    cheapest: np.ndarray
    codes: np.ndarray
    """For each chunk, the least cost, an entry that has it, and that entry's codes."""
    open_sums: np.ndarray
    places: np.ndarray


class Moments(NamedTuple):
    rows: int
    mean: float
    squares: float
    """The costs' summed squared distances from their mean."""
    least: float
    most: float
    whole: bool
    bin_width: float
    """The widest that any chunk needs."""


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
    """Each entry goes to a cell of its own, or with a stride of 0 all go to one."""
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
            _add_run(cells, _cell_of(layout.tables[k], places), layout.tables[k].run_stride, own, length, rows)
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
def _moments(costs: Any, counts: Any, starts: np.ndarray, leasts: np.ndarray) -> Moments:
    rows, total, squares, whole, origin = 0, 0.0, 0.0, True, -1.0
    least_of_all, most_of_all, width = np.inf, 0.0, 2.0**-1000
    for chunk in range(len(leasts)):
        least, most = np.inf, 0.0
        for i in range(starts[chunk], starts[chunk + 1]):
            short_loop()
            if costs[i] < np.inf:
                origin = costs[i] if origin < 0 else origin
                offset = costs[i] - origin
                rows, total, squares = (
                    rows + counts[i],
                    total + counts[i] * offset,
                    squares + counts[i] * offset * offset,
                )
                least, most = costs[i] if costs[i] < least else least, costs[i] if costs[i] > most else most
                whole &= costs[i] == np.floor(costs[i])
        leasts[chunk], least_of_all, most_of_all = least, min(least_of_all, least), max(most_of_all, most)
        width = max(width, max((most - least) / BINS, most * 2.0**-40))
    mean = total / max(1, rows)
    squares = max(0.0, squares - mean * total)
    return Moments(rows, max(0.0, origin) + mean, squares, least_of_all, most_of_all, whole, width)


@helper
def _count_bins(costs: np.ndarray, counts: np.ndarray, found: Moments, bins: np.ndarray) -> tuple[int, int, int]:
    """Return the exponent of their width, which is a power of two, the first one's number, and how many there are."""
    if not found.rows:
        return 0, 0, 0
    exponent = int64(math.frexp(found.bin_width)[1])
    scale = math.ldexp(1.0, -exponent)
    while int64(found.most * scale) - int64(found.least * scale) >= MOST_BINS:
        exponent, scale = exponent + 1, scale / 2
    first = int64(found.least * scale)
    for i in range(len(costs)):
        short_loop()
        if costs[i] < np.inf:
            bins[np.uint64(int64(costs[i] * scale) - first)] += counts[i]
    return exponent, first, int64(found.most * scale) - first + 1


@helper
def _record_lows(costs: Any, counts: Any, cuts: Cuts, out: Summary) -> int:
    """Meet each chunk's entries a step apart, and note after how many rows each new low came. Return how many."""
    earlier_rows, found, least = 0, 0, np.inf
    for chunk in range(len(cuts.rows)):
        start, end, step = cuts.starts[chunk], cuts.starts[chunk + 1], cuts.steps[chunk]
        i, rows, earlier_rows = (start + end) // 2, earlier_rows, earlier_rows + cuts.rows[chunk]
        while least > out.leasts[chunk]:
            if costs[i] < least:
                out.tried[found], out.lows[found], least, found = rows + 1, costs[i], costs[i], found + 1
            rows, i = rows + counts[i], i + step - (end - start) * (i + step >= end)
    return found


@helper
def _find_cheapest(
    runs: Runs, costs: Any, starts: np.ndarray, least_of_all: float, layout: Tables, out: Summary
) -> int:
    """Each chunk's first entry of its least cost, among those with the lowest mover. Return the count of `winners`."""
    run, found, codes, columns = 0, 0, pointer(out.places, 0), out.codes.shape[1]
    for chunk in range(len(out.leasts)):
        least, best, out.cheapest[chunk] = out.leasts[chunk], pointer(out.codes, chunk * columns), -1
        for entry in range(starts[chunk], starts[chunk + 1]):
            short_loop()
            if costs[entry] != least:
                continue
            while runs.starts[run + 1] <= entry:
                run += 1
            winner = 0
            for column in range(columns):
                short_loop()
                codes[column] = runs.codes[run, column] + (entry - runs.starts[run]) * (column == runs.fastest)
                winner += codes[column] * layout.metric_steps[column]
            if out.cheapest[chunk] < 0 or (layout.mover >= 0 and codes[layout.mover] < best[layout.mover]):
                out.cheapest[chunk] = entry
                for column in range(columns):
                    short_loop()
                    best[column] = codes[column]
            if least == least_of_all < np.inf and (not found or out.winners[found - 1] != winner):
                out.winners[found], found = winner, found + 1
    return found


@lean_kernel
def summarise(runs: Runs, costs: np.ndarray, layout: Tables, cuts: Cuts, out: Summary) -> tuple[Any, ...]:
    """As if each chunk were summed up alone. Return the moments, the bins' scale, and how many lows and winners."""
    _tally_cells(runs, costs, layout, out.cells, out.open_sums, pointer(out.places, 0))
    own_costs, counts = pointer(costs, 0), pointer(runs.counts, 0)
    found = _moments(own_costs, counts, cuts.starts, out.leasts)
    return (
        found,
        _count_bins(costs, runs.counts, found, out.bins),
        _record_lows(own_costs, counts, cuts, out),
        _find_cheapest(runs, own_costs, cuts.starts, found.least, layout, out),
    )
