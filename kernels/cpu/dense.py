"""The kernel for small networks with equal demands: no branch across the terminals, and several trees at once.

Each open subtree keeps, for every terminal, the key and score of its nearest member (or of the root, if nearer).
Linking a vertex merges one freshly scored row into its subtree's vectors and the overall ones. Filling a subtree
merges the remaining ones afresh. A step's argmin feeds the next step's loads, so a few constructions advance in turn
to hide that latency. Lanes are in the input's order, which settles ties between equal scores.

The step is short enough for address arithmetic to matter. So each construction's state is one int32 *frame* with
fields at fixed offsets, and every vector of keys is followed directly by its vector of costs or scores.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from kernels.cpu.simd import as_float, filled, loader, lowest, pointer, store, where
from kernels.cpu.tables import Patch, Tables, aligned
from kernels.criterion import INFINITY, Weights, link_score, pull, root_score
from kernels.indexing import MOVER, decode, weights_at
from kernels.jit import helper, lean_kernel
from kernels.problem import Recipe

LANES = 8
MAX_TERMINALS = 384
"""Beyond this, skipping lanes as `blocked` does is cheaper than scoring them all."""

_TOGETHER = 4
_PAIR = 2 * LANES
_ROW_BITS = 10
_INFINITY_BITS = int(INFINITY.view(np.int32))
_ints, _floats = loader(LANES, types.int32), loader(LANES, types.float32)

# A frame's fields. `_SLOTS` lists the offsets of the open subtrees' slots, then of the free ones.
_WEIGHTS, _LANE_NUMBERS, _CHOSEN, _OPEN, _ROOT_SLOT, _PARENT, _SOURCE, _TARGET = 0, 8, *range(16, 22)
_SLOTS = 32
_SLOT_OF = _SLOTS + MAX_TERMINALS
_PULL = _SLOT_OF + MAX_TERMINALS
_FRESH = _PULL + MAX_TERMINALS
_OVERALL = _FRESH + MAX_TERMINALS
# A slot's header stands before its vectors.
_GATE_ROW, _ROOM, _PLACE = -1, -2, -3


class Scratch(NamedTuple):
    table: np.ndarray
    """A private table that a move patches in place. Keys carry their row in the low bits."""
    frames: np.ndarray


def make_scratch(tables: Tables) -> Scratch:
    size, width = tables.costs.shape
    table = aligned((size, width // LANES, 2, LANES), np.int32)
    table[:, :, 0] = (tables.keys.astype(np.int32) << _ROW_BITS | np.arange(size)[:, None]).reshape(size, -1, LANES)
    table[:, :, 1] = tables.costs.view(np.int32).reshape(size, -1, LANES)
    slots = _OVERALL + (2 * width + _PAIR) * np.arange(1, size + 2)
    frames = aligned((_TOGETHER, slots[-1]), np.int32)
    frames[:, _LANE_NUMBERS : _LANE_NUMBERS + LANES] = np.arange(LANES)
    frames[:, _ROOT_SLOT], frames[:, _SLOTS : _SLOTS + size - 1] = slots[0], slots[1:-1]
    frames[:, slots[1:-1] + _PLACE] = np.arange(size - 1)
    return Scratch(table.reshape(size, -1), frames)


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
        moved = np.int64(patch.lane[old])
        for t in range(count + 1):
            _set_entry(table, t, moved, tables.keys[t, moved], tables.costs[t, moved])
        for j in range(count):
            _set_entry(table, moved, j, tables.keys[moved, j], tables.costs[moved, j])
    moved = np.int64(patch.lane[new])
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
        for slot in (_OVERALL, np.int64(frame[_ROOT_SLOT])):
            store(frame, slot + key, _ints(table, count * stride + key))
            store(frame, slot + cost, score)
        sixth = pull(weights, _floats(table, first * stride + cost), _floats(table, moving * stride + cost))
        store(frame, _PULL + j, where(_ints(frame, _LANE_NUMBERS) + j < count, sixth, INFINITY))
    for i in range(8):
        frame[_WEIGHTS + i] = np.float32(weights[i]).view(np.int32)
    frame[_OPEN], frame[_CHOSEN] = 0, first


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
def _offer(table: np.ndarray, frame: Any, negated: bool, v: int, source: Any, target: Any) -> int:
    """Offer the new vertex v to every terminal, and return the next one to link."""
    size, stride = table.shape
    w = pointer(frame, _WEIGHTS)
    b1, b2, b3, b4, b5 = as_float(w[0]), as_float(w[1]), as_float(w[2]), as_float(w[3]), as_float(w[4])
    weights = b1, b2, b3, b4, b5, as_float(w[5]), as_float(w[6]), as_float(w[7])
    row, root = pointer(table, v * stride), pointer(table, (size - 1) * stride)
    gate, overall = pointer(table, target[_GATE_ROW]), pointer(frame, _OVERALL)
    gate_to_v, root_to_v = as_float(gate[_key_at(v) + LANES]), as_float(root[_key_at(v) + LANES])
    # Two short loops keep more vectors in flight than one long chain does.
    j = 0
    while j < size - 1:
        cost = 2 * j + LANES
        link, gate_to_j, root_to_j = _floats(row, cost), _floats(gate, cost), _floats(root, cost)
        store(frame, _FRESH + j, link_score(weights, negated, link, gate_to_j, gate_to_v, root_to_v, root_to_j))
        j += LANES
    j, leader = 0, _no_leader(frame)
    while j < size - 1:
        key, score = _ints(row, 2 * j), _floats(frame, _FRESH + j)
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
def _look_up(frame: Any, root: int) -> None:
    """Find the chosen vertex's parent, the slot that it joins and the vectors that the slot starts from."""
    parent = frame[_OVERALL + _key_at(frame[_CHOSEN])] & ((1 << _ROW_BITS) - 1)
    slot = frame[_SLOTS + frame[_OPEN] if parent == root else _SLOT_OF + parent]
    frame[_PARENT], frame[_TARGET], frame[_SOURCE] = parent, slot, frame[_ROOT_SLOT] if parent == root else slot


