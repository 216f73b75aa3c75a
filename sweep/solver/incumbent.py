"""The best tree so far, and which stage earned what."""

import threading

import numpy as np

from pew_kernels.problem import PARENT, Network
from pew_kernels.trees import SOUND, check, price
from sweep.errors import SweepError

STAGES = ("sweep", "spanning", "annealing", "recombination")
_SAME_COST = 1e-9


def cost_of(network: Network, parent: np.ndarray) -> float:
    return float(price(network, parent[None])[0])


class Incumbent:
    def __init__(self, network: Network, capacity: int, parent: np.ndarray) -> None:
        self.network, self.capacity = network, capacity
        self.parent, self.cost = parent, cost_of(network, parent)
        self.gains = dict.fromkeys(STAGES, 0.0)
        self.lower_bound = 0.0
        self._lock = threading.Lock()

    @property
    def optimal(self) -> bool:
        return self.cost <= self.lower_bound * (1 + _SAME_COST)

    def offer(self, parent: np.ndarray, stage: str) -> None:
        parent = parent.astype(PARENT)
        if check(self.network, self.capacity, parent[None])[0] != SOUND:
            raise SweepError(f"the {stage} stage made an invalid tree. Please report this with the instance")
        cost = cost_of(self.network, parent)
        with self._lock:
            if cost < self.cost:
                self.gains[stage] += self.cost - cost
                self.parent, self.cost = parent, cost
