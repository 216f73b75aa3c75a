"""The merging kernel for small networks: no branch across the terminals, and several trees at once.

A step compares all gates, as bytes, with the two that it has joined. That marks the few seats whose score changes, and
those that are *stale*, since their partner no longer fits. A stale seat's new partner is the least rank among all
terminals that fit. Each piece of a step waits for the last, and a short loop's end cannot be foreseen. So each piece is
done for all frames, in one loop.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.argmin import challenge, keep_leaders, no_leaders, winner
from pew_kernels.cpu.batch import Batch, Scorers, load_weights
from pew_kernels.cpu.bytewise import GROUP, LANE_NUMBERS, LANES, load_group, load_lanes
from pew_kernels.cpu.merging.planes import Planes, plane_count
from pew_kernels.cpu.merging.seats import FRAME, FRAMES, NO_GATE, PLANE, WAITING, Neighbours, Scratch
from pew_kernels.cpu.scoring import score_blocks
from pew_kernels.cpu.simd import (
    filled,
    lane_bits,
    lesser,
    lowest,
    pick,
    pointer,
    row_at,
    short_loop,
    store,
    trailing_zeros,
    where,
)
from pew_kernels.cpu.tables import write_tree
from pew_kernels.rules.program import INFINITY

_unsigned = np.uint64
_NO_RANK = 255


class _Fixed(NamedTuple):
    """What stays the same throughout a batch, as plain pointers and numbers."""

    terminals: int
    width: int
    stride: int
    """The lengths of a row of scores, and of one of bytes."""
    partners: Planes
    numbers: Any
    ranks: Any
    lanes: Any
    costs: Any
    to_root: Any
    capacity: int
    least_demand: int
    has_load: bool
    gives_gates: bool
    function: int
    terms: Any
    stale: Any
    changed: Any


class _Marked(NamedTuple):
    """How many entries each list of marks has."""

    stale: int
    changed: int


@helper
def _mark(marks: Any, entries: int, bits: int, first_seat: int) -> int:
    """Add a group to a list if it has a marked seat, and return the list's length."""
    marks[entries] = bits
    marks[entries + 1] = first_seat
    return entries + 2 * (bits != 0)


@helper
def _list_marked(t: Any, marks: Any, entries: int, listed: int) -> int:
    """Add the marked seats to those that are listed, and return their count. Only the loop's end is a branch."""
    at, bits = 0, marks[0]
    while at < entries:
        short_loop()
        t.listed[_unsigned(listed)] = marks[at + 1] + trailing_zeros(bits)
        listed += 1
        bits &= bits - 1
        following, is_spent = marks[at + 2], bits == 0
        bits = pick(is_spent, following, bits)
        at += 2 * is_spent
    return listed


@helper
def _nearest_rank(t: Any, fixed: _Fixed, i: Any, least_rank: int) -> int:
    """From `least_rank` on. Where no neighbour fits, a terminal finds itself."""
    frame, ranks = i & -FRAME, pointer(fixed.ranks, (i & FRAME - 1) * fixed.stride)
    g, room = t.g[_unsigned(i)], fixed.capacity - t.load_g[_unsigned(i)]
    nearest = filled(load_group(ranks, 0), _NO_RANK)
    for at in range(0, FRAME, GROUP):
        rank = load_group(ranks, at) - least_rank  # A lower one wraps round, and so loses.
        fits = (load_group(t.g, frame + at) != g) & (load_group(t.load_g, frame + at) <= room)
        nearest = lesser(nearest, where(fits, rank, _NO_RANK))
        if at + GROUP == fixed.stride:
            break
    return min(int64(lowest(nearest)) + least_rank, fixed.terminals - 1)


@helper
def _find_partner(t: Any, fixed: _Fixed, seat: Any) -> None:
    has_planes = plane_count(fixed.partners) > 1
    i = _unsigned(seat & PLANE - 1) if has_planes else seat
    rank = _nearest_rank(t, fixed, int64(i), int64(t.cursor[i]) if has_planes else 0)
    entry = int64(i & FRAME - 1) * fixed.stride + rank
    lane, cost = fixed.lanes[entry], fixed.costs[entry]
    j, suits = _unsigned((int64(i) & -FRAME) + lane), cost < fixed.to_root[t.g[i]]
    h, load_h = pick(suits, t.g[j], WAITING), pick(suits, t.load_g[j], 0)
    t.j[seat] = lane
    t.i_to_j[seat] = cost
    t.h[seat] = h
    t.load_h[seat] = load_h
    if has_planes:
        t.cursor[i] = rank + suits


