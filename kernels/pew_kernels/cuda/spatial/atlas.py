"""A network's terminals in a tree of boxes, with as many children to a box as a warp has threads.

Terminals sit in the *lanes* of the CPU's atlas, and the root in the first spare one. A *leaf* is a box around one lane
for each thread. The boxes of one parent are a *family*. The top family has the number 0, and box b's children b + 1.

A *spot* is a point in float32, moved and scaled to lie between 0 and 1. Spots only rule links out. What is compared
and stored is always the cost from the float64 points, which is slow on most cards.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Double, Float, Memory, Test, Word
from pew_kernels.cuda.language.layouts import FLOAT, WORD, WORDS, Array, record
from pew_kernels.cuda.language.words import (
    as_float,
    bits,
    distance,
    lesser,
    read,
    team_lowest,
    thread_number,
    times,
    to_float,
    view,
    where,
    word,
)
from pew_kernels.cuda.scores import NONE, noise
from pew_kernels.cuda.spatial.variants import SpatialVariant
from pew_kernels.rules.program import ZERO

TOP = 0
FACT = record(to_root=FLOAT, number=WORD, demand=WORD, vertex=WORD)
"""Numbers break ties, and count from 1 in the input's order."""
_FACTS = Array(FACT)
_SPOT_ERROR = np.float32(2.0**-22)
"""More than rounding can add to the length between two spots."""


class Tables(NamedTuple):
    """An atlas as a launch passes it. Arrays go by lane, unless they say otherwise."""

    points: DeviceArray
    spots: DeviceArray
    facts: DeviceArray
    corners: DeviceArray
    """By box."""
    lane_of_number: DeviceArray
    first_leaf: int
    least_demand: int
    most_demand: int
    slack_bits: int
    stretch_bits: int
    """As in `Metric`, as float32 and in the unit of the spots."""


class Atlas(NamedTuple):
    """The tables as a thread sees them."""

    variant: SpatialVariant
    thread: Word
    points: Memory
    spots: Memory
    facts: Memory
    corners: Memory
    lane_of_number: Memory
    root: Word
    lane_count: Word
    box_count: Word
    first_leaf: Word
    least_demand: Word
    most_demand: Word
    slack: Float
    stretch: Float


class Point(NamedTuple):
    x: Double
    y: Double
    z: Double


class Spot(NamedTuple):
    x: Float
    y: Float
    z: Float


class Box(NamedTuple):
    low: Spot
    high: Spot


@portable
def open_atlas(variant: SpatialVariant, tables: Tables) -> Atlas:
    return Atlas(
        variant,
        thread=thread_number(),
        points=view(tables.points, variant.points),
        spots=view(tables.spots, variant.spots),
        facts=view(tables.facts, _FACTS),
        corners=view(tables.corners, variant.corners),
        lane_of_number=view(tables.lane_of_number, WORDS),
        root=word(len(tables.lane_of_number) - 1),
        lane_count=word(len(tables.facts)),
        box_count=word(len(tables.corners)),
        first_leaf=word(tables.first_leaf),
        least_demand=word(tables.least_demand),
        most_demand=word(tables.most_demand),
        slack=as_float(tables.slack_bits),
        stretch=as_float(tables.stretch_bits),
    )


@portable
def child_in(atlas: Atlas, family: Word, place: Word) -> Word:
    return (family << atlas.variant.warp.shift) + place


@portable
def family_of(atlas: Atlas, box: Word) -> Word:
    return box >> atlas.variant.warp.shift


@portable
def children_of(box: Word) -> Word:
    return box + 1


@portable
def parent_of(family: Word) -> Word:
    """A negative number for the top family."""
    return family - 1


@portable
def leaf_of(atlas: Atlas, lane: Word) -> Word:
    return atlas.first_leaf + (lane >> atlas.variant.warp.shift)


@portable
def lane_in(atlas: Atlas, leaf: Word, place: Word) -> Word:
    return ((leaf - atlas.first_leaf) << atlas.variant.warp.shift) + place


@portable
def warp_lowest(atlas: Atlas, value: Word) -> Word:
    return team_lowest(atlas.variant.warp, value)


@portable
def warp_highest(atlas: Atlas, value: Word) -> Word:
    return 0 - warp_lowest(atlas, 0 - value)


