"""The points that are nearest to a given one, by cost and then by number."""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.lanewise import narrowed, widened
from pew_kernels.cpu.simd import lane_bits, short_loop, where
from pew_kernels.dropping import steps
from pew_kernels.metric import reach_of, squared_length
from pew_kernels.spatial.atlas import (
    Atlas,
    Axes,
    Box,
    at,
    cost_from,
    first_lane_of,
    in_lanes,
    lane_of,
    leaf_of,
    load,
    number_of,
    place_of_lowest,
    point_at,
    put,
    steps_from,
)
from pew_kernels.spatial.walking import FARTHEST, NEVER, Loads, Walk, begin_walk, lanes_with_room, make_loads, next_leaf

_FOUND_AT_ONCE = 1 << 18


class Wish(NamedTuple):
    point: Axes
    most_load: int
    own_gate: int
    """Lanes with this gate are passed over."""
    limit: float
    """What is found costs less than this."""
    is_exact: bool
    """Whether costs stay float64."""


class Found(NamedTuple):
    """The nearest first. Where there are too few, the last have the spare lane, and the limit for their cost."""

    costs: np.ndarray
    tags: np.ndarray


def make_found(count: int) -> Found:
    return Found(np.empty(count), np.empty(count, np.int64))


@helper
def _insert(found: Found, cost: float, tag: int) -> None:
    last = place = len(found.costs) - 1
    while place >= 0:
        short_loop()
        other_cost, other_tag = at(found.costs, place), at(found.tags, place)
        if cost > other_cost or (cost == other_cost and tag > other_tag):
            break
        if place < last:
            put(found.costs, place + 1, other_cost)
            put(found.tags, place + 1, other_tag)
        put(found.costs, place, cost)
        put(found.tags, place, tag)
        place -= 1


@helper
def find_nearest(atlas: Atlas, loads: Loads, gates: np.ndarray, wish: Wish, leaf: int, found: Found) -> int:
    """Begin at a leaf near the point. Return how many leaves were looked at."""
    for place in range(len(found.costs)):
        short_loop()
        put(found.costs, place, wish.limit)
        put(found.tags, place, atlas.spare)  # Its number is 0, so it wins a tie.
    walk = Walk(Box(wish.point, wish.point), wish.most_load)
    reach, leaves = min(reach_of(atlas.metric, wish.limit), FARTHEST), 0
    begin_walk(atlas, loads, walk, leaf)
    while leaf:
        first = first_lane_of(atlas, leaf)
        suits = lanes_with_room(atlas, loads, walk, leaf) & (load(gates, first) != wish.own_gate)
        dx, dy, dz = steps_from(wish.point, atlas.points, first)
        squares = where(suits, squared_length(dx, dy, dz), math.inf)
        while lane_bits(squares <= reach):
            place = place_of_lowest(squares)
            squares = where(load(atlas.places, 0) == place, math.inf, squares)
            cost = cost_from(atlas, wish.point, first + place)
            _insert(found, cost if wish.is_exact else widened(narrowed(cost)), at(atlas.tags, first + place))
            reach = min(reach_of(atlas.metric, at(found.costs, len(found.costs) - 1)), FARTHEST)
        leaf = next_leaf(atlas, loads, walk, leaf, reach)
        leaves += 1
    return leaves


class _Askers(NamedTuple):
    points: Axes
    passed: np.ndarray
    is_exact: bool


@lean_kernel
def _find_for_each(
    atlas: Atlas, loads: Loads, lanes: np.ndarray, askers: _Askers, found: Found, numbers: np.ndarray
) -> None:
    leaf = atlas.first_leaf
    for k in range(len(numbers)):
        wish = Wish(point_at(askers.points, k), int64(0), int64(askers.passed[k]), math.inf, askers.is_exact)
        find_nearest(atlas, loads, lanes, wish, leaf, found)
        leaf = leaf_of(atlas, lane_of(found.tags[0]))
        for place in range(len(found.tags)):
            numbers[k, place] = number_of(found.tags[place])


def nearest_numbers(atlas: Atlas, points: Axes, count: int, passed: Any = -1, is_exact: bool = True) -> np.ndarray:
    """For each point, the numbers of the `count` nearest, without the lane that it has `passed`.

    Exact costs are float64, and the others float32. It is quickest where each point lies near the one before.
    """
    loads = make_loads(atlas, in_lanes(np.zeros(atlas.spare), np.uint32, NEVER))
    lanes = np.arange(len(atlas.tags), dtype=np.int32)
    passed = np.broadcast_to(passed, len(points.x)).astype(np.int32)
    numbers = np.empty((len(passed), count), np.int32)
    for some in steps(len(numbers), max(1, _FOUND_AT_ONCE // count)):
        askers = _Askers(Axes(*(axis[some] for axis in points)), passed[some], is_exact)
        _find_for_each(atlas, loads, lanes, askers, make_found(count), numbers[some])
    return numbers
