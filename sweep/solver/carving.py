"""Carving a tree into regions: sets of whole subtrees that lie near each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pew_kernels.problem import PARENT, DenseNetwork, Network
from pew_kernels.trees import gates_of

REGION_VERTICES = 200
_FEWEST_VERTICES, _FEWEST_SUBTREES = 120, 4
MOST_VERTICES = 4096
"""A region has a matrix, so its size is what keeps the search's memory linear."""
_LEEWAY = 0.3
"""A cut may stray by this share of a region, to pass through empty land."""
_FARTHEST_AMONG = 8
_SPARSE_SHARES, _SPARSE_RATIO, _FEWEST_TO_SORT = (0.15, 0.5), 3.0, 3000
"""So many of the subtrees count as sparse, if their links are that much longer, among at least so many terminals."""


@dataclass(frozen=True)
class Region:
    """Whole subtrees and, last, the root, as an instance of their own."""

    vertices: np.ndarray
    network: DenseNetwork
    parent: np.ndarray

    @classmethod
    def cut(cls, network: Network, parent: np.ndarray, members: np.ndarray) -> "Region":
        members = np.sort(members)
        vertices = np.append(members, network.root)
        costs, demands = network.among(vertices), network.demands[vertices]
        costs.flags.writeable = demands.flags.writeable = False  # Or Numba compiles everything a second time.
        parents = parent[members]
        own = np.where(parents == network.root, len(members), members.searchsorted(parents))
        return cls(vertices, DenseNetwork(costs, demands, len(members)), np.append(own, -1).astype(PARENT))

    def paste(self, own: np.ndarray, parent: np.ndarray) -> None:
        """Copy a tree of the region into one of the whole network."""
        parent[self.vertices[:-1]] = self.vertices[own[:-1]]


class _Carver:
    """Halves a set of subtrees again and again. Each subtree lies where a random one of its terminals does."""

    def __init__(self, network: Network, parent: np.ndarray, random: np.random.Generator) -> None:
        self._network, self._random = network, random
        gate = gates_of(parent, network.root)
        self._members = np.argsort(gate, kind="stable").astype(np.int32)
        sizes = np.bincount(gate)
        is_subtree = (sizes > 0) & (sizes < MOST_VERTICES) & (np.arange(len(sizes)) != network.root)
        self.sizes, self._starts = sizes[is_subtree], (sizes.cumsum() - sizes)[is_subtree]
        self._places = self._members[self._starts + random.integers(self.sizes)]

    def by_density(self, parent: np.ndarray) -> list[np.ndarray]:
        """The subtrees with long links and the others, or all together where they hardly differ."""
        is_inner = (parent >= 0) & (parent != self._network.root)
        links = self._network.between(self._members, np.where(is_inner, parent, np.arange(len(parent)))[self._members])
        sums = np.append(0, np.sqrt(links).cumsum())
        lengths = ((sums[self._starts + self.sizes] - sums[self._starts]) / self.sizes) ** 2
        order = np.argsort(-lengths, kind="stable")
        sparse, dense = np.split(order, [math.ceil(len(order) * self._random.uniform(*_SPARSE_SHARES))])
        differ = len(dense) and lengths[sparse].mean() > _SPARSE_RATIO * lengths[dense].mean()
        return [sparse, dense] if differ else [order]

    def _along_an_axis(self, subtrees: np.ndarray) -> np.ndarray:
        """Where each lies between two that are far apart. It needs only costs, so a matrix will do."""
        places = self._places[subtrees]
        from_one = self._network.between(places[self._random.integers(len(places))], places)
        candidates = self._random.integers(len(places), size=_FARTHEST_AMONG)
        from_other = self._network.between(places[candidates[from_one[candidates].argmax()]], places)
        return (from_one - from_other) * (from_one + from_other)

    def _halves(self, subtrees: np.ndarray, share: float, leeway: float) -> list[np.ndarray]:
        """The first has about this share of the terminals. The cut goes through the widest gap within the leeway."""
        along = self._along_an_axis(subtrees)
        order = np.argsort(along, kind="stable")
        before = self.sizes[subtrees[order]].cumsum()
        strays = np.abs(before[:-1] - share * before[-1])
        cuts = np.flatnonzero(strays <= max(leeway, strays.min()))
        cut = cuts[np.diff(along[order])[cuts].argmax()]
        return np.split(subtrees[order], [cut + 1])

    def _members_of(self, subtrees: np.ndarray) -> np.ndarray:
        sizes = self.sizes[subtrees]
        return self._members[np.repeat(self._starts[subtrees] - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())]

    def regions(self, subtrees: np.ndarray, count: int) -> Iterator[np.ndarray]:
        size = self.sizes[subtrees].sum()
        count = max(count, 1 + size // MOST_VERTICES)
        if count == 1 or len(subtrees) == 1:
            yield self._members_of(subtrees)
            return
        first, second = self._halves(subtrees, count // 2 / count, _LEEWAY * size / count)
        yield from self.regions(first, count // 2)
        yield from self.regions(second, count - count // 2)


def carve(network: Network, parent: np.ndarray, random: np.random.Generator, workers: int = 1) -> list[np.ndarray]:
    """Each region's terminals. Their count is a multiple of the workers', unless that would make them too small.

    A subtree that is too large for a region is in none. Half of the time, those of the countryside are kept apart from
    those of the towns, among which they would get too little heat.
    """
    carver, regions = _Carver(network, parent, random), []
    is_sorted = carver.sizes.sum() >= _FEWEST_TO_SORT and random.random() < 0.5
    for subtrees in carver.by_density(parent) if is_sorted else [np.arange(len(carver.sizes))]:
        size = int(carver.sizes[subtrees].sum())
        wanted = workers * max(1, round(size / REGION_VERTICES / workers))
        count = max(1, min(wanted, size // _FEWEST_VERTICES, len(subtrees) // _FEWEST_SUBTREES))
        regions += list(carver.regions(subtrees, count)) if size else []
    return [members for members in regions if len(members) > 1]
