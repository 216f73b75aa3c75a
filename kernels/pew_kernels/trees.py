"""Batches of parent arrays: pricing, checking and finding the equal ones."""

from typing import Any, cast

import numpy as np

from pew_kernels.compiling.jit import helper, int64, interpreted_if_short, kernel, lean_kernel
from pew_kernels.numbering.shuffling import mix
from pew_kernels.problem import DenseNetwork, Network

SOUND, NOT_SPANNING, OVERLOADED = range(3)


@helper
def _tree_cost(costs: np.ndarray, root: int, parents: np.ndarray, tree: int) -> float:
    """The float64 sum of a tree's edges, in the order of the terminals."""
    total = 0.0
    for j in range(costs.shape[0]):
        if j != root:
            total += costs[j, parents[tree, j]]
    return total


@lean_kernel
def _price(network: DenseNetwork, parents: np.ndarray, result: np.ndarray) -> None:
    costs, whole = network.costs, len(parents) - len(parents) % 4
    for tree in range(0, whole, 4):  # Four sums at once, since each addition waits for the one before.
        a = b = c = d = 0.0
        for j in range(len(costs)):
            if j != network.root:
                a, b = a + costs[j, np.uint16(parents[tree, j])], b + costs[j, np.uint16(parents[tree + 1, j])]
                c, d = c + costs[j, np.uint16(parents[tree + 2, j])], d + costs[j, np.uint16(parents[tree + 3, j])]
        result[tree], result[tree + 1], result[tree + 2], result[tree + 3] = a, b, c, d
    for tree in range(whole, len(parents)):
        result[tree] = _tree_cost(costs, network.root, parents, tree)


def price(network: Network, parents: np.ndarray) -> np.ndarray:
    """The cost of each tree: the float64 sum of its links, in the order of the terminals."""
    if not isinstance(network, DenseNetwork):
        return cast(Any, network).price(parents)
    _price(network, parents, result := np.empty(len(parents)))
    return result


@helper
def find_gates(parent: np.ndarray, root: int, gate: np.ndarray) -> bool:
    """Fill in each vertex's gate, or return False if the parents do not span the vertices from this root."""
    size = len(parent)
    for j in range(size):
        gate[j] = -1
        if (parent[j] != -1) if j == root else not 0 <= parent[j] < size:
            return False
    gate[root] = root
    for j in range(size):
        top, steps = j, 0
        while gate[top] < 0 and parent[top] != root:
            top, steps = parent[top], steps + 1
            if steps > size:
                return False
        found, v = gate[top] if gate[top] >= 0 else top, j
        while gate[v] < 0:
            gate[v], v = found, parent[v]
    return True


@kernel
def gates_of(parent: np.ndarray, root: int) -> np.ndarray:
    gate = np.empty(len(parent), np.int32)
    find_gates(parent, root, gate)
    return gate


@lean_kernel
def _judge(
    demands: np.ndarray, root: int, capacity: int, parents: np.ndarray, gate: Any, load: Any, verdicts: np.ndarray
) -> None:
    for tree in range(len(parents)):
        if not find_gates(parents[tree], root, gate):
            verdicts[tree] = NOT_SPANNING
            continue
        for j in range(len(demands)):
            load[gate[j]] += demands[j]
        for j in range(len(demands)):
            if load[j] > capacity:
                verdicts[tree] = OVERLOADED
            load[j] = 0


def check(network: Network, capacity: int, parents: np.ndarray, is_one_off: bool = False) -> np.ndarray:
    """`SOUND`, `NOT_SPANNING` or `OVERLOADED` for each tree. A one-off may not be worth compiling for."""
    size, verdicts = len(network.demands), np.full(len(parents), SOUND, np.int8)
    gate, load = np.empty(size, np.int32), np.zeros(size, np.int64)
    judge = interpreted_if_short(_judge, 10 * parents.size) if is_one_off else _judge
    judge(network.demands, network.root, capacity, parents, gate, load, verdicts)
    return verdicts


@kernel
def follow_links(parent: np.ndarray, gate: np.ndarray, load: np.ndarray) -> None:
    """In a tree with any roots, turn each vertex into its gate, and its demand into the load of its link."""
    waiting, upwards, count = np.zeros(len(parent), np.int32), np.empty(len(parent), np.int32), 0
    for v in range(len(parent)):
        if parent[v] >= 0:
            waiting[parent[v]] += 1
    for start in range(len(parent)):
        v = start
        while parent[v] >= 0 and waiting[v] == 0:  # All its children have been passed.
            upwards[count] = v
            count += 1
            waiting[v] = -1
            load[parent[v]] += load[v]
            v = parent[v]
            waiting[v] -= 1
    for place in range(count - 1, -1, -1):
        v = upwards[place]
        if parent[parent[v]] >= 0:
            gate[v] = gate[parent[v]]


@lean_kernel
def _find_twins(parents: np.ndarray, factors: np.ndarray, table: np.ndarray, twins: np.ndarray) -> None:
    size, mask = parents.shape[1], len(table) - 1
    for tree in range(len(parents)):
        digest = np.uint32(0)
        for j in range(size):
            digest = np.uint32(digest + np.uint32(parents[tree, j]) * factors[j])
        place = int64(mix(np.uint64(digest))) & mask
        while table[place] >= 0:
            other, differences = table[place], 0
            for j in range(size):
                differences |= parents[tree, j] ^ parents[other, j]
            if differences == 0:
                break
            place = (place + 1) & mask
        if table[place] < 0:
            table[place] = tree
        twins[tree] = table[place]


def first_twins(parents: np.ndarray) -> np.ndarray:
    """For each tree, the first one that equals it."""
    factors = np.cumprod(np.full(parents.shape[1], 0x9E3779B1, np.uint32), dtype=np.uint32)
    table, twins = np.full(2 << (len(parents) - 1).bit_length(), -1, np.int32), np.empty(len(parents), np.int64)
    _find_twins(parents, factors, table, twins)
    return twins


@lean_kernel
def _number(candidates: np.ndarray, twins: np.ndarray, tree_of: np.ndarray, places: np.ndarray) -> int:
    found = 0
    for k in range(len(candidates)):
        tree_of[candidates[k]], places[found] = found, candidates[k]
        tree_of[candidates[k]] = tree_of[twins[k]]
        found += twins[k] == candidates[k]
    return found


def number_trees(count: int, candidates: np.ndarray, twins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each candidate's first twin, each of `count` trees' place among the distinct ones or -1, and those ones."""
    tree_of, places = np.full(count, -1, np.int32), np.empty(len(candidates) + 1, np.int64)
    return tree_of, places[: _number(candidates, twins, tree_of, places)]
