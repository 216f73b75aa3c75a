"""Growing a tree without a matrix.

Each unlinked terminal keeps its link from its *source*, which is its shortest point, and its score. Each box knows the
`dearest` such link of its terminals. A step visits only the leaves that lie within that cost of the new
vertex, with a thread for each lane. Terminals whose source has no more room for them walk the atlas for another.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Kernel, Loaded, Test, Word
from pew_kernels.cuda.language.layouts import FLOATS, WORDS
from pew_kernels.cuda.language.words import (
    as_float,
    ballot,
    block_number,
    highest_bit,
    read,
    sync_warp,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.spatial.atlas import (
    TOP,
    Atlas,
    Box,
    Spot,
    Tables,
    box_at,
    box_of_lane,
    child_in,
    children_of,
    family_of,
    is_empty,
    lane_in,
    leaf_of,
    most_of,
    open_atlas,
    parent_of,
    reach_of,
    signed_square,
    spot_at,
    squared,
    squared_gap,
    squared_length,
    warp_lowest,
)
from pew_kernels.cuda.spatial.growing_terms import (
    LINKED,
    STATE,
    MovingVariant,
    Source,
    Tree,
    as_a_bound,
    between_terminals,
    is_moved,
    own_part_of,
    reach_for,
    score_of,
    source_at,
    to_root,
)
from pew_kernels.cuda.spatial.tournament import decide, leader_among, winner
from pew_kernels.cuda.spatial.variants import BOXES, CLOSED, PROGRESS, Batch
from pew_kernels.cuda.spatial.walking import Link, Search, begin_walk, is_nearer, last_key_for, next_terminal
from pew_kernels.rules.program import INFINITY, ZERO


@dataclass(frozen=True)
class GrowingVariant(MovingVariant):
    kind, state = "spatial_growing", STATE

    def define(self) -> Kernel:
        def growing(tables: Tables, batch: Batch, moves: DeviceArray, first: int) -> None:
            _go_on(self, open_atlas(self, tables), batch, moves, first)

        return growing


class _Newest(NamedTuple):
    """The terminal that was linked last."""

    spot: Spot
    number: Word
    source: Source


class _Ball(NamedTuple):
    """Around the spots of the terminals whose links a step changes."""

    centre: Box
    radius: Float


class _Summary(NamedTuple):
    """Of a lane or a box."""

    score: Word
    number: Word
    dearest: Float


@portable
def _summed_up(atlas: Atlas, own: _Summary) -> _Summary:
    """That of a box, where each thread gives that of its child or lane."""
    score, number = leader_among(atlas, own.score, own.number)
    return _Summary(score, number, most_of(atlas, True, own.dearest))


@portable
def _summary_of_leaf(tree: Tree, j: Word, cost: Float, score: Word) -> _Summary:
    return _summed_up(tree.atlas, _Summary(score, tree.atlas.facts[j].number, as_a_bound(tree, j, cost)))


@portable
def _stored_summary(tree: Tree, box: Word) -> _Summary:
    found = read(tree.boxes[box])
    return _Summary(found.score, found.number, found.dearest)


@portable
def _store_summary(tree: Tree, box: Word, summary: _Summary, is_asked: Test) -> None:
    if is_asked:
        tree.boxes[box].score, tree.boxes[box].number, tree.boxes[box].dearest = summary


@portable
def _sum_up_children(tree: Tree, box: Word) -> None:
    atlas = tree.atlas
    sync_warp()
    child = _stored_summary(tree, child_in(atlas, children_of(box), atlas.thread))
    _store_summary(tree, box, _summed_up(atlas, child), atlas.thread == 0)


@portable
def _begin_leaf(tree: Tree, root: Source, leaf: Word) -> None:
    state, j = tree.state, lane_in(tree.atlas, leaf, tree.atlas.thread)
    is_terminal = j < root.lane
    cost = where(is_terminal, to_root(tree, j), LINKED)
    own_part = own_part_of(tree, root, j, cost)
    score = where(is_terminal, score_of(tree, root, j, cost, own_part), NONE)
    state.link[j].cost, state.link[j].source = cost, 0
    state.rating[j].score, state.rating[j].own_part = score, own_part
    _store_summary(tree, leaf, _summary_of_leaf(tree, j, cost, score), tree.atlas.thread == 0)


@portable
def _begin(tree: Tree) -> None:
    """Make the root the source of every terminal."""
    atlas, state, boxes = tree.atlas, tree.state, tree.boxes
    j = atlas.thread
    while j < atlas.lane_count:
        state.member[j].gate, state.member[j].room = atlas.root, CLOSED
        state.member[j].to_gate = ZERO
        j += atlas.variant.warp.lanes
    box = atlas.thread
    while box < atlas.box_count:
        _store_summary(tree, box, _Summary(word(NONE), word(NONE), LINKED), True)
        boxes[box].roomiest = CLOSED
        box += atlas.variant.warp.lanes
    if atlas.thread == 0:
        tree.parents[atlas.facts[atlas.root].vertex] = -1
    sync_warp()
    root, box = source_at(tree, atlas.root, True), leaf_of(atlas, atlas.root)
    while box >= 0:
        if box >= atlas.first_leaf:
            _begin_leaf(tree, root, box)
        elif not is_empty(atlas, box):
            _sum_up_children(tree, box)
        box -= 1


@portable
def _is_near(tree: Tree, newest: _Newest, j: Word, cost: Float) -> Test:
    """Whether the newest may cost a terminal no more than this."""
    apart = squared_length(tree.atlas, newest.spot, spot_at(tree.atlas, j))
    return where(is_moved(tree, newest.source.lane), ZERO, apart) <= signed_square(reach_for(tree, j, cost))


@portable
def _offer_the_newest(tree: Tree, newest: _Newest, j: Word, link: Loaded) -> _Summary:
    """To a leaf's terminals, after a step that changes none of their other links."""
    state = tree.state
    rating, cost = read(state.rating[j]), between_terminals(tree, newest.source.lane, j)
    score = score_of(tree, newest.source, j, cost, rating.own_part)
    is_taken = (cost < link.cost) | ((cost == link.cost) & (newest.number < link.source))
    if is_taken:
        state.link[j].cost, state.link[j].source, state.rating[j].score = cost, newest.number, score
    return _summary_of_leaf(tree, j, where(is_taken, cost, link.cost), where(is_taken, score, rating.score))


