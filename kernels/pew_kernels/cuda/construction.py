"""The steps of one construction, as both mappings run them. Nothing here needs CUDA, so it also compiles for a CPU.

The unlinked terminals fill the first *slots*, each with its shortest point and score. Linking one moves the last slot
into its place, so all the threads of a warp loop equally often. Entry i of a construction's state lies at
`base + i * stride`, which each mapping sets so that neighbouring threads touch neighbouring addresses.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.criterion import INFINITY, Weights, link_score, pull
from pew_kernels.indexing import MOVER, Shape, decode, weights_at
from pew_kernels.jit import int64, portable

NO_CANDIDATE = 2**31 - 1


class Job(NamedTuple):
    """One launch's constructions, and what they have in common."""

    size: int
    root: int
    first: int
    capacity: int
    least_demand: int
    negated: int
    batch: int
    shape: Shape
    demands: Any
    values: Any
    movers: Any
    constructions: Any
    move_of: Any
    move_vertices: Any
    move_rows: Any
    parents: Any


class State(NamedTuple):
    """Working memory, with `size` entries for each construction."""

    vertex: Any
    """By slot, as are the next four."""
    source: Any
    source_gate: Any
    distance: Any
    score: Any
    next_member: Any
    """By vertex: a list through each subtree that starts at its gate and ends with -1."""
    room: Any
    """By gate."""
    open_gates: Any
    """The gates of the subtrees with room left, by ascending room."""


STATE_TYPES = State(np.int16, np.int16, np.int16, np.float32, np.float32, np.int16, np.int32, np.int16)


class Setting(NamedTuple):
    """What stays fixed through one construction. `moved` is -1 where nothing moves."""

    tree: int
    weights: Weights
    moving: int
    moved: int
    moved_row: int
    base: int
    stride: int


@portable
def setting_of(job: Job, tree: int, base: int, stride: int) -> Setting:
    digits, move = decode(job.shape, job.constructions[tree]), job.move_of[tree]
    moving, moved = int64(job.movers[digits[MOVER]]), -1
    if move >= 0:
        moving = moved = int64(job.move_vertices[move])
    return Setting(tree, weights_at(job.values, digits), moving, moved, move * job.size, base, stride)


@portable
def _at(c: Setting, i: int) -> int:
    return c.base + int64(i) * c.stride


@portable
def _cost(job: Job, costs: Any, c: Setting, a: int, b: int) -> Any:
    if a == c.moved or b == c.moved:
        return job.move_rows[c.moved_row + a + b - c.moved]
    return costs[a * job.size + b]


@portable
def _attach(job: Job, costs: Any, state: State, c: Setting, at: int, j: int, s: int, gate: int, link: Any) -> None:
    """Make s the shortest point of j, whose slot lies at `at`."""
    to_j, to_s = _cost(job, costs, c, gate, j), _cost(job, costs, c, gate, s)
    root_to_s, root_to_j = _cost(job, costs, c, job.root, s), _cost(job, costs, c, job.root, j)
    five_terms = link_score(c.weights, job.negated != 0, link, to_j, to_s, root_to_s, root_to_j)
    sixth = pull(c.weights, _cost(job, costs, c, job.first, j), _cost(job, costs, c, c.moving, j))
    state.source[at], state.source_gate[at], state.distance[at], state.score[at] = s, gate, link, five_terms + sixth


@portable
def _nearer(job: Job, t: int, link: Any, s: int, distance: Any) -> bool:
    return link < distance or (link == distance and s != job.root and t < s)


@portable
def _shortest_point(job: Job, costs: Any, state: State, c: Setting, j: int, open_count: int) -> tuple[int, int, Any]:
    s, gate, distance = job.root, job.root, _cost(job, costs, c, job.root, j)
    for place in range(open_count - 1, -1, -1):
        t = other = int64(state.open_gates[_at(c, place)])
        if state.room[_at(c, other)] < job.demands[j]:
            break
        while t >= 0:
            link = _cost(job, costs, c, t, j)
            if _nearer(job, t, link, s, distance):
                s, gate, distance = t, other, link
            t = int64(state.next_member[_at(c, t)])
    return s, gate, distance


