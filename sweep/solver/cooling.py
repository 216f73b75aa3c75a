"""One annealing run, from a tree and a range of temperatures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pew_kernels.problem import PARENT, DenseNetwork
from pew_kernels.search.annealing import anneal, make_search
from pew_kernels.search.forest import make_forest
from pew_kernels.search.neighbours import nearest_terminals
from pew_kernels.search.spanning import respan
from sweep.machine.budget import Budget

_HOT_CLIMBS, _COLD_CLIMBS = 0.03, 0.0004
"""The shares of steps that go uphill at the two ends of the range in which annealing does its work."""
_WIDEST_RANGE = 12
_CALIBRATION_STEPS_A_VERTEX = 100
_QUENCH_SHARE = 0.03
_SLICE_WORK = 1 << 17
_SNAPSHOTS_A_SLICE = 16
_POOL_WORK = 1 << 25


class Heats(NamedTuple):
    hot: float
    cold: float

    def at(self, progress: float) -> float:
        return self.hot ** (1 - progress) * self.cold**progress

    def times(self, factor: float) -> "Heats":
        return Heats(self.hot * factor, self.cold * factor)

    def between(self, start: float, end: float) -> "Heats":
        return Heats(self.at(start), self.at(end))


@dataclass(frozen=True)
class Cooled:
    best: np.ndarray
    last: np.ndarray
    snapshots: np.ndarray
    """Trees from along the way, for the pool."""
    costs: np.ndarray


class Annealer:
    """Threads can share it."""

    def __init__(self, network: DenseNetwork, capacity: int, snapshots_a_slice: int = _SNAPSHOTS_A_SLICE) -> None:
        """The clock is read between slices, so a short run wants fewer snapshots in each."""
        self._snapshots = snapshots_a_slice
        self._network, self._capacity, self._near = network, capacity, nearest_terminals(network)
        size = len(network.demands)
        members = min(size, max(8.0, capacity * size / max(1, network.demands.sum())))
        # A step costs about as much as a subtree has members, and pooling a tree that much for each vertex.
        self._steps = max(1, int(_SLICE_WORK / members / _SNAPSHOTS_A_SLICE))
        self._most_slices = int(max(2, min(512, _POOL_WORK / size / members / _SNAPSHOTS_A_SLICE)))
        self._most_slices *= _SNAPSHOTS_A_SLICE // snapshots_a_slice

    def calibrate(self, parent: np.ndarray, budget: Budget, scale: float = np.inf) -> Heats:
        """Find the useful temperatures by cooling once, quickly, which frees the search from the unit of cost."""
        forest = make_forest(self._network, parent)
        search = make_search(forest, self._capacity, self._near, 0)
        trees, costs, slice_steps = np.empty((1, len(parent)), PARENT), np.empty(1), self._steps * _SNAPSHOTS_A_SLICE
        slices = -(-_CALIBRATION_STEPS_A_VERTEX * len(parent) // slice_steps)
        heat = hot = min(4 * scale, float(forest.edge.mean())) or 1.0
        for _ in range(100):
            climbs = [anneal(forest, search, heat, slice_steps, trees, costs) for _ in range(slices) if budget.left]
            if not budget.left:
                return Heats(hot / 2, hot / _WIDEST_RANGE / 2)
            if np.mean(climbs) > _HOT_CLIMBS * slice_steps:
                hot = heat * 0.85
            elif np.mean(climbs) < _COLD_CLIMBS * slice_steps or heat < hot / _WIDEST_RANGE:
                break
            heat *= 0.75
        return Heats(hot, min(heat, hot / 3))

    def cool(
        self, parent: np.ndarray, heats: Heats, seed: int, budget: Budget, untimed_steps: int, quench: bool = True
    ) -> Cooled:
        forest = make_forest(self._network, parent)
        search = make_search(forest, self._capacity, self._near, seed)
        kept, stride = [], 1
        for turn, progress in enumerate(budget.slices(max(4, untimed_steps // (self._steps * self._snapshots)))):
            trees, costs = np.empty((self._snapshots, len(parent)), PARENT), np.empty(self._snapshots)
            heat = heats.cold / 4 if quench and progress > 1 - _QUENCH_SHARE else heats.at(progress)
            anneal(forest, search, heat, self._steps, trees, costs)
            if turn % stride == 0:
                kept.append((trees, costs))
            if len(kept) > self._most_slices:
                kept, stride = kept[::2], 2 * stride
        kept.append((search.best.astype(PARENT)[None], search.best_cost))
        trees, costs = (np.concatenate(arrays) for arrays in zip(*kept, strict=True))
        return Cooled(respan(self._network, trees[-1]), forest.parent.astype(PARENT), trees, costs)
