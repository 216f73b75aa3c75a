"""The optimum by plain dynamic programming in 3^n steps. Shares no code with the product."""

import numba
import numpy as np


@numba.njit
def _optimum(costs, demands, capacity):
    """The root is the last vertex."""
    count = len(demands) - 1
    alone, best = np.zeros(1 << count), np.zeros(1 << count)
    for subset in range(1, 1 << count):
        distance, waiting, load = costs[count].copy(), subset, 0
        while waiting:
            nearest = -1
            for v in range(count):
                if waiting >> v & 1 and (nearest < 0 or distance[v] < distance[nearest]):
                    nearest = v
            alone[subset] += distance[nearest]
            waiting, load = waiting ^ 1 << nearest, load + demands[nearest]
            for v in range(count):
                distance[v] = min(distance[v], costs[nearest, v])
        alone[subset] += np.inf if load > capacity else 0
        best[subset], part = np.inf, subset
        while part:
            best[subset], part = min(best[subset], alone[part] + best[subset ^ part]), (part - 1) & subset
    return best[-1]


def optimum(instance, capacity):
    order = np.r_[np.delete(np.arange(len(instance)), instance.root), instance.root]
    return _optimum(instance.costs[np.ix_(order, order)], instance.demands[order], capacity)
