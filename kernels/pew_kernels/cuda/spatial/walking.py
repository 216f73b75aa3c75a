"""Walking from a box to the terminals whose subtrees have room, through the nearer children of each box first.

A box's `roomiest` is no less than the room of any of its lanes. A walk lowers it where it has entered a box in vain.
"""

from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import Float, Memory, Test, Word
from pew_kernels.cuda.language.layouts import WORD, WORDS
from pew_kernels.cuda.language.words import ballot, bits, read, shared_memory, sync_warp, view, where, word
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.spatial.atlas import (
    TOP,
    Atlas,
    Box,
    box_at,
    box_of_lane,
    child_in,
    children_of,
    family_of,
    lane_in,
    most_of,
    parent_of,
    squared,
    squared_gap,
    warp_highest,
    warp_lowest,
)

_MOST_LEVELS = 7


def stack_bytes(threads: int) -> int:
    """The shared memory in which a walk keeps each thread's keys of the levels above."""
    return _MOST_LEVELS * threads * WORD.size


class Search(NamedTuple):
    members: Memory
    boxes: Memory
    start: Box
    need: Word
    """The room that is looked for."""
    passed_gate: Word


class Link(NamedTuple):
    """From a thread's terminal to another's lane."""

    cost: Float
    other: Word


class Walk(NamedTuple):
    """A thread's *keys* stand for its box in a family and its lane in a leaf, and are `NONE` once those are passed."""

    family: Word
    box_key: Word
    stack_place: Word
    first_lane: Word
    lane_key: Word


@portable
def is_nearer(atlas: Atlas, link: Link, rival: Link) -> Test:
    """Ties go to the lowest number, and so to the root."""
    has_lower_number = atlas.facts[link.other].number < atlas.facts[rival.other].number
    return (link.cost < rival.cost) | ((link.cost == rival.cost) & has_lower_number)


@portable
def _key_of(atlas: Atlas, search: Search, box: Box, is_open: Test) -> Word:
    """Keys order as their gaps do, and end in their thread's number."""
    gap = squared_gap(atlas, search.start, box)
    return where(is_open, bits(gap) & -atlas.variant.warp.lanes | atlas.thread, NONE)


@portable
def _thread_of(atlas: Atlas, key: Word) -> Word:
    return key & atlas.variant.warp.lanes - 1


@portable
def last_key_for(atlas: Atlas, is_seeking: Test, reach: Float) -> Word:
    """The highest that lies within the reach of some seeking thread."""
    return bits(squared(most_of(atlas, is_seeking, reach))) | atlas.variant.warp.lanes - 1


@portable
def _has_room(atlas: Atlas, search: Search, box: Word, room: Word) -> Test:
    """`room` is that of this thread's child or lane of the box."""
    is_enough = room >= search.need
    if ballot(is_enough) == 0:
        most = warp_highest(atlas, room)
        sync_warp()
        if atlas.thread == 0:
            search.boxes[box].roomiest = most
        sync_warp()
    return is_enough


@portable
def begin_walk(atlas: Atlas, search: Search) -> Walk:
    key = _key_of(atlas, search, box_at(atlas, atlas.thread), search.boxes[atlas.thread].roomiest >= search.need)
    return Walk(word(TOP), key, atlas.thread, word(0), word(NONE))


@portable
def next_terminal(atlas: Atlas, search: Search, walk: Walk, last_key: Word) -> tuple[Word, Walk]:
    """The lane of the next one within reach, or `NONE`."""
    family, box_key, stack_place, first_lane, lane_key = walk
    stack, nearest_lane = view(shared_memory(), WORDS), warp_lowest(atlas, lane_key)
    while nearest_lane > last_key:
        nearest = warp_lowest(atlas, box_key)
        if nearest > last_key:
            if family == TOP:
                return word(NONE), walk
            family = family_of(atlas, parent_of(family))
            stack_place -= atlas.variant.warp.lanes
            box_key = stack[stack_place]
            continue
        box = child_in(atlas, family, _thread_of(atlas, nearest))
        box_key = where(box_key == nearest, NONE, box_key)
        if box < atlas.first_leaf:
            stack[stack_place] = box_key
            stack_place += atlas.variant.warp.lanes
            family = children_of(box)
            child = child_in(atlas, family, atlas.thread)
            is_open = _has_room(atlas, search, box, search.boxes[child].roomiest)
            box_key = _key_of(atlas, search, box_at(atlas, child), is_open)
        else:
            first_lane = lane_in(atlas, box, 0)
            member = read(search.members[first_lane + atlas.thread])
            is_open = _has_room(atlas, search, box, member.room) & (member.gate != search.passed_gate)
            lane_key = _key_of(atlas, search, box_of_lane(atlas, first_lane + atlas.thread), is_open)
            nearest_lane = warp_lowest(atlas, lane_key)
    lane_key = where(lane_key == nearest_lane, NONE, lane_key)
    return first_lane + _thread_of(atlas, nearest_lane), Walk(family, box_key, stack_place, first_lane, lane_key)
