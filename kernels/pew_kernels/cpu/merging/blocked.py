"""The kernel for large networks. A step touches only the blocks of lanes that hold or border the two subtrees it joins.

Each terminal has a cursor into its list of neighbours, which only moves on. A seat *waits* where the links get too dear
for a candidate. It then counts as holding its own terminal, and so is stale once the gate becomes a farther one.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.batch import Batch, Scorers, load_weights, noise_of
from pew_kernels.cpu.merging import rows
from pew_kernels.cpu.merging.planes import Planes, plane_count
from pew_kernels.cpu.merging.rows import LANES, load
from pew_kernels.cpu.scoring import score_blocks
from pew_kernels.cpu.simd import append, lane_bits, lowest, pointer, row_at, short_loop, store, trailing_zeros, where
from pew_kernels.cpu.tables import Tables, aligned, rounded_up_division, write_tree
from pew_kernels.rules.program import INFINITY
from pew_kernels.rules.score import MOST_PARTNERS

_LANE_SHIFT, _WORD_SHIFT, _WORD = 4, 6, 64
_NO_VERTEX = 1 << 30
_MOST_LANES, _SPARE_LANES = 1 << 15, 7 * LANES
"""The spare ones keep the rows from meeting in the cache. Only what a network uses takes memory."""
_MORE_ROWS = {"least": "f4", "block_least": "f4"}
"""The least score of each terminal, and of each block."""


class Scratch(NamedTuple):
    rows: np.ndarray
    start: np.ndarray
    """The changing rows, as every construction begins."""
    bordering: np.ndarray
    """For each gate, a bit for each block with a terminal that belongs to its subtree, or has had a partner there."""
    start_bordering: np.ndarray
    least_demand: int


def make_scratch(tables: Tables, demands: np.ndarray, scorers: Scorers) -> Scratch:
    (count, width), planes = tables.neighbours.shape, len(scorers.terms)
    length = _MOST_LANES * (1 if planes == 1 else MOST_PARTNERS) + _SPARE_LANES
    t = rows.make_rows(rows.rows_record(length, **_MORE_ROWS), tables, demands, scorers)
    t["block_least"][0, : width + LANES] = INFINITY
    words, bits = np.divmod(np.arange(count) // LANES, _WORD)
    bordering = np.zeros((count, rounded_up_division(width, LANES * _WORD)), np.int64)
    bordering[np.arange(count), words] = 1 << bits
    start = aligned((rows.CHANGING_ROWS, planes * width), np.uint32)
    return Scratch(t, start, bordering, np.empty_like(bordering), int(demands[tables.vertex[:-1]].min()))


class _Fixed(NamedTuple):
    """What stays the same throughout a batch, as plain pointers and numbers."""

    costs: Any
    neighbours: Any
    width: int
    partners: Planes
    bordering: Any
    words: int
    capacity: int
    least_demand: int
    function: int
    terms: np.ndarray


@helper
def _first_lane(word: int, blocks: int) -> int:
    return ((word << _WORD_SHIFT) + trailing_zeros(blocks)) << _LANE_SHIFT


@helper
def _bordering(fixed: _Fixed, gate: Any) -> Any:
    return pointer(fixed.bordering, gate * fixed.words)


@helper
def _mark_block_of(lane: Any, blocks: Any) -> None:
    block = int64(lane) >> _LANE_SHIFT
    blocks[block >> _WORD_SHIFT] |= 1 << (block & (_WORD - 1))


@helper
def _find_partners(t: Any, fixed: _Fixed, count: int) -> None:
    """For each stale seat, move its terminal's cursor to a neighbour that fits or is too dear."""
    for k in range(count):
        seat = pointer(t.stale, 0)[k]
        i = rows.terminal_of(t, seat, fixed.partners)
        neighbours, costs = pointer(fixed.neighbours, i * fixed.width), pointer(fixed.costs, i * fixed.width)
        g, room, root_to_g = t.g[i], fixed.capacity - t.load_g[i], t.root_to_g[i]
        cursor = int64(t.cursor[i])
        while True:
            j = neighbours[cursor]
            waits, h = not costs[j] < root_to_g, t.g[j]
            if waits or ((h != g) & (t.load_g[j] <= room)):
                break
            cursor += 1
        if waits:
            t.cursor[i] = cursor
            t.h[seat], t.i_to_j[seat] = g, costs[j]
        else:
            t.cursor[i] = cursor + 1
            rows.take_partner(t, seat, j, costs[j])
            _mark_block_of(i, _bordering(fixed, h))


