"""Walking outward from a box through an atlas's leaves, past those that have no terminal whose subtree has room."""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.simd import lane_bits, leading_zeros, lowest, store, where
from pew_kernels.cpu.tables import aligned
from pew_kernels.spatial.atlas import (
    LANE_BITS,
    LANES,
    TOP,
    Atlas,
    Box,
    at,
    by_box,
    first_lane_of,
    leaf_of,
    load,
    place_of_lowest,
    put,
    squared_gaps,
)

NEVER = 2**32 - 1
"""The load of a lane that nothing may be linked to."""
FARTHEST = 1e308
"""A reach that takes in everything."""
_PASSED = math.inf
_MOST_LEVELS = 8


class Loads(NamedTuple):
    by_lane: np.ndarray
    """That of each terminal's subtree."""
    lightest: np.ndarray
    """For each box, no more than the least of its lanes'. A walk raises it where it finds that loads have grown."""
    gaps: np.ndarray
    """For each level of the walk under way, the squared gaps to the children that it has yet to enter."""


class Walk(NamedTuple):
    start: Box
    most_load: int


def make_loads(atlas: Atlas, by_lane: np.ndarray) -> Loads:
    lightest = by_box(by_lane, atlas.first_leaf, np.minimum, NEVER)
    return Loads(by_lane, lightest, aligned((_MOST_LEVELS * LANES,), np.float64))


@helper
def _level_start(box: int) -> int:
    return (63 - leading_zeros(box) >> 2) << LANE_BITS


@helper
def _gaps_to_children(atlas: Atlas, loads: Loads, walk: Walk, box: int) -> Any:
    has_room = load(loads.lightest, box * LANES) <= walk.most_load
    return where(has_room, squared_gaps(walk.start, atlas.boxes, box * LANES), _PASSED)


@helper
def _keep_all_but(atlas: Atlas, loads: Loads, gaps: Any, child: int) -> None:
    is_child = load(atlas.places, 0) == child & LANES - 1
    store(loads.gaps, _level_start(child >> LANE_BITS), where(is_child, _PASSED, gaps))


@helper
def begin_walk(atlas: Atlas, loads: Loads, walk: Walk, leaf: int) -> None:
    """At any leaf, which the caller looks at first. The nearer it is to the walk's start, the sooner the walk ends."""
    box = leaf
    while box != TOP:
        _keep_all_but(atlas, loads, _gaps_to_children(atlas, loads, walk, box >> LANE_BITS), box)
        box >>= LANE_BITS


@helper
def next_leaf(atlas: Atlas, loads: Loads, walk: Walk, leaf: int, reach: float) -> int:
    """The one after this, among those within a squared straight length, or 0. Nearer children come first."""
    box = leaf >> LANE_BITS
    while box:
        gaps = load(loads.gaps, _level_start(box))
        if not lane_bits(gaps <= reach):
            box >>= LANE_BITS
            continue
        box = box * LANES + place_of_lowest(gaps)
        _keep_all_but(atlas, loads, gaps, box)
        if box >= atlas.first_leaf:
            break
        store(loads.gaps, _level_start(box), _gaps_to_children(atlas, loads, walk, box))
    return box


@helper
def lanes_with_room(atlas: Atlas, loads: Loads, walk: Walk, leaf: int) -> Any:
    """A mask of a leaf's lanes."""
    own = load(loads.by_lane, first_lane_of(atlas, leaf))
    box, lightest = leaf, int64(lowest(own))
    while box and lightest != at(loads.lightest, box):
        put(loads.lightest, box, lightest)
        box >>= LANE_BITS
        lightest = int64(lowest(load(loads.lightest, box * LANES)))
    return own <= walk.most_load


@helper
def open_lane(atlas: Atlas, loads: Loads, lane: int, own_load: int) -> None:
    """Give a load to a lane that had `NEVER`."""
    put(loads.by_lane, lane, own_load)
    box = leaf_of(atlas, lane)
    while box and own_load < at(loads.lightest, box):
        put(loads.lightest, box, own_load)
        box >>= LANE_BITS
