"""The kernel for large networks and unequal demands: it scores only the blocks of lanes that a step changes.

As in `dense`, each open subtree keeps the key and score of its nearest member for every terminal. Here a step first
compares 16-bit keys, skips blocks that it cannot improve or that are all linked, and keeps each block's least score.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.batch import Batch, Scorers, load_weights
from pew_kernels.cpu.growing.terms import Pieces, aim_at, aim_at_root, aim_at_subtree, keep_fresh
from pew_kernels.cpu.scoring import score_blocks
from pew_kernels.cpu.simd import lane_bits, loader, lowest, pick, pointer, short_loop, store, trailing_zeros, where
from pew_kernels.cpu.tables import Patch, Tables, aligned, padded, rounded_up_division, row_of_key
from pew_kernels.rules.program import INFINITY, WORST

LANES = 16
_load = loader(LANES)

_OVERALL, _ROOT, _FIRST_SUBTREE = 0, 1, 2
_ROOT_ROW, _FIRST_ROW, _MOVING_ROW, _SOURCE_ROW, _GATE_ROW = range(5)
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
    own: np.ndarray
    """The own part of a terminal's score, which is infinite once it is linked."""
    block_least: np.ndarray
    """At most `WORST`."""
    fresh: np.ndarray
    """The link's part of the scores that a step offers."""
    patched: np.ndarray
    """Copies of rows as a move leaves them."""
    live: np.ndarray
    """A bit for each block that still holds an unlinked terminal."""
    reached: np.ndarray
    """Under a score with a load: for each slot, a bit for each block with a link to its subtree."""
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
    words = rounded_up_division(blocks, _WORD)
    return Scratch(
        demand=demand,
        levels=np.pad(levels, (0, -len(levels) % LANES), "edge"),
        level=np.pad(level, (0, width - len(level)), constant_values=_LINKED).astype(np.int16),
        number=np.pad(tables.number[:-1], (0, width - len(level))),
        waiting=np.zeros(len(levels) + 1, np.int32),
        need=aligned((width,), np.int16),
        best_key=aligned((slots, width), np.uint16),
        best_score=aligned((slots, width), np.float32),
        own=aligned((width,), np.float32),
        block_least=np.full(padded(blocks, LANES), np.inf, np.float32),
        fresh=aligned((width,), np.float32),
        patched=aligned((_GATE_ROW + 1, width), np.float32),
        live=np.zeros(words, np.int64),
        reached=np.zeros((slots, words), np.int64),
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
def _least_in_range(totals: Any) -> Any:
    return lowest(where(totals < WORST, totals, WORST))


@helper
def _set_overall(s: Scratch, j: int, key: Any, score: Any) -> None:
    store(s.best_key, j, key)
    store(s.best_score, j, score)
    s.block_least[np.uint64(j) // np.uint64(LANES)] = _least_in_range(score + _load(s.own, j))


@helper
def _patched(s: Scratch, which: int) -> Any:
    return pointer(s.patched, which * s.patched.shape[1])


@helper
def _begin(view: _View, s: Scratch, batch: Batch, terms: Any, moving: int) -> None:
    """Make the root every terminal's shortest point."""
    count, width = len(s.demand), len(s.need)
    for which, t in (_ROOT_ROW, count), (_FIRST_ROW, batch.first), (_MOVING_ROW, moving):
        for j in range(0, width, LANES):
            store(_patched(s, which), j, _block(view, _costs(view, t), j))
    aim_at_root(terms, _patched(s, _ROOT_ROW), _patched(s, _FIRST_ROW), _patched(s, _MOVING_ROW))
    for word in range(len(s.live)):
        blocks = width // LANES - word * _WORD
        s.live[word] = (1 << blocks) - 1 if blocks < _WORD else -1
        score_blocks(batch.link, terms, pointer(s.best_score, _ROOT * width), word * _WORD * LANES, s.live[word])
        score_blocks(batch.own, terms, pointer(s.own, 0), word * _WORD * LANES, s.live[word])
    for j in range(0, width, LANES):
        level, key = _load(s.level, j), _block(view, _keys(view, count), j)
        store(s.need, j, level)
        store(s.own, j, where(level < _LINKED, _load(s.own, j), INFINITY))
        store(s.best_key, _ROOT * width + j, key)
        _set_overall(s, j, key, _load(s.best_score, _ROOT * width + j))
    for lane in range(count):
        s.waiting[s.level[lane]] += 1


@helper
def _retire(s: Scratch, v: int) -> None:
    """Take v out of the running."""
    block, j = v // LANES, v & -LANES
    # Whole vectors are stored, because a vector load would stall on a scalar store.
    this = _load(s.lane_numbers, 0) == v - j
    need, own = where(this, _LINKED, _load(s.need, j)), where(this, INFINITY, _load(s.own, j))
    store(s.need, j, need)
    store(s.own, j, own)
    s.block_least[block] = _least_in_range(_load(s.best_score, j) + own)
    s.live[block // _WORD] ^= int64(lane_bits(need < _LINKED) == 0) << (block % _WORD)
    s.waiting[s.level[v]] -= 1


@helper
def _levels_within(levels: np.ndarray, room: int) -> int:
    """Counted by vectors, since each step of a binary search would wait for the last."""
    count = 0
    for j in range(0, len(levels), LANES):
        short_loop()
        count += trailing_zeros(~lane_bits(_load(levels, j) <= room))
    return count


@helper
def _score_links(
    view: _View, s: Scratch, function: int, terms: Any, out: Any, v: int, gate: int, word: int, blocks: int
) -> None:
    """Fill these blocks of `out` for a link to v."""
    from_v, from_gate = _costs(view, v), _costs(view, gate)
    gate_to_v, root_to_v = _entry(view, from_gate, v), _patched(s, _ROOT_ROW)[v]
    aim_at(terms, v, from_v[0], gate, from_gate[0], gate_to_v, root_to_v)
    score_blocks(function, terms, out, word * _WORD * LANES, blocks)
    if view.moved // (_WORD * LANES) == word and blocks >> (view.moved // LANES % _WORD) & 1:
        j = view.moved & -LANES
        store(_patched(s, _SOURCE_ROW), j, _block(view, from_v, j))
        store(_patched(s, _GATE_ROW), j, _block(view, from_gate, j))
        aim_at(terms, v, _patched(s, _SOURCE_ROW), gate, _patched(s, _GATE_ROW), gate_to_v, root_to_v)
        score_blocks(function, terms, out, j, 1)


@helper
def _improved_blocks(view: _View, s: Scratch, v: int, slot: int, word: int) -> int:
    """Those with a terminal that fits v's subtree, and to which v is nearer than the root and the other members."""
    start, fitting, keys = slot * len(s.need), s.fitting[slot], _keys(view, v)
    blocks, improved = s.live[word], 0
    while blocks:
        j = _first_lane(word, blocks)
        is_nearer = _block(view, keys, j) < _load(s.best_key, start + j)
        improved |= _if_any(is_nearer & (_load(s.need, j) < fitting), blocks)
        blocks &= blocks - 1
    return improved


@helper
def _offer(view: _View, s: Scratch, link: int, terms: Any, v: int, slot: int) -> None:
    """Offer the new vertex v to the terminals that fit its subtree."""
    start, fitting, keys = slot * len(s.need), s.fitting[slot], _keys(view, v)
    for word in range(len(s.live)):
        improved = _improved_blocks(view, s, v, slot, word)
        if not improved:
            continue
        _score_links(view, s, link, terms, pointer(s.fresh, 0), v, int64(s.gate[slot]), word, improved)
        while improved:
            j = _first_lane(word, improved)
            key, score = where(_load(s.need, j) < fitting, _block(view, keys, j), 0xFFFF), _load(s.fresh, j)
            old = _load(s.best_key, start + j)
            store(s.best_score, start + j, where(key < old, score, _load(s.best_score, start + j)))
            store(s.best_key, start + j, where(key < old, key, old))
            old = _load(s.best_key, j)
            _set_overall(s, j, where(key < old, key, old), where(key < old, score, _load(s.best_score, j)))
            improved &= improved - 1


@helper
def _take_new_scores(s: Scratch, slot: int, word: int, blocks: int) -> None:
    """Give a subtree the `fresh` scores of all its links, and so too the terminals whose shortest point it has."""
    width, fitting = len(s.need), s.fitting[slot]
    while blocks:
        j = _first_lane(word, blocks)
        key, old, score = _load(s.best_key, slot * width + j), _load(s.best_key, j), _load(s.fresh, j)
        store(s.best_score, slot * width + j, score)
        leads = (key <= old) & (key < _load(s.best_key, _ROOT * width + j)) & (_load(s.need, j) < fitting)
        _set_overall(s, j, where(leads, key, old), where(leads, score, _load(s.best_score, j)))
        blocks &= blocks - 1


@helper
def _offer_at_a_new_load(view: _View, s: Scratch, pieces: Pieces, terms: Any, v: int, slot: int, load: int) -> None:
    """As `_offer`, for a score with a load: all links to v's subtree are scored anew."""
    start, fitting, keys, gate = slot * len(s.need), s.fitting[slot], _keys(view, v), int64(s.gate[slot])
    kept = aim_at_subtree(terms, pieces, slot, load)
    for word in range(len(s.live)):
        improved = _improved_blocks(view, s, v, slot, word)
        _score_links(view, s, pieces.compute, terms, pointer(pieces.fresh, 0), v, gate, word, improved)
        reached = s.reached[slot, word] = (improved if v == gate else s.reached[slot, word] | improved) & s.live[word]
        while improved:
            j = _first_lane(word, improved)
            key, old = _block(view, keys, j), _load(s.best_key, start + j)
            is_nearer = (key < old) & (_load(s.need, j) < fitting)
            keep_fresh(pieces, kept, j, is_nearer)
            store(s.best_key, start + j, where(is_nearer, key, old))
            improved &= improved - 1
        _score_links(view, s, pieces.combine, terms, pointer(s.fresh, 0), v, gate, word, reached)
        _take_new_scores(s, slot, word, reached)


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
                short_loop()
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
def _bounded_next_vertex(s: Scratch) -> int:
    """The slow way, for a step in which a score that counts as `WORST` leads."""
    least, number = INFINITY, _NO_NUMBER
    for j in range(len(s.demand)):
        short_loop()
        total = s.best_score[_OVERALL, j] + s.own[j]
        total = total if abs(total) < WORST else WORST
        if s.need[j] < _LINKED and (total < least or (total == least and s.number[j] < number)):
            least, number = total, s.number[j]
    return number - 1


@helper
def _next_vertex(s: Scratch) -> int:
    """The lowest vertex among those with the least score."""
    running = _load(s.block_least, 0)
    for block in range(LANES, len(s.block_least), LANES):
        short_loop()
        more = _load(s.block_least, block)
        running = where(more < running, more, running)
    least, number = lowest(running), _NO_NUMBER
    if not abs(least) < WORST:
        return _bounded_next_vertex(s)
    for start in range(0, len(s.block_least), LANES):
        blocks = lane_bits(_load(s.block_least, start) == least)
        while blocks:
            j = (start + trailing_zeros(blocks)) * LANES
            tied = _load(s.best_score, j) + _load(s.own, j) == least
            number = min(number, lowest(where(tied, _load(s.number, j), _NO_NUMBER)))
            blocks &= blocks - 1
    return number - 1


@lean_kernel
def construct(
    tables: Tables,
    patch: Patch,
    s: Scratch,
    scorers: Scorers,
    batch: Batch,
    pieces: Pieces | None,
    start: int,
    parents: np.ndarray,
) -> int:
    """Fill the rows of `parents` from `start` on. Return the first that is left, should the slots run out."""
    count, width, level_count, terms = len(s.demand), len(s.need), len(s.waiting) - 1, scorers.terms[0]
    for i in range(start, len(parents)):
        move, v = int64(batch.moves[i]), batch.first
        view = _View(tables, patch, move, int64(patch.lane[move]) if move >= 0 else -1, s.lane_numbers)
        load_weights(scorers, 0, batch, i)
        _begin(view, s, batch, terms, int64(batch.moving[i]))
        parents[i, tables.vertex[count]] = -1
        open_count = smallest = 0
        for left in range(count - 1, -1, -1):
            parent = row_of_key(tables, patch, move, v, s.best_key[_OVERALL, v])
            above = parent
            if batch.gives_gates:
                above = v if parent == count else int64(s.gate[s.slot_of[parent]])
            parents[i, tables.vertex[v]] = tables.vertex[above]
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
                s.gate[slot], s.room[slot] = v, batch.capacity
                for j in range(0, width, LANES):
                    store(s.best_key, slot * width + j, _load(s.best_key, _ROOT * width + j))
            else:
                slot = int64(s.slot_of[parent])
            s.slot_of[v] = slot
            s.room[slot] -= s.demand[v]
            fitting = s.fitting[slot] = min(level_count, _levels_within(s.levels, s.room[slot]))
            if fitting <= smallest:
                open_count = _close_full(s, open_count, smallest)
            elif pieces is None:
                _offer(view, s, batch.link, terms, v, slot)
            else:
                _offer_at_a_new_load(view, s, pieces, terms, v, slot, batch.capacity - s.room[slot])
            if parent != count and fitting < level_count:
                _evict(s, slot, open_count)
            v = int64(tables.row[_next_vertex(s)])
    return len(parents)
