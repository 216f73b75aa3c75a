"""A bounded pool of distinct main subtrees, each priced as a minimum spanning tree with the root."""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, kernel, lean_kernel
from pew_kernels.numbering.shuffling import mix
from pew_kernels.problem import PARENT, DenseNetwork
from pew_kernels.search.spanning import group_by, span
from pew_kernels.trees import find_gates


class Columns(NamedTuple):
    """Subtree i has the terminals members[starts[i] : starts[i + 1]]."""

    costs: np.ndarray
    starts: np.ndarray
    members: np.ndarray

    def take(self, chosen: np.ndarray) -> "Columns":
        sizes = np.diff(self.starts)[chosen]
        starts = np.r_[0, np.cumsum(sizes)]
        entries = np.repeat(self.starts[chosen] - starts[:-1], sizes) + np.arange(starts[-1])
        return Columns(self.costs[chosen], starts, self.members[entries])


class _Arrays(NamedTuple):
    columns: Columns
    digests: np.ndarray
    tree_costs: np.ndarray
    """The cost of the cheapest tree that each subtree was seen in."""
    table: np.ndarray


@helper
def _place(a: _Arrays, digest: np.uint64) -> int:
    mask = len(a.table) - 1
    place = int64(digest) & mask
    while a.table[place] >= 0 and a.digests[a.table[place]] != digest:
        place = (place + 1) & mask
    return place


@lean_kernel
def _index(a: _Arrays, count: int) -> None:
    for i in range(count):
        a.table[_place(a, a.digests[i])] = i


@kernel
def _add(
    a: _Arrays,
    count: int,
    network: DenseNetwork,
    labels: np.ndarray,
    are_parents: bool,
    tree_costs: np.ndarray,
    last: np.ndarray,
    spanned: np.ndarray,
) -> tuple[int, int]:
    """Add the groups of each row of labels, or of each tree, while there is room. The root's label makes no group.

    Return the new count of subtrees, and how many rows were taken.
    """
    size, (costs, starts, stored) = len(network.demands), a.columns
    gate, ends, members = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int16)
    distance, unused = np.empty(size), np.empty(size, np.int16)
    for tree in range(len(labels)):
        if count + size > len(costs) or starts[count] + size > len(stored):
            return count, tree
        if are_parents:
            find_gates(labels[tree], network.root, gate)
        for v in range(0 if are_parents else size):
            gate[v] = labels[tree, v]
        group_by(gate, network.root, ends, members)
        start, spanned[tree] = 0, 0.0
        for g in range(size):
            last[g], end = -1, ends[g]
            if end == start or g == network.root:
                start = end
                continue
            digest = np.uint64(0)
            for i in range(start, end):
                digest ^= mix(np.uint64(members[i] + 1))
            place = _place(a, digest)
            if a.table[place] < 0:
                costs[count] = span(network.costs, network.root, members[start:end], distance, unused)
                for i in range(start, end):
                    stored[starts[count] + i - start] = members[i]
                starts[count + 1] = starts[count] + end - start
                a.table[place], a.digests[count], a.tree_costs[count] = count, digest, np.inf
                count += 1
            last[g], start = a.table[place], end
            spanned[tree] += costs[last[g]]
            a.tree_costs[last[g]] = min(a.tree_costs[last[g]], tree_costs[tree])
    return count, len(labels)


class Pool:
    """When full, it keeps the half that was seen in the cheapest trees."""

    def __init__(self, network: DenseNetwork, subtrees: int = 1 << 18) -> None:
        size = len(network.demands)
        subtrees = max(subtrees, 4 * size)
        columns = Columns(np.zeros(subtrees), np.zeros(subtrees + 1, np.int64), np.zeros(16 * subtrees, np.int16))
        table = np.full(2 << subtrees.bit_length(), -1, np.int32)
        self._arrays = _Arrays(columns, np.zeros(subtrees, np.uint64), np.zeros(subtrees), table)
        self._network, self._count = network, 0

    def __len__(self) -> int:
        return self._count

    def add(self, parents: np.ndarray, tree_costs: np.ndarray, spanned: np.ndarray | None = None) -> np.ndarray:
        """Add the trees' main subtrees, and return where those of the last tree stand.

        `spanned` gets what each tree costs once its subtrees are minimum spanning trees.
        """
        return self._take_in(parents, True, tree_costs, np.empty(len(parents)) if spanned is None else spanned)

    def add_subtrees(self, holds: np.ndarray) -> None:
        """Each row marks the terminals of one."""
        labels = np.where(holds, holds.argmax(axis=1)[:, None].astype(PARENT), PARENT(self._network.root))
        self._take_in(labels, False, np.zeros(len(holds)), np.empty(len(holds)))

    def _take_in(self, labels: np.ndarray, are_parents: bool, costs: np.ndarray, spanned: np.ndarray) -> np.ndarray:
        last = np.full(labels.shape[1], -1, np.int64)
        while True:
            self._count, taken = _add(
                self._arrays, self._count, self._network, labels, are_parents, costs, last, spanned
            )
            labels, costs, spanned = labels[taken:], costs[taken:], spanned[taken:]
            if not len(labels):
                return last[last >= 0]
            self._halve()

    def columns(self) -> Columns:
        """A view of the subtrees, which holds until the next `add`."""
        costs, starts, members = self._arrays.columns
        count = self._count
        return Columns(costs[:count], starts[: count + 1], members[: starts[count]])

    def _halve(self) -> None:
        a, columns, tree_costs = self._arrays, self.columns(), self._arrays.tree_costs[: self._count]
        order = np.argsort(tree_costs, kind="stable")[: self._count // 2]
        order = order[np.cumsum(np.diff(columns.starts)[order]) <= len(a.columns.members) // 2]
        kept = *columns.take(order), a.digests[order], tree_costs[order]
        for array, values in zip((*a.columns, a.digests, a.tree_costs), kept, strict=True):
            array[: len(values)] = values
        self._count = len(order)
        a.table[:] = -1
        _index(a, self._count)
