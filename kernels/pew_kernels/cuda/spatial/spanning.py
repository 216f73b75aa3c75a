"""Replacing each main subtree by the minimum spanning tree of its terminals and the root, with Prim's algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import Kernel, Memory, Word
from pew_kernels.cuda.language.layouts import WORD, WORDS, columns, record
from pew_kernels.cuda.language.words import (
    bits,
    block_number,
    lesser,
    read,
    sync_warp,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.spatial.atlas import Atlas, Tables, cost_between, lowest_where, open_atlas, warp_lowest
from pew_kernels.cuda.spatial.variants import MEMBER, PROGRESS, Batch, SpatialVariant

_WAITING = record(lane=WORD, number=WORD, cost=WORD, source=WORD)
"""A terminal that is not linked yet, with the bits of its best link's cost, and the number of that link's other end."""
STATE = columns(member=MEMBER, waiting=_WAITING)
"""It takes the place of the state that built the subtrees."""


@dataclass(frozen=True)
class SpanningVariant(SpatialVariant):
    kind = "spatial_spanning"

    def define(self) -> Kernel:
        def spanning(tables: Tables, batch: Batch) -> None:
            _go_on(open_atlas(self, tables), batch)

        return spanning


class _Rank(NamedTuple):
    """Links are ordered by their cost, and then by the numbers of their ends."""

    cost: Word
    lower: Word
    higher: Word


@portable
def _next_gate(atlas: Atlas, state: Memory, start: Word) -> Word:
    """The first from this lane on, or `NONE`."""
    gate = word(NONE)
    while (gate == NONE) & (start < atlas.root):
        lane = lesser(start + atlas.thread, atlas.root - 1)
        gate = lowest_where(atlas, state.member[lane].gate == lane, lane)
        start += atlas.variant.warp.lanes
    return gate


@portable
def _line_up(atlas: Atlas, state: Memory, gate: Word) -> Word:
    """Return how many members the gate has. Each begins with its link to the root."""
    count, member = word(0), gate
    while member != atlas.root:
        if atlas.thread == 0:
            state.waiting[count].lane = member
        count += 1
        member = state.member[member].next
    sync_warp()
    place = atlas.thread
    while place < count:
        waiting = state.waiting[place]
        lane = waiting.lane
        waiting.number, waiting.cost, waiting.source = atlas.facts[lane].number, bits(atlas.facts[lane].to_root), 0
        place += atlas.variant.warp.lanes
    return count


@portable
def _offer_links(atlas: Atlas, state: Memory, count: Word, newest: Word) -> tuple[_Rank, Word]:
    """Those from the lane that was linked last, unless that is the root's. Return this thread's best, and its place."""
    best, best_place = _Rank(word(NONE), word(NONE), word(NONE)), word(NONE)
    place, offerer = atlas.thread, atlas.facts[newest].number
    while place < count:
        lane, number, cost, source = read(state.waiting[place])
        offered = bits(cost_between(atlas, newest, lane))
        if (newest != atlas.root) & ((offered < cost) | ((offered == cost) & (offerer < source))):
            cost, source = offered, offerer
            state.waiting[place].cost, state.waiting[place].source = cost, source
        lower = lesser(number, source)
        higher = number + source - lower
        has_lower_ends = (lower < best.lower) | ((lower == best.lower) & (higher < best.higher))
        if (cost < best.cost) | ((cost == best.cost) & has_lower_ends):
            best, best_place = _Rank(cost, lower, higher), place
        place += atlas.variant.warp.lanes
    return best, best_place


@portable
def _link_the_best(atlas: Atlas, state: Memory, parents: Memory, count: Word, newest: Word) -> Word:
    """Return its lane. The last waiting terminal takes its place."""
    own, own_place = _offer_links(atlas, state, count, newest)
    is_best = own.cost == warp_lowest(atlas, own.cost)
    is_best &= own.lower == lowest_where(atlas, is_best, own.lower)
    is_best &= own.higher == lowest_where(atlas, is_best, own.higher)
    place = lowest_where(atlas, is_best, own_place)
    sync_warp()
    linked, last = read(state.waiting[place]), read(state.waiting[count - 1])
    sync_warp()
    if atlas.thread == 0:
        parents[atlas.facts[linked.lane].vertex] = atlas.facts[atlas.lane_of_number[linked.source]].vertex
        freed = state.waiting[place]
        freed.lane, freed.number, freed.cost, freed.source = last
    sync_warp()
    return linked.lane


@portable
def _go_on(atlas: Atlas, batch: Batch) -> None:
    tree = block_number()
    progress = view(batch.progress, PROGRESS, tree)
    is_done, passed, count, newest = read(progress)
    state = with_length(view(batch.states, STATE, tree), atlas.lane_count)
    work_left = where(is_done != 0, 0, batch.work)
    while work_left > 0:
        if count == 0:
            gate = _next_gate(atlas, state, passed)
            if gate == NONE:
                is_done = word(1)
                break
            passed, count, newest = gate + 1, _line_up(atlas, state, gate), atlas.root
        newest = _link_the_best(atlas, state, view(batch.parents, WORDS, tree), count, newest)
        work_left -= 2 + (count >> atlas.variant.warp.shift)
        count -= 1
    sync_warp()
    if atlas.thread == 0:
        progress.is_done, progress.steps, progress.pending, progress.newest = is_done, passed, count, newest