@helper
def _rescore(t: Any, fixed: _Fixed, word: int, blocks: int) -> None:
    planes = plane_count(fixed.partners)
    for k in range(planes):
        score_blocks(fixed.function, fixed.terms[k], pointer(t.score, k * fixed.width), _first_lane(word, 1), blocks)
    while blocks:
        at = _first_lane(word, blocks)
        scores = rows.candidates_scores(t, at, fixed.width, planes)
        store(t.least, at, scores)
        pointer(t.block_least, 0)[at >> _LANE_SHIFT] = lowest(scores)
        blocks &= blocks - 1


@helper
def _merge(t: Any, fixed: _Fixed, joined: rows.Joined) -> None:
    of_g, of_h, stale = _bordering(fixed, joined.g), _bordering(fixed, joined.h), 0
    for word in range(fixed.words):
        short_loop()
        blocks = of_h[word] = of_h[word] | of_g[word]
        while blocks:
            at = _first_lane(word, blocks)
            terminals = rows.join_terminals(t, at, joined, fixed.capacity)
            for k in range(plane_count(fixed.partners)):
                seats = k * fixed.width + at
                are_stale = rows.join_seats(t, seats, joined, terminals)
                stale = append(pointer(t.stale, 0), stale, are_stale, load(t.lane, seats), seats)
            blocks &= blocks - 1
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
            vertex = min(vertex, lowest(where(load(t.least, at) == least, load(t.vertex, at), _NO_VERTEX)))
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
        seat = rows.best_seat(t, i, fixed.width, plane_count(fixed.partners))
        if not gives_gates:
            rows.hang(t, root, i, seat)
        _merge(t, fixed, rows.joining(t, i, seat, fixed.capacity, fixed.least_demand))


@helper
def _begin(t: Any, fixed: _Fixed, s: Scratch, noise: Any, count: int) -> None:
    planes = plane_count(fixed.partners)
    rows.copy_rows(s.start, planes * fixed.width, t.h, len(t.h), fixed.width, planes)
    for k in range(s.bordering.size):
        fixed.bordering[k] = pointer(s.start_bordering, 0)[k]
    rows.begin(t, noise, count, fixed.width, planes)
    for word in range(fixed.words):
        blocks = (fixed.width >> _LANE_SHIFT) - word * _WORD
        _rescore(t, fixed, word, (1 << blocks) - 1 if blocks < _WORD else -1)


@lean_kernel
def construct(
    tables: Tables, s: Scratch, scorers: Scorers, batch: Batch, partners: Planes, parents: np.ndarray
) -> None:
    """Fill a row of `parents` for each construction."""
    t, (count, width), planes = s.rows[0], tables.neighbours.shape, plane_count(partners)
    fixed = _Fixed(
        costs=pointer(tables.costs, 0),
        neighbours=pointer(tables.neighbours, 0),
        width=width,
        partners=partners,
        bordering=pointer(s.bordering, 0),
        words=s.bordering.shape[1],
        capacity=batch.capacity,
        least_demand=s.least_demand,
        function=batch.link,
        terms=scorers.terms,
    )
    _find_partners(t, fixed, planes * count)
    rows.copy_rows(t.h, len(t.h), s.start, planes * width, width, planes)
    for k in range(s.bordering.size):
        pointer(s.start_bordering, 0)[k] = fixed.bordering[k]
    for tree in range(len(parents)):
        load_weights(scorers, 0, batch, tree)
        _begin(t, fixed, s, noise_of(scorers, 0), count)
        _merge_all(t, fixed, pointer(tables.row, 0), count, batch.gives_gates)
        above = pointer(t.g if batch.gives_gates else t.above, 0)
        write_tree(above, pointer(tables.vertex, 0), count, row_at(parents, tree))
