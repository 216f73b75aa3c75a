"""The kernel for small networks: no branch across the terminals, and several trees at once.

A step is a chain of small pieces, each of which waits for the last. So each piece is done for all frames in turn. A
stale seat finds its partner as the least key among all lanes that fit. Lanes are in the input's order, which settles
ties between equal scores.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from pew_kernels.compiling.jit import helper, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.argmin import challenge, no_leader, winner
from pew_kernels.cpu.batch import Batch, Scorers, load_weights, noise_of
from pew_kernels.cpu.merging import rows
from pew_kernels.cpu.merging.rows import LANES, Planes, load, plane_count
from pew_kernels.cpu.scoring import score_row
from pew_kernels.cpu.simd import filled, lane_bits, loader, lowest, pointer, shifted, short_loop, trailing_zeros, where
from pew_kernels.cpu.tables import Tables, aligned
from pew_kernels.rules.program import INFINITY

MAX_TERMINALS, MOST_PARTNERS = 128, 2
"""Beyond either, touching only some blocks as `blocked` does is cheaper."""
TOGETHER = 3

_LANE_BITS, _WORD = 8, 64
_NO_KEY = 0xFFFF
_BLOCKS_A_PLANE, _WORDS_A_PLANE = TOGETHER * MAX_TERMINALS // LANES, TOGETHER * MAX_TERMINALS // _WORD
_MORE_ROWS = {"frame_start": "u4", "row_start": "u4", "found": "u4", "chosen": "i4"}
"""A terminal's `row_start` is its place in the tables. `found` has the key of each stale seat's new partner, and
`chosen` each frame's next lane to link, or -1 once its tree is done."""
_signed = loader(LANES, types.int32)


class Scratch(NamedTuple):
    rows: np.ndarray
    start: np.ndarray
    """The changing rows, as every construction begins."""
    keys: np.ndarray
    """A neighbour's rank above its lane."""
    stale_blocks: np.ndarray
    stale_words: np.ndarray
    """A bit for each seat, by blocks and by whole words."""
    least_demand: int


def make_scratch(tables: Tables, demands: np.ndarray, scorers: Scorers) -> Scratch:
    (count, width), has_one_plane = tables.neighbours.shape, len(scorers.terms) == TOGETHER
    length = TOGETHER * MAX_TERMINALS * (1 if has_one_plane else MOST_PARTNERS) + LANES
    t = rows.make_rows(rows.rows_record(length, **_MORE_ROWS), tables, demands, scorers)
    frames, lanes = np.divmod(np.arange(TOGETHER * width), width)
    t["frame_start"][0, : len(lanes)], t["row_start"][0, : len(lanes)] = frames * width, lanes * width
    keys, neighbours = aligned((count, width), np.uint16), tables.neighbours[:, :count]
    keys[:] = _NO_KEY
    np.put_along_axis(keys, neighbours, np.arange(count) << _LANE_BITS | neighbours, axis=1)
    start = aligned((rows.CHANGING_ROWS, len(scorers.terms) * width), np.uint32)
    words = np.zeros(MOST_PARTNERS * _WORDS_A_PLANE, np.int64)
    return Scratch(t, start, keys, words.view(np.uint16), words, int(demands[tables.vertex[:-1]].min()))


class _Fixed(NamedTuple):
    """What stays the same throughout a batch, as plain pointers and numbers."""

    costs: Any
    keys: Any
    terminals: int
    width: int
    partners: Planes
    stale_blocks: Any
    stale_words: Any
    capacity: int
    least_demand: int
    function: int
    terms: np.ndarray
    gives_gates: bool


@helper
def _nearest_key(t: Any, fixed: _Fixed, i: Any, least_key: Any) -> Any:
    """From `least_key` on. Where no neighbour fits, a terminal finds itself, at an infinite cost."""
    keys, own = pointer(fixed.keys, t.row_start[i]), shifted(t, t.frame_start[i])
    g, room = t.g[i], fixed.capacity - t.load_g[i]
    nearest = filled(load(keys, 0), keys[i - t.frame_start[i]]) - least_key
    for at in range(0, MAX_TERMINALS, LANES):
        key = load(keys, at) - least_key  # A lower one wraps round, and so loses.
        fits = (load(own.g, at) != g) & (load(own.load_g, at) <= room)
        nearest = where(fits, where(key < nearest, key, nearest), nearest)
        if at + LANES == fixed.width:
            break
    return lowest(nearest) + least_key


@helper
def _find_partners(t: Any, fixed: _Fixed, count: int, plane_start: int) -> None:
    """For the seats in one plane of the first so many terminals in `stale`."""
    has_planes = plane_count(fixed.partners) > 1
    for k in range(np.uint32(count)):
        i = t.stale[k]
        t.found[k] = _nearest_key(t, fixed, i, t.cursor[i] if has_planes else np.uint32(0))
    # A loop of its own, since some CPUs hold back every load until the addresses of all earlier stores are known.
    for k in range(np.uint32(count)):
        short_loop()
        i, key = t.stale[k], t.found[k]
        j = np.uint32(key & ((1 << _LANE_BITS) - 1))
        rows.take_partner(
            t, np.uint32(plane_start + i), np.uint32(t.frame_start[i] + j), fixed.costs[t.row_start[i] + j]
        )
        if has_planes:
            t.cursor[i] = min(key + 1, (fixed.terminals - 1) << _LANE_BITS)


