"""Merging subtrees without a matrix. A merge touches only its two subtrees, and the terminals with a partner in them.

A terminal has a *seat* for each of its partners. The seats whose partners lie in one subtree form a ring, with a head
that belongs to its gate. A partner stays the nearest for as long as it suits, since what does not suit now never will.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import boolean, helper, int64, lean_kernel
from pew_kernels.cpu.simd import short_loop
from pew_kernels.dropping import drop_if_unwanted
from pew_kernels.spatial.atlas import at, in_lanes, lane_of, leaf_of, point_at, put
from pew_kernels.spatial.merging_terms import PairScorer, score_of_pair
from pew_kernels.spatial.nearest import Found, Wish, find_nearest, make_found
from pew_kernels.spatial.terminals import Terminals
from pew_kernels.spatial.tournament import Tournament, make_tournament, mark, winning_tag
from pew_kernels.spatial.walking import NEVER, Loads, make_loads

_SEAT = np.dtype([("cost", "f8"), ("partner", "i4"), ("terminal", "i4")])
"""An empty seat has the spare lane, and a cost below which there is no partner."""
_RING = np.dtype([("next", "i4"), ("previous", "i4")])
_TERMINAL = np.dtype([(name, "i4") for name in ("parent", "chosen", "next_member", "last_member")])
"""`chosen` is the partner with the lowest score. A subtree's members are a list from its gate on."""
_PROGRESS = np.dtype([("stale", "i8"), ("merges", "i8")])
_WORK_AT_ONCE = 1 << 20
"""Terminals and leaves between two chances to drop a construction: some hundredths of a second."""


class _Forest(NamedTuple):
    capacity: int
    has_load: bool
    """Whether the score has one."""
    gates: np.ndarray
    loads: Loads
    terminals: np.ndarray
    seats: np.ndarray
    rings: np.ndarray
    """For each seat, and then for each gate's head."""
    found: Found
    tournament: Tournament
    stale: np.ndarray
    """The terminals whose partners or scores may have changed."""
    progress: np.ndarray


def _star(terminals: Terminals, capacity: int, partners: int, has_load: bool) -> _Forest:
    """With every terminal stale."""
    atlas, root = terminals.atlas, terminals.atlas.spare
    lanes = np.arange(len(atlas.tags), dtype=np.int32)
    own = np.empty(root, _TERMINAL)
    own["parent"] = own["next_member"] = root
    own["last_member"] = lanes[:root]
    seats = np.empty((root, partners), _SEAT)
    seats["cost"], seats["partner"], seats["terminal"] = 0, root, lanes[:root, None]
    rings = np.empty(seats.size + root, _RING)
    rings["next"] = rings["previous"] = np.arange(len(rings), dtype=np.int32)
    stale = np.empty(len(rings), np.int32)
    stale[:root] = lanes[:root]
    return _Forest(
        capacity=capacity,
        has_load=has_load,
        gates=in_lanes(lanes[:root], np.int32, root),
        loads=make_loads(atlas, in_lanes(terminals.demands[:root], np.uint32, NEVER)),
        terminals=own,
        seats=seats.ravel(),
        rings=rings,
        found=make_found(partners),
        tournament=make_tournament(atlas, np.float64),
        stale=stale,
        progress=np.array([(root, 0)], _PROGRESS),
    )


@helper
def _entry(records: np.ndarray, place: int) -> Any:
    return records[np.uint64(place)]


@helper
def _head_of(forest: _Forest, gate: int) -> int:
    return len(forest.seats) + gate


@helper
def _join(rings: np.ndarray, first: int, second: int) -> None:
    _entry(rings, first).next = second
    _entry(rings, second).previous = first


@helper
def _take_seat(forest: _Forest, place: int, partner: int, cost: float) -> None:
    seat, rings = _entry(forest.seats, place), forest.rings
    seat.partner, seat.cost = partner, cost
    _join(rings, _entry(rings, place).previous, _entry(rings, place).next)
    if partner == len(forest.terminals):
        _join(rings, place, place)
    else:
        head = _head_of(forest, at(forest.gates, partner))
        _join(rings, place, _entry(rings, head).next)
        _join(rings, head, place)


@helper
def _seats_of(forest: _Forest, i: int) -> range:
    return range(i * len(forest.found.costs), (i + 1) * len(forest.found.costs))


@helper
def _lacks_a_partner(forest: _Forest, i: int, gate: int, room: int, limit: float) -> bool:
    is_lacking = False
    for place in _seats_of(forest, i):
        short_loop()
        seat = _entry(forest.seats, place)
        is_unfit = (at(forest.gates, seat.partner) == gate) | (at(forest.loads.by_lane, seat.partner) > room)
        is_lacking |= is_unfit & (seat.cost < limit)
    return is_lacking


@helper
def _seat_partners(terminals: Terminals, forest: _Forest, i: int, wish: Wish) -> int:
    """Return the work that it took."""
    atlas, found, seats = terminals.atlas, forest.found, _seats_of(forest, i)
    if wish.most_load < terminals.least_demand:
        for place in seats:
            short_loop()
            _take_seat(forest, place, atlas.spare, math.inf)
        return 0
    former = int64(_entry(forest.seats, seats.start).partner)
    start = leaf_of(atlas, i if former == atlas.spare else former)  # A new partner mostly lies beside the former one.
    work = find_nearest(atlas, forest.loads, forest.gates, wish, start, found)
    for place in seats:
        short_loop()
        rank = place - seats.start
        _take_seat(forest, place, lane_of(at(found.tags, rank)), at(found.costs, rank))
    return work


