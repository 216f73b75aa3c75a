"""Merging subtrees without a matrix. A merge touches only its two subtrees, and the terminals with a partner in them.

A terminal has a *seat* for each of its partners, in any order. The seats whose partners lie in one subtree form a
ring, with a head that belongs to its gate. One thread follows the lists and rings of a merge, and notes the terminals
that are *stale*. Then each thread refreshes one of those. A new partner comes from a short list of neighbours, and
only where that has run out does the warp walk the atlas for one.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Kernel, Loaded, Memory, Test, Word
from pew_kernels.cuda.language.layouts import FLOAT, WORD, WORDS, Array, Columns, columns, record
from pew_kernels.cuda.language.words import (
    Lookups,
    as_float,
    ballot,
    block_number,
    formula,
    read,
    sync_warp,
    to_float,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.merging.links import Terms
from pew_kernels.cuda.scores import NONE, as_ordered_word, bounded
from pew_kernels.cuda.spatial.atlas import (
    Atlas,
    Spot,
    Tables,
    box_around,
    cost_between,
    demand_of,
    is_empty,
    lowest_where,
    noise_of,
    open_atlas,
    reach_of,
    spot_at,
    squared,
    squared_length,
    warp_highest,
    warp_lowest,
)
from pew_kernels.cuda.spatial.tournament import decide_above, winner
from pew_kernels.cuda.spatial.variants import BOXES, CLOSED, MEMBER, PROGRESS, Batch, ScoringVariant
from pew_kernels.cuda.spatial.walking import Link, Search, begin_walk, is_nearer, last_key_for, next_terminal
from pew_kernels.rules.program import INFINITY, ZERO

NEIGHBOURS = 32
"""In each terminal's list."""
SEAT = record(partner=WORD, cost=FLOAT)
"""An empty seat has the root, and a cost below which there is no further partner."""
_LISTS = Array(Array(SEAT, NEIGHBOURS))
_RING = record(next=WORD, previous=WORD)
_RINGS = Array(_RING)
_STALE = -1
"""In place of the chosen partner."""


@dataclass(frozen=True)
class MergingVariant(ScoringVariant):
    kind = "spatial_merging"

    @property
    def seat_bits(self) -> int:
        """A seat's place in the rings has its terminal above so many bits. The gates' heads come after all seats."""
        return (self.score.partners - 1).bit_length()

    @property
    def state(self) -> Columns:
        return columns(
            member=MEMBER,
            seats=Array(SEAT, self.score.partners),
            rings=Array(_RING, (1 << self.seat_bits) + 1),
            cursor=WORD,
            chosen=WORD,
            score=WORD,
            stale=WORD,
        )

    def define(self) -> Kernel:
        def merging(tables: Tables, batch: Batch, neighbours: DeviceArray, links_are_kept: int) -> None:
            _go_on(self, open_atlas(self, tables), neighbours, batch, links_are_kept)

        return merging


class _Forest(NamedTuple):
    """What stays the same throughout a construction."""

    variant: MergingVariant
    atlas: Atlas
    neighbours: Memory
    state: Memory
    rings: Memory
    boxes: Memory
    parents: Memory
    setting: Memory
    capacity: Word
    given_capacity: Float


class _Seeker(NamedTuple):
    """A terminal, and what its partners must meet."""

    lane: Word
    gate: Word
    load: Word
    limit: Float


@portable
def _head_of(forest: _Forest, gate: Word) -> Word:
    return (forest.atlas.lane_count << forest.variant.seat_bits) + gate


@portable
def _ring_place(forest: _Forest, i: Word, seat: int) -> Word:
    return (i << forest.variant.seat_bits) + seat


@portable
def _join(rings: Memory, first: Word, second: Word) -> None:
    rings[first].next = second
    rings[second].previous = first