@portable
def _better_link(tree: Tree, j: Word, link: Link, source: Word, is_asked: Test) -> Link:
    """A terminal's link, or the one from a linked terminal if that is nearer."""
    offered = Link(between_terminals(tree, source, j), source)
    return offered if is_asked & is_nearer(tree.atlas, offered, link) else link


@portable
def _walk_for_sources(tree: Tree, leaf: Word, is_seeking: Test) -> tuple[Link, Word]:
    """For some terminals of one leaf. Return each one's link, and the work that it took."""
    atlas, members, work = tree.atlas, tree.state.member, word(1)
    j = lane_in(atlas, leaf, atlas.thread)
    spot, demand = spot_at(atlas, j), where(is_seeking, atlas.facts[j].demand, NONE)
    search = Search(members, tree.boxes, box_at(atlas, leaf), warp_lowest(atlas, demand), word(NONE))
    best = Link(to_root(tree, j), atlas.root)
    if tree.variant.is_moved:
        best = _better_link(tree, j, best, tree.mover, demand <= members[tree.mover].room)
    reach = reach_for(tree, j, best.cost)
    walk, last_key = begin_walk(atlas, search), last_key_for(atlas, is_seeking, reach)
    while True:
        source, walk = next_terminal(atlas, search, walk, last_key)
        if source == NONE:
            return best, work
        work += 1
        fits = demand <= members[source].room
        if ballot(fits & (squared_length(atlas, spot, spot_at(atlas, source)) <= squared(reach))) != 0:
            best = _better_link(tree, j, best, source, fits)
            reach = reach_for(tree, j, best.cost)
            last_key = last_key_for(atlas, is_seeking, reach)


