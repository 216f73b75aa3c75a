"""The kernel for large networks. A step touches only the blocks of lanes that hold or border the two subtrees it joins.

Each terminal has a cursor into its list of neighbours, which only moves on. It *waits* where the links get too dear for
a candidate. The terminal then counts as its own partner, and so is stale once its gate becomes a farther one.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.batch import Batch, Scorers, load_weights
from pew_kernels.cpu.merging import rows
from pew_kernels.cpu.merging.rows import LANES, load
from pew_kernels.cpu.scoring import score_blocks
from pew_kernels.cpu.simd import append, lane_bits, lowest, pointer, short_loop, store, trailing_zeros, where
from pew_kernels.cpu.tables import Tables, aligned
from pew_kernels.rules.program import INFINITY

TOGETHER = 1
_LANE_SHIFT, _WORD_SHIFT, _WORD = 4, 6, 64
_NO_VERTEX = 1 << 30
_ROW = (1 << 15) + 7 * LANES
"""Enough for any network, and such that the rows do not meet in the cache. Only what a network uses takes memory."""
_ROWS = rows.rows_record(_ROW, block_least="f4")


class Scratch(NamedTuple):
    rows: np.ndarray
    start: np.ndarray
    """The changing rows, as every construction begins."""
    bordering: np.ndarray
    """For each gate, a bit for each block with a terminal that belongs to its subtree, or has had its partner there."""
    start_bordering: np.ndarray
    least_demand: int


def make_scratch(tables: Tables, demands: np.ndarray, scorers: Scorers) -> Scratch:
    (count, width), t = tables.neighbours.shape, rows.make_rows(_ROWS, tables, demands, scorers)
    t["block_least"][0, : width + LANES] = INFINITY
    lanes, bordering = np.arange(count), np.zeros((count, -(-width // (LANES * _WORD))), np.int64)
    bordering[lanes, lanes // (LANES * _WORD)] = 1 << lanes // LANES % _WORD
    start = aligned((rows.CHANGING_ROWS, width), np.uint32)
    return Scratch(t, start, bordering, np.empty_like(bordering), int(demands[tables.vertex[:-1]].min()))


class _Fixed(NamedTuple):
    """What stays the same throughout a batch, as plain pointers and numbers."""

    costs: Any
    neighbours: Any
    width: int
    bordering: Any
    words: int
    capacity: int
    least_demand: int
    function: int
    terms: Any


@helper
def _first_lane(word: int, blocks: int) -> int:
    return ((word << _WORD_SHIFT) + trailing_zeros(blocks)) << _LANE_SHIFT


@helper
def _find_partners(t: Any, fixed: _Fixed, count: int) -> None:
    """Move each stale cursor to a neighbour that fits or is too dear."""
    for k in range(count):
        i = pointer(t.stale, 0)[k]
        neighbours, costs = pointer(fixed.neighbours, i * fixed.width), pointer(fixed.costs, i * fixed.width)
        g, room, root_to_g, cursor = t.g[i], fixed.capacity - t.load_g[i], t.root_to_g[i], int64(t.cursor[i])
        while True:
            j = neighbours[cursor]
            waits, h = not costs[j] < root_to_g, t.g[j]
            if waits or ((h != g) & (t.load_g[j] <= room)):
                break
            cursor += 1
        if waits:
            t.cursor[i], t.h[i], t.i_to_j[i] = cursor, g, costs[j]
            continue
        t.cursor[i] = cursor + 1
        rows.take_partner(t, i, j, costs[j])
        fixed.bordering[h * fixed.words + (i >> _LANE_SHIFT + _WORD_SHIFT)] |= 1 << (i >> _LANE_SHIFT & _WORD - 1)


@helper
def _rescore(t: Any, fixed: _Fixed, word: int, blocks: int) -> None:
    score_blocks(fixed.function, fixed.terms, pointer(t.score, 0), word << _WORD_SHIFT + _LANE_SHIFT, blocks)
    while blocks:
        at = _first_lane(word, blocks)
        scores = rows.candidates_scores(t, at)
        store(t.score, at, scores)
        pointer(t.block_least, 0)[at >> _LANE_SHIFT], blocks = lowest(scores), blocks & (blocks - 1)


@helper
def _merge(t: Any, fixed: _Fixed, i: Any) -> None:
    joined, stale = rows.joining(t, i, fixed.capacity, fixed.least_demand), 0
    of_g, of_h = pointer(fixed.bordering, t.g[i] * fixed.words), pointer(fixed.bordering, t.h[i] * fixed.words)
    for word in range(fixed.words):
        short_loop()
        blocks = of_h[word] = of_h[word] | of_g[word]
        while blocks:
            at = _first_lane(word, blocks)
            lost = rows.join_block(t, at, joined, fixed.capacity)
            stale, blocks = append(pointer(t.stale, 0), stale, lost, load(t.lane, at), at), blocks & (blocks - 1)
    _find_partners(t, fixed, stale)
    for word in range(fixed.words):
        short_loop()
        if of_h[word]:
            _rescore(t, fixed, word, of_h[word])


@helper
def _best_vertex(t: Any, blocks: int) -> int:
    """The lowest among those with the least score, or `_NO_VERTEX`."""
    running = load(t.block_least, 0)
    for block in range(LANES, blocks, LANES):
        short_loop()
        more = load(t.block_least, block)
        running = where(more < running, more, running)
    least, vertex = lowest(running), _NO_VERTEX
    for start in range(0, blocks if least < INFINITY else 0, LANES):
        tied = lane_bits(load(t.block_least, start) == least)
        while tied:
            at = (start + trailing_zeros(tied)) << _LANE_SHIFT
            vertex = min(vertex, lowest(where(load(t.score, at) == least, load(t.vertex, at), _NO_VERTEX)))
            tied &= tied - 1
    return vertex


@subroutine
def _merge_all(t: Any, fixed: _Fixed, row: Any, root: int, gives_gates: bool) -> None:
    stay_apart()
    while True:
        vertex = _best_vertex(t, fixed.width >> _LANE_SHIFT)
        if vertex == _NO_VERTEX:
            return
        i = np.uint32(row[vertex])
        if not gives_gates:
            rows.hang(t, root, i)
        _merge(t, fixed, i)


@helper
def _begin(t: Any, fixed: _Fixed, s: Scratch, noise: Any, count: int) -> None:
    rows.copy_rows(s.start, fixed.width, t.g, _ROW, fixed.width)
    for k in range(s.bordering.size):
        fixed.bordering[k] = pointer(s.start_bordering, 0)[k]
    rows.begin(t, noise, 0, count)
    for word in range(fixed.words):
        blocks = (fixed.width >> _LANE_SHIFT) - word * _WORD
        _rescore(t, fixed, word, (1 << blocks) - 1 if blocks < _WORD else -1)


@lean_kernel
def construct(tables: Tables, s: Scratch, scorers: Scorers, batch: Batch, parents: np.ndarray) -> None:
    """Fill a row of `parents` for each construction."""
    t, (count, width), vertex = s.rows[0], tables.neighbours.shape, pointer(tables.vertex, 0)
    fixed = _Fixed(
        pointer(tables.costs, 0),
        pointer(tables.neighbours, 0),
        width,
        pointer(s.bordering, 0),
        words=s.bordering.shape[1],
        capacity=batch.capacity,
        least_demand=s.least_demand,
        function=batch.link,
        terms=scorers.terms[0],
    )
    _find_partners(t, fixed, count)
    rows.copy_rows(t.g, _ROW, s.start, width, width)
    for k in range(s.bordering.size):
        pointer(s.start_bordering, 0)[k] = fixed.bordering[k]
    for tree in range(len(parents)):
        load_weights(scorers, 0, batch, tree)
        _begin(t, fixed, s, pointer(scorers.noise, 0), count)
        _merge_all(t, fixed, pointer(tables.row, 0), count, batch.gives_gates)
        rows.write_tree(t, batch.gives_gates, 0, count, vertex, pointer(parents, tree * (count + 1)))
