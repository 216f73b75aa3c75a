"""An instance as the kernels see it: one root, and a finite cost for every link.

Several roots act as one, whose link to each terminal is the nearest root's. A missing link costs more than any tree
that does without, so a tree's cost tells whether it uses one.
"""

import math
import weakref

import numpy as np

from pew_kernels.problem import PARENT, Network
from sweep.problem.instance import Instance

_costs: weakref.WeakValueDictionary[Instance, np.ndarray] = weakref.WeakValueDictionary()


class View:
    """Translates between an instance and its network. Holding it keeps the matrices in memory."""

    def __init__(self, instance: Instance) -> None:
        costs, self._roots = instance.costs, np.array(instance.roots)
        self.vertices = np.delete(np.arange(len(instance)), self._roots[1:])
        """The position in the instance of each of the network's vertices."""
        self.forbidden = math.inf
        """What a missing link costs in the network."""
        self._nearest_root = self._roots[costs[self._roots].argmin(axis=0)][self.vertices]
        if instance.missing:
            dearest = sum(float(row.max(where=row < np.inf, initial=0)) for row in costs)
            self.forbidden = math.ldexp(1, math.frexp(1.5 * dearest)[1])
        demands = instance.demands
        if instance.missing or len(self._roots) > 1:
            costs, demands = self._reduced(instance, costs), demands[self.vertices]
            demands.flags.writeable = False  # Or Numba compiles everything a second time.
        self.network = Network(costs, demands, instance.root)

    def _reduced(self, instance: Instance, costs: np.ndarray) -> np.ndarray:
        if (reduced := _costs.get(instance)) is None:
            reduced = costs[np.ix_(self.vertices, self.vertices)]
            reduced[instance.root] = reduced[:, instance.root] = costs[self._nearest_root, self.vertices]
            np.minimum(reduced, self.forbidden, out=reduced)
            reduced.flags.writeable = False
            _costs[instance] = reduced
        return reduced

    def true_costs(self, costs: np.ndarray) -> np.ndarray:
        """Trees' costs in the network, with infinity for those that use a missing link."""
        return costs if self.forbidden == math.inf else np.where(costs < self.forbidden, costs, np.inf)

    def to_instance(self, parents: np.ndarray) -> np.ndarray:
        if len(self._roots) == 1:
            return parents
        wide = np.full((len(parents), len(self.vertices) + len(self._roots) - 1), -1, PARENT)
        wide[:, self.vertices] = np.where(parents == self.network.root, self._nearest_root, self.vertices[parents])
        wide[:, self._roots] = -1
        return wide

    def to_network(self, parents: np.ndarray) -> np.ndarray:
        """A parent array that `to_instance` would not make becomes one that spans nothing."""
        if len(self._roots) == 1:
            return parents
        place = np.full(parents.shape[1], self.network.root, PARENT)
        place[self.vertices] = np.arange(len(self.vertices))
        narrow = np.ascontiguousarray(place.take(parents[:, self.vertices], mode="clip"))
        narrow[:, self.network.root] = -1
        narrow[(self.to_instance(narrow) != parents).any(axis=1)] = 0
        return narrow


def network_of(instance: Instance) -> Network:
    return View(instance).network


def network_size(instance: Instance) -> int:
    return len(instance) - len(instance.roots) + 1