@helper
def _choose_a_partner(terminals: Terminals, forest: _Forest, scorer: PairScorer, i: int, limit: float) -> None:
    terms, least = scorer.terms[0], math.inf
    terms.i, terms.g, terms.load_g = i, at(forest.gates, i), at(forest.loads.by_lane, i)
    for place in _seats_of(forest, i):
        short_loop()
        seat = _entry(forest.seats, place)
        if seat.cost >= limit:
            break
        j = seat.partner
        terms.j, terms.h, terms.load_h = j, at(forest.gates, j), at(forest.loads.by_lane, j)
        terms.i_to_j = seat.cost
        score = score_of_pair(terminals.atlas, scorer) if scorer.function else seat.cost - limit
        if score < least:
            least = score
            _entry(forest.terminals, i).chosen = j
    put(forest.tournament.scores, i, least)
    mark(forest.tournament, leaf_of(terminals.atlas, i))


@helper
def _limit_of(terminals: Terminals, scorer: PairScorer, gate: int) -> float:
    """What a link must cost less than, to replace that of the gate."""
    return at(terminals.to_root, gate) if scorer.function else at(terminals.exact_to_root, gate)


@helper
def _refresh(terminals: Terminals, forest: _Forest, scorer: PairScorer, i: int) -> int:
    """Return the work that it took."""
    gate, room, work = int64(at(forest.gates, i)), forest.capacity - at(forest.loads.by_lane, i), 1
    limit = _limit_of(terminals, scorer, gate)
    if _lacks_a_partner(forest, i, gate, room, limit):
        wish = Wish(point_at(terminals.atlas.points, i), room, gate, limit, not scorer.function)
        work += _seat_partners(terminals, forest, i, wish)
    _choose_a_partner(terminals, forest, scorer, i, limit)
    return work


@helper
def _hang(forest: _Forest, i: int, j: int) -> None:
    """Link i to j, and turn the links between i and its gate around."""
    while i != len(forest.terminals):
        above = int64(_entry(forest.terminals, i).parent)
        _entry(forest.terminals, i).parent = j
        i, j = above, i


@helper
def _add_stale_watchers(forest: _Forest, gate: int, new_gate: int, room: int, are_rescored: bool, count: int) -> int:
    """The outsiders with a partner in this gate's subtree, if they no longer fit or are all to be rescored."""
    head = _head_of(forest, gate)
    place = int64(_entry(forest.rings, head).next)
    while place != head:
        i = _entry(forest.seats, place).terminal
        put(forest.stale, count, i)
        count += (are_rescored | (at(forest.loads.by_lane, i) > room)) & (at(forest.gates, i) != new_gate)
        place = int64(_entry(forest.rings, place).next)
    return count


@helper
def _merge(forest: _Forest, i: int, j: int, limit: float) -> int:
    """`limit` is that of j's subtree. Return how many terminals are stale."""
    g, h, end = int64(at(forest.gates, i)), int64(at(forest.gates, j)), len(forest.terminals)
    total = int64(at(forest.loads.by_lane, i)) + int64(at(forest.loads.by_lane, j))
    room, count = forest.capacity - total, 0
    _hang(forest, i, j)
    member = g
    while member != end:
        put(forest.gates, member, h)
        put(forest.loads.by_lane, member, total)
        put(forest.stale, count, member)
        count += 1
        member = int64(_entry(forest.terminals, member).next_member)
    member = h
    while member != end:
        put(forest.loads.by_lane, member, total)
        put(forest.stale, count, member)
        count += forest.has_load | _lacks_a_partner(forest, member, h, room, limit)
        member = int64(_entry(forest.terminals, member).next_member)
    kept = _entry(forest.terminals, h)
    _entry(forest.terminals, kept.last_member).next_member = g
    kept.last_member = _entry(forest.terminals, g).last_member

    count = _add_stale_watchers(forest, g, h, room, boolean(True), count)
    count = _add_stale_watchers(forest, h, h, room, forest.has_load, count)
    rings, old_head, head = forest.rings, _head_of(forest, g), _head_of(forest, h)
    _join(rings, _entry(rings, head).previous, _entry(rings, old_head).next)
    _join(rings, _entry(rings, old_head).previous, head)
    return count


@lean_kernel
def _go_on(terminals: Terminals, forest: _Forest, scorer: PairScorer) -> bool:
    """For a while. Return whether the tree is done."""
    progress, work = forest.progress[0], 0
    stale = progress.stale
    while work < _WORK_AT_ONCE:
        if stale:
            stale -= 1
            work += _refresh(terminals, forest, scorer, int64(at(forest.stale, stale)))
            continue
        winner = winning_tag(terminals.atlas, forest.tournament)
        if winner < 0:
            return True
        i = lane_of(winner)
        j = int64(_entry(forest.terminals, i).chosen)
        stale = _merge(forest, i, j, _limit_of(terminals, scorer, at(forest.gates, j)))
        progress.merges += 1
    progress.stale = stale
    return False


def merge(
    terminals: Terminals, capacity: int, scorer: PairScorer, partners: int = 1, has_load: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's parent and its gate, as lanes."""
    forest = _star(terminals, capacity, partners, has_load)
    while not _go_on(terminals, forest, scorer):
        drop_if_unwanted(forest.progress["merges"][0] / terminals.atlas.spare)
    return forest.terminals["parent"], forest.gates
