"""Replacing each main subtree by the minimum spanning tree of its terminals and the root, with Prim's algorithm."""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.lanewise import choose, narrowed
from pew_kernels.cpu.simd import filled, lane_bits, lowest, short_loop, store, trailing_zeros, where
from pew_kernels.dropping import drop_if_unwanted
from pew_kernels.metric import cost_of
from pew_kernels.spatial.atlas import LANES, Axes, at, load, number_of, point_at, put, steps_from
from pew_kernels.spatial.terminals import Terminals

_PROGRESS = np.dtype([("next_gate", "i8"), ("waiting", "i8"), ("newest", "i8")])
_WORK_AT_ONCE = 1 << 26
"""Links between two chances to drop a construction: about a tenth of a second."""
_NUMBER_BITS = 32


class _Waiting(NamedTuple):
    """The terminals of one subtree that are not linked yet, each with its best link so far."""

    points: Axes
    numbers: np.ndarray
    costs: np.ndarray
    sources: np.ndarray
    """The number of that link's other end."""


class _Subtrees(NamedTuple):
    first_member: np.ndarray
    next_member: np.ndarray
    """By lane. Each subtree's members are a list that ends at the root."""
    parents: np.ndarray
    progress: np.ndarray


@lean_kernel
def _list_members(gates: np.ndarray, subtrees: _Subtrees) -> None:
    for lane in range(len(subtrees.parents)):
        put(subtrees.next_member, lane, at(subtrees.first_member, at(gates, lane)))
        put(subtrees.first_member, at(gates, lane), lane)


@helper
def _put_point(axes: Axes, place: int, point: Axes) -> None:
    put(axes.x, place, point.x)
    put(axes.y, place, point.y)
    if len(axes.z):
        put(axes.z, place, point.z)


@helper
def _line_up(terminals: Terminals, subtrees: _Subtrees, gate: int, waiting: _Waiting) -> int:
    """Return how many members the gate has. Each begins with its link to the root."""
    atlas, count, member = terminals.atlas, 0, int64(at(subtrees.first_member, gate))
    while member != atlas.spare:
        _put_point(waiting.points, count, point_at(atlas.points, member))
        put(waiting.numbers, count, number_of(at(atlas.tags, member)))
        put(waiting.costs, count, at(terminals.to_root, member))
        put(waiting.sources, count, 0)
        count += 1
        member = int64(at(subtrees.next_member, member))
    return count


@helper
def _offer_links(terminals: Terminals, waiting: _Waiting, count: int, newest: int) -> float:
    """Those from the lane that was linked last, unless that is the root's. Return the least cost of a best link."""
    atlas = terminals.atlas
    point, number = point_at(atlas.points, newest), number_of(at(atlas.tags, newest))
    least = filled(load(waiting.costs, 0), math.inf)
    for first in range(0, count, LANES):
        short_loop()
        costs, sources = load(waiting.costs, first), load(waiting.sources, first)
        if number:
            dx, dy, dz = steps_from(point, waiting.points, first)
            offered = narrowed(cost_of(atlas.metric, dx, dy, dz))
            is_better = (offered < costs) | ((offered == costs) & (number < sources))
            costs = where(is_better, offered, costs)
            store(waiting.sources, first, where(is_better, number, sources))
        costs = where(load(atlas.places, 0) < count - first, costs, math.inf)
        store(waiting.costs, first, costs)
        least = choose(costs < least, costs, least)
    return lowest(least)


@helper
def _first_link(waiting: _Waiting, count: int, cost: float) -> int:
    """Its place. Among links of this cost, the lower end decides, and then the higher."""
    best, best_ends = 0, 1 << 62
    for first in range(0, count, LANES):
        short_loop()
        ties = lane_bits(load(waiting.costs, first) == cost)
        while ties:
            place = first + trailing_zeros(ties)
            a, b = int64(at(waiting.numbers, place)), int64(at(waiting.sources, place))
            ends = min(a, b) << _NUMBER_BITS | max(a, b)
            if ends < best_ends and place < count:
                best, best_ends = place, ends
            ties &= ties - 1
    return best


@helper
def _move(waiting: _Waiting, source: int, target: int) -> None:
    _put_point(waiting.points, target, point_at(waiting.points, source))
    put(waiting.numbers, target, at(waiting.numbers, source))
    put(waiting.costs, target, at(waiting.costs, source))
    put(waiting.sources, target, at(waiting.sources, source))


@lean_kernel
def _go_on(terminals: Terminals, subtrees: _Subtrees, waiting: _Waiting) -> bool:
    """For a while. Return whether the tree is done."""
    progress, root, work = subtrees.progress[0], terminals.atlas.spare, 0
    while work < _WORK_AT_ONCE:
        count = progress.waiting
        if not count:
            if progress.next_gate == root:
                return True
            progress.waiting = _line_up(terminals, subtrees, progress.next_gate, waiting)
            progress.newest = root
            progress.next_gate += 1
            continue
        place = _first_link(waiting, count, _offer_links(terminals, waiting, count, progress.newest))
        progress.newest = at(terminals.lane_of_number, at(waiting.numbers, place))
        put(subtrees.parents, progress.newest, at(terminals.lane_of_number, at(waiting.sources, place)))
        _move(waiting, count - 1, place)
        progress.waiting = count - 1
        work += count + LANES
    return False


def span(terminals: Terminals, gates: np.ndarray) -> np.ndarray:
    """From each lane's gate to its parent, both as lanes."""
    root = terminals.atlas.spare
    first_member, next_member, parents = np.full((3, root), root, np.int32)
    subtrees = _Subtrees(first_member, next_member, parents, np.zeros(1, _PROGRESS))
    _list_members(gates, subtrees)
    room = root + LANES
    points = Axes(*(np.zeros(room if len(axis) else 0) for axis in terminals.atlas.points))
    waiting = _Waiting(points, np.zeros(room, np.int32), np.zeros(room, np.float32), np.zeros(room, np.int32))
    while not _go_on(terminals, subtrees, waiting):
        drop_if_unwanted(1.0)
    return parents