@portable
def _review(tree: Tree, newest: Word, leaf: Word) -> Word:
    """A leaf's terminals, after a step that may change any link from the newest's subtree. Return the work."""
    atlas, state, work = tree.atlas, tree.state, word(1)
    j, subtree = lane_in(atlas, leaf, atlas.thread), read(state.member[newest])
    cost, number = read(state.link[j])
    former = atlas.lane_of_number[number]
    link, fits = Link(cost, former), atlas.facts[j].demand <= subtree.room
    is_ours = (cost != LINKED) & (state.member[former].gate == subtree.gate)
    if subtree.room >= atlas.least_demand:
        link = _better_link(tree, j, link, newest, fits)
    is_evicted = is_ours & (not fits)
    if ballot(is_evicted) != 0:
        found, work = _walk_for_sources(tree, leaf, is_evicted)
        link = found if is_evicted else link
    has_changed = (link.other != former) | (tree.variant.score.has_load & is_ours)
    if ballot(has_changed) != 0:
        rating, source = read(state.rating[j]), source_at(tree, link.other, link.other == atlas.root)
        score = where(has_changed, score_of(tree, source, j, link.cost, rating.own_part), rating.score)
        if has_changed:
            state.link[j].cost, state.link[j].source = link.cost, atlas.facts[link.other].number
            state.rating[j].score = score
        _store_summary(tree, leaf, _summary_of_leaf(tree, j, link.cost, score), atlas.thread == 0)
    return work


@portable
def _children_in_reach(tree: Tree, ball: _Ball, family: Word) -> Word:
    """As bits: those with a terminal that something in the ball may be the source of."""
    atlas, box = tree.atlas, child_in(tree.atlas, family, tree.atlas.thread)
    reach = reach_of(atlas, tree.boxes[box].dearest) + ball.radius
    children = ballot(squared_gap(atlas, ball.centre, box_at(atlas, box)) <= signed_square(reach))
    sync_warp()
    return children


@portable
def _offer_in_twig(tree: Tree, lane: Word, twig: Word, leaves: Word) -> Word:
    """Each thread holds the summary of one of the twig's leaves meanwhile. Return the work that it took."""
    atlas, work = tree.atlas, word(0)
    newest = _Newest(spot_at(atlas, lane), atlas.facts[lane].number, source_at(tree, lane, False))
    own_leaf = child_in(atlas, children_of(twig), atlas.thread)
    own, first_lane = _stored_summary(tree, own_leaf), lane_in(atlas, own_leaf - atlas.thread, atlas.thread)
    while leaves != 0:
        place = highest_bit(leaves)
        leaves ^= word(1) << place
        j = first_lane + place * atlas.variant.warp.lanes
        link = read(tree.state.link[j])
        if ballot(_is_near(tree, newest, j, link.cost)) != 0:
            summary = _offer_the_newest(tree, newest, j, link)
            own = summary if place == atlas.thread else own
        work += 1
    _store_summary(tree, own_leaf, own, True)
    _store_summary(tree, twig, _summed_up(atlas, own), atlas.thread == 0)
    return work


@portable
def _review_in_twig(tree: Tree, newest: Word, twig: Word, leaves: Word) -> Word:
    work = word(0)
    while leaves != 0:
        work += _review(tree, newest, child_in(tree.atlas, children_of(twig), highest_bit(leaves)))
        leaves ^= word(1) << highest_bit(leaves)
    _sum_up_children(tree, twig)
    return work


@portable
def _spread(tree: Tree, newest: Word, family: Word) -> Word:
    """Visit the leaves that a step may change, below one family of *twigs*, which are the leaves' parents.

    So few boxes lie above the twigs that every step tests all twigs. Return the work that it took.
    """
    atlas, subtree, work = tree.atlas, read(tree.state.member[newest]), word(1)
    is_for_all_members = tree.variant.score.has_load | (subtree.room < atlas.most_demand)
    ball = _Ball(box_of_lane(atlas, newest), where(is_moved(tree, newest), INFINITY, ZERO))
    if is_for_all_members:
        ball = _Ball(box_of_lane(atlas, subtree.gate), tree.state.rating[subtree.gate].radius)
    twigs = _children_in_reach(tree, ball, family)
    while twigs != 0:
        twig = child_in(atlas, family, highest_bit(twigs))
        twigs ^= word(1) << highest_bit(twigs)
        leaves = _children_in_reach(tree, ball, children_of(twig))
        if leaves == 0:
            continue
        if is_for_all_members | (not tree.variant.has_plain_links):
            work += _review_in_twig(tree, newest, twig, leaves)
        else:
            work += _offer_in_twig(tree, newest, twig, leaves)
    while family != TOP:
        decide(atlas, tree.boxes, family)
        family = family_of(atlas, parent_of(family))
    return work


