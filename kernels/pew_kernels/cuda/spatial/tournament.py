"""The terminal with the lowest score, and among ties the lowest number. Each box keeps those two of its own *leader*.

Scores are ordered words. A lane that takes no part has `NONE`.
"""

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import Memory, Test, Word
from pew_kernels.cuda.language.words import read, sync_warp, where
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.spatial.atlas import (
    TOP,
    Atlas,
    child_in,
    family_of,
    lane_in,
    leaf_of,
    lowest_where,
    parent_of,
    warp_highest,
    warp_lowest,
)


@portable
def leader_among(atlas: Atlas, score: Word, number: Word) -> tuple[Word, Word]:
    """Each thread gives one's score and number."""
    least = warp_lowest(atlas, score)
    return least, lowest_where(atlas, score == least, number)


@portable
def _set_leader(atlas: Atlas, box: Memory, score: Word, number: Word) -> None:
    """Each thread gives the score and the number of its child or lane of the box."""
    leader = leader_among(atlas, score, number)
    if atlas.thread == 0:
        box.score, box.number = leader


@portable
def decide(atlas: Atlas, boxes: Memory, family: Word) -> None:
    """The leader of a family's parent."""
    sync_warp()
    child = read(boxes[child_in(atlas, family, atlas.thread)])
    _set_leader(atlas, boxes[parent_of(family)], child.score, child.number)


@portable
def decide_above(atlas: Atlas, boxes: Memory, scores: Memory, lane: Word, has_changed: Test) -> None:
    """Every box above the lanes whose scores have changed, level by level."""
    own_leaf = leaf_of(atlas, lane)
    waiting = where(has_changed, own_leaf, NONE)
    sync_warp()
    while True:
        leaf = warp_lowest(atlas, waiting)
        if leaf == NONE:
            break
        member = lane_in(atlas, leaf, atlas.thread)
        _set_leader(atlas, boxes[leaf], scores[member], atlas.facts[member].number)
        waiting = where(waiting == leaf, NONE, waiting)
    waiting = where(has_changed, family_of(atlas, own_leaf), TOP)
    while True:
        family = warp_highest(atlas, waiting)  # Lower levels have higher numbers.
        if family == TOP:
            break
        decide(atlas, boxes, family)
        waiting = where(waiting == family, family_of(atlas, parent_of(family)), waiting)


@portable
def winner(atlas: Atlas, boxes: Memory) -> Word:
    """Its lane, or the root's where no lane takes part."""
    sync_warp()
    top = read(boxes[atlas.thread])
    least, number = leader_among(atlas, top.score, top.number)
    sync_warp()
    return atlas.lane_of_number[where(least == NONE, 0, number)]
