"""A capacitated spanning tree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pew_kernels import trees
from pew_kernels.problem import PARENT
from sweep.problem.case import Case, network_of
from sweep.errors import SweepError
from sweep.problem.instance import Instance

FAULTS = {trees.NOT_SPANNING: "does not span the instance", trees.OVERLOADED: "exceeds the capacity"}


@dataclass(frozen=True)
class Tree:
    instance: Instance
    capacity: int
    parent: tuple[int, ...]
    """Each vertex's parent, and -1 for the root."""
    cost: float

    def edges(self) -> pa.Table:
        """A row for each terminal's edge towards the root, with its `load` and the `gate` of its main subtree."""
        instance, parent = self.instance, np.array(self.parent)
        children: list[list[int]] = [[] for _ in parent]
        terminals = np.flatnonzero(parent >= 0)
        for vertex in terminals.tolist():
            children[parent[vertex]].append(vertex)
        downwards, gate, load = list(children[instance.root]), np.arange(len(parent)), instance.demands.astype(np.int64)
        for vertex in downwards:
            downwards += children[vertex]
            gate[children[vertex]] = gate[vertex]
        for vertex in reversed(downwards):
            load[parent[vertex]] += load[vertex]
        return pa.table(
            {
                "vertex": terminals,
                "parent": parent[terminals],
                "id": [instance.ids[vertex] for vertex in terminals],
                "parent_id": [instance.ids[vertex] for vertex in parent[terminals]],
                "cost": instance.costs[terminals, parent[terminals]],
                "demand": instance.demands[terminals].astype(np.int64),
                "load": load[terminals],
                "gate": gate[terminals],
            }
        )

    def to_networkx(self) -> Any:
        """A `networkx.Graph` on the instance's ids. Nodes have `vertex` and `demand`, edges `weight` and `load`."""
        import networkx

        instance = self.instance
        graph = networkx.Graph(name=instance.name, capacity=self.capacity, root=instance.ids[instance.root])
        for vertex, label in enumerate(instance.ids):
            graph.add_node(label, vertex=vertex, demand=int(instance.demands[vertex]))
        for edge in self.edges().to_pylist():
            graph.add_edge(edge["parent_id"], edge["id"], weight=edge["cost"], load=edge["load"])
        return graph

    def __repr__(self) -> str:
        return f"<Tree of {self.instance.name!r}, capacity {self.capacity}: cost {self.cost:.12g}>"


def checked_tree(case: Case, parent: Any) -> Tree:
    """Price a parent array, after making sure that it spans the case and fits its capacity."""
    network, parents = network_of(case.instance), np.array([parent], PARENT)
    if parents.shape[1] != len(case.instance):
        raise SweepError(f"{case}: a tree {FAULTS[trees.NOT_SPANNING]}")
    if verdict := trees.check(network, case.binding_capacity, parents)[0]:
        raise SweepError(f"{case}: a tree {FAULTS[verdict]}")
    return Tree(case.instance, case.capacity, tuple(parents[0].tolist()), float(trees.price(network, parents)[0]))
