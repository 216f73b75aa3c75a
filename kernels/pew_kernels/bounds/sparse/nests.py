"""*Nests*: clusters of terminals that lie apart from the rest. Two nests are disjoint, or one holds the other.

A *node* is a lane or, after all lanes, a nest. Each nest follows its members, and the last is the whole network.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.bounds.linkage import NOTHING, Linkage
from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.spatial.terminals import Terminals

_LEVEL_RATIO = 1.15
"""A cluster is a nest if it stands whole at a power of this cost, which keeps nests from lying deep in each other."""


class Nests(NamedTuple):
    above: np.ndarray
    """The least nest around each node."""
    start: np.ndarray
    end: np.ndarray
    """The lanes can be lined up so that each node's have the places from its start to its end."""


class Gaps(NamedTuple):
    """Each by node."""

    apart: np.ndarray
    """The cost to the nearest terminal outside it, or else to the root."""
    moat: np.ndarray
    """How much more its cheapest link out costs than its dearest link within."""


@lean_kernel
def _skip_others(above: np.ndarray, is_nest: np.ndarray) -> None:
    for cluster in range(len(above) - 2, -1, -1):
        if not is_nest[above[cluster]]:
            above[cluster] = above[above[cluster]]


@lean_kernel
def _add_upwards(above: np.ndarray, values: np.ndarray) -> None:
    """Add to each nest's value those of all nodes within it."""
    for node in range(len(above) - 1):
        values[above[node]] += values[node]


@lean_kernel
def _line_up(nests: Nests, sizes: np.ndarray) -> None:
    """Until a node is placed, the end of the nest around it marks that nest's first free place."""
    for node in range(len(sizes) - 2, -1, -1):
        nests.start[node] = nests.end[node] = nests.end[nests.above[node]]
        nests.end[nests.above[node]] += int64(sizes[node])
    for node in range(len(sizes)):
        nests.end[node] = nests.start[node] + int64(sizes[node])


def totals_of(nests: Nests, by_lane: np.ndarray) -> np.ndarray:
    """Each node's sum over its lanes."""
    totals = np.zeros(len(nests.above))
    totals[: len(by_lane)] = by_lane
    _add_upwards(nests.above, totals)
    return totals


@helper
def least_nest_of(nests: Nests, a: int, b: int) -> int:
    """Of those that hold both lanes."""
    nest = int64(nests.above[a])
    while not nests.start[nest] <= nests.start[b] < nests.end[nest]:
        nest = int64(nests.above[nest])
    return nest


def make_nests(terminals: Terminals, linkage: Linkage) -> tuple[Nests, Gaps]:
    lanes, size = terminals.atlas.spare, len(terminals.vertex)
    whole = len(linkage.above)
    above = np.append(np.where(linkage.above == NOTHING, whole, linkage.above), whole).astype(np.int32)
    formed = np.concatenate([np.zeros(size), linkage.links.costs, [np.inf]])
    with np.errstate(divide="ignore"):
        levels = np.floor(np.log(formed) / np.log(_LEVEL_RATIO))
    is_nest = levels < levels[above]
    is_nest[:size], is_nest[whole] = False, True
    to_root = np.append(linkage.to_root, 0)
    apart = np.where(above == whole, to_root, formed[above])
    moat = np.maximum(0, np.minimum(apart, to_root) - formed)
    _skip_others(above, is_nest)

    clusters = np.append(terminals.vertex[:lanes], np.flatnonzero(is_nest))
    node_of = np.zeros(whole + 1, np.int32)
    node_of[clusters] = np.arange(len(clusters))
    nests = Nests(node_of[above[clusters]], *np.zeros((2, len(clusters)), np.int32))
    _line_up(nests, totals_of(nests, np.ones(lanes)))
    return nests, Gaps(apart[clusters], moat[clusters])
