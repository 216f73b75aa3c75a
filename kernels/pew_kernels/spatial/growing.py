"""Growing a tree without a matrix.

Each unlinked terminal keeps its *source*, which is its shortest point, and its score. Each box knows the dearest link
from a source to one of its terminals, so a step passes over the boxes that lie farther than that from the new vertex.
Terminals whose source has no more room for them walk the atlas for another, a leaf of them at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.growing.terms import aim_at
from pew_kernels.cpu.lanewise import narrowed, widened
from pew_kernels.cpu.scoring import score_blocks
from pew_kernels.cpu.simd import lane_bits, lowest, pointer, store, trailing_zeros, where
from pew_kernels.cpu.tables import aligned
from pew_kernels.dropping import drop_if_unwanted
from pew_kernels.metric import cost_of, reach_of
from pew_kernels.rules.program import WORST
from pew_kernels.spatial.atlas import (
    LANE_BITS,
    LANES,
    Atlas,
    Axes,
    Box,
    at,
    by_box,
    first_lane_of,
    in_lanes,
    lane_of,
    leaf_of,
    load,
    number_of,
    place_of_lowest,
    point_at,
    put,
    squared_gaps,
    steps_from,
)
from pew_kernels.spatial.growing_terms import GrowingScorer, Move
from pew_kernels.spatial.terminals import Terminals
from pew_kernels.spatial.tournament import Tournament, filled_with, make_tournament, mark, winning_tag
from pew_kernels.spatial.walking import (
    FARTHEST,
    NEVER,
    Loads,
    Walk,
    begin_walk,
    lanes_with_room,
    make_loads,
    next_leaf,
    open_lane,
)

_LINKED = -1.0
"""In place of the cost from a source."""
_SUBTREE = np.dtype([("low", "f8", 3), ("high", "f8", 3), ("load", "i8"), ("last_member", "i8")])
_PROGRESS = np.dtype([("linked", "i8"), ("next", "i8")])
_WORK_AT_ONCE = 1 << 20
"""Leaves between two chances to drop a construction: some hundredths of a second."""


class _Tree(NamedTuple):
    capacity: int
    away: np.ndarray
    """By lane, the cost from its source."""
    sources: np.ndarray
    """Their numbers. A linked terminal keeps its own, as its parent."""
    gates: np.ndarray
    """The lane of each one's gate, or of its source's."""
    to_gate: np.ndarray
    earlier_member: np.ndarray
    """Each subtree's members are a list, from the last that was linked."""
    subtrees: np.ndarray
    """By their gates' lanes."""
    loads: Loads
    """A subtree's members keep an older load for as long as every terminal fits."""
    dearest: np.ndarray
    """By box, the most that a lane is away."""
    tournament: Tournament
    fresh: np.ndarray
    from_gate: np.ndarray
    """One leaf's new scores, and its costs from a gate."""
    progress: np.ndarray


class _Step(NamedTuple):
    """What a new link means for the unlinked terminals."""

    newest: int
    gate: int
    room: int


def _seedling(terminals: Terminals, capacity: int, to_root: np.ndarray, first: int) -> _Tree:
    atlas, root, lanes = terminals.atlas, terminals.atlas.spare, len(terminals.atlas.tags)
    away = in_lanes(to_root[:root], np.float32, _LINKED)
    return _Tree(
        capacity=capacity,
        away=away,
        sources=aligned((lanes,), np.int32),
        gates=filled_with(root, lanes, np.int32),
        to_gate=np.zeros(lanes, np.float32),
        earlier_member=np.empty(lanes, np.int32),
        subtrees=np.zeros(lanes, _SUBTREE),
        loads=make_loads(atlas, filled_with(NEVER, lanes, np.uint32)),
        dearest=by_box(away, atlas.first_leaf, np.maximum, _LINKED),
        tournament=make_tournament(atlas, np.float32),
        fresh=aligned((LANES,), np.float32),
        from_gate=aligned((LANES,), np.float32),
        progress=np.array([(0, first)], _PROGRESS),
    )


@helper
def _highest(vector: Any) -> Any:
    return -lowest(0 - vector)