@helper
def _choose(t: Any, fixed: _Fixed) -> bool:
    """Score each unfinished frame, and return whether any has a candidate."""
    planes = plane_count(fixed.partners)
    for frame in range(TOGETHER):
        short_loop()
        if t.chosen[frame] >= 0:
            for k in range(planes):
                scorer = k * TOGETHER + frame
                score_row(fixed.function, fixed.terms[scorer], pointer(t.score, scorer * fixed.width))
    goes_on = False
    for frame in range(TOGETHER):
        if t.chosen[frame] < 0:
            continue
        short_loop()
        own = shifted(t, frame * fixed.width)
        leader = no_leader(load(own.score, 0), _signed(own.lane, 0))
        for at in range(0, MAX_TERMINALS, LANES):
            leader = challenge(leader, rows.candidates_scores(own, at, TOGETHER * fixed.width, planes), LANES)
            if at + LANES == fixed.width:
                break
        lane, least = winner(leader)
        t.chosen[frame] = lane if least < INFINITY else -1
        goes_on |= least < INFINITY
    return goes_on


@helper
def _join(t: Any, fixed: _Fixed) -> None:
    plane, planes = TOGETHER * fixed.width, plane_count(fixed.partners)
    for frame in range(TOGETHER):
        if t.chosen[frame] < 0:
            continue
        short_loop()
        i, start = np.uint32(t.chosen[frame]), frame * fixed.width
        seat = rows.best_seat(t, i, plane, planes)
        if not fixed.gives_gates:
            rows.hang(t, start + fixed.terminals, i, seat)
        joined, own = rows.joining(t, i, seat, fixed.capacity, fixed.least_demand), shifted(t, start)
        stale = pointer(fixed.stale_blocks, start // LANES)
        for block in range(MAX_TERMINALS // LANES):
            terminals = rows.join_terminals(own, block * LANES, joined, fixed.capacity)
            for k in range(planes):
                are_stale = rows.join_seats(own, k * plane + block * LANES, joined, terminals)
                stale[k * _BLOCKS_A_PLANE + block] = lane_bits(are_stale)
            if (block + 1) * LANES == fixed.width:
                break


@helper
def _list_stale(t: Any, words: Any, lanes: int) -> int:
    count = 0
    for word in range((lanes + _WORD - 1) // _WORD):
        short_loop()
        seats, words[word] = words[word], 0
        while seats:
            pointer(t.stale, 0)[count] = word * _WORD + trailing_zeros(seats)
            count += 1
            seats &= seats - 1
    return count


@subroutine
def _merge_all(t: Any, fixed: _Fixed) -> None:
    stay_apart()
    plane = TOGETHER * fixed.width
    while _choose(t, fixed):
        _join(t, fixed)
        for k in range(plane_count(fixed.partners)):
            count = _list_stale(t, pointer(fixed.stale_words, k * _WORDS_A_PLANE), plane)
            _find_partners(t, fixed, count, k * plane)


@lean_kernel
def construct(
    tables: Tables, s: Scratch, scorers: Scorers, batch: Batch, partners: Planes, parents: np.ndarray
) -> None:
    """Fill a row of `parents` for each construction."""
    t, (count, width), planes = s.rows[0], s.keys.shape, plane_count(partners)
    plane = TOGETHER * width
    fixed = _Fixed(
        costs=pointer(tables.costs, 0),
        keys=pointer(s.keys, 0),
        terminals=count,
        width=width,
        partners=partners,
        stale_blocks=pointer(s.stale_blocks, 0),
        stale_words=pointer(s.stale_words, 0),
        capacity=batch.capacity,
        least_demand=s.least_demand,
        function=batch.link,
        terms=scorers.terms,
        gives_gates=batch.gives_gates,
    )
    for k in range(planes):
        _find_partners(t, fixed, TOGETHER * count, k * plane)
    rows.copy_rows(t.h, len(t.h), s.start, planes * plane, plane, planes)
    for first in range(0, len(parents), TOGETHER):
        together = min(TOGETHER, len(parents) - first)
        rows.copy_rows(s.start, planes * plane, t.h, len(t.h), plane, planes)
        for frame in range(together):
            load_weights(scorers, frame, batch, first + frame)
            rows.begin(t, noise_of(scorers, frame), frame * width, count, plane, planes)
        for frame in range(TOGETHER):
            t.chosen[frame] = 0 if frame < together else -1
        _merge_all(t, fixed)
        for frame in range(together):
            out = pointer(parents, (first + frame) * (count + 1))
            rows.write_tree(t, batch.gives_gates, frame * width, count, pointer(tables.vertex, 0), out)