@portable
def _begin_terminal(forest: _Forest, i: Word) -> None:
    atlas, state = forest.atlas, forest.state
    state.member[i].gate = i
    state.member[i].room = where(i < atlas.root, forest.capacity - atlas.facts[i].demand, CLOSED)
    state.member[i].next, state.member[i].last = atlas.root, i
    state.cursor[i] = 0
    state.score[i] = NONE
    state.stale[i] = i
    _join(forest.rings, _head_of(forest, i), _head_of(forest, i))
    for k in range(forest.variant.score.partners):
        state.seats[i][k].partner, state.seats[i][k].cost = atlas.root, ZERO
        _join(forest.rings, _ring_place(forest, i, k), _ring_place(forest, i, k))
    if i <= atlas.root:
        forest.parents[atlas.facts[i].vertex] = where(i < atlas.root, atlas.facts[atlas.root].vertex, -1)


@portable
def _begin(forest: _Forest) -> None:
    """Link every terminal to the root, and make it stale."""
    atlas, boxes = forest.atlas, forest.boxes
    i = atlas.thread
    while i < atlas.lane_count:
        _begin_terminal(forest, i)
        i += atlas.variant.warp.lanes
    box = atlas.thread
    while box < atlas.box_count:
        boxes[box].score, boxes[box].number = NONE, NONE
        boxes[box].roomiest = where(is_empty(atlas, box), CLOSED, forest.capacity - atlas.least_demand)
        box += atlas.variant.warp.lanes
    sync_warp()


@portable
def _seeker(forest: _Forest, i: Word) -> _Seeker:
    own = read(forest.state.member[i])
    return _Seeker(i, own.gate, forest.capacity - own.room, forest.atlas.facts[own.gate].to_root)


@portable
def _fits(seeker: _Seeker, other: Loaded) -> Test:
    """What does not fit now never will."""
    return (other.gate != seeker.gate) & (other.room >= seeker.load)


@portable
def _is_seated(forest: _Forest, i: Word, j: Word) -> Test:
    """A lone seat is refilled only once its partner does not fit."""
    is_seated = False
    if forest.variant.score.partners > 1:
        for k in range(forest.variant.score.partners):
            is_seated |= forest.state.seats[i][k].partner == j
    return is_seated


@portable
def _walk_for_partners(forest: _Forest, own: _Seeker, spot: Spot, is_seeking: Test) -> tuple[Link, Word]:
    """For some terminals of one subtree: each one's nearest that suits it and has no seat. Also return the work."""
    atlas, work = forest.atlas, word(1)
    need, gate = lowest_where(atlas, is_seeking, own.load), lowest_where(atlas, is_seeking, own.gate)
    search = Search(forest.state.member, forest.boxes, box_around(atlas, is_seeking, spot), need, gate)
    best, reach = Link(own.limit, atlas.root), reach_of(atlas, own.limit)
    walk, last_key = begin_walk(atlas, search), last_key_for(atlas, is_seeking, reach)
    while True:
        j, walk = next_terminal(atlas, search, walk, last_key)
        if j == NONE:
            return best, work
        work += 1
        is_near = is_seeking & (squared_length(atlas, spot, spot_at(atlas, j)) <= squared(reach))
        if ballot(is_near) != 0:
            link = Link(cost_between(atlas, own.lane, j), j)
            if is_nearer(atlas, link, best) & (not _is_seated(forest, own.lane, j)):
                best = link
            reach = reach_of(atlas, best.cost)
            last_key = last_key_for(atlas, is_seeking, reach)


@portable
def _next_neighbour(forest: _Forest, own: _Seeker) -> Link:
    """The next in a terminal's list that suits it. Where the list has run out, `NONE` at the cost of its last."""
    state, neighbours = forest.state, forest.neighbours[own.lane]
    cursor = state.cursor[own.lane]
    found = Link(neighbours[NEIGHBOURS - 1].cost, word(NONE))
    while cursor < NEIGHBOURS:
        partner, cost = read(neighbours[cursor])
        if cost >= own.limit:
            found = Link(cost, forest.atlas.root)
            break
        cursor += 1
        if _fits(own, read(state.member[partner])):
            found = Link(cost, partner)
            break
    state.cursor[own.lane] = cursor
    return found


