"""The kernel for small networks with equal demands: no branch across the terminals, and several trees at once.

Each open subtree keeps, for every terminal, the key and score of its nearest member (or of the root, if nearer).
Linking a vertex merges one freshly scored row into its subtree's vectors and the overall ones. Filling a subtree
merges the remaining ones afresh. A step's argmin feeds the next step's loads, so a few constructions advance in turn
to hide that latency. Lanes are in the input's order, which settles ties between equal scores.

A row's five terms depend only on the vertex, its gate and the construction's family, so recent rows are reused.

The step is short enough for address arithmetic to matter. So each construction's state is one int32 *frame* with
fields at fixed offsets, and every vector of keys is followed directly by its vector of costs or scores.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from pew_kernels.cpu.simd import HAS_AVX512, as_float, filled, loader, lowest, pick, pointer, store, where
from pew_kernels.cpu.tables import Patch, Tables, aligned
from pew_kernels.criterion import INFINITY, Weights, link_score, pull, root_score
from pew_kernels.indexing import MOVER, decode, family_size_of, weights_at
from pew_kernels.jit import helper, int64, lean_kernel
from pew_kernels.problem import Recipe

LANES = 16 if HAS_AVX512 else 8
MAX_TERMINALS = 208
"""Beyond this, skipping lanes as `blocked` does is cheaper than scoring them all."""

_TOGETHER = 4
_PAIR = 2 * LANES
_ROW_BITS = 10
_RING_BYTES = 400_000
_SMALLEST_FAMILY = 32
_INFINITY_BITS = int(INFINITY.view(np.int32))
_ints, _floats = loader(LANES, types.int32), loader(LANES, types.float32)

# A frame's fields. `_SLOTS` lists the offsets of the open subtrees' slots, then of the free ones.
_WEIGHTS, _LANE_NUMBERS = 0, 16
_CHOSEN, _NEW_GATE, _OPEN, _ROOT_SLOT, _PARENT, _SOURCE, _TARGET, _FAMILY, _GATE_MASK, _NEW_ROOM = range(32, 42)
_SLOTS = 48
_SLOT_OF = _SLOTS + MAX_TERMINALS
_PULL = _SLOT_OF + MAX_TERMINALS
_OVERALL = _PULL + MAX_TERMINALS
# A slot's header stands before its vectors.
_GATE, _ROOM, _PLACE = -1, -2, -3


class Scratch(NamedTuple):
    table: np.ndarray
    """A private table that a move patches in place. Keys carry their row in the low bits."""
    frames: np.ndarray
    scores: np.ndarray
    """A ring of scored rows."""
    memo: np.ndarray
    """For each gate and vertex, the family that last scored its row, and in which turn. Last, the latest turn."""


def make_scratch(tables: Tables, recipe: Recipe) -> Scratch:
    size, width = tables.costs.shape
    table = aligned((size, width // LANES, 2, LANES), np.int32)
    table[:, :, 0] = (tables.keys.astype(np.int32) << _ROW_BITS | np.arange(size)[:, None]).reshape(size, -1, LANES)
    table[:, :, 1] = tables.costs.view(np.int32).reshape(size, -1, LANES)
    slots = _OVERALL + (2 * width + _PAIR) * np.arange(1, size + 2)
    frames = aligned((_TOGETHER, slots[-1]), np.int32)
    frames[:, _LANE_NUMBERS : _LANE_NUMBERS + LANES] = np.arange(LANES)
    frames[:, _ROOT_SLOT], frames[:, _SLOTS : _SLOTS + size - 1] = slots[0], slots[1:-1]
    frames[:, slots[1:-1] + _PLACE] = np.arange(size - 1)
    # A small family reuses too few rows to pay for the mispredicted branches.
    ring = 1 << (_RING_BYTES // (4 * width)).bit_length() - 1 if family_size_of(recipe.shape) >= _SMALLEST_FAMILY else 1
    return Scratch(
        table.reshape(size, -1), frames, aligned((ring, width), np.float32), np.full(2 * size**2 + 1, -1, np.int64)
    )


@helper
def _key_at(lane: int) -> int:
    return lane + (lane & -LANES)


@helper
def _set_entry(table: np.ndarray, t: int, lane: int, key: int, cost: np.float32) -> None:
    entry = pointer(table, t * table.shape[1] + _key_at(lane))
    entry[0], entry[LANES] = key << _ROW_BITS | t, np.float32(cost).view(np.int32)


@helper
def _set_move(tables: Tables, patch: Patch, table: np.ndarray, old: int, new: int) -> None:
    count = len(table) - 1
    if old >= 0:
        moved = int64(patch.lane[old])
        for t in range(count + 1):
            _set_entry(table, t, moved, tables.keys[t, moved], tables.costs[t, moved])
        for j in range(count):
            _set_entry(table, moved, j, tables.keys[moved, j], tables.costs[moved, j])
    moved = int64(patch.lane[new])
    for j in range(count):
        _set_entry(table, moved, j, patch.row_keys[new, j], patch.costs[new, j])
    for t in range(count + 1):
        _set_entry(table, t, moved, patch.lane_keys[new, t], patch.costs[new, t])


@helper
def _begin(table: np.ndarray, frame: Any, weights: Weights, negated: bool, first: int, moving: int) -> None:
    count, stride = len(table) - 1, table.shape[1]
    for j in range(0, stride // 2, LANES):
        key, cost = 2 * j, 2 * j + LANES
        score = root_score(weights, negated, _floats(table, count * stride + cost))
        for slot in (_OVERALL, int64(frame[_ROOT_SLOT])):
            store(frame, slot + key, _ints(table, count * stride + key))
            store(frame, slot + cost, score)
        sixth = pull(weights, _floats(table, first * stride + cost), _floats(table, moving * stride + cost))
        store(frame, _PULL + j, where(_ints(frame, _LANE_NUMBERS) + j < count, sixth, INFINITY))
    for i in range(8):
        frame[_WEIGHTS + i] = np.float32(weights[i]).view(np.int32)
    frame[_OPEN], frame[_CHOSEN] = 0, first
    frame[_GATE_MASK] = -1 if weights[1] or weights[2] else 0  # Without b2 and b3, all gates give the same row.


@helper
def _merge(source: Any, target: Any, at: int, key: Any, score: Any) -> Any:
    """Write the nearer of a stored vector and a given one to `target`, and return its scores."""
    old = _ints(source, at)
    merged = where(old < key, _floats(source, at + LANES), score)
    store(target, at, where(old < key, old, key))
    store(target, at + LANES, merged)
    return merged


@helper
def _no_leader(frame: Any) -> tuple[Any, Any, Any]:
    lanes = _ints(frame, _LANE_NUMBERS)
    return filled(_floats(frame, _PULL), INFINITY), lanes, lanes


@helper
def _challenge(leader: tuple[Any, Any, Any], total: Any) -> tuple[Any, Any, Any]:
    """Advance a running argmin of (least scores, their lanes, the lanes that come next)."""
    least, at, lanes = leader
    return where(total < least, total, least), where(total < least, lanes, at), lanes + LANES


@helper
def _winner(leader: tuple[Any, Any, Any]) -> int:
    least, at, _ = leader
    return lowest(where(least == lowest(least), at, MAX_TERMINALS))


@helper
def _score_row(table: np.ndarray, frame: Any, negated: bool, v: int, gate: int, scores: Any) -> None:
    size, stride = table.shape
    w = pointer(frame, _WEIGHTS)
    b1, b2, b3, b4, b5 = as_float(w[0]), as_float(w[1]), as_float(w[2]), as_float(w[3]), as_float(w[4])
    weights = b1, b2, b3, b4, b5, as_float(w[5]), as_float(w[6]), as_float(w[7])
    row, root = pointer(table, v * stride + LANES), pointer(table, (size - 1) * stride + LANES)
    via = pointer(table, gate * stride + LANES)
    gate_to_v, root_to_v = as_float(via[_key_at(v)]), as_float(root[_key_at(v)])
    j = 0
    while j < size - 1:
        link, gate_to_j, root_to_j = _floats(row, 2 * j), _floats(via, 2 * j), _floats(root, 2 * j)
        store(scores, j, link_score(weights, negated, link, gate_to_j, gate_to_v, root_to_v, root_to_j))
        j += LANES


@helper
def _scored_row(scratch: Scratch, frame: Any, negated: bool, v: int, gate: int) -> Any:
    """Every terminal's five terms for a link to v."""
    table, _, scores, memo = scratch
    entry, latest = pointer(memo, 2 * ((gate & frame[_GATE_MASK]) * len(table) + v)), pointer(memo, len(memo) - 1)
    known = (entry[0] == frame[_FAMILY]) & (latest[0] - entry[1] < len(scores))
    if not known:
        latest[0] += 1
        entry[0], entry[1] = frame[_FAMILY], latest[0]
    row = pointer(scores, (entry[1] & (len(scores) - 1)) * scores.shape[1])
    if not known:
        if negated:  # A constant keeps the test out of the loop.
            _score_row(table, frame, True, v, gate, row)
        else:
            _score_row(table, frame, False, v, gate, row)
    return row


