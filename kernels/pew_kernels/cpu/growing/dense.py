"""The kernel for small networks: no branch across the terminals, and several trees at once.

Each open subtree keeps, for every terminal, the key and score of its nearest member (or of the root, if nearer).
Linking a vertex merges one freshly scored row into its subtree's vectors and the overall ones. Once a subtree is
too full for some terminal, the open ones are merged afresh. A step's argmin feeds the next step's loads, so a few
constructions advance in turn to hide that latency. Lanes are in the input's order, which settles ties.

The link's part of a row's scores depends only on the vertex, its gate and the construction's family, so recent rows
are reused. A terminal's own part is added last. It is infinite once the terminal is linked, and never before.

The step is short enough for address arithmetic to matter. So each construction's state is one int32 *frame* with
fields at fixed offsets, and every vector of keys is followed directly by its vector of scores.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from pew_kernels.compiling.jit import helper, int64, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.argmin import Leader, challenge, no_leader, winner
from pew_kernels.cpu.batch import Batch, Scorers, load_weights
from pew_kernels.cpu.growing.terms import Pieces, aim_at, aim_at_root, aim_at_subtree, keep_fresh
from pew_kernels.cpu.scoring import score_row
from pew_kernels.cpu.simd import HAS_AVX512, loader, pick, pointer, short_loop, store, where
from pew_kernels.cpu.tables import Patch, Tables, aligned
from pew_kernels.rules.program import INFINITY, NAN, WORST
from pew_kernels.rules.score import Score

LANES = 16 if HAS_AVX512 else 8
MAX_TERMINALS = 208
"""Beyond this, skipping lanes as `blocked` does is cheaper than scoring them all."""

TOGETHER = 6
_PAIR = 2 * LANES
_ROW_BITS = 10
_RING_BYTES = 400_000
_SMALLEST_FAMILY = 16
_NO_KEY = (1 << 31) - 1
_INFINITY_BITS = int(INFINITY.view(np.int32))
_ints, _floats = loader(LANES, types.int32), loader(LANES, types.float32)

# A frame's fields. `_SLOTS` lists the offsets of the open subtrees' slots, then of the free ones.
_LANE_NUMBERS = 0
_CHOSEN, _NEW_GATE, _OPEN, _ROOT_SLOT, _PARENT, _SOURCE, _TARGET, _FAMILY, _GATE_MASK, _NEW_ROOM = range(16, 26)
_SMALLEST = 26
"""The place of the smallest waiting terminal among those that ascend by demand."""
_LEAST, _LEAST_AT, _SLOTS = 32, 48, 64
_SLOT_OF = _SLOTS + MAX_TERMINALS
_PARENT_OF = _SLOT_OF + MAX_TERMINALS
_GATE_OF = _PARENT_OF + MAX_TERMINALS
_OWN = _GATE_OF + MAX_TERMINALS
_OVERALL = _OWN + MAX_TERMINALS
# A slot's header stands before its vectors.
_GATE, _ROOM, _PLACE, _PIECES = -1, -2, -3, -4


class Scratch(NamedTuple):
    keys: np.ndarray
    costs: np.ndarray
    """Private tables, which a move patches in place. Keys carry their row in the low bits."""
    frames: np.ndarray
    scores: np.ndarray
    """A ring of scored rows, and then one for a construction's start."""
    memo: np.ndarray
    """The latest turn. Then for each gate and vertex, the family that last scored its row, and in which turn."""
    gate_weights: int
    """A bit for each weight that must be zero for all gates to give the same row. -1 if they never do."""


class Demands(NamedTuple):
    """By lane. Where they are equal, the kernel gets None and counts members."""

    of_lane: np.ndarray
    ascending: np.ndarray
    most: int


class _Rule(NamedTuple):
    link: int
    capacity: int


def lane_demands(tables: Tables, demands: np.ndarray) -> Demands:
    own, of_lane = demands[tables.vertex[:-1]], aligned(tables.costs.shape[1:], np.int32)
    of_lane[: len(own)] = own
    return Demands(of_lane, np.argsort(own).astype(np.uint32), int(own.max()))


