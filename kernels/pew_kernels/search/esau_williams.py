"""The Esau–Williams heuristic: from the star, merge subtrees by the greatest saving, ties to the lowest vertex."""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, interpreted_if_short, lean_kernel
from pew_kernels.problem import PARENT, DenseNetwork


class _Forest(NamedTuple):
    """By vertex. A `load` is that of its whole subtree, and a `link` the cost to its nearest `partner` that fits."""

    parent: np.ndarray
    gate: np.ndarray
    load: np.ndarray
    partner: np.ndarray
    link: np.ndarray


@helper
def _find_partner(costs: np.ndarray, capacity: int, forest: _Forest, i: int) -> None:
    own, room = forest.gate[i], capacity - forest.load[i]
    partner, least = -1, np.inf
    for j in range(len(costs)):
        if costs[i, j] < least and forest.load[j] <= room and forest.gate[j] != own:
            partner, least = j, costs[i, j]
    forest.partner[i] = partner
    forest.link[i] = least


@helper
def _greatest_saver(network: DenseNetwork, capacity: int, forest: _Forest) -> int:
    """The vertex whose link saves most, or -1."""
    to_root, (_, gate, load, partner, link) = network.costs[network.root], forest
    best, greatest = -1, 0.0
    for v in range(len(gate)):
        # A partner that stops fitting never fits again, so a stale link only overstates the saving.
        if to_root[gate[v]] - link[v] > greatest:
            if gate[v] == gate[partner[v]] or load[v] + load[partner[v]] > capacity:
                _find_partner(network.costs, capacity, forest, v)
            if to_root[gate[v]] - link[v] > greatest:
                best, greatest = v, to_root[gate[v]] - link[v]
    return best


@helper
def _link_to_partner(forest: _Forest, root: int, i: int) -> None:
    parent, gate, load, partner, _ = forest
    j = int64(partner[i])
    old, new, total = gate[i], gate[j], load[i] + load[j]
    while i != root:
        above = int64(parent[i])
        parent[i] = j
        i, j = above, i
    for v in range(len(gate)):
        if gate[v] == old or gate[v] == new:
            gate[v] = new
            load[v] = total


@lean_kernel
def _merge_all(network: DenseNetwork, capacity: int, forest: _Forest) -> None:
    i = _greatest_saver(network, capacity, forest)
    while i >= 0:
        _link_to_partner(forest, network.root, i)
        i = _greatest_saver(network, capacity, forest)


def esau_williams(network: DenseNetwork, capacity: int, is_one_off: bool = False) -> np.ndarray:
    """The parent array of the heuristic's tree. A one-off may not be worth compiling for."""
    size, root = len(network.demands), network.root
    star = _Forest(
        parent=np.full(size, root, PARENT),
        gate=np.arange(size, dtype=np.int32),
        load=network.demands.astype(np.int64),
        partner=np.arange(size, dtype=np.int32),
        link=np.zeros(size),
    )
    star.parent[root] = -1
    star.load[root] = capacity + 1
    star.link[root] = np.inf
    merge_all = interpreted_if_short(_merge_all, 4 * network.costs.size) if is_one_off else _merge_all
    merge_all(network, capacity, star)
    return star.parent