@helper
def _offer(table: np.ndarray, frame: Any, v: int, scores: Any, source: Any, target: Any) -> int:
    """Offer the new vertex v to every terminal, and return the next one to link."""
    row, overall = pointer(table, v * table.shape[1]), pointer(frame, _OVERALL)
    j, leader = 0, _no_leader(frame)
    while j < len(table) - 1:
        key, score = _ints(row, 2 * j), _floats(scores, j)
        _merge(source, target, 2 * j, key, score)
        leader = _challenge(leader, _merge(overall, overall, 2 * j, key, score) + _floats(frame, _PULL + j))
        j += LANES
    return _winner(leader)


@helper
def _remerge(frame: Any, count: int) -> int:
    """Rebuild the overall vectors from the open subtrees, and return the next terminal to link."""
    overall, open_count = pointer(frame, _OVERALL), frame[_OPEN]
    merged = pointer(frame, frame[_SLOTS if open_count else _ROOT_SLOT])
    last = pointer(frame, frame[_SLOTS + open_count - 1 if open_count else _ROOT_SLOT])
    for place in range(1, open_count - 1):
        other = pointer(frame, frame[_SLOTS + place])
        for at in range(0, 2 * count, _PAIR):
            _merge(merged, overall, at, _ints(other, at), _floats(other, at + LANES))
        merged = overall
    leader = _no_leader(frame)
    for j in range(0, count, LANES):
        score = _merge(merged, overall, 2 * j, _ints(last, 2 * j), _floats(last, 2 * j + LANES))
        leader = _challenge(leader, score + _floats(frame, _PULL + j))
    return _winner(leader)


