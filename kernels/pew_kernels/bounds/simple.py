"""Shortest paths and capacity cuts, for the quick bounds."""

import numpy as np

from pew_kernels.compiling.jit import kernel
from pew_kernels.problem import DenseNetwork


@kernel
def root_distances(network: DenseNetwork) -> np.ndarray:
    """Shortest paths from the root, by Dijkstra's algorithm. Costs need not be metric."""
    size = len(network.demands)
    distance, done, nearest = np.empty(size), np.zeros(size, np.bool_), network.root
    for v in range(size):
        distance[v] = network.costs[network.root, v]
    while nearest >= 0:
        newest, nearest = nearest, -1
        done[newest] = True
        for v in range(size):
            if not done[v]:
                distance[v] = min(distance[v], distance[newest] + network.costs[newest, v])
                if nearest < 0 or distance[v] < distance[nearest]:
                    nearest = v
    return distance


@kernel
def violated_sets(network: DenseNetwork, capacity: int, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sets S whose inner edges carry more than |S| - ceil(demand / capacity), grown greedily from each terminal.

    `flow` is symmetric. Row 2v is the first violated set from v and row 2v + 1 the most violated, each with its excess.
    """
    size = len(flow)
    sets, excess = np.zeros((2 * size, size), np.bool_), np.zeros(2 * size)
    attraction, order = np.empty(size), np.empty(size, np.int64)
    for seed in range(size):
        for v in range(size):
            attraction[v] = -np.inf if v == network.root else 0.0
        newest, inner, load, count, first, most = seed, 0.0, 0, 0, 0, 0
        while attraction[newest] > 1e-9 or (count == 0 and seed != network.root):
            inner, load = inner + attraction[newest], load + network.demands[newest]
            order[count], attraction[newest], count = newest, -np.inf, count + 1
            violation = inner - count + (load + capacity - 1) // capacity
            if violation > excess[2 * seed + 1] + 1e-3:
                most, excess[2 * seed + 1] = count, violation
                if first == 0:
                    first, excess[2 * seed] = count, violation
            joined = newest
            for v in range(size):
                attraction[v] += flow[joined, v]
            for v in range(size):
                if attraction[v] > attraction[newest]:
                    newest = v
        for i in range(most):
            sets[2 * seed, order[i]], sets[2 * seed + 1, order[i]] = i < first, True
    return sets, excess