@portable
def _walk_where_needed(forest: _Forest, own: _Seeker, link: Link, least_cost: Float) -> tuple[Link, Word]:
    """Terminals of one subtree walk together, if they lie about as near to each other as their partners can."""
    atlas, work = forest.atlas, word(0)
    while True:
        leader = lowest_where(atlas, link.other == NONE, own.lane)
        if leader == NONE:
            break
        spot = spot_at(atlas, own.lane)
        apart = squared_length(atlas, spot, spot_at(atlas, leader))
        is_near = apart <= squared(reach_of(atlas, least_cost))
        is_seeking = (link.other == NONE) & (own.gate == forest.state.member[leader].gate) & is_near
        found, own_work = _walk_for_partners(forest, own, spot, is_seeking)
        if is_seeking:
            link = found
        work += own_work
    return link, work


@portable
def _move_to_rings(forest: _Forest, place: Word, partner: Word, is_moving: Test) -> Word:
    """One thread's seat at a time. Empty seats gather in the root's ring, which nothing follows. Return the work."""
    atlas, rings, work = forest.atlas, forest.rings, word(0)
    head = _head_of(forest, forest.state.member[partner].gate)
    waiting = where(is_moving, atlas.thread, NONE)
    while True:
        turn = warp_lowest(atlas, waiting)
        if turn == NONE:
            break
        if waiting == turn:
            old = read(rings[place])
            _join(rings, old.previous, old.next)
            _join(rings, place, rings[head].next)
            _join(rings, head, place)
            waiting = word(NONE)
        sync_warp()
        work += 1
    return work


@portable
def _refill(forest: _Forest, own: _Seeker, is_stale: Test, k: int) -> Word:
    """Give a new partner to each thread's seat k that needs one. Return the work that it took."""
    atlas, seat = forest.atlas, forest.state.seats[own.lane][k]
    partner, cost = read(seat)
    is_lacking = is_stale & (cost < own.limit) & (not _fits(own, read(forest.state.member[partner])))
    link = Link(INFINITY, atlas.root)
    if is_lacking & (forest.capacity - own.load >= atlas.least_demand):
        link = _next_neighbour(forest, own)
    link, work = _walk_where_needed(forest, own, link, where(cost < link.cost, link.cost, cost))
    sync_warp()
    if is_lacking:
        seat.partner, seat.cost = link.other, link.cost
    return work + _move_to_rings(forest, _ring_place(forest, own.lane, k), link.other, is_lacking)


@portable
def _cost(forest: _Forest, a: Word, b: Word) -> Float:
    sync_warp()  # Only so that the points are loaded anew. Those of a long formula would not fit in the registers.
    return where(a == b, ZERO, cost_between(forest.atlas, a, b))


_LOOKUPS = Lookups(_cost, demand_of, noise_of)


@portable
def _score(forest: _Forest, own: _Seeker, seat: Loaded) -> Word:
    facts, other = forest.atlas.facts, read(forest.state.member[seat.partner])
    terms = Terms(
        i=own.lane,
        j=seat.partner,
        g=own.gate,
        h=other.gate,
        i_to_j=seat.cost,
        root_to_i=facts[own.lane].to_root,
        root_to_j=facts[seat.partner].to_root,
        root_to_g=own.limit,
        root_to_h=facts[other.gate].to_root,
        load_g=to_float(own.load),
        load_h=to_float(forest.capacity - other.room),
        capacity=forest.given_capacity,
    )
    score = formula(forest.variant.score.program, forest.setting.weights, terms, _LOOKUPS, forest)
    return as_ordered_word(bounded(score) + ZERO)  # Adding zero ends any -0.


@portable
def _choose_a_partner(forest: _Forest, own: _Seeker, is_stale: Test) -> Test:
    """The one with the lowest score, and among ties the nearer. Return whether the terminal's score has changed."""
    atlas, state = forest.atlas, forest.state
    least, chosen = word(NONE), Link(INFINITY, atlas.root)
    for k in range(forest.variant.score.partners):
        seat = read(state.seats[own.lane][k])
        link, score = Link(seat.cost, seat.partner), where(seat.cost < own.limit, _score(forest, own, seat), NONE)
        if (k == 0) | (score < least) | ((score == least) & is_nearer(atlas, link, chosen)):
            least, chosen = score, link
    has_changed = is_stale & (least != state.score[own.lane])
    if is_stale:
        state.score[own.lane], state.chosen[own.lane] = least, chosen.other
    return has_changed


