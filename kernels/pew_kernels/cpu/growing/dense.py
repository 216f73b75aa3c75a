"""The kernel for small networks: no branch across the terminals, and several trees at once.

Each terminal has the key of its shortest point, and its score. Linking a vertex offers it to all of them: one row of
keys says to which it is nearer, and those take their scores from one scored row. Each subtree also keeps the keys of
its nearest members. Once one is too full for some terminal, those keys give the new shortest points, and the few scores
that change are read from their rows. A step's argmin feeds the next step's loads, so a few constructions advance in
turn to hide that latency. Each has a *frame*.

The link's part of a row's scores depends only on the vertex, its gate and the construction's family, so a family's
rows are kept and reused. A terminal's own part is added last.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.argmin import challenge, keep_leaders, no_leaders, winner
from pew_kernels.cpu.batch import Batch, Scorers, load_weights, weight_of
from pew_kernels.cpu.bytewise import (
    GROUP,
    LANE_NUMBERS,
    LANE_OF_PLACE,
    LANES,
    MOST_PLACES,
    PARTS,
    PLACE_OF_LANE,
    WORD,
    load_group,
    load_lanes,
    load_word,
    of_part,
)
from pew_kernels.cpu.growing.frames import Demands, Scratch
from pew_kernels.cpu.growing.ranks import LINKED, NO_KEY, Ranks, set_move
from pew_kernels.cpu.growing.terms import Pieces, aim_at, aim_at_root, aim_at_subtree, keep_fresh
from pew_kernels.cpu.scoring import score_row
from pew_kernels.cpu.simd import (
    float_bits,
    lane_bits,
    lesser,
    pick,
    pointer,
    row_at,
    short_loop,
    store,
    trailing_zeros,
    where,
)
from pew_kernels.cpu.tables import Patch, write_tree
from pew_kernels.rules.program import INFINITY, WORST

_unsigned = np.uint64
_MAGNITUDE, _WORST_BITS = (1 << 31) - 1, int(WORST.view(np.int32))


class _Fixed(NamedTuple):
    """What stays the same throughout a batch, as plain pointers and numbers."""

    terminals: int
    """Their count, and so the root's row."""
    width: int
    stride: int
    """The lengths of a row of floats, and of one of keys."""
    costs: Any
    keys: Any
    sources: Any
    sources_stride: int
    numbers: Any
    places: Any
    """Of each lane."""
    scores: Any
    scores_end: Any
    starts: Any
    link: int
    capacity: int


@helper
def _costs_from(fixed: _Fixed, t: int) -> Any:
    return pointer(fixed.costs, t * fixed.width)


@helper
def _keys_of(fixed: _Fixed, t: int) -> Any:
    return pointer(fixed.keys, t * fixed.stride)


@helper
def _subtree(frame: Any, fixed: _Fixed, gate: int) -> Any:
    return pointer(frame.subtrees, gate * fixed.stride)


@helper
def _shortest_point(frame: Any, fixed: _Fixed, lane: Any, place: Any) -> Any:
    return fixed.sources[int64(lane) * fixed.sources_stride + frame.key[place]]


@helper
def _aim_at_vertex(fixed: _Fixed, terms: Any, v: int, gate: int) -> None:
    from_gate, from_root = _costs_from(fixed, gate), _costs_from(fixed, fixed.terminals)
    aim_at(terms, v, _costs_from(fixed, v), gate, from_gate, from_gate[v], from_root[v])


@helper
def _start_of(frame: Any, fixed: _Fixed, v: Any, gate: Any) -> Any:
    """The entry that says where the scores of the links to a vertex stand."""
    return pointer(fixed.starts, np.uint32(frame.first_start + gate * frame.gate_step + v))


@helper
def _score_row(frame: Any, fixed: _Fixed, terms: Any) -> int:
    """Score the links to the newest vertex. Return where the link's part of those scores stands."""
    start = fixed.scores_end[0]
    fixed.scores_end[0] += fixed.width
    _aim_at_vertex(fixed, terms, int64(frame.step.vertex), int64(frame.step.gate))
    score_row(fixed.link, terms, pointer(fixed.scores, start))
    return start


@helper
def _count_fitting(demands: Demands, room: int) -> int:
    """How many terminals' demands are no more than this."""
    count, step = 0, MOST_PLACES // 2
    while step:
        count = pick(pointer(demands.ascending, count)[step - 1] <= room, count + step, count)
        step >>= 1
    return count


@helper
def _fitting(keys: Any, at: int, demands: Demands | None, fitting_count: int) -> Any:
    """A group's keys, without those of the terminals that do not fit."""
    if demands is None:
        return keys
    return where(load_group(demands.ranks, at) < fitting_count, keys, NO_KEY)


