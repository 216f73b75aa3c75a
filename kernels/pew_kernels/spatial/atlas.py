"""Points in a tree of boxes, with as many children to a box as a vector has lanes.

Points sit in *lanes*, in an order that keeps neighbours together. A *leaf* is a box around one vector of them. Boxes
are numbered as in a heap: the top is 1, and the children of box b begin at `LANES` times b.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.lanewise import larger
from pew_kernels.cpu.simd import filled, lane_bits, loader, lowest, pointer, trailing_zeros
from pew_kernels.cpu.tables import aligned, padded, rounded_up_division
from pew_kernels.metric import Metric, cost_of, squared_length

LANES, LANE_BITS, TOP = 16, 4, 1
load = loader(LANES)

_TAG_BITS = 32


class Axes(NamedTuple):
    """A point, or an array for each axis. In a plane, z is 0 or empty."""

    x: Any
    y: Any
    z: Any


class Box(NamedTuple):
    low: Axes
    high: Axes


class Atlas(NamedTuple):
    metric: Metric
    points: Axes
    """By lane. At least one lane past the last point is spare, and the spare ones repeat that point."""
    boxes: Box
    """By their numbers."""
    tags: np.ndarray
    """Each lane's number, which breaks ties, above the lane itself. The numbers count from 1 in the points' order."""
    first_leaf: int
    spare: int
    """The first spare lane, and so the count of points."""
    places: np.ndarray
    """0, 1, 2 and so on, for a vector's lanes."""


def _halved(points: np.ndarray, parts: np.ndarray, left: int) -> np.ndarray:
    """Each row of `parts`, with those `left` points first that lie lowest along the row's widest axis."""
    coordinates = points.take(parts, axis=1)
    widest = np.ptp(coordinates, axis=2).argmax(axis=0)
    along = coordinates[widest, np.arange(len(parts))]
    return np.take_along_axis(parts, along.argpartition(left, axis=1), axis=1)


def _neighbours_together(points: np.ndarray) -> np.ndarray:
    """The order of a k-d tree that is cut at powers of two. Within a leaf the points keep their order."""
    order = np.arange(points.shape[1], dtype=np.int32)
    size = 1 << (len(order) - 1).bit_length()
    while size > LANES:
        whole = len(order) - len(order) % size
        for part, length in (order[:whole], size), (order[whole:], len(order) - whole):
            if len(part) > size // 2:
                part[:] = _halved(points, part.reshape(-1, length), size // 2).ravel()
        size //= 2
    whole = len(order) - len(order) % LANES
    order[:whole].reshape(-1, LANES).sort(axis=1)
    order[whole:].sort()
    return order


def by_box(by_lane: np.ndarray, first_leaf: int, combine: np.ufunc, elsewhere: Any = 0) -> np.ndarray:
    """What the lanes of each box combine to. Not every number has a box."""
    boxes = aligned((first_leaf + padded(len(by_lane) // LANES, LANES),), by_lane.dtype)
    if elsewhere:
        boxes[:] = elsewhere
    first, level = first_leaf, by_lane
    while first:
        level = combine.reduceat(level, np.arange(0, len(level), LANES))
        boxes[first : first + len(level)] = level
        first //= LANES
    return boxes


def in_lanes(values: np.ndarray, dtype: Any, spare: Any) -> np.ndarray:
    """A value for each point's lane, followed by this one for the spare lanes."""
    lanes = aligned((padded(len(values) + 1, LANES),), dtype)
    lanes[: len(values)] = values
    lanes[len(values) :] = spare
    return lanes


def as_axes(arrays: list[np.ndarray]) -> Axes:
    return Axes(*arrays) if len(arrays) == 3 else Axes(arrays[0], arrays[1], np.zeros(0))


def make_atlas(points: np.ndarray, metric: Metric) -> Atlas:
    """`points` has a row for each axis."""
    order, first_leaf = _neighbours_together(points), LANES
    while first_leaf < rounded_up_division(len(order) + 1, LANES):
        first_leaf *= LANES
    axes = [in_lanes(axis[order], np.float64, axis[order[-1]]) for axis in points]
    low, high = (as_axes([by_box(axis, first_leaf, end) for axis in axes]) for end in (np.minimum, np.maximum))
    tags = in_lanes(order + 1, np.int64, 0)
    tags <<= _TAG_BITS
    tags += np.arange(len(tags))
    return Atlas(metric, as_axes(axes), Box(low, high), tags, first_leaf, len(order), np.arange(LANES, dtype=np.int32))


@helper
def lane_of(tag: Any) -> Any:
    return tag & (1 << _TAG_BITS) - 1


@helper
def number_of(tag: Any) -> Any:
    return tag >> _TAG_BITS


@helper
def leaf_of(atlas: Atlas, lane: int) -> int:
    return atlas.first_leaf + (lane >> LANE_BITS)


@helper
def first_lane_of(atlas: Atlas, leaf: int) -> int:
    return (leaf - atlas.first_leaf) << LANE_BITS


@helper
def at(array: Any, place: int) -> Any:
    """An entry, without the test for a negative place."""
    return pointer(array, place)[0]


@helper
def put(array: Any, place: int, value: Any) -> None:
    pointer(array, place)[0] = value


@helper
def place_of_lowest(vector: Any) -> int:
    """The first, among equal ones."""
    return int64(trailing_zeros(lane_bits(vector == lowest(vector))))


@helper
def point_at(axes: Axes, place: int) -> Axes:
    return Axes(at(axes.x, place), at(axes.y, place), at(axes.z, place) if len(axes.z) else 0.0)


@helper
def steps_from(point: Axes, axes: Axes, first: int) -> Axes:
    """Vectors of the differences to the points from `first` on."""
    dx = load(axes.x, first) - point.x
    dy = load(axes.y, first) - point.y
    return Axes(dx, dy, load(axes.z, first) - point.z if len(axes.z) else filled(dx, 0.0))


@helper
def cost_from(atlas: Atlas, point: Axes, lane: int) -> float:
    other = point_at(atlas.points, lane)
    return cost_of(atlas.metric, other.x - point.x, other.y - point.y, other.z - point.z)


@helper
def _gaps_along(low: float, high: float, lows: np.ndarray, highs: np.ndarray, first: int) -> Any:
    gaps = larger(load(lows, first) - high, low - load(highs, first))
    return larger(gaps, filled(gaps, 0.0))


@helper
def squared_gaps(box: Box, others: Box, first: int) -> Any:
    """A vector of the squared straight lengths between a box and the others from `first` on."""
    low, high = others
    dx = _gaps_along(box.low.x, box.high.x, low.x, high.x, first)
    dy = _gaps_along(box.low.y, box.high.y, low.y, high.y, first)
    dz = _gaps_along(box.low.z, box.high.z, low.z, high.z, first) if len(low.z) else filled(dx, 0.0)
    return squared_length(dx, dy, dz)