@helper
def _look_up(frame: Any, root: int, members: int) -> None:
    """Find the chosen vertex's parent, and the slot that it joins. Selections, since a branch would be a coin toss."""
    v, open_count = frame[_CHOSEN], frame[_OPEN]
    parent = frame[_OVERALL + _key_at(v)] & ((1 << _ROW_BITS) - 1)
    opens = parent == root
    slot = frame[pick(opens, _SLOTS + open_count, _SLOT_OF + parent)]
    frame[_NEW_GATE] = pick(opens, v, frame[slot + _GATE])
    frame[_NEW_ROOM] = pick(opens, members, frame[slot + _ROOM]) - 1
    frame[_PARENT], frame[_TARGET], frame[_SOURCE] = parent, slot, pick(opens, frame[_ROOT_SLOT], slot)
    frame[_OPEN] = open_count + opens


@helper
def _link(frame: Any, parents: Any, root: int, root_vertex: int) -> None:
    v, parent, slot, gate, room = frame[_CHOSEN], frame[_PARENT], frame[_TARGET], frame[_NEW_GATE], frame[_NEW_ROOM]
    parents[v + (v >= root_vertex)] = pick(parent == root, root_vertex, parent + (parent >= root_vertex))
    frame[slot + _GATE], frame[slot + _ROOM], frame[_SLOT_OF + v] = gate, room, slot
    frame[_PULL + v] = _INFINITY_BITS  # This takes v out of every later argmin.


@helper
def _next_vertex(scratch: Scratch, frame: Any, negated: bool) -> int:
    v, source, slot = frame[_CHOSEN], frame[_SOURCE], frame[_TARGET]
    if frame[_NEW_ROOM]:
        scores = _scored_row(scratch, frame, negated, v, frame[_NEW_GATE])
        return _offer(scratch.table, frame, v, scores, pointer(frame, source), pointer(frame, slot))
    frame[_OPEN] -= 1
    end, place = frame[_OPEN], frame[slot + _PLACE]
    other = frame[_SLOTS + end]
    frame[_SLOTS + place], frame[other + _PLACE] = other, place
    frame[_SLOTS + end], frame[slot + _PLACE] = slot, end
    return _remerge(frame, len(scratch.table) - 1)


@lean_kernel
def construct(
    tables: Tables,
    patch: Patch,
    scratch: Scratch,
    recipe: Recipe,
    members: int,
    constructions: np.ndarray,
    moves: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Fill a row of `parents` for each construction. A subtree holds `members` terminals at most."""
    table, frames = scratch.table, scratch.frames
    family_size, family, previous = family_size_of(recipe.shape), 0, -1
    count, root = len(table) - 1, int64(tables.vertex[-1])
    start, move = 0, -1
    while start < len(constructions):
        if moves[start] != move:
            _set_move(tables, patch, table, move, int64(moves[start]))
            move = int64(moves[start])
        together = 0
        while together < min(_TOGETHER, len(constructions) - start) and moves[start + together] == move:
            digits = decode(recipe.shape, constructions[start + together])
            moving = patch.lane[move] if move >= 0 else tables.row[recipe.movers[digits[MOVER]]]
            frame, weights = pointer(frames, together * frames.shape[1]), weights_at(recipe.values, digits)
            _begin(table, frame, weights, recipe.negated, tables.row[recipe.first], moving)
            family += constructions[start + together] // family_size != previous
            frame[_FAMILY], previous = family, constructions[start + together] // family_size
            parents[start + together, root] = -1
            together += 1
        # Three loops, since some CPUs hold back every load until the addresses of all earlier stores are known.
        for _ in range(count):
            for k in range(together):
                _look_up(pointer(frames, k * frames.shape[1]), count, members)
            for k in range(together):
                _link(pointer(frames, k * frames.shape[1]), pointer(parents, (start + k) * (count + 1)), count, root)
            for k in range(together):
                frame = pointer(frames, k * frames.shape[1])
                frame[_CHOSEN] = _next_vertex(scratch, frame, recipe.negated)
        start += together
