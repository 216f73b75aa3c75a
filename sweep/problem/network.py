"""An instance as the kernels see it: one root, and a finite cost for every link.

Several roots act as one, whose link to each terminal is the nearest root's. A missing link costs more than any tree
that does without, so a tree's cost tells whether it uses one.
"""

import functools
import math

import numpy as np

from pew_kernels.problem import DenseNetwork, Network, parent_type, with_matrix
from sweep.problem.instance import Instance, has_matrix, spatial_network

ALWAYS_DENSE = 1024
"""Up to this many vertices, a matrix takes no time to speak of."""


def is_dense_network(instance: Instance) -> bool:
    return has_matrix(instance) or len(instance) <= ALWAYS_DENSE


class View:
    """Translates between an instance and its network. It owns the network's matrix, if there is one."""

    network: Network

    def __init__(self, instance: Instance) -> None:
        self._roots, self.forbidden = np.array(instance.roots), math.inf
        """What a missing link costs in the network."""
        self.vertices = np.delete(np.arange(len(instance)), self._roots[1:])
        """The position in the instance of each of the network's vertices."""
        if is_dense_network(instance):
            self._take_the_matrix(instance)
        else:
            self.network = spatial = spatial_network(instance)
            self._nearest_root = self._roots[spatial.nearest_root]

    def _take_the_matrix(self, instance: Instance) -> None:
        costs, demands, root = instance.costs, instance.demands, instance.root
        self._nearest_root = self._roots[costs[self._roots].argmin(axis=0)][self.vertices]
        if instance.missing:
            dearest = sum(float(row.max(where=row < np.inf, initial=0)) for row in costs)
            self.forbidden = math.ldexp(1, math.frexp(1.5 * dearest)[1])
        if instance.missing or len(self._roots) > 1:
            to_root = costs[self._nearest_root, self.vertices]
            costs, demands = costs[np.ix_(self.vertices, self.vertices)], demands[self.vertices]
            costs[root] = costs[:, root] = to_root
            np.minimum(costs, self.forbidden, out=costs)
            costs.flags.writeable = demands.flags.writeable = False  # Or Numba compiles everything a second time.
        self.network = DenseNetwork(costs, demands, root)

    @functools.cached_property
    def dense(self) -> DenseNetwork:
        """The network with its matrix, which is computed if need be."""
        return with_matrix(self.network)

    def true_costs(self, costs: np.ndarray) -> np.ndarray:
        """Trees' costs in the network, with infinity for those that use a missing link."""
        return costs if self.forbidden == math.inf else np.where(costs < self.forbidden, costs, np.inf)

    def to_instance(self, parents: np.ndarray) -> np.ndarray:
        if len(self._roots) == 1:
            return parents
        size = len(self.vertices) + len(self._roots) - 1
        wide = np.full((len(parents), size), -1, parent_type(size))
        wide[:, self.vertices] = np.where(parents == self.network.root, self._nearest_root, self.vertices[parents])
        wide[:, self._roots] = -1
        return wide

    def to_network(self, parents: np.ndarray) -> np.ndarray:
        """A parent array that `to_instance` would not make becomes one that spans nothing."""
        if len(self._roots) == 1:
            return parents
        place = np.full(parents.shape[1], self.network.root, parent_type(len(self.vertices)))
        place[self.vertices] = np.arange(len(self.vertices))
        narrow = np.ascontiguousarray(place.take(parents[:, self.vertices], mode="clip"))
        narrow[:, self.network.root] = -1
        narrow[(self.to_instance(narrow) != parents).any(axis=1)] = 0
        return narrow


def network_of(instance: Instance) -> DenseNetwork:
    return View(instance).dense


def network_size(instance: Instance) -> int:
    return len(instance) - len(instance.roots) + 1