@portable
def _link(tree: Tree, j: Word) -> None:
    """One thread links a terminal to its source."""
    atlas, state = tree.atlas, tree.state
    source = atlas.lane_of_number[state.link[j].source]
    tree.parents[atlas.facts[j].vertex] = atlas.facts[source].vertex
    state.link[j].cost, state.rating[j].score = LINKED, NONE
    gate, room, radius, to_gate, member = j, tree.capacity, ZERO, ZERO, atlas.root
    if source != atlas.root:
        gate = state.member[source].gate
        room, radius = state.member[gate].room, state.rating[gate].radius
        to_gate = between_terminals(tree, gate, j)
        member = state.member[gate].next
        state.member[gate].next = j
    state.member[j].next, state.member[j].to_gate = member, to_gate
    reach = reach_for(tree, j, to_gate)
    state.rating[gate].radius = where(reach > radius, reach, radius)
    room -= atlas.facts[j].demand
    state.member[j].gate, state.member[j].room = gate, room
    state.member[gate].room = room
    while (room < atlas.most_demand) & (member != atlas.root):  # Older room does as well, while every terminal fits.
        state.member[member].room = room
        member = state.member[member].next
    box = leaf_of(atlas, j)
    while box >= 0 and tree.boxes[box].roomiest < room:
        tree.boxes[box].roomiest = room
        box = parent_of(family_of(atlas, box))


@portable
def _step(tree: Tree, j: Word) -> None:
    """Link a terminal, and take it out of its leaf and its twig."""
    atlas, state, leaf = tree.atlas, tree.state, leaf_of(tree.atlas, j)
    if atlas.thread == 0:
        _link(tree, j)
    sync_warp()
    own = lane_in(atlas, leaf, atlas.thread)
    summary = _summary_of_leaf(tree, own, state.link[own].cost, state.rating[own].score)
    _store_summary(tree, leaf, summary, atlas.thread == 0)
    _sum_up_children(tree, parent_of(family_of(atlas, leaf)))


@portable
def _go_on(variant: GrowingVariant, atlas: Atlas, batch: Batch, moves: DeviceArray, first: int) -> None:
    number = block_number()
    progress = view(batch.progress, PROGRESS, number)
    is_done, steps, pending, newest = read(progress)
    if is_done != 0:
        return
    setting = view(batch.settings, variant.setting, number)
    tree = Tree(
        variant,
        atlas,
        state=with_length(view(batch.states, STATE, number), atlas.lane_count),
        boxes=view(batch.boxes, BOXES, number),
        parents=view(batch.parents, WORDS, number),
        setting=setting,
        first=word(first),
        mover=setting.choices.moving,
        moved_costs=view(moves, FLOATS, setting.choices.move),
        capacity=word(batch.capacity),
        given_capacity=as_float(batch.given_capacity_bits),
    )
    if steps == 0:
        _begin(tree)
    first_family = family_of(atlas, parent_of(family_of(atlas, atlas.first_leaf)))
    last_family = family_of(atlas, parent_of(family_of(atlas, atlas.box_count - 1)))
    work_left = word(batch.work)
    while work_left > 0:
        if pending == 0:  # No family of twigs has yet to hear of the last step.
            newest = where(steps == 0, tree.first, winner(atlas, tree.boxes))
            _step(tree, newest)
            steps += 1
            if steps == atlas.root:
                is_done = word(1)
                break
            pending = last_family - first_family + 1
        sync_warp()
        pending -= 1
        work_left -= _spread(tree, newest, first_family + pending)
    sync_warp()
    if atlas.thread == 0:
        progress.is_done, progress.steps, progress.pending, progress.newest = is_done, steps, pending, newest