@helper
def _retire(t: Any, fixed: _Fixed, frame: int, g: int, h: int) -> None:
    """For two subtrees that will be full together. Their members have no partner, and are never marked again."""
    for at in range(frame, frame + fixed.width, LANES):
        short_loop()
        gate = load_lanes(t.g, at)
        is_member = (gate == g) | (gate == h)
        store(t.g, at, where(is_member, h, gate))
        for k in range(plane_count(fixed.partners)):
            seats = at + k * PLANE
            store(t.h, seats, where(is_member, NO_GATE, load_lanes(t.h, seats)))
            store(t.load_h, seats, where(is_member, 0, load_lanes(t.load_h, seats)))
            store(t.score, seats, where(is_member, INFINITY, load_lanes(t.score, seats)))


@helper
def _join(t: Any, fixed: _Fixed, frame: int, g: int, h: int, load: int, marked: _Marked) -> _Marked:
    """Hang g's subtree in h's, which then has this load, and mark the seats."""
    stale_entries, changed_entries = marked
    for at in range(frame, frame + fixed.stride, GROUP):
        short_loop()
        old_gate = load_group(t.g, at)
        gate = where(old_gate == g, h, old_gate)
        own_load = where(gate == h, load, load_group(t.load_g, at))
        store(t.g, at, gate)
        store(t.load_g, at, own_load)
        for k in range(plane_count(fixed.partners)):
            seats = at + k * PLANE
            old_watched = load_group(t.h, seats)
            watched = where(old_watched == g, h, old_watched)
            partners_load = where(watched == h, load, load_group(t.load_h, seats))
            store(t.h, seats, watched)
            store(t.load_h, seats, partners_load)
            wakes = (old_gate == g) & (watched == WAITING)
            stale = lane_bits(wakes | (watched == gate) | (fixed.capacity - own_load < partners_load))
            changes = (old_gate == g) | (old_watched == g)
            if fixed.has_load:
                changes = changes | ((gate == h) & (watched < NO_GATE)) | (watched == h)
            stale_entries = _mark(fixed.stale, stale_entries, stale, seats)
            changed_entries = _mark(fixed.changed, changed_entries, lane_bits(changes) & ~stale, seats)
    return _Marked(stale_entries, changed_entries)


@helper
def _find_leaders(t: Any, fixed: _Fixed, frame: int, kept: Any) -> None:
    leaders = no_leaders(fixed.numbers)
    for j in range(0, FRAME, LANES):
        scores = load_lanes(t.score, frame + j)
        for k in range(1, plane_count(fixed.partners)):
            scores = lesser(scores, load_lanes(t.score, frame + j + k * PLANE))
        leaders = challenge(leaders, scores, fixed.numbers, j)
        if j + LANES == fixed.width:
            break
    keep_leaders(kept, leaders)


@helper
def _best_seat(t: Any, fixed: _Fixed, i: int, least: Any) -> Any:
    """That of a terminal's nearest partner with this score."""
    best, best_rank, ranks = i, _NO_RANK, pointer(fixed.ranks, (i & FRAME - 1) * fixed.stride)
    for k in range(plane_count(fixed.partners) if plane_count(fixed.partners) > 1 else 0):
        seat = _unsigned(i + k * PLANE)
        rank = pick(t.score[seat] == least, ranks[t.j[seat]], _NO_RANK)
        best = pick(rank < best_rank, seat, best)
        best_rank = min(rank, best_rank)
    return _unsigned(best)


@helper
def _hang(above: Any, root: int, i: int, j: int) -> None:
    """Link i to j, which turns round the path from i to its old gate."""
    while i != root:
        old = int64(above[i])
        above[i] = j
        i, j = old, i


@helper
def _link_best(t: Any, fixed: _Fixed, frame: int, leaders: Any, marked: _Marked) -> _Marked:
    """A frame without a candidate stays as it is."""
    lane, least = winner(leaders)
    if least == INFINITY:
        return marked
    i = _unsigned(frame + lane)
    seat = _best_seat(t, fixed, int64(i), least)
    g, h, load = int64(t.g[i]), int64(t.h[seat]), int64(t.load_g[i]) + int64(t.load_h[seat])
    if not fixed.gives_gates:
        _hang(pointer(t.above, frame), fixed.terminals, int64(lane), int64(t.j[seat]))
    if fixed.capacity - load < fixed.least_demand:
        _retire(t, fixed, frame, g, h)
    return _join(t, fixed, frame, g, h, load, marked)


