"""Minimum spanning trees over sets of terminals and the root."""

import numpy as np

from pew_kernels.compiling.jit import helper, int64, kernel
from pew_kernels.problem import DenseNetwork
from pew_kernels.trees import gates_of


@helper
def span(costs: np.ndarray, root: int, members: np.ndarray, distance: np.ndarray, parent: np.ndarray) -> float:
    """Prim's algorithm. Sets the members' parents and returns the cost. Reorders `members`; `distance` is scratch."""
    for i in range(len(members)):
        distance[i] = np.inf
    total, newest = 0.0, int64(root)
    for left in range(len(members), 0, -1):
        nearest = 0
        for i in range(left):
            if costs[newest, members[i]] < distance[i]:
                distance[i], parent[members[i]] = costs[newest, members[i]], newest
            if distance[i] < distance[nearest]:
                nearest = i
        total, newest = total + distance[nearest], int64(members[nearest])
        members[nearest], members[left - 1], distance[nearest] = members[left - 1], newest, distance[left - 1]
    return total


@helper
def group_by(label: np.ndarray, root: int, ends: np.ndarray, members: np.ndarray) -> None:
    """Sort the terminals by label, a vertex. Those of label g end up in members[ends[g - 1] : ends[g]]."""
    for v in range(len(label)):
        ends[v] = 0
    for v in range(len(label)):
        if v != root:
            ends[label[v]] += 1
    start = 0
    for g in range(len(label)):
        ends[g], start = start, start + ends[g]
    for v in range(len(label)):
        if v != root:
            members[ends[label[v]]] = v
            ends[label[v]] += 1


@kernel
def span_groups(network: DenseNetwork, label: np.ndarray) -> np.ndarray:
    """The parent array that spans each group of equally labelled terminals, with the root, at least cost."""
    size = len(label)
    parent, ends, members = np.empty(size, np.int16), np.empty(size, np.int32), np.empty(size, np.int16)
    distance, start = np.empty(size), 0
    parent[network.root] = -1
    group_by(label, network.root, ends, members)
    for end in ends:
        span(network.costs, network.root, members[start:end], distance, parent)
        start = int64(end)
    return parent


def respan(network: DenseNetwork, parent: np.ndarray) -> np.ndarray:
    """Rebuild each main subtree as a minimum spanning tree with the root."""
    return span_groups(network, gates_of(parent, network.root))