@portable
def lowest_where(atlas: Atlas, test: Test, value: Word) -> Word:
    """Among the threads whose test holds, or `NONE`."""
    return warp_lowest(atlas, where(test, value, NONE))


@portable
def point_at(atlas: Atlas, lane: Word) -> Point:
    point = atlas.points[lane]
    return Point(point.x, point.y, point.z)


@portable
def exact_cost(atlas: Atlas, a: Point, b: Point) -> Double:
    """Between the points of two different terminals."""
    return distance(atlas.variant.space, a.x - b.x, a.y - b.y, a.z - b.z)


@portable
def cost_between(atlas: Atlas, a: Word, b: Word) -> Float:
    """Between the lanes of two different terminals."""
    return np.float32(exact_cost(atlas, point_at(atlas, a), point_at(atlas, b)))


@portable
def reach_of(atlas: Atlas, cost: Float) -> Float:
    """A length between spots, beyond which every link is dearer than this cost."""
    return times(cost + atlas.slack, atlas.stretch) + _SPOT_ERROR


@portable
def squared(length: Float) -> Float:
    return times(length, length)


@portable
def signed_square(length: Float) -> Float:
    """No squared length lies within a negative reach."""
    return times(length, abs(length))


@portable
def _loaded_spot(spot: Memory) -> Spot:
    loaded = read(spot)
    return Spot(loaded.x, loaded.y, loaded.z)


@portable
def spot_at(atlas: Atlas, lane: Word) -> Spot:
    return _loaded_spot(atlas.spots[lane])


@portable
def squared_length(atlas: Atlas, a: Spot, b: Spot) -> Float:
    in_the_plane = squared(a.x - b.x) + squared(a.y - b.y)
    return in_the_plane + squared(a.z - b.z) if atlas.variant.space.has_z else in_the_plane


@portable
def box_at(atlas: Atlas, box: Word) -> Box:
    return Box(_loaded_spot(atlas.corners[box].low), _loaded_spot(atlas.corners[box].high))


@portable
def is_empty(atlas: Atlas, box: Word) -> Test:
    """Not every number has a box."""
    return atlas.corners[box].low.x > atlas.corners[box].high.x


@portable
def box_of_lane(atlas: Atlas, lane: Word) -> Box:
    spot = spot_at(atlas, lane)
    return Box(spot, spot)


@portable
def least_of(atlas: Atlas, test: Test, length: Float) -> Float:
    """Among the threads whose test holds. Floats that are not negative order as their bits do."""
    return as_float(lowest_where(atlas, test, bits(length)))


@portable
def most_of(atlas: Atlas, test: Test, length: Float) -> Float:
    """Among the threads whose test holds. The result is negative only if all their lengths are."""
    return as_float(0 - lowest_where(atlas, test, 0 - bits(length)))


@portable
def box_around(atlas: Atlas, test: Test, spot: Spot) -> Box:
    """Around the spots of the threads whose test holds."""
    low_z = high_z = ZERO
    if atlas.variant.space.has_z:
        low_z, high_z = least_of(atlas, test, spot.z), most_of(atlas, test, spot.z)
    low = Spot(least_of(atlas, test, spot.x), least_of(atlas, test, spot.y), low_z)
    return Box(low, Spot(most_of(atlas, test, spot.x), most_of(atlas, test, spot.y), high_z))


@portable
def _squared_gap_along(low: Float, high: Float, other_low: Float, other_high: Float) -> Float:
    return squared(lesser(lesser(high - other_low, other_high - low), ZERO))


@portable
def squared_gap(atlas: Atlas, a: Box, b: Box) -> Float:
    along_x = _squared_gap_along(a.low.x, a.high.x, b.low.x, b.high.x)
    along_y = _squared_gap_along(a.low.y, a.high.y, b.low.y, b.high.y)
    along_z = _squared_gap_along(a.low.z, a.high.z, b.low.z, b.high.z)
    return along_x + along_y + along_z if atlas.variant.space.has_z else along_x + along_y


@portable
def demand_of(construction: Any, v: Word) -> Float:
    """For `Lookups`, in a construction that has an `atlas`."""
    return to_float(construction.atlas.facts[v].demand)


@portable
def noise_of(construction: Any, v: Word) -> Float:
    """For `Lookups`, in a construction that has an `atlas` and a `setting`."""
    return noise(construction.setting.choices.seed, construction.atlas.facts[v].number)