@subroutine
def _merge_all(t: Any, fixed: _Fixed, leaders: np.ndarray, frames: int, listed: int) -> None:
    """From a list of all their seats."""
    stay_apart()
    goes_on = True
    while goes_on:
        if listed:
            score_blocks(fixed.function, fixed.terms, pointer(t.g, 0), 0, listed)
        for k in range(_unsigned(frames)):
            short_loop()
            _find_leaders(t, fixed, int64(k) * FRAME, leaders[k])
        marked, goes_on = _Marked(0, 0), False
        for k in range(_unsigned(frames)):
            short_loop()
            goes_on |= lane_bits(load_lanes(leaders[k].least, 0) < INFINITY) != 0
            marked = _link_best(t, fixed, int64(k) * FRAME, leaders[k], marked)
        stale_count = _list_marked(t, fixed.stale, marked.stale, 0)
        listed = _list_marked(t, fixed.changed, marked.changed, stale_count)
        for place in range(_unsigned(stale_count)):
            short_loop()
            _find_partner(t, fixed, t.listed[place])


@helper
def _copy_lanes(source: Any, first: int, target: Any, at: int, lanes: int) -> None:
    for lane in range(0, lanes, GROUP):
        short_loop()
        store(target, at + lane, load_group(source, first + lane))


@helper
def _begin(t: Any, start: Any, fixed: _Fixed, frame: int, listed: int) -> int:
    """Copy the start to a frame, and list its seats."""
    _copy_lanes(start.g, 0, t.g, frame, fixed.stride)
    _copy_lanes(start.load_g, 0, t.load_g, frame, fixed.stride)
    _copy_lanes(start.cursor, 0, t.cursor, frame, fixed.stride)
    _copy_lanes(start.above, 0, t.above, frame, fixed.stride)
    for plane in range(0, plane_count(fixed.partners) * PLANE, PLANE):
        _copy_lanes(start.j, plane, t.j, plane + frame, fixed.stride)
        _copy_lanes(start.h, plane, t.h, plane + frame, fixed.stride)
        _copy_lanes(start.load_h, plane, t.load_h, plane + frame, fixed.stride)
        _copy_lanes(start.i_to_j, plane, t.i_to_j, plane + frame, fixed.stride)
        _copy_lanes(start.score, plane, t.score, plane + frame, fixed.stride)
        for lane in range(fixed.terminals):
            pointer(t.listed, listed)[lane] = plane + frame + lane
        listed += fixed.terminals
    return listed


@lean_kernel
def construct(
    vertex: np.ndarray,
    to_root: np.ndarray,
    neighbours: Neighbours,
    scratch: Scratch,
    scorers: Scorers,
    batch: Batch,
    partners: Planes,
    has_load: bool,
    parents: np.ndarray,
) -> None:
    """Fill a row of `parents` for each construction."""
    t, start = scratch.rows[0], scratch.start[0]
    fixed = _Fixed(
        terminals=len(neighbours.ranks),
        width=len(to_root),
        stride=neighbours.ranks.shape[1],
        partners=partners,
        numbers=pointer(LANE_NUMBERS, 0),
        ranks=pointer(neighbours.ranks, 0),
        lanes=pointer(neighbours.lanes, 0),
        costs=pointer(neighbours.costs, 0),
        to_root=pointer(to_root, 0),
        capacity=batch.capacity,
        least_demand=scratch.least_demand,
        has_load=has_load,
        gives_gates=batch.gives_gates,
        function=batch.link,
        terms=scorers.terms[0],
        stale=pointer(scratch.marks[0], 0),
        changed=pointer(scratch.marks[1], 0),
    )
    for plane in range(plane_count(partners)):
        for lane in range(fixed.terminals):
            short_loop()
            _find_partner(start, fixed, np.uint16(plane * PLANE + lane))
    for first in range(0, len(parents), FRAMES):
        frames, listed = min(FRAMES, len(parents) - first), 0
        for k in range(frames):
            load_weights(scorers, k, batch, first + k)
            listed = _begin(t, start, fixed, k * FRAME, listed)
        _merge_all(t, fixed, scratch.leaders, frames, listed)
        for k in range(frames):
            above = pointer(t.g if batch.gives_gates else t.above, k * FRAME)
            write_tree(above, pointer(vertex, 0), fixed.terminals, row_at(parents, first + k))