@helper
def _costs_from(atlas: Atlas, move: Move, lane: int, first: int) -> Any:
    """From a terminal to a leaf's, as the construction sees them."""
    if lane == move.lane:
        return load(move.costs, first)
    dx, dy, dz = steps_from(point_at(atlas.points, lane), atlas.points, first)
    costs = narrowed(cost_of(atlas.metric, dx, dy, dz))
    if first <= move.lane < first + LANES:
        return where(load(atlas.places, 0) == move.lane - first, at(move.costs, lane), costs)
    return costs


@helper
def _offer(terminals: Terminals, tree: _Tree, move: Move, source: int, first: int, are_asked: Any) -> Any:
    """Make a linked terminal the source of those in a mask that it is nearer to. Return the mask of those."""
    gate, number = at(tree.gates, source), number_of(at(terminals.atlas.tags, source))
    costs, away, sources = (
        _costs_from(terminals.atlas, move, source, first),
        load(tree.away, first),
        load(tree.sources, first),
    )
    are_nearer = (costs < away) | ((costs == away) & (number < sources))
    are_taken = are_asked & are_nearer
    store(tree.away, first, where(are_taken, costs, away))
    store(tree.sources, first, where(are_taken, number, sources))
    store(tree.gates, first, where(are_taken, gate, load(tree.gates, first)))
    return are_taken


@helper
def _fitting(terminals: Terminals, first: int, room: int) -> Any:
    return load(terminals.demands, first) <= room


@helper
def _reach_for(atlas: Atlas, tree: _Tree, move: Move, first: int, lanes: Any) -> float:
    """How far from its leaf a nearer source may lie, for any lane of a mask."""
    if lane_bits(lanes & (load(atlas.places, 0) == move.lane - first)):
        return FARTHEST
    return reach_of(atlas.metric, widened(_highest(where(lanes, load(tree.away, first), 0.0))))


@helper
def _find_sources(
    terminals: Terminals, tree: _Tree, scorer: GrowingScorer, own_leaf: int, evicted: Any, leaf: int
) -> int:
    """For a mask of a leaf's lanes, by a walk from another leaf. Return the work that it took."""
    atlas, loads, move, work = terminals.atlas, tree.loads, scorer.move, 0
    first = first_lane_of(atlas, own_leaf)
    store(tree.away, first, where(evicted, load(scorer.to_root, first), load(tree.away, first)))
    store(tree.sources, first, where(evicted, 0, load(tree.sources, first)))
    store(tree.gates, first, where(evicted, atlas.spare, load(tree.gates, first)))
    own_box = Box(point_at(atlas.boxes.low, own_leaf), point_at(atlas.boxes.high, own_leaf))
    walk = Walk(own_box, tree.capacity - lowest(where(evicted, load(terminals.demands, first), NEVER)))
    if move.lane >= 0 and at(loads.by_lane, move.lane) <= walk.most_load:
        room = tree.capacity - at(loads.by_lane, move.lane)
        _offer(terminals, tree, move, move.lane, first, evicted & _fitting(terminals, first, room))
    reach = _reach_for(atlas, tree, move, first, evicted)
    begin_walk(atlas, loads, walk, leaf)
    while leaf:
        others = first_lane_of(atlas, leaf)
        gaps = squared_gaps(own_box, Box(atlas.points, atlas.points), others)
        gaps = where(lanes_with_room(atlas, loads, walk, leaf), gaps, math.inf)
        while lane_bits(gaps <= reach):
            place = place_of_lowest(gaps)
            gaps = where(load(atlas.places, 0) == place, math.inf, gaps)
            room = tree.capacity - at(loads.by_lane, others + place)
            if lane_bits(
                _offer(terminals, tree, move, others + place, first, evicted & _fitting(terminals, first, room))
            ):
                reach = _reach_for(atlas, tree, move, first, evicted)
            work += 1
        leaf = next_leaf(atlas, loads, walk, leaf, reach)
        work += 1
    return work


