"""The kernel for large networks and unequal demands: it scores only the blocks of lanes that a step changes.

As in `dense`, each open subtree keeps the key and score of its nearest member for every terminal. Here a step first
compares 16-bit keys, skips blocks that it cannot improve or that are all linked, and keeps each block's least score.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pew_kernels.cpu.simd import lane_bits, loader, lowest, pick, pointer, store, where
from pew_kernels.cpu.tables import Patch, Tables, aligned, padded, row_of_key
from pew_kernels.criterion import INFINITY, Weights, link_score, pull, root_score
from pew_kernels.indexing import MOVER, decode, weights_at
from pew_kernels.jit import helper, int64, lean_kernel
from pew_kernels.problem import Recipe

LANES = 16
_load = loader(LANES)

_OVERALL, _ROOT, _FIRST_SUBTREE = 0, 1, 2
_WORD = 64
_LINKED = 0x7FFF
_NO_NUMBER = 1 << 30


class Scratch(NamedTuple):
    demand: np.ndarray
    levels: np.ndarray
    """The distinct demands, ascending, with the last repeated to fill a vector. A demand's place fits 16 bits."""
    level: np.ndarray
    number: np.ndarray
    waiting: np.ndarray
    """How many unlinked terminals each level has."""
    need: np.ndarray
    """A terminal's level, or `_LINKED`."""
    best_key: np.ndarray
    best_score: np.ndarray
    pull: np.ndarray
    block_least: np.ndarray
    live: np.ndarray
    """A bit for each block that still holds an unlinked terminal."""
    slot_of: np.ndarray
    gate: np.ndarray
    room: np.ndarray
    fitting: np.ndarray
    """How many levels fit a slot's room."""
    slots: np.ndarray
    lane_numbers: np.ndarray