@portable
def _refresh(forest: _Forest, pending: Word) -> Word:
    """The last of the stale terminals, one for each thread. Return the work that it took."""
    atlas, state, work = forest.atlas, forest.state, word(1)
    place = pending - 1 - atlas.thread
    is_stale = place >= 0
    own = _seeker(forest, state.stale[place] if is_stale else atlas.root)
    for k in range(forest.variant.score.partners):
        work += _refill(forest, own, is_stale, k)
    has_changed = _choose_a_partner(forest, own, is_stale)
    decide_above(atlas, forest.boxes, state.score, own.lane, has_changed)
    return work


@portable
def _hang(forest: _Forest, i: Word, j: Word) -> None:
    """Link i to j, and turn the links between i and its gate around."""
    facts = forest.atlas.facts
    vertex, above, root = facts[i].vertex, facts[j].vertex, facts[forest.atlas.root].vertex
    while vertex != root:
        old = forest.parents[vertex]
        forest.parents[vertex] = above
        vertex, above = old, vertex


@portable
def _merge(forest: _Forest, i: Word, j: Word) -> Word:
    """One thread joins i's subtree to j's. Return how many terminals are stale."""
    state, rings, count = forest.state, forest.rings, word(0)
    own, other = read(state.member[i]), read(state.member[j])
    g, h, room = own.gate, other.gate, other.room - (forest.capacity - own.room)
    state.member[state.member[h].last].next = g
    state.member[h].last = state.member[g].last
    member = h
    while member != forest.atlas.root:
        state.member[member].gate, state.member[member].room = h, room
        state.chosen[member] = _STALE
        state.stale[count] = member
        count += 1
        member = state.member[member].next

    old_head, head = _head_of(forest, g), _head_of(forest, h)
    _join(rings, rings[head].previous, rings[old_head].next)
    _join(rings, rings[old_head].previous, head)
    place = rings[head].next
    while place != head:
        watcher = place >> forest.variant.seat_bits
        if state.chosen[watcher] != _STALE:
            state.chosen[watcher] = _STALE
            state.stale[count] = watcher
            count += 1
        place = rings[place].next
    return count


@portable
def _go_on(variant: MergingVariant, atlas: Atlas, neighbours: DeviceArray, batch: Batch, links_are_kept: int) -> None:
    tree = block_number()
    progress = view(batch.progress, PROGRESS, tree)
    is_done, steps, pending, _ = read(progress)
    if is_done != 0:
        return
    state = with_length(view(batch.states, variant.state, tree), atlas.lane_count)
    forest = _Forest(
        variant,
        atlas,
        neighbours=view(neighbours, _LISTS),
        state=state,
        rings=view(state.rings, _RINGS),
        boxes=view(batch.boxes, BOXES, tree),
        parents=view(batch.parents, WORDS, tree),
        setting=view(batch.settings, variant.setting, tree),
        capacity=word(batch.capacity),
        given_capacity=as_float(batch.given_capacity_bits),
    )
    if steps == 0:
        _begin(forest)
        steps, pending = word(1), atlas.root
    work_left = word(batch.work)
    while work_left > 0:
        if pending <= 0:
            i = winner(atlas, forest.boxes)
            if i == atlas.root:
                is_done = word(1)
                break
            if atlas.thread == 0:
                j = state.chosen[i]
                if links_are_kept != 0:
                    _hang(forest, i, j)
                pending = _merge(forest, i, j)
            sync_warp()
            pending = warp_highest(atlas, pending)
            work_left -= pending
            steps += 1
        work_left -= _refresh(forest, pending)
        pending -= atlas.variant.warp.lanes
    sync_warp()
    if atlas.thread == 0:
        progress.is_done, progress.steps, progress.pending = is_done, steps, pending