@portable
def ahead(score: Any, candidate: int, least: Any, leader: int) -> bool:
    """A candidate is a vertex above its slot in one integer, so the lower vertex wins a tie."""
    return score < least or (score == least and candidate < leader)


@portable
def begin(job: Job, costs: Any, state: State, c: Setting, start: int, step: int) -> None:
    """Offer the root to the terminals of slots start, start + step, and so on."""
    for slot in range(start, job.size - 1, step):
        j = slot + 1 if slot >= job.root else slot
        state.vertex[_at(c, slot)] = j
        _attach(job, costs, state, c, _at(c, slot), j, job.root, job.root, _cost(job, costs, c, job.root, j))


@portable
def first_slot(job: Job) -> int:
    return job.first - 1 if job.first > job.root else job.first


@portable
def link_slot(job: Job, state: State, c: Setting, slot: int, left: int, open_count: int) -> tuple[int, int, int]:
    """Link a slot's terminal, leaving `left` others. Return it, its gate and the new count of open subtrees."""
    at, last = _at(c, slot), _at(c, left)
    v, gate = int64(state.vertex[at]), int64(state.source_gate[at])
    job.parents[c.tree, v] = state.source[at]
    state.vertex[at], state.source[at] = state.vertex[last], state.source[last]
    state.source_gate[at], state.distance[at] = state.source_gate[last], state.distance[last]
    state.score[at] = state.score[last]
    place = open_count
    if gate == job.root:
        gate, room, open_count = v, job.capacity - job.demands[v], open_count + 1
        state.next_member[_at(c, v)] = -1
    else:
        room = int64(state.room[_at(c, gate)]) - job.demands[v]
        state.next_member[_at(c, v)] = state.next_member[_at(c, gate)]
        state.next_member[_at(c, gate)] = v
        place -= 1
        while state.open_gates[_at(c, place)] != gate:
            place -= 1
    state.room[_at(c, gate)] = room
    if room < job.least_demand:
        for later in range(place + 1, open_count):
            state.open_gates[_at(c, later - 1)] = state.open_gates[_at(c, later)]
        return v, gate, open_count - 1
    while place > 0 and state.room[_at(c, state.open_gates[_at(c, place - 1)])] > room:
        state.open_gates[_at(c, place)] = state.open_gates[_at(c, place - 1)]
        place -= 1
    state.open_gates[_at(c, place)] = gate
    return v, gate, open_count


@portable
def update(
    job: Job, costs: Any, state: State, c: Setting, linked: tuple[int, int, int], start: int, left: int, step: int
) -> tuple[Any, int]:
    """After `link_slot`, renew slots start, start + step, and so on. Return their least score and its candidate."""
    v, gate, open_count = linked
    room, least, leader = state.room[_at(c, gate)], INFINITY, NO_CANDIDATE
    for slot in range(start, left, step):
        at = _at(c, slot)
        j = int64(state.vertex[at])
        s, via, link = v, gate, INFINITY
        if job.demands[j] <= room:
            link = _cost(job, costs, c, v, j)
            changed = link <= state.distance[at] and _nearer(job, v, link, state.source[at], state.distance[at])
        else:
            changed = state.source_gate[at] == gate
            if changed:
                s, via, link = _shortest_point(job, costs, state, c, j, open_count)
        if changed:
            _attach(job, costs, state, c, at, j, s, via, link)
        if ahead(state.score[at], j << 16 | slot, least, leader):
            least, leader = state.score[at], j << 16 | slot
    return least, leader


@portable
def build_alone(job: Job, costs: Any, state: State, tree: int) -> None:
    """The thread mapping's device code: a whole construction, with its state interleaved with the others'."""
    c = setting_of(job, tree, tree, job.batch)
    begin(job, costs, state, c, 0, 1)
    job.parents[tree, job.root] = -1
    slot, open_count = first_slot(job), 0
    for left in range(job.size - 2, -1, -1):
        linked = link_slot(job, state, c, slot, left, open_count)
        slot, open_count = update(job, costs, state, c, linked, 0, left, 1)[1] & 0xFFFF, linked[2]
