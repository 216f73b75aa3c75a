"""The lane with the lowest score, and among ties the lowest number. Each box of an atlas keeps its own winner."""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.simd import lowest, where
from pew_kernels.cpu.tables import uninitialised
from pew_kernels.spatial.atlas import LANE_BITS, LANES, TOP, Atlas, at, first_lane_of, load, place_of_lowest, put

_LAST_TAG = 2**63 - 1


class Tournament(NamedTuple):
    scores: np.ndarray
    """By lane. One that takes no part has infinity."""
    best_scores: np.ndarray
    best_tags: np.ndarray
    is_marked: np.ndarray
    marked: np.ndarray
    """The boxes whose winner may have changed."""
    mark_count: np.ndarray


def filled_with(value: float, length: int, dtype: type) -> np.ndarray:
    array = uninitialised((length,), dtype)
    array[:] = value
    return array


def make_tournament(atlas: Atlas, dtype: type) -> Tournament:
    lanes, boxes = len(atlas.tags), len(atlas.boxes.low.x)
    return Tournament(
        scores=filled_with(math.inf, lanes, dtype),
        best_scores=filled_with(math.inf, boxes, dtype),
        best_tags=filled_with(0, boxes, np.int64),
        is_marked=np.zeros(boxes, np.uint8),
        marked=np.empty(boxes, np.int32),
        mark_count=np.zeros(1, np.int64),
    )


@helper
def mark(tournament: Tournament, box: int) -> None:
    """To be called for a leaf in which a score has changed."""
    count = at(tournament.mark_count, 0)
    put(tournament.marked, count, box)
    put(tournament.mark_count, 0, count + 1 - at(tournament.is_marked, box))
    put(tournament.is_marked, box, 1)


@helper
def _decide(atlas: Atlas, tournament: Tournament, box: int) -> bool:
    """Return whether the box has another winner or score."""
    if box >= atlas.first_leaf:
        first = first_lane_of(atlas, box)
        scores = load(tournament.scores, first)
        tag = at(atlas.tags, first + place_of_lowest(scores))
    else:
        scores = load(tournament.best_scores, box * LANES)
        tag = lowest(where(scores == lowest(scores), load(tournament.best_tags, box * LANES), _LAST_TAG))
    score = lowest(scores)
    has_changed = (score != at(tournament.best_scores, box)) | (tag != at(tournament.best_tags, box))
    put(tournament.best_scores, box, score)
    put(tournament.best_tags, box, tag)
    return has_changed


@helper
def winning_tag(atlas: Atlas, tournament: Tournament) -> int:
    """Or -1, where no lane takes part. Boxes are decided in the order of their marks, and so level by level."""
    done = 0
    while done < at(tournament.mark_count, 0):
        box = int64(at(tournament.marked, done))
        put(tournament.is_marked, box, 0)
        if _decide(atlas, tournament, box) and box != TOP:
            mark(tournament, box >> LANE_BITS)
        done += 1
    put(tournament.mark_count, 0, 0)
    return at(tournament.best_tags, TOP) if at(tournament.best_scores, TOP) < math.inf else -1
