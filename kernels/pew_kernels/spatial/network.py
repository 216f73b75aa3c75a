"""A network whose costs are computed from coordinates as they are needed."""

import functools
import threading
from typing import Any

import numpy as np

from pew_kernels.compiling.jit import int64, lean_kernel
from pew_kernels.cpu.simd import store
from pew_kernels.cpu.tables import padded
from pew_kernels.dropping import steps
from pew_kernels.metric import UNROUNDED, Metric, cost_of
from pew_kernels.problem import terminals
from pew_kernels.spatial.atlas import LANES, Atlas, Axes, as_axes, make_atlas, number_of, point_at, steps_from
from pew_kernels.spatial.nearest import nearest_numbers
from pew_kernels.spatial.terminals import Terminals, make_terminals

_PAIRS_AT_ONCE = 1 << 15


def costs_between(points: np.ndarray, metric: Metric, a: Any, b: Any) -> np.ndarray:
    """Between the points at two arrays of places, which are broadcast. `points` has a row for each axis."""
    dx, dy, *dz = (axis.take(a) - axis.take(b) for axis in points)
    return np.where(np.equal(a, b), 0.0, cost_of(metric, dx, dy, dz[0] if dz else 0.0))


def matrix_of(between: Any, vertices: np.ndarray) -> np.ndarray:
    """From a function of two arrays of vertices, a few rows at a time."""
    costs = np.empty((len(vertices), len(vertices)))
    for some in steps(len(vertices), max(1, _PAIRS_AT_ONCE // max(1, len(vertices)))):
        costs[some] = between(vertices[some, None], vertices)
    return costs


@lean_kernel
def _price(points: Axes, metric: Metric, to_root: np.ndarray, root: int, parents: np.ndarray, out: np.ndarray) -> None:
    for tree in range(len(parents)):
        total = 0.0
        for j in range(len(to_root)):
            parent = int64(parents[tree, j])
            if j == root or parent == root:
                total += to_root[j]
            else:
                own, other = point_at(points, j), point_at(points, parent)
                total += cost_of(metric, own.x - other.x, own.y - other.y, own.z - other.z)
        out[tree] = total


@lean_kernel
def _fill_rows(points: Axes, metric: Metric, first_row: int, rows: np.ndarray) -> None:
    """The points, and the rows' columns, fill whole vectors."""
    for row in range(len(rows)):
        point = point_at(points, first_row + row)
        for column in range(0, rows.shape[1], LANES):
            dx, dy, dz = steps_from(point, points, column)
            store(rows, row * rows.shape[1] + column, cost_of(metric, dx, dy, dz))


class SpatialNetwork:
    """Fits `Network`. Threads can share it."""

    def __init__(self, points: np.ndarray, metric: Metric, demands: np.ndarray, root: int, roots: np.ndarray) -> None:
        """`points` has a row for each axis, and so has `roots`, with the points that the root stands for."""
        self.points, self.metric, self.demands, self.root = points, metric, demands, root
        self._roots = roots
        self._making = threading.Lock()

    @functools.cached_property
    def _atlas(self) -> Atlas:
        return make_atlas(np.delete(self.points, self.root, axis=1), self.metric)

    @functools.cached_property
    def nearest_root(self) -> np.ndarray:
        """For each vertex, the place of its nearest among the roots, and of the earliest in a tie."""
        places = np.zeros(len(self.demands), np.int32)
        if self._roots.shape[1] > 1:
            atlas = self._atlas
            numbers = nearest_numbers(make_atlas(self._roots, self.metric), atlas.points, 1)[: atlas.spare, 0]
            places[terminals(self)[number_of(atlas.tags[: atlas.spare]) - 1]] = numbers - 1
        return places

    @functools.cached_property
    def to_root(self) -> np.ndarray:
        dx, dy, *dz = self.points - self._roots.take(self.nearest_root, axis=1)
        costs = cost_of(self.metric, dx, dy, dz[0] if dz else 0.0)
        costs[self.root] = 0
        return costs

    @functools.cached_property
    def _terminals(self) -> Terminals:
        return make_terminals(self._atlas, self.root, self.demands, self.to_root)

    @property
    def in_lanes(self) -> Terminals:
        with self._making:
            return self._terminals

    def between(self, a: Any, b: Any) -> np.ndarray:
        costs = costs_between(self.points, self.metric, a, b)
        if self._roots.shape[1] > 1:
            costs = np.where(a == self.root, self.to_root[b], np.where(b == self.root, self.to_root[a], costs))
        return costs

    def among(self, vertices: np.ndarray) -> np.ndarray:
        count, width = len(vertices), padded(len(vertices), LANES)
        points = as_axes([axis.take(np.resize(vertices, width)) for axis in self.points])
        costs = np.empty((count, count))
        for some in steps(count, max(1, _PAIRS_AT_ONCE // max(1, count))):
            rows = np.empty((some.stop - some.start, width))
            _fill_rows(points, self.metric, some.start, rows)
            costs[some] = rows[:, :count]
        np.fill_diagonal(costs, 0)
        is_root = vertices == self.root
        costs[is_root] = self.to_root[vertices]
        costs[:, is_root] = self.to_root[vertices, None]
        return costs

    def neighbours(self, count: int) -> np.ndarray:
        atlas, own = self._atlas, terminals(self)
        numbers = nearest_numbers(atlas, atlas.points, count, np.arange(len(atlas.tags)))[: atlas.spare]
        found = np.empty_like(numbers)
        found[number_of(atlas.tags[: atlas.spare]) - 1] = own[numbers - 1]
        return found

    def largest_cost(self) -> float:
        """No less than it, and at most a few times as much."""
        dx, dy, *dz = np.ptp(np.hstack([self.points, self._roots]), axis=1)
        straight = float(cost_of(self.metric, dx, dy, dz[0] if dz else 0.0))
        return max(straight, np.pi * self.metric.radius + 1) if self.metric.radius != 1 else straight

    def least_positive_cost(self) -> float:
        if self.metric.rounding != UNROUNDED:
            return 1.0
        places = np.unique(np.hstack([self.points, self._roots]), axis=1)
        if places.shape[1] < 2:
            return np.inf
        atlas = make_atlas(places, self.metric)
        nearest = nearest_numbers(atlas, atlas.points, 1, np.arange(len(atlas.tags)))[: atlas.spare, 0]
        costs = costs_between(places, self.metric, number_of(atlas.tags[: atlas.spare]) - 1, nearest - 1)
        return float(costs.min(where=costs > 0, initial=np.inf))

    def has_whole_costs(self) -> bool:
        return self.metric.rounding != UNROUNDED

    def price(self, parents: np.ndarray) -> np.ndarray:
        costs = np.empty(len(parents))
        _price(as_axes(list(self.points)), self.metric, self.to_root, self.root, parents, costs)
        return costs