@helper
def _rescore_subtree(frame: Any, fixed: _Fixed, terms: Any, pieces: Pieces, first_slot: int) -> int:
    """Under a score with a load, all links to the newest vertex's subtree change. Return where their scores stand."""
    v, gate = int64(frame.step.vertex), int64(frame.step.gate)
    keys, old_keys, slot = _keys_of(fixed, v), _old_subtree(frame, fixed), first_slot + gate
    _aim_at_vertex(fixed, terms, v, gate)
    kept = aim_at_subtree(terms, pieces, slot, fixed.capacity - frame.step.room)
    score_row(pieces.compute, terms, pointer(pieces.fresh, 0))
    for at in range(0, fixed.width, GROUP):
        is_nearer = load_group(keys, at) < load_group(old_keys, at)
        for part in range(min(PARTS, (fixed.width - at) // LANES)):
            short_loop()
            keep_fresh(pieces, kept, at + part * LANES, of_part(is_nearer, part))
    start = (1 + slot) * fixed.width
    score_row(pieces.combine, terms, pointer(fixed.scores, start))
    return start


@helper
def _offer(frame: Any, fixed: _Fixed, scores: Any, demands: Demands | None, pieces: Pieces | None) -> None:
    """Offer the newest vertex to every terminal that fits its subtree, and find the leaders."""
    step = frame.step
    keys, subtree = _keys_of(fixed, int64(step.vertex)), _subtree(frame, fixed, int64(step.gate))
    old_subtree, leaders = _old_subtree(frame, fixed), no_leaders(fixed.numbers)
    fitting_count = 0 if demands is None else _count_fitting(demands, step.room)
    at = 0
    while True:
        key, old = _fitting(load_group(keys, at), at, demands, fitting_count), load_group(frame.key, at)
        nearest_member = _fitting(lesser(key, load_group(old_subtree, at)), at, demands, fitting_count)
        store(subtree, at, nearest_member)
        store(frame.key, at, lesser(old, key))
        stays = old <= key if pieces is None else (old < nearest_member) | (old == LINKED)
        for part in range(PARTS):
            j = at + part * LANES
            offered = load_lanes(scores, j) + load_lanes(frame.own, j)
            score = where(of_part(stays, part), load_lanes(frame.score, j), offered)
            store(frame.score, j, score)
            leaders = challenge(leaders, score, fixed.numbers, j)
            if j + LANES == fixed.width:
                keep_leaders(frame, leaders)
                return
        at += GROUP


@helper
def _close(frame: Any, gate: Any) -> None:
    frame.open_count -= 1
    for at in range(0, MOST_PLACES, GROUP):
        short_loop()
        found = lane_bits(load_group(frame.open, at) == gate)
        if found:
            frame.open[_unsigned(at + trailing_zeros(found))] = frame.open[frame.open_count]
            return


@helper
def _old_subtree(frame: Any, fixed: _Fixed) -> Any:
    """The keys of the newest vertex's subtree before it joined. Those of a new one are the root's, which are none."""
    step = frame.step
    return _subtree(frame, fixed, pick(step.gate == step.vertex, fixed.terminals, step.gate))


@helper
def _find_shortest_points(frame: Any, fixed: _Fixed) -> None:
    """Anew, among the root and the open subtrees. Terminals that get one in another subtree also get its score."""
    at = 0
    while at < fixed.width:
        old, to_root = load_word(frame.key, at), load_word(_keys_of(fixed, fixed.terminals), at)
        key = to_root
        for entry in range(frame.open_count):
            short_loop()
            key = lesser(key, load_word(_subtree(frame, fixed, int64(frame.open[_unsigned(entry)])), at))
        key = where(old == LINKED, old, key)
        store(frame.key, at, key)
        evicted = lane_bits((key != old) & (key != to_root))
        while evicted:
            place = _unsigned(at + trailing_zeros(evicted))
            j = LANE_OF_PLACE[place]
            source = _shortest_point(frame, fixed, j, place)
            scores = pointer(fixed.scores, _start_of(frame, fixed, source, frame.gate[source])[0])
            frame.score[j] = scores[j] + frame.own[j]
            evicted &= evicted - 1
        at += WORD


@helper
def _evict(frame: Any, fixed: _Fixed) -> None:
    """After a subtree has become too full for some terminals, give those new shortest points, and find the leaders."""
    _find_shortest_points(frame, fixed)
    at, leaders = 0, no_leaders(fixed.numbers)
    while True:
        is_at_root = load_group(frame.key, at) == load_group(_keys_of(fixed, fixed.terminals), at)
        for part in range(PARTS):
            j = at + part * LANES
            score = where(of_part(is_at_root, part), load_lanes(frame.root_score, j), load_lanes(frame.score, j))
            store(frame.score, j, score)
            leaders = challenge(leaders, score, fixed.numbers, j)
            if j + LANES == fixed.width:
                keep_leaders(frame, leaders)
                return
        at += GROUP


@subroutine
def _bounded_winner(frame: Any, count: int) -> int:
    """For the rare step in which a score that counts as `WORST` leads."""
    stay_apart()
    best, least = 0, INFINITY
    for column in range(LANES):
        for j in range(column, count, LANES):
            short_loop()
            score = frame.score[j] if abs(frame.score[j]) < WORST else WORST
            if frame.key[PLACE_OF_LANE[j]] != LINKED and score < least:
                best, least = j, score
    return best


@helper
def _link(frame: Any, fixed: _Fixed) -> None:
    """Link the chosen vertex to its shortest point."""
    v = frame.step.vertex
    place = fixed.places[v]
    parent = _shortest_point(frame, fixed, v, place)
    frame.step.parent = frame.parent[v] = parent
    frame.key[place] = LINKED
    frame.score[v] = INFINITY


@helper
def _join(frame: Any, fixed: _Fixed, demands: Demands | None) -> None:
    """Find the subtree that the newest vertex joins or opens. By selections, since a branch would be a coin toss."""
    step, open_count = frame.step, frame.open_count
    v, opens = step.vertex, step.parent == fixed.terminals
    gate = _unsigned(pick(opens, v, frame.gate[step.parent]))
    step.room = pick(opens, fixed.capacity, frame.room[gate]) - (1 if demands is None else demands.of_lane[v])
    step.scores = _start_of(frame, fixed, v, gate)[0]
    step.gate = frame.gate[v] = gate
    frame.open[open_count] = v
    frame.open_count = open_count + opens


@helper
def _smallest_waiting(frame: Any, demands: Demands) -> int:
    while frame.key[demands.places[_unsigned(frame.smallest)]] == LINKED:
        frame.smallest += 1
    return demands.ascending[_unsigned(frame.smallest)]


@helper
def _close_full(frame: Any, smallest: int) -> None:
    """Keep only the subtrees that have room for this demand."""
    kept = 0
    for place in range(frame.open_count):
        short_loop()
        gate = frame.open[_unsigned(place)]
        frame.open[_unsigned(kept)] = gate
        kept += frame.room[gate] >= smallest
    frame.open_count = kept


@helper
def _update(frame: Any, fixed: _Fixed, terms: Any, k: int, demands: Demands | None, pieces: Pieces | None) -> None:
    """Bring the shortest points, the scores and the leaders up to date with the newest link."""
    step = frame.step
    room, smallest, largest = step.room, 1, 1
    frame.room[step.gate] = room
    if demands is not None:
        smallest, largest = _smallest_waiting(frame, demands), demands.most
    if room >= smallest:
        start = int64(step.scores)
        if start == 0:
            if pieces is None:
                start = _score_row(frame, fixed, terms)
            else:
                start = _rescore_subtree(frame, fixed, terms, pieces, k * fixed.terminals)
            _start_of(frame, fixed, step.vertex, step.gate)[0] = start
        _offer(frame, fixed, pointer(fixed.scores, start), demands, pieces)
    if room < largest:
        if demands is None:
            _close(frame, step.gate)
        else:
            _close_full(frame, smallest)
        _evict(frame, fixed)


@helper
def _choose(frames: np.ndarray, together: int, count: int) -> None:
    """Find each frame's next vertex."""
    largest = 0
    for k in range(_unsigned(together)):
        short_loop()
        frames[k].step.vertex, least = winner(frames[k])
        largest = max(largest, float_bits(least) & _MAGNITUDE)
    for k in range(_unsigned(0 if largest < _WORST_BITS else together)):
        short_loop()
        if not abs(winner(frames[k])[1]) < WORST:
            frames[k].step.vertex = _bounded_winner(frames[k], count)


@subroutine
def _grow(
    frames: np.ndarray, fixed: _Fixed, terms: np.ndarray, together: int, demands: Demands | None, pieces: Pieces | None
) -> None:
    stay_apart()
    # A loop for each piece of a step, since a CPU overlaps only short chains of loads.
    for left in range(fixed.terminals - 1, -1, -1):
        for k in range(_unsigned(together)):
            short_loop()
            _link(frames[k], fixed)
        for k in range(_unsigned(together)):
            short_loop()
            _join(frames[k], fixed, demands)
        if left == 0:
            break
        for k in range(_unsigned(together)):
            _update(frames[k], fixed, terms[k], int64(k), demands, pieces)
        _choose(frames, together, fixed.terminals)


@helper
def _gates_matter(scratch: Scratch, batch: Batch, i: int) -> bool:
    """To the link's part of the scores, in construction i."""
    matter = scratch.gate_weights < 0
    for place in range(len(batch.values)):
        short_loop()
        matter |= (weight_of(batch, i, place) != 0) & (scratch.gate_weights >> place & 1 > 0)
    return matter


@helper
def _forget_rows(scratch: Scratch, fixed: _Fixed, batch: Batch, i: int) -> None:
    """Before construction i. Tell each frame where its rows will be entered."""
    fixed.scores_end[0] = fixed.width
    gate_step = fixed.terminals if scratch.shares_rows and _gates_matter(scratch, batch, i) else 0
    for entry in range(len(scratch.starts)):
        fixed.starts[entry] = 0
    for k in range(len(scratch.frames)):
        short_loop()
        scratch.frames[k].first_start = 0 if scratch.shares_rows else k * fixed.terminals
        scratch.frames[k].gate_step = gate_step


@helper
def _can_keep_rows(scratch: Scratch, fixed: _Fixed, batch: Batch, i: int) -> bool:
    """Whether the rows so far serve construction i, and leave room for all that its frames may add."""
    has_room = fixed.scores_end[0] + len(scratch.frames) * fixed.terminals * fixed.width <= scratch.scores.size
    return scratch.shares_rows and has_room and i > 0 and batch.families[i] == batch.families[i - 1]


@helper
def _begin(frame: Any, fixed: _Fixed, terms: Any, batch: Batch, i: int, has_root_row: bool) -> None:
    """Start construction i, with the root as every terminal's shortest point."""
    root, first, moving = fixed.terminals, batch.first, int64(batch.moving[i])
    aim_at_root(terms, _costs_from(fixed, root), _costs_from(fixed, first), _costs_from(fixed, moving))
    if not has_root_row:
        score_row(batch.link, terms, fixed.scores)
    score_row(batch.own, terms, pointer(frame.own, 0))
    for j in range(0, fixed.width, LANES):
        short_loop()
        score = load_lanes(fixed.scores, j) + load_lanes(frame.own, j)
        score = where(load_lanes(LANE_NUMBERS, j) < fixed.terminals, score, INFINITY)
        store(frame.root_score, j, score)
        store(frame.score, j, score)
    for at in range(0, fixed.stride, WORD):
        short_loop()
        store(frame.key, at, load_word(_keys_of(fixed, root), at))
    frame.step.vertex = first
    frame.open_count = frame.smallest = 0


@helper
def _alike_from(batch: Batch, start: int, most: int, shares_rows: bool) -> int:
    """How many constructions can advance together. They have one move, and one family if they share rows."""
    kinds, end = batch.families if shares_rows else batch.moves, start + 1
    while end < min(start + most, len(kinds)) and kinds[end] == kinds[start]:
        end += 1
    return end - start


@lean_kernel
def construct(
    vertex: np.ndarray,
    plain: Ranks,
    patch: Patch,
    scratch: Scratch,
    scorers: Scorers,
    batch: Batch,
    demands: Demands | None,
    pieces: Pieces | None,
    parents: np.ndarray,
) -> None:
    """Fill a row of `parents` for each construction. Without `demands`, each is 1."""
    frames, ranks = scratch.frames, scratch.ranks
    fixed = _Fixed(
        terminals=len(ranks.sources),
        width=ranks.costs.shape[1],
        stride=ranks.keys.shape[1],
        costs=pointer(ranks.costs, 0),
        keys=pointer(ranks.keys, 0),
        sources=pointer(ranks.sources, 0),
        sources_stride=ranks.sources.shape[1],
        scores=pointer(scratch.scores, 0),
        numbers=pointer(LANE_NUMBERS, 0),
        places=pointer(PLACE_OF_LANE, 0),
        scores_end=pointer(scratch.scores_end, 0),
        starts=pointer(scratch.starts, 0),
        link=batch.link,
        capacity=batch.capacity,
    )
    start, move = 0, -1
    while start < len(parents):
        if batch.moves[start] != move:
            set_move(plain, ranks, patch, move, int64(batch.moves[start]), scratch.nearer_counts)
            move = int64(batch.moves[start])
        together = _alike_from(batch, start, len(frames), scratch.shares_rows)
        keeps_rows = _can_keep_rows(scratch, fixed, batch, start)
        if not keeps_rows:
            _forget_rows(scratch, fixed, batch, start)
        for k in range(together):
            load_weights(scorers, k, batch, start + k)
            _begin(frames[k], fixed, scorers.terms[k], batch, start + k, keeps_rows)
        _grow(frames, fixed, scorers.terms, together, demands, pieces)
        for k in range(together):
            above = pointer(frames[k].gate if batch.gives_gates else frames[k].parent, 0)
            write_tree(above, pointer(vertex, 0), fixed.terminals, row_at(parents, start + k))
        start += together