@helper
def _rescore(terminals: Terminals, tree: _Tree, scorer: GrowingScorer, leaf: int, lanes: Any) -> None:
    """A mask of a leaf's lanes, for one of their sources at a time."""
    atlas, terms, scores = terminals.atlas, scorer.terms[0], tree.tournament.scores
    first, left = first_lane_of(atlas, leaf), lane_bits(lanes)
    while left:
        number = at(tree.sources, first + trailing_zeros(left))
        source = int64(at(terminals.lane_of_number, number))
        gate = int64(at(tree.gates, source))
        if scorer.has_gate_costs:
            from_gate = _costs_from(atlas, scorer.move, gate, first) if number else load(scorer.to_root, first)
            store(tree.from_gate, 0, from_gate)
        # The function adds the first lane to every row's address, so the rows of one leaf are given that much earlier.
        from_source, to_root = pointer(tree.away, 0), at(scorer.to_root, source)
        aim_at(terms, source, from_source, gate, pointer(tree.from_gate, -first), at(tree.to_gate, source), to_root)
        terms.load_g = tree.subtrees[np.uint64(gate)].load
        score_blocks(scorer.link, terms, pointer(tree.fresh, -first), first, 1)
        fresh = load(tree.fresh, 0) + load(scorer.own_parts, first)
        are_done = lanes & (load(tree.sources, first) == number)
        store(scores, first, where(are_done, where(abs(fresh) < WORST, fresh, WORST), load(scores, first)))
        left &= ~lane_bits(are_done)
    mark(tree.tournament, leaf)


@helper
def _visit(terminals: Terminals, tree: _Tree, scorer: GrowingScorer, step: _Step, leaf: int) -> int:
    """Bring a leaf's terminals up to date after a step. Return the work that it took."""
    atlas, first, work = terminals.atlas, first_lane_of(terminals.atlas, leaf), 1
    are_unlinked = load(tree.away, first) != _LINKED
    are_ours = are_unlinked & (load(tree.gates, first) == step.gate)
    evicted = are_ours & (step.room < load(terminals.demands, first))
    changed = are_ours if scorer.has_load else evicted
    if step.room >= terminals.least_demand:
        changed = changed | _offer(
            terminals, tree, scorer.move, step.newest, first, _fitting(terminals, first, step.room)
        )
    if lane_bits(evicted):
        work += _find_sources(terminals, tree, scorer, leaf, evicted, leaf_of(atlas, step.newest))
    if lane_bits(changed):
        _rescore(terminals, tree, scorer, leaf, changed)
        put(tree.dearest, leaf, _highest(load(tree.away, first)))
    return work


@helper
def _children_in_reach(atlas: Atlas, tree: _Tree, around: Box, box: int) -> int:
    """As bits: those with a terminal that something in the other box may be the source of."""
    dearest = load(tree.dearest, box * LANES)
    are_near = squared_gaps(around, atlas.boxes, box * LANES) <= reach_of(atlas.metric, widened(dearest))
    return lane_bits(are_near & (dearest != _LINKED))


@helper
def _spread(terminals: Terminals, tree: _Tree, scorer: GrowingScorer, step: _Step, around: Box) -> int:
    """Visit the leaves that a step within this box may change. Return the work that it took."""
    atlas, moved, work = terminals.atlas, scorer.move.lane, 0
    moved_leaf = leaf_of(atlas, moved) if moved >= 0 else 0
    # A *twig* is a box of leaves. So few boxes lie above the twigs that all twigs are tested.
    first_twig, last_twig = atlas.first_leaf >> LANE_BITS, leaf_of(atlas, atlas.spare) >> LANE_BITS
    for above in range(first_twig >> LANE_BITS, (last_twig >> LANE_BITS) + 1):
        twigs = _children_in_reach(atlas, tree, around, above) | _bit_toward(moved_leaf >> LANE_BITS, above)
        while twigs:
            twig = above * LANES + trailing_zeros(twigs)
            leaves = _children_in_reach(atlas, tree, around, twig) | _bit_toward(moved_leaf, twig)
            while leaves:
                work += _visit(terminals, tree, scorer, step, twig * LANES + trailing_zeros(leaves))
                leaves &= leaves - 1
            put(tree.dearest, twig, _highest(load(tree.dearest, twig * LANES)))
            twigs &= twigs - 1
        work += 1
    return work


@helper
def _bit_toward(child: int, box: int) -> int:
    """Among the children of a box, or 0 if it is none of them. No box has the number 0."""
    return 1 << (child & LANES - 1) if child and child >> LANE_BITS == box else 0


