"""The clusters in which Kruskal's algorithm joins up the terminals, from the cheapest link to the dearest."""

from typing import NamedTuple, cast

import numpy as np

from pew_kernels.compiling.jit import int64, lean_kernel
from pew_kernels.problem import DenseNetwork, Network
from pew_kernels.search.spanning import span_groups
from pew_kernels.spatial.network import SpatialNetwork
from pew_kernels.spatial.shortest_tree import Links, leader_of, shortest_tree

NOTHING = -1


class Linkage(NamedTuple):
    """Its clusters are each vertex alone, and after those the one that each link makes of two others."""

    links: Links
    above: np.ndarray
    """The cluster that each goes into, or `NOTHING`."""
    to_root: np.ndarray
    """Each cluster's cheapest link to the root."""


@lean_kernel
def _link_up(linkage: Linkage, leaders: np.ndarray) -> None:
    links, above, to_root = linkage
    first = len(above) - len(links.costs)
    for link in range(len(links.costs)):
        a, b = leader_of(leaders, int64(links.tails[link])), leader_of(leaders, int64(links.heads[link]))
        above[a] = above[b] = leaders[a] = leaders[b] = first + link
        to_root[first + link] = min(to_root[a], to_root[b])


def _links_among_terminals(network: Network) -> Links:
    """No minimum spanning tree needs others, however cheap the links to the root are made."""
    if isinstance(network, DenseNetwork):
        parent = span_groups(network, np.zeros(len(network.demands), np.int32))
        tails = np.flatnonzero((parent >= 0) & (parent != network.root))
        return Links(tails.astype(np.int32), parent[tails].astype(np.int32), network.costs[tails, parent[tails]])
    terminals = cast(SpatialNetwork, network).in_lanes
    tails, heads, costs = shortest_tree(terminals.atlas)
    return Links(terminals.vertex[tails], terminals.vertex[heads], costs)


def linkage_of(network: Network) -> Linkage:
    links = _links_among_terminals(network)
    order = np.argsort(links.costs, kind="stable")
    count = len(network.demands) + len(order)
    linkage = Linkage(
        Links(*(column[order] for column in links)),
        np.full(count, NOTHING, np.int32),
        np.append(network.to_root, np.empty(len(order))),
    )
    _link_up(linkage, np.arange(count, dtype=np.int32))
    return linkage
