"""Demands as small positive whole numbers, under which every feasible subtree stays feasible."""

from typing import NamedTuple

import numpy as np

from pew_kernels.problem import Network, terminals


class Loads(NamedTuple):
    of_vertex: np.ndarray
    """0 at the root alone."""
    capacity: int


def _heaviest(loads: np.ndarray, demands: np.ndarray, capacity: int) -> int:
    """No set within capacity has more load than this fractional knapsack."""
    order = np.argsort(demands / loads, kind="stable")
    whole = int(np.searchsorted(np.cumsum(demands[order]), capacity, side="right"))
    room, rest = capacity - int(demands[order[:whole]].sum()), order[whole : whole + 1]
    return int(loads[order[:whole]].sum()) + sum(room * int(loads[v]) // int(demands[v]) for v in rest)


def coarse_loads(network: Network, capacity: int, finest: int) -> Loads:
    """The demands themselves, or rounded down to about `finest` units for a whole subtree."""
    others = terminals(network)
    demands = network.demands[others].astype(np.int64)
    common = int(np.gcd.reduce(demands)) or 1
    demands, capacity = demands // common, max(1, capacity // common)

    def loads_at(units: int) -> np.ndarray:
        return np.maximum(1, demands * units // capacity)

    def fullness(units: int) -> float:
        return loads_at(units).sum() / _heaviest(loads_at(units), demands, capacity)

    units = capacity if capacity <= finest else max(range(finest, 3 * finest // 4, -1), key=fullness)
    loads = np.zeros(len(network.demands), np.int64)
    loads[others] = loads_at(units)
    return Loads(loads, _heaviest(loads[others], demands, capacity))