def make_scratch(tables: Tables, demands: np.ndarray, open_subtrees: int) -> Scratch:
    size, width = tables.costs.shape
    demand = demands[tables.vertex[:-1]]
    levels, level = np.unique(demand, return_inverse=True)
    slots, blocks = open_subtrees + _FIRST_SUBTREE, width // LANES
    return Scratch(
        demand=demand,
        levels=np.pad(levels, (0, -len(levels) % LANES), "edge"),
        level=np.pad(level, (0, width - len(level)), constant_values=_LINKED).astype(np.int16),
        number=np.pad(tables.number[:-1], (0, width - len(level))),
        waiting=np.zeros(len(levels) + 1, np.int32),
        need=aligned((width,), np.int16),
        best_key=aligned((slots, width), np.uint16),
        best_score=aligned((slots, width), np.float32),
        pull=aligned((width,), np.float32),
        block_least=np.full(padded(blocks, LANES), np.inf, np.float32),
        live=np.zeros(-(-blocks // _WORD), np.int64),
        slot_of=np.zeros(size, np.uint32),
        gate=np.zeros(slots, np.uint32),
        room=np.zeros(slots, np.int32),
        fitting=np.zeros(slots, np.int16),
        slots=np.arange(_FIRST_SUBTREE, slots, dtype=np.uint32),
        lane_numbers=np.arange(LANES, dtype=np.int32),
    )


class _View(NamedTuple):
    """The tables as one construction sees them. `moved` is -1 where nothing moves."""

    tables: Tables
    patch: Patch
    move: int
    moved: int
    lane_numbers: np.ndarray


@helper
def _row(view: _View, table: np.ndarray, moved_rows: np.ndarray, moved_lanes: np.ndarray, t: int) -> tuple[Any, Any]:
    """A row's address, and what stands in its moved lane."""
    if view.moved < 0:
        return pointer(table, t * table.shape[1]), table[0, 0]
    row = (
        pointer(moved_rows, view.move * moved_rows.shape[1]) if t == view.moved else pointer(table, t * table.shape[1])
    )
    return row, moved_lanes[view.move, t]


@helper
def _costs(view: _View, t: int) -> tuple[Any, Any]:
    return _row(view, view.tables.costs, view.patch.costs, view.patch.costs, t)


@helper
def _keys(view: _View, t: int) -> tuple[Any, Any]:
    return _row(view, view.tables.keys, view.patch.row_keys, view.patch.lane_keys, t)


@helper
def _block(view: _View, row: tuple[Any, Any], j: int) -> Any:
    if j == view.moved & -LANES:
        return where(_load(view.lane_numbers, 0) == view.moved - j, row[1], _load(row[0], j))
    return _load(row[0], j)


@helper
def _entry(view: _View, row: tuple[Any, Any], lane: int) -> Any:
    return row[1] if lane == view.moved else row[0][lane]


@helper
def _first_lane(word: int, blocks: int) -> int:
    return (word * _WORD + trailing_zeros(blocks)) * LANES


@helper
def _if_any(mask: Any, blocks: int) -> int:
    """The lowest bit of `blocks` if the mask has a lane set."""
    return pick(lane_bits(mask) != 0, blocks & -blocks, 0)


@helper
def _set_overall(s: Scratch, j: int, key: Any, score: Any) -> None:
    store(s.best_key, j, key)
    store(s.best_score, j, score)
    s.block_least[np.uint64(j) // np.uint64(LANES)] = lowest(score + _load(s.pull, j))


@helper
def _begin(view: _View, s: Scratch, weights: Weights, negated: bool, first: int, moving: int) -> None:
    count, width = len(s.demand), len(s.need)
    for j in range(0, width, LANES):
        level = _load(s.level, j)
        sixth = pull(weights, _block(view, _costs(view, first), j), _block(view, _costs(view, moving), j))
        store(s.need, j, level)
        store(s.pull, j, where(level < _LINKED, sixth, INFINITY))
        key = _block(view, _keys(view, count), j)
        score = root_score(weights, negated, _block(view, _costs(view, count), j))
        store(s.best_key, _ROOT * width + j, key)
        store(s.best_score, _ROOT * width + j, score)
        _set_overall(s, j, key, score)
        s.live[j // LANES // _WORD] |= 1 << (j // LANES % _WORD)
    for lane in range(count):
        s.waiting[s.level[lane]] += 1


@helper
def _retire(s: Scratch, v: int) -> None:
    """Take v out of the running."""
    block, j = v // LANES, v & -LANES
    # Whole vectors are stored, because a vector load would stall on a scalar store.
    this = _load(s.lane_numbers, 0) == v - j
    need, sixth = where(this, _LINKED, _load(s.need, j)), where(this, INFINITY, _load(s.pull, j))
    store(s.need, j, need)
    store(s.pull, j, sixth)
    s.block_least[block] = lowest(_load(s.best_score, j) + sixth)
    s.live[block // _WORD] ^= int64(lane_bits(need < _LINKED) == 0) << (block % _WORD)
    s.waiting[s.level[v]] -= 1


@helper
def _levels_within(levels: np.ndarray, room: int) -> int:
    """Counted by vectors, since each step of a binary search would wait for the last."""
    count = 0
    for j in range(0, len(levels), LANES):
        count += trailing_zeros(~lane_bits(_load(levels, j) <= room))
    return count


@helper
def _offer(view: _View, s: Scratch, weights: Weights, negated: bool, v: int, slot: int) -> None:
    """Offer the new vertex v to the terminals that fit its subtree."""
    own, fitting = slot * len(s.need), s.fitting[slot]
    keys, costs, gate, root = (
        _keys(view, v),
        _costs(view, v),
        _costs(view, int64(s.gate[slot])),
        _costs(view, len(s.demand)),
    )
    gate_to_v, root_to_v = _entry(view, gate, v), _entry(view, root, v)
    for word in range(len(s.live)):
        blocks, improved = s.live[word], 0
        while blocks:
            j = _first_lane(word, blocks)
            improved |= _if_any(
                (_block(view, keys, j) < _load(s.best_key, own + j)) & (_load(s.need, j) < fitting), blocks
            )
            blocks &= blocks - 1
        while improved:
            j = _first_lane(word, improved)
            link, gate_to_j, root_to_j = _block(view, costs, j), _block(view, gate, j), _block(view, root, j)
            key = where(_load(s.need, j) < fitting, _block(view, keys, j), 0xFFFF)
            score = link_score(weights, negated, link, gate_to_j, gate_to_v, root_to_v, root_to_j)
            old = _load(s.best_key, own + j)
            store(s.best_score, own + j, where(key < old, score, _load(s.best_score, own + j)))
            store(s.best_key, own + j, where(key < old, key, old))
            old = _load(s.best_key, j)
            _set_overall(s, j, where(key < old, key, old), where(key < old, score, _load(s.best_score, j)))
            improved &= improved - 1


@helper
def _evict(s: Scratch, slot: int, open_count: int) -> None:
    """Find a new shortest point for the terminals that have theirs in a subtree that they no longer fit."""
    width, fitting = len(s.need), s.fitting[slot]
    for word in range(len(s.live)):
        blocks, evicted = s.live[word], 0
        while blocks:
            j = _first_lane(word, blocks)
            key, need = _load(s.best_key, j), _load(s.need, j)
            here = (key == _load(s.best_key, slot * width + j)) & (key < _load(s.best_key, _ROOT * width + j))
            evicted |= _if_any(here & (fitting <= need) & (need < _LINKED), blocks)
            blocks &= blocks - 1
        while evicted:
            j = _first_lane(word, evicted)
            need, key = _load(s.need, j), _load(s.best_key, _ROOT * width + j)
            score = _load(s.best_score, _ROOT * width + j)
            for place in range(open_count):
                other = s.slots[place]
                offered = where(need < s.fitting[other], _load(s.best_key, other * width + j), 0xFFFF)
                score = where(offered < key, _load(s.best_score, other * width + j), score)
                key = where(key < offered, key, offered)  # A plain minimum, so the next slot need not wait for a mask.
            _set_overall(s, j, key, score)
            evicted &= evicted - 1


@helper
def _close_full(s: Scratch, open_count: int, smallest: int) -> int:
    """Free the slots that no unlinked terminal fits, and return how many stay open."""
    for place in range(open_count - 1, -1, -1):
        if s.fitting[s.slots[place]] <= smallest:
            open_count -= 1
            s.slots[place], s.slots[open_count] = s.slots[open_count], s.slots[place]
    return open_count


@helper
def _next_vertex(s: Scratch) -> int:
    """The lowest vertex among those with the least score."""
    running = _load(s.block_least, 0)
    for block in range(LANES, len(s.block_least), LANES):
        more = _load(s.block_least, block)
        running = where(more < running, more, running)
    least, number = lowest(running), _NO_NUMBER
    for start in range(0, len(s.block_least), LANES):
        blocks = lane_bits(_load(s.block_least, start) == least)
        while blocks:
            j = (start + trailing_zeros(blocks)) * LANES
            tied = _load(s.best_score, j) + _load(s.pull, j) == least
            number = min(number, lowest(where(tied, _load(s.number, j), _NO_NUMBER)))
            blocks &= blocks - 1
    return number - 1


@lean_kernel
def construct(
    tables: Tables,
    patch: Patch,
    s: Scratch,
    recipe: Recipe,
    constructions: np.ndarray,
    moves: np.ndarray,
    parents: np.ndarray,
) -> int:
    """Fill a row of `parents` for each construction. Return how many, which is fewer if the slots ran out."""
    count, width, level_count = len(s.demand), len(s.need), len(s.waiting) - 1
    for i in range(len(constructions)):
        move, digits = int64(moves[i]), decode(recipe.shape, constructions[i])
        view = _View(tables, patch, move, int64(patch.lane[move]) if move >= 0 else -1, s.lane_numbers)
        weights, v = weights_at(recipe.values, digits), int64(tables.row[recipe.first])
        moving = view.moved if move >= 0 else int64(tables.row[recipe.movers[digits[MOVER]]])
        _begin(view, s, weights, recipe.negated, v, moving)
        parents[i, tables.vertex[count]] = -1
        open_count = smallest = 0
        for left in range(count - 1, -1, -1):
            parent = row_of_key(tables, patch, move, v, s.best_key[_OVERALL, v])
            parents[i, tables.vertex[v]] = tables.vertex[parent]
            _retire(s, v)
            if left == 0:
                break
            while s.waiting[smallest] == 0:
                smallest += 1
            if parent == count:
                if open_count == len(s.slots):
                    return i
                slot = int64(s.slots[open_count])
                open_count += 1
                s.gate[slot], s.room[slot] = v, recipe.capacity
                for j in range(0, width, LANES):
                    store(s.best_key, slot * width + j, _load(s.best_key, _ROOT * width + j))
            else:
                slot = int64(s.slot_of[parent])
            s.slot_of[v] = slot
            s.room[slot] -= s.demand[v]
            fitting = s.fitting[slot] = min(level_count, _levels_within(s.levels, s.room[slot]))
            if fitting > smallest:
                _offer(view, s, weights, recipe.negated, v, slot)
            else:
                open_count = _close_full(s, open_count, smallest)
            if parent != count and fitting < level_count:
                _evict(s, slot, open_count)
            v = int64(tables.row[_next_vertex(s)])
    return len(constructions)
