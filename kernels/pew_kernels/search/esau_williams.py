"""The Esau–Williams heuristic: from the star, merge subtrees by the greatest saving, ties to the lowest vertex."""

import numpy as np

from pew_kernels.compiling.jit import helper, int64, kernel
from pew_kernels.problem import DenseNetwork


@helper
def _nearest_partner(costs: np.ndarray, gate: np.ndarray, load: np.ndarray, capacity: int, i: int) -> int:
    own, room = gate[i], capacity - load[i]
    partner, least = -1, np.inf
    for j in range(len(gate)):
        if costs[i, j] < least and load[j] <= room and gate[j] != own:
            partner, least = j, costs[i, j]
    return partner


@kernel
def esau_williams(network: DenseNetwork, capacity: int) -> np.ndarray:
    """The parent array of the heuristic's tree."""
    costs, demands, root = network
    size = len(demands)
    parent, gate, load = np.empty(size, np.int16), np.empty(size, np.int32), np.empty(size, np.int64)
    partner, link = np.empty(size, np.int32), np.zeros(size)
    for i in range(size):
        parent[i], gate[i], load[i], partner[i] = root, i, demands[i], i
    parent[root], load[root], link[root] = -1, capacity + 1, np.inf
    while True:
        i, greatest = -1, 0.0
        for v in range(size):
            # A partner that stops fitting never fits again, so a stale link only overstates the saving.
            if costs[root, gate[v]] - link[v] > greatest:
                if gate[v] == gate[partner[v]] or load[v] + load[partner[v]] > capacity:
                    partner[v] = _nearest_partner(costs, gate, load, capacity, v)
                    link[v] = costs[v, partner[v]] if partner[v] >= 0 else np.inf
                if costs[root, gate[v]] - link[v] > greatest:
                    i, greatest = v, costs[root, gate[v]] - link[v]
        if i < 0:
            return parent
        j = int64(partner[i])
        old, new, total = gate[i], gate[j], load[i] + load[j]
        while i != root:
            above = parent[i]
            parent[i] = j
            i, j = above, i
        for v in range(size):
            if gate[v] == old or gate[v] == new:
                gate[v], load[v] = new, total