@helper
def _extend(subtree: Any, point: Axes, is_new: bool) -> None:
    """The box around a subtree's members."""
    for axis in range(3):
        subtree.low[axis] = point[axis] if is_new else min(subtree.low[axis], point[axis])
        subtree.high[axis] = point[axis] if is_new else max(subtree.high[axis], point[axis])


@helper
def _link(terminals: Terminals, tree: _Tree, move: Move, j: int) -> _Step:
    atlas, is_gate, leaf = terminals.atlas, at(tree.sources, j) == 0, leaf_of(terminals.atlas, j)
    gate, first = j if is_gate else int64(at(tree.gates, j)), first_lane_of(atlas, leaf)
    put(tree.gates, j, gate)
    if not is_gate:
        store(tree.from_gate, 0, _costs_from(atlas, move, gate, first))
        put(tree.to_gate, j, at(tree.from_gate, j - first))
    put(tree.away, j, _LINKED)
    put(tree.dearest, leaf, _highest(load(tree.away, first)))
    put(tree.tournament.scores, j, math.inf)
    mark(tree.tournament, leaf)

    subtree = tree.subtrees[np.uint64(gate)]
    _extend(subtree, point_at(atlas.points, j), is_gate)
    put(tree.earlier_member, j, atlas.spare if is_gate else subtree.last_member)
    subtree.last_member = j
    subtree.load += at(terminals.demands, j)
    open_lane(atlas, tree.loads, j, subtree.load)
    room, member = tree.capacity - subtree.load, j
    while room < terminals.most_demand and member != atlas.spare:
        put(tree.loads.by_lane, member, subtree.load)
        member = int64(at(tree.earlier_member, member))
    return _Step(j, gate, room)


@helper
def _box_of(terminals: Terminals, tree: _Tree, scorer: GrowingScorer, step: _Step) -> Box:
    """Around the vertices whose links a step changes. A moved vertex may be near to anything."""
    moved, subtree = scorer.move.lane, tree.subtrees[np.uint64(step.gate)]
    is_for_all_members = scorer.has_load or step.room < terminals.most_demand
    has_moved_member = moved >= 0 and at(tree.away, moved) == _LINKED and at(tree.gates, moved) == step.gate
    if step.newest == moved or (is_for_all_members and has_moved_member):
        return Box(Axes(-math.inf, -math.inf, -math.inf), Axes(math.inf, math.inf, math.inf))
    if is_for_all_members:
        low, high = subtree.low, subtree.high
        return Box(Axes(low[0], low[1], low[2]), Axes(high[0], high[1], high[2]))
    point = point_at(terminals.atlas.points, step.newest)
    return Box(point, point)


@lean_kernel
def _go_on(terminals: Terminals, tree: _Tree, scorer: GrowingScorer) -> bool:
    """For a while. Return whether the tree is done."""
    atlas, progress, work = terminals.atlas, tree.progress[0], 0
    if not progress.linked:
        for leaf in range(atlas.first_leaf, leaf_of(atlas, atlas.spare) + 1):
            first = first_lane_of(atlas, leaf)
            score_blocks(scorer.own, scorer.terms[0], pointer(scorer.own_parts, 0), first, 1)
            _rescore(terminals, tree, scorer, leaf, load(tree.away, first) != _LINKED)
    while work < _WORK_AT_ONCE:
        step = _link(terminals, tree, scorer.move, progress.next)
        progress.linked += 1
        if progress.linked == atlas.spare:
            return True
        work += _spread(terminals, tree, scorer, step, _box_of(terminals, tree, scorer, step))
        progress.next = lane_of(winning_tag(atlas, tree.tournament))
    return False


def grow(terminals: Terminals, capacity: int, scorer: GrowingScorer) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's parent and its gate, as lanes."""
    tree = _seedling(terminals, capacity, scorer.to_root, scorer.terms["f"][0])
    while not _go_on(terminals, tree, scorer):
        unlinked = 1 - tree.progress["linked"][0] / terminals.atlas.spare
        drop_if_unwanted(1 - unlinked**2)  # A step's work goes with the terminals that are left.
    return terminals.lane_of_number.take(tree.sources), tree.gates