def make_scratch(tables: Tables, batch: Batch, score: Score) -> Scratch:
    size, width = tables.costs.shape
    keys, costs = aligned((size, MAX_TERMINALS), np.int32), aligned((size, MAX_TERMINALS), np.float32)
    keys[:, :width] = tables.keys.astype(np.int32) << _ROW_BITS | np.arange(size, dtype=np.int32)[:, None]
    costs[:, :width] = tables.costs
    slots = _OVERALL + (2 * width + _PAIR) * np.arange(1, size + 2)
    frames = aligned((TOGETHER, slots[-1]), np.int32)
    frames[:, _LANE_NUMBERS : _LANE_NUMBERS + LANES] = np.arange(LANES)
    frames[:, _ROOT_SLOT], frames[:, _SLOTS : _SLOTS + size - 1] = slots[0], slots[1:-1]
    frames[:, slots[1:-1] + _PLACE] = np.arange(size - 1)
    frames[:, slots[1:-1] + _PIECES] = np.arange(TOGETHER * (size - 1)).reshape(TOGETHER, -1)
    # A small family reuses too few rows to pay for the mispredicted branches.
    reuses = len(batch.families) >= _SMALLEST_FAMILY * batch.families[-1] and not score.has_load
    ring = 1 << (_RING_BYTES // (4 * width)).bit_length() - 1 if reuses else 0
    scores, memo = aligned((ring + 1, width), np.float32), np.full(2 * size**2 * reuses + 2, -1, np.int64)
    gate_weights = -1 if score.gate_weights is None else sum(1 << k for k in score.gate_weights)
    return Scratch(keys, costs, frames, scores, memo, gate_weights)


@helper
def _key_at(lane: int) -> int:
    return lane + (lane & -LANES)


@helper
def _row(table: np.ndarray, t: int) -> Any:
    return pointer(table, t * table.shape[1])


@helper
def _table_row(table: np.ndarray, t: int) -> Any:
    """The private tables have one width at every size, which spares the step some loads."""
    return pointer(table, t * MAX_TERMINALS)


@helper
def _set_entry(scratch: Scratch, t: int, lane: int, key: int, cost: np.float32) -> None:
    _table_row(scratch.keys, t)[lane], _table_row(scratch.costs, t)[lane] = key << _ROW_BITS | t, cost


@helper
def _set_move(tables: Tables, patch: Patch, scratch: Scratch, old: int, new: int) -> None:
    count = len(tables.neighbours)
    if old >= 0:
        moved = int64(patch.lane[old])
        for t in range(count + 1):
            _set_entry(scratch, t, moved, tables.keys[t, moved], tables.costs[t, moved])
        for j in range(count):
            _set_entry(scratch, moved, j, tables.keys[moved, j], tables.costs[moved, j])
    moved = int64(patch.lane[new])
    for j in range(count):
        _set_entry(scratch, moved, j, patch.row_keys[new, j], patch.costs[new, j])
    for t in range(count + 1):
        _set_entry(scratch, t, moved, patch.lane_keys[new, t], patch.costs[new, t])


@helper
def _begin(scratch: Scratch, scorers: Scorers, k: int, batch: Batch, i: int) -> None:
    """Start construction i in frame k, with the root as every terminal's shortest point."""
    frame, terms, costs, count = _row(scratch.frames, k), scorers.terms[k], scratch.costs, len(scratch.costs) - 1
    to_root = _row(scratch.scores, len(scratch.scores) - 1)
    load_weights(scorers, k, batch, i)
    aim_at_root(terms, _table_row(costs, count), _table_row(costs, batch.first), _table_row(costs, batch.moving[i]))
    score_row(batch.link, terms, to_root)
    score_row(batch.own, terms, pointer(frame, _OWN))
    for j in range(0, count, LANES):
        short_loop()
        for slot in (_OVERALL, int64(frame[_ROOT_SLOT])):
            store(frame, slot + 2 * j, _ints(_table_row(scratch.keys, count), j))
            store(frame, slot + 2 * j + LANES, _floats(to_root, j))
        own = _floats(frame, _OWN + j)
        own = where(own < INFINITY, own, NAN)
        store(frame, _OWN + j, where(_ints(frame, _LANE_NUMBERS) + j < count, own, INFINITY))
    gate_matters = scratch.gate_weights < 0
    for place in range(len(batch.values)):
        short_loop()
        gate_matters |= (scorers.weights[k, place] != 0) & (scratch.gate_weights >> place & 1 > 0)
    frame[_OPEN], frame[_SMALLEST], frame[_CHOSEN], frame[_FAMILY] = 0, 0, batch.first, batch.families[i]
    frame[_GATE_MASK] = -1 if gate_matters else 0


@helper
def _merge(source: Any, target: Any, at: int, key: Any, score: Any) -> Any:
    """Write the nearer of a stored vector and a given one to `target`, and return its scores."""
    old = _ints(source, at)
    merged = where(old < key, _floats(source, at + LANES), score)
    store(target, at, where(old < key, old, key))
    store(target, at + LANES, merged)
    return merged


@helper
def _no_leader(frame: Any) -> Leader:
    return no_leader(_floats(frame, _OWN), _ints(frame, _LANE_NUMBERS))


@subroutine
def _bounded_winner(frame: Any, count: int) -> int:
    """For the rare step in which a score that counts as `WORST` leads."""
    stay_apart()
    leader = _no_leader(frame)
    for j in range(0, count, LANES):
        short_loop()
        own = _floats(frame, _OWN + j)
        total = _floats(frame, _OVERALL + 2 * j + LANES) + own
        leader = challenge(leader, where(own == INFINITY, own, where(abs(total) < WORST, total, WORST)), LANES)
    return winner(leader)[0]


@helper
def _aim_at_vertex(costs: np.ndarray, terms: Any, v: int, gate: int) -> None:
    from_gate, from_root = _table_row(costs, gate), _table_row(costs, len(costs) - 1)
    aim_at(terms, v, _table_row(costs, v), gate, from_gate, from_gate[v], from_root[v])


@helper
def _scored_row(scratch: Scratch, frame: Any, link: int, terms: Any, v: int, gate: int) -> Any:
    """The link's part of every terminal's score for a link to v."""
    costs, memo, ring, row = scratch.costs, scratch.memo, len(scratch.scores) - 1, pointer(scratch.scores, 0)
    if ring:
        entry, latest = pointer(memo, 2 + 2 * ((gate & frame[_GATE_MASK]) * len(costs) + v)), pointer(memo, 0)
        if (entry[0] == frame[_FAMILY]) & (latest[0] - entry[1] < ring):
            return _row(scratch.scores, entry[1] & (ring - 1))
        turn = latest[0] + 1
        latest[0], entry[0], entry[1], row = turn, frame[_FAMILY], turn, _row(scratch.scores, turn & (ring - 1))
    _aim_at_vertex(costs, terms, v, gate)
    score_row(link, terms, row)
    return row


@helper
def _offer(keys: np.ndarray, frame: Any, v: int, scores: Any, source: Any, target: Any) -> Leader:
    """Offer the new vertex v to every terminal, and return the leader."""
    row, overall = _table_row(keys, v), pointer(frame, _OVERALL)
    j, leader = 0, _no_leader(frame)
    while j < len(keys) - 1:
        key, score = _ints(row, j), _floats(scores, j)
        _merge(source, target, 2 * j, key, score)
        leader = challenge(leader, _merge(overall, overall, 2 * j, key, score) + _floats(frame, _OWN + j), LANES)
        j += LANES
    return leader


@helper
def _offer_at_a_new_load(scratch: Scratch, frame: Any, terms: Any, pieces: Pieces, capacity: int) -> Leader:
    """As `_offer`, for a score with a load: all links to the new vertex's subtree are scored anew."""
    v, count, scores = frame[_CHOSEN], len(scratch.keys) - 1, pointer(scratch.scores, 0)
    source, target = pointer(frame, frame[_SOURCE]), pointer(frame, frame[_TARGET])
    keys, root, overall = _table_row(scratch.keys, v), pointer(frame, frame[_ROOT_SLOT]), pointer(frame, _OVERALL)
    _aim_at_vertex(scratch.costs, terms, v, frame[_NEW_GATE])
    kept = aim_at_subtree(terms, pieces, target[_PIECES], capacity - frame[_NEW_ROOM])
    score_row(pieces.compute, terms, pointer(pieces.fresh, 0))
    for j in range(0, count, LANES):
        short_loop()
        key, old = _ints(keys, j), _ints(source, 2 * j)
        keep_fresh(pieces, kept, j, key < old)
        store(target, 2 * j, where(old < key, old, key))
    score_row(pieces.combine, terms, scores)
    leader = _no_leader(frame)
    for j in range(0, count, LANES):
        short_loop()
        key = _ints(target, 2 * j)
        score = where(key == _ints(root, 2 * j), _floats(root, 2 * j + LANES), _floats(scores, j))
        store(target, 2 * j + LANES, score)
        leader = challenge(leader, _merge(overall, overall, 2 * j, key, score) + _floats(frame, _OWN + j), LANES)
    return leader


@helper
def _remerge(frame: Any, count: int) -> Leader:
    """Rebuild the overall vectors from the open subtrees, and return the leader."""
    overall, open_count = pointer(frame, _OVERALL), frame[_OPEN]
    merged = pointer(frame, frame[_SLOTS if open_count else _ROOT_SLOT])
    last = pointer(frame, frame[_SLOTS + open_count - 1 if open_count else _ROOT_SLOT])
    for place in range(1, open_count - 1):
        other = pointer(frame, frame[_SLOTS + place])
        for at in range(0, 2 * count, _PAIR):
            short_loop()
            _merge(merged, overall, at, _ints(other, at), _floats(other, at + LANES))
        merged = overall
    leader = _no_leader(frame)
    for j in range(0, count, LANES):
        short_loop()
        score = _merge(merged, overall, 2 * j, _ints(last, 2 * j), _floats(last, 2 * j + LANES))
        leader = challenge(leader, score + _floats(frame, _OWN + j), LANES)
    return leader


@helper
def _close(frame: Any, slot: int) -> None:
    frame[_OPEN] -= 1
    end, place = frame[_OPEN], frame[slot + _PLACE]
    other = frame[_SLOTS + end]
    frame[_SLOTS + place], frame[other + _PLACE] = other, place
    frame[_SLOTS + end], frame[slot + _PLACE] = slot, end


@helper
def _smallest_waiting(frame: Any, demands: Demands) -> int:
    while frame[_OWN + demands.ascending[np.uint32(frame[_SMALLEST])]] == _INFINITY_BITS:
        frame[_SMALLEST] += 1
    return demands.of_lane[demands.ascending[np.uint32(frame[_SMALLEST])]]


@helper
def _remerge_fitting(frame: Any, count: int, demands: Demands, smallest: int) -> Leader:
    """Rebuild the overall vectors from the subtrees that each terminal fits, and return the leader."""
    for place in range(frame[_OPEN] - 1, -1, -1):
        short_loop()
        if frame[frame[_SLOTS + place] + _ROOM] < smallest:
            _close(frame, frame[_SLOTS + place])
    leader, root = _no_leader(frame), pointer(frame, frame[_ROOT_SLOT])
    for j in range(0, count, LANES):
        short_loop()
        key, score, demand = _ints(root, 2 * j), _floats(root, 2 * j + LANES), _ints(demands.of_lane, j)
        for place in range(frame[_OPEN]):
            short_loop()
            slot = pointer(frame, frame[_SLOTS + place])
            offered = where(demand <= slot[_ROOM], _ints(slot, 2 * j), _NO_KEY)
            score = where(offered < key, _floats(slot, 2 * j + LANES), score)
            key = where(key < offered, key, offered)  # A plain minimum, so the next slot need not wait for a mask.
        store(frame, _OVERALL + 2 * j, key)
        store(frame, _OVERALL + 2 * j + LANES, score)
        leader = challenge(leader, score + _floats(frame, _OWN + j), LANES)
    return leader


@helper
def _look_up(frame: Any, root: int, capacity: int, demands: Demands | None) -> None:
    """Find the chosen vertex's parent, and the slot that it joins. Selections, since a branch would be a coin toss."""
    v, open_count = frame[_CHOSEN], frame[_OPEN]
    parent = frame[_OVERALL + _key_at(v)] & ((1 << _ROW_BITS) - 1)
    opens = parent == root
    slot = frame[pick(opens, _SLOTS + open_count, _SLOT_OF + parent)]
    frame[_NEW_GATE] = pick(opens, v, frame[slot + _GATE])
    frame[_NEW_ROOM] = pick(opens, capacity, frame[slot + _ROOM]) - (
        1 if demands is None else demands.of_lane[np.uint32(v)]
    )
    frame[_PARENT], frame[_TARGET], frame[_SOURCE] = parent, slot, pick(opens, frame[_ROOT_SLOT], slot)
    frame[_OPEN] = open_count + opens


@helper
def _link(frame: Any) -> None:
    v, slot, gate, room = frame[_CHOSEN], frame[_TARGET], frame[_NEW_GATE], frame[_NEW_ROOM]
    frame[_PARENT_OF + v], frame[_GATE_OF + v] = frame[_PARENT], gate
    frame[slot + _GATE], frame[slot + _ROOM], frame[_SLOT_OF + v] = gate, room, slot
    frame[_OWN + v] = _INFINITY_BITS  # This takes v out of every later argmin.


@helper
def _offer_new_vertex(scratch: Scratch, frame: Any, rule: _Rule, terms: Any, pieces: Pieces | None) -> Leader:
    if pieces is not None:
        return _offer_at_a_new_load(scratch, frame, terms, pieces, rule.capacity)
    v, source, target = frame[_CHOSEN], pointer(frame, frame[_SOURCE]), pointer(frame, frame[_TARGET])
    scores = _scored_row(scratch, frame, rule.link, terms, v, frame[_NEW_GATE])
    return _offer(scratch.keys, frame, v, scores, source, target)


@helper
def _offer_within_subtree(scratch: Scratch, frame: Any, rule: _Rule, terms: Any, pieces: Pieces | None) -> None:
    """For a step after which the overall vectors are merged afresh."""
    if pieces is not None:
        _offer_at_a_new_load(scratch, frame, terms, pieces, rule.capacity)
        return
    v, source, target = frame[_CHOSEN], pointer(frame, frame[_SOURCE]), pointer(frame, frame[_TARGET])
    keys, scores = _table_row(scratch.keys, v), _scored_row(scratch, frame, rule.link, terms, v, frame[_NEW_GATE])
    for j in range(0, len(scratch.keys) - 1, LANES):
        short_loop()
        _merge(source, target, 2 * j, _ints(keys, j), _floats(scores, j))


@helper
def _update(
    scratch: Scratch, frame: Any, rule: _Rule, terms: Any, demands: Demands | None, pieces: Pieces | None
) -> None:
    room, count = frame[_NEW_ROOM], len(scratch.keys) - 1
    if room >= (1 if demands is None else demands.most):
        leader = _offer_new_vertex(scratch, frame, rule, terms, pieces)
    elif demands is None:
        _close(frame, frame[_TARGET])
        leader = _remerge(frame, count)
    else:
        smallest = _smallest_waiting(frame, demands)
        if room >= smallest:
            _offer_within_subtree(scratch, frame, rule, terms, pieces)
        leader = _remerge_fitting(frame, count, demands, smallest)
    store(frame, _LEAST, leader.least)
    store(frame, _LEAST_AT, leader.at)


@helper
def _next_vertex(frame: Any, count: int) -> int:
    lane, least = winner(Leader(_floats(frame, _LEAST), _ints(frame, _LEAST_AT), _ints(frame, _LANE_NUMBERS)))
    return lane if abs(least) < WORST else _bounded_winner(frame, count)


@subroutine
def _grow(
    scratch: Scratch, rule: _Rule, terms: np.ndarray, together: int, demands: Demands | None, pieces: Pieces | None
) -> None:
    stay_apart()
    frames, count = scratch.frames, len(scratch.keys) - 1
    # Separate loops, since some CPUs hold back every load until the addresses of all earlier stores are known.
    for left in range(count - 1, -1, -1):
        for k in range(together):
            short_loop()
            _look_up(_row(frames, k), count, rule.capacity, demands)
        for k in range(together):
            short_loop()
            _link(_row(frames, k))
        if left == 0:
            break
        for k in range(together):
            _update(scratch, _row(frames, k), rule, terms[k], demands, pieces)
        for k in range(TOGETHER):
            if k < together:
                _row(frames, k)[_CHOSEN] = _next_vertex(_row(frames, k), count)


@helper
def _write_tree(above: Any, vertex: Any, count: int, out: Any) -> None:
    """From each lane's parent or gate as a row, to each vertex's as a vertex."""
    out[vertex[count]] = -1
    for j in range(count):
        short_loop()
        out[vertex[j]] = vertex[above[j]]


@lean_kernel
def construct(
    tables: Tables,
    patch: Patch,
    scratch: Scratch,
    scorers: Scorers,
    batch: Batch,
    demands: Demands | None,
    pieces: Pieces | None,
    parents: np.ndarray,
) -> None:
    """Fill a row of `parents` for each construction. Without `demands`, each is 1."""
    frames, moves, count = scratch.frames, batch.moves, len(tables.neighbours)
    start, move = 0, -1
    while start < len(moves):
        if moves[start] != move:
            _set_move(tables, patch, scratch, move, int64(moves[start]))
            move = int64(moves[start])
        together = 0
        while together < min(TOGETHER, len(moves) - start) and moves[start + together] == move:
            _begin(scratch, scorers, together, batch, start + together)
            together += 1
        _grow(scratch, _Rule(batch.link, batch.capacity), scorers.terms, together, demands, pieces)
        for k in range(together):
            above = pointer(_row(frames, k), _GATE_OF if batch.gives_gates else _PARENT_OF)
            _write_tree(above, pointer(tables.vertex, 0), count, _row(parents, start + k))
        start += together