@helper
def _link(table: np.ndarray, frame: Any, members: int) -> None:
    v, slot = frame[_CHOSEN], frame[_TARGET]
    if frame[_SOURCE] != slot:
        frame[_OPEN] += 1
        frame[slot + _GATE_ROW], frame[slot + _ROOM] = v * table.shape[1], members
    frame[_SLOT_OF + v] = slot
    frame[slot + _ROOM] -= 1
    frame[_PULL + v] = _INFINITY_BITS  # This takes v out of every later argmin.


@helper
def _next_vertex(table: np.ndarray, frame: Any, negated: bool) -> int:
    v, source, slot = frame[_CHOSEN], frame[_SOURCE], frame[_TARGET]
    if frame[slot + _ROOM]:
        if negated:  # A constant keeps the test out of the loop.
            return _offer(table, frame, True, v, pointer(frame, source), pointer(frame, slot))
        return _offer(table, frame, False, v, pointer(frame, source), pointer(frame, slot))
    frame[_OPEN] -= 1
    end, place = frame[_OPEN], frame[slot + _PLACE]
    other = frame[_SLOTS + end]
    frame[_SLOTS + place], frame[other + _PLACE] = other, place
    frame[_SLOTS + end], frame[slot + _PLACE] = slot, end
    return _remerge(frame, len(table) - 1)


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
    table, frames = scratch
    count, vertex = len(table) - 1, pointer(tables.vertex, 0)
    start, move = 0, -1
    while start < len(constructions):
        if moves[start] != move:
            _set_move(tables, patch, table, move, np.int64(moves[start]))
            move = np.int64(moves[start])
        together = 0
        while together < min(_TOGETHER, len(constructions) - start) and moves[start + together] == move:
            digits = decode(recipe.shape, constructions[start + together])
            moving = patch.lane[move] if move >= 0 else tables.row[recipe.movers[digits[MOVER]]]
            frame, weights = pointer(frames, together * frames.shape[1]), weights_at(recipe.values, digits)
            _begin(table, frame, weights, recipe.negated, tables.row[recipe.first], moving)
            parents[start + together, vertex[count]] = -1
            together += 1
        # Three loops, since some CPUs hold back every load until the addresses of all earlier stores are known.
        for _ in range(count):
            for k in range(together):
                _look_up(pointer(frames, k * frames.shape[1]), count)
            for k in range(together):
                frame = pointer(frames, k * frames.shape[1])
                pointer(parents, (start + k) * (count + 1))[vertex[frame[_CHOSEN]]] = vertex[frame[_PARENT]]
                _link(table, frame, members)
            for k in range(together):
                frame = pointer(frames, k * frames.shape[1])
                frame[_CHOSEN] = _next_vertex(table, frame, recipe.negated)
        start += together
