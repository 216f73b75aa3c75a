"""The kernel for small networks: no branch across the terminals, and several trees at once.

A step is a chain of small pieces, each of which waits for the last. So each piece is done for all frames in turn. A
stale terminal finds its partner as the least key among all lanes that fit. Lanes are in the input's order, which
settles ties between equal scores.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.argmin import challenge, no_leader, winner
from pew_kernels.cpu.batch import Batch, Scorers, load_weights
from pew_kernels.cpu.merging import rows
from pew_kernels.cpu.merging.rows import LANES, load
from pew_kernels.cpu.scoring import score_row
from pew_kernels.cpu.simd import filled, lane_bits, lowest, pointer, shifted, short_loop, trailing_zeros, where
from pew_kernels.cpu.tables import Tables, aligned
from pew_kernels.rules.program import INFINITY

MAX_TERMINALS = 128
"""Beyond this, touching only some blocks as `blocked` does is cheaper."""
TOGETHER = 3

_LANE_BITS, _WORD = 8, 64
_ROW = TOGETHER * MAX_TERMINALS + LANES
_ROWS = rows.rows_record(_ROW, frame_start="u4", row_start="u4", found="u4", chosen="i4", stale_bits="u2")
"""A lane's `row_start` is its place in the tables. `found` has the new partner of each that is stale, and `chosen` each
frame's next lane to link, or -1 once its tree is done."""


class Scratch(NamedTuple):
    rows: np.ndarray
    start: np.ndarray
    """The changing rows, as every construction begins."""
    keys: np.ndarray
    """A neighbour's rank above its lane."""
    stale_words: np.ndarray
    least_demand: int


def make_scratch(tables: Tables, demands: np.ndarray, scorers: Scorers) -> Scratch:
    (count, width), t = tables.neighbours.shape, rows.make_rows(_ROWS, tables, demands, scorers)
    t["frame_start"], t["row_start"] = t["lane"] // width * width, t["lane"] % width * width
    keys, neighbours = aligned((count, width), np.uint16), tables.neighbours[:, :count]
    keys[:] = np.iinfo(np.uint16).max
    np.put_along_axis(keys, neighbours, np.arange(count) << _LANE_BITS | neighbours, axis=1)
    start, words = aligned((rows.CHANGING_ROWS, TOGETHER * width), np.uint32), -(-TOGETHER * width // _WORD)
    return Scratch(t, start, keys, t["stale_bits"][0].view(np.int64)[:words], int(demands[tables.vertex[:-1]].min()))


class _Fixed(NamedTuple):
    """What stays the same throughout a batch, as plain pointers and numbers."""

    costs: Any
    keys: Any
    terminals: int
    width: int
    stale_words: np.ndarray
    capacity: int
    least_demand: int
    function: int
    terms: np.ndarray
    gives_gates: bool


@helper
def _find_partners(t: Any, fixed: _Fixed, count: int) -> None:
    """Where no neighbour fits, a terminal takes itself, at an infinite cost."""
    for k in range(np.uint32(count)):
        i = t.stale[k]
        keys, own = pointer(fixed.keys, t.row_start[i]), shifted(t, t.frame_start[i])
        g, room = t.g[i], fixed.capacity - t.load_g[i]
        nearest = filled(load(keys, 0), keys[i - t.frame_start[i]])
        for at in range(0, MAX_TERMINALS, LANES):
            key, fits = load(keys, at), (load(own.g, at) != g) & (load(own.load_g, at) <= room)
            nearest = where(fits, where(key < nearest, key, nearest), nearest)
            if at + LANES == fixed.width:
                break
        t.found[k] = lowest(nearest) & ((1 << _LANE_BITS) - 1)
    # A loop of its own, since some CPUs hold back every load until the addresses of all earlier stores are known.
    for k in range(np.uint32(count)):
        short_loop()
        i, j = t.stale[k], t.found[k]
        rows.take_partner(t, i, np.uint32(t.frame_start[i] + j), fixed.costs[t.row_start[i] + j])


@helper
def _choose(t: Any, fixed: _Fixed) -> bool:
    """Score each unfinished frame, and return whether any has a candidate."""
    for frame in range(TOGETHER):
        short_loop()
        if t.chosen[frame] >= 0:
            score_row(fixed.function, fixed.terms[frame], pointer(t.score, frame * fixed.width))
    goes_on = False
    for frame in range(TOGETHER):
        if t.chosen[frame] < 0:
            continue
        short_loop()
        own = shifted(t, frame * fixed.width)
        leader = no_leader(load(own.score, 0), load(own.lane, 0))
        for at in range(0, MAX_TERMINALS, LANES):
            leader = challenge(leader, rows.candidates_scores(own, at), LANES)
            if at + LANES == fixed.width:
                break
        lane, least = winner(leader)
        t.chosen[frame], goes_on = lane if least < INFINITY else -1, goes_on | (least < INFINITY)
    return goes_on


@helper
def _join(t: Any, fixed: _Fixed) -> None:
    for frame in range(TOGETHER):
        if t.chosen[frame] < 0:
            continue
        short_loop()
        i, start = np.uint32(t.chosen[frame]), frame * fixed.width
        if not fixed.gives_gates:
            rows.hang(t, start + fixed.terminals, i)
        joined, own = rows.joining(t, i, fixed.capacity, fixed.least_demand), shifted(t, start)
        stale_bits = pointer(t.stale_bits, start // LANES)
        for block in range(MAX_TERMINALS // LANES):
            stale_bits[block] = lane_bits(rows.join_block(own, block * LANES, joined, fixed.capacity))
            if (block + 1) * LANES == fixed.width:
                break


@helper
def _list_stale(t: Any, words: np.ndarray) -> int:
    count = 0
    for word in range(len(words)):
        short_loop()
        lanes, words[word] = words[word], 0
        while lanes:
            pointer(t.stale, 0)[count], count, lanes = (
                word * _WORD + trailing_zeros(lanes),
                count + 1,
                lanes & (lanes - 1),
            )
    return count


@subroutine
def _merge_all(t: Any, fixed: _Fixed) -> None:
    stay_apart()
    while _choose(t, fixed):
        _join(t, fixed)
        _find_partners(t, fixed, _list_stale(t, fixed.stale_words))


@lean_kernel
def construct(tables: Tables, s: Scratch, scorers: Scorers, batch: Batch, parents: np.ndarray) -> None:
    """Fill a row of `parents` for each construction."""
    t, (count, width) = s.rows[0], s.keys.shape
    numbers = count, width, s.stale_words, batch.capacity, s.least_demand
    fixed = _Fixed(pointer(tables.costs, 0), pointer(s.keys, 0), *numbers, batch.link, scorers.terms, batch.gives_gates)
    _find_partners(t, fixed, TOGETHER * count)
    rows.copy_rows(t.g, _ROW, s.start, TOGETHER * width, TOGETHER * width)
    for first in range(0, len(parents), TOGETHER):
        together = min(TOGETHER, len(parents) - first)
        rows.copy_rows(s.start, TOGETHER * width, t.g, _ROW, TOGETHER * width)
        for frame in range(together):
            load_weights(scorers, frame, batch, first + frame)
            rows.begin(t, pointer(scorers.noise, 0), frame * width, count)
        for frame in range(TOGETHER):
            t.chosen[frame] = 0 if frame < together else -1
        _merge_all(t, fixed)
        for frame in range(together):
            out = pointer(parents, (first + frame) * (count + 1))
            rows.write_tree(t, batch.gives_gates, frame * width, count, pointer(tables.vertex, 0), out)
