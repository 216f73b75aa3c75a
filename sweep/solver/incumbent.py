"""The best tree so far, the best bound, and which stage earned what."""

import math
import threading
from collections.abc import Callable

import numpy as np

from pew_kernels.problem import DenseNetwork, Network, parent_type, terminals
from pew_kernels.trees import SOUND, check, price
from sweep.errors import SweepError
from sweep.machine.budget import Budget, now

STAGES = ("sweep", "spanning", "annealing", "recombination")
_SAME_COST = 1e-8
"""Of a typical edge, where costs are not whole."""
_EXACT_SUMS = 2.0**53


def cost_of(network: Network, parent: np.ndarray) -> float:
    return float(price(network, parent[None])[0])


def typical_edge(network: Network, parent: np.ndarray) -> float:
    """The lower quartile of a tree's edges that cost anything, on which a few huge ones have no bearing."""
    edges = network.between(terminals(network), parent[terminals(network)])
    return float(np.quantile(edges[edges > 0], 0.25, method="lower")) if edges.any() else 1.0


class Incumbent:
    """Threads can share it. `on_change` is called whenever the tree or the bound improves."""

    def __init__(self, network: Network, capacity: int, parent: np.ndarray, forbidden: float = math.inf) -> None:
        self.network, self.capacity = network, capacity
        self.parent = parent.astype(parent_type(len(parent)))
        self.cost = cost_of(network, self.parent)
        self.gains = dict.fromkeys(STAGES, 0.0)
        self.lower_bound, self.forbidden, self.wanted_gap = 0.0, forbidden, 0.0
        self.on_change: Callable[[], None] = lambda: None
        self._whole = network.has_whole_costs()
        self._same_cost = self._negligible_in(parent)
        self._lock, self._gained_at = threading.Lock(), now()

    @property
    def dense(self) -> DenseNetwork:
        """The network, for the stages that run only where it has a matrix."""
        assert isinstance(self.network, DenseNetwork)
        return self.network

    @property
    def idle_seconds(self) -> float:
        """Since the last gain."""
        return now() - self._gained_at

    @property
    def _is_exact(self) -> bool:
        return self._whole and self.cost < _EXACT_SUMS

    def _negligible_in(self, parent: np.ndarray) -> float:
        return 0.0 if self._whole else _SAME_COST * typical_edge(self.network, parent)

    def _summing_error(self, cost: float) -> float:
        return 0.0 if self._is_exact else len(self.parent) * math.ulp(cost) / 2

    @property
    def ceiling(self) -> float:
        """A tree is better only if it costs less than this."""
        if self._is_exact:
            return self.cost - 1 + min(1.0, max(2.0**-10, 2 * math.ulp(self.cost)))
        return self.cost - self._same_cost - self._summing_error(self.cost)

    @property
    def optimal(self) -> bool:
        return self.lower_bound >= self.ceiling - self._summing_error(self.cost)

    @property
    def settled(self) -> bool:
        """Whether the search may stop: the tree is proved good enough, or there is none without a missing link."""
        close = self.cost <= self.lower_bound * (1 + self.wanted_gap / 100) and self.cost < self.forbidden
        return close or self.optimal or self.lower_bound >= self.forbidden

    def ends_search(self, budget: Budget) -> bool:
        return self.settled or not budget.left

    def prove(self, bound: float) -> None:
        """Take a lower bound on the exact sum of every tree's edges."""
        if not bound > self.lower_bound:
            return
        with self._lock:
            bound = min(float(bound), self.cost)
            bound = float(math.ceil(bound)) if self._is_exact else bound - self._summing_error(self.cost)
            self.lower_bound = max(self.lower_bound, bound)
        self.on_change()

    def fits(self, parent: np.ndarray) -> bool:
        return check(self.network, self.capacity, parent[None])[0] == SOUND

    def offer(self, parent: np.ndarray, stage: str) -> None:
        parent = parent.astype(self.parent.dtype)
        if not self.fits(parent):
            raise SweepError(f"the {stage} stage made an invalid tree. Please report this with the instance")
        cost = cost_of(self.network, parent)
        with self._lock:
            if cost >= self.cost:
                return
            # Equal links that are added up in another order differ by rounding, which is no gain.
            if self.cost < self.forbidden and self.cost - cost > 2 * self._summing_error(self.cost):
                self.gains[stage] += self.cost - cost
            self.parent, self.cost, self._gained_at = parent, cost, now()
            self._same_cost = self._negligible_in(parent)
        self.on_change()
