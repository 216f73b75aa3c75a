"""A capacitated spanning tree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pew_kernels import trees
from pew_kernels.compiling.jit import interpreted_if_short
from pew_kernels.problem import parent_type
from sweep.errors import SweepError
from sweep.problem.case import Case
from sweep.problem.instance import Instance, costs_of_pairs, direct_costs, nodes_of
from sweep.problem.links import routes
from sweep.problem.network import View
from sweep.showing.tables import number_text

FAULTS = {trees.NOT_SPANNING: "does not span the instance", trees.OVERLOADED: "exceeds the capacity"}


@dataclass(frozen=True)
class Tree:
    instance: Instance
    capacity: int
    parent: tuple[int, ...]
    """Each vertex's parent, and -1 for a root."""
    cost: float

    def edges(self) -> pa.Table:
        """A row for each terminal's edge towards the root, with its `load` and the `gate` of its main subtree.

        Where missing links are routed, `path` lists the ids along each edge, from the terminal to its parent.
        """
        instance, parent = self.instance, np.array(self.parent)
        terminals, gate, load = np.flatnonzero(parent >= 0), np.arange(len(parent)), instance.demands.astype(np.int64)
        interpreted_if_short(trees.follow_links, 4 * len(parent))(parent, gate, load)
        routed = {}
        if instance.missing == "route":
            paths = routes(direct_costs(instance), terminals.tolist(), parent[terminals].tolist())
            routed["path"] = [[instance.ids[vertex] for vertex in path] for path in paths]
        return pa.table(
            {
                "vertex": terminals,
                "parent": parent[terminals],
                "id": [instance.ids[vertex] for vertex in terminals.tolist()],
                "parent_id": [instance.ids[vertex] for vertex in parent[terminals].tolist()],
                "cost": costs_of_pairs(instance, terminals, parent[terminals]),
                "demand": instance.demands[terminals].astype(np.int64),
                "load": load[terminals],
                "gate": gate[terminals],
                **routed,
            }
        )

    def to_networkx(self, *, original_nodes: bool = False) -> Any:
        """A `networkx.Graph` on the instance's ids. Nodes have `vertex` and `demand`, edges `weight` and `load`.

        Ids are text. With `original_nodes`, an instance made by `from_networkx` gives that graph's own nodes.
        """
        import networkx

        instance = self.instance
        nodes = nodes_of(instance) if original_nodes else instance.ids
        node_of, roots = dict(zip(instance.ids, nodes, strict=True)), [nodes[root] for root in instance.roots]
        graph = networkx.Graph(name=instance.name, capacity=self.capacity, root=roots[0])
        if len(roots) > 1:
            graph.graph["roots"] = roots
        for vertex, node in enumerate(nodes):
            graph.add_node(node, vertex=vertex, demand=int(instance.demands[vertex]))
        for edge in self.edges().to_pylist():
            path = {"path": [node_of[label] for label in edge["path"]]} if "path" in edge else {}
            graph.add_edge(nodes[edge["parent"]], nodes[edge["vertex"]], weight=edge["cost"], load=edge["load"], **path)
        return graph

    def _repr_png_(self) -> bytes:
        from sweep.problem.picture import tree_png

        return tree_png(self, title_of(self))

    def __repr__(self) -> str:
        return f"<Tree of {self.instance.name!r}, capacity {self.capacity}: cost {self.cost:.12g}>"


def title_of(tree: Tree) -> str:
    subtrees = int(np.isin(tree.parent, tree.instance.roots).sum())
    title = f"{tree.instance.name}, capacity {tree.capacity}: cost {number_text(tree.cost)}"
    return f"{title}, {subtrees} subtree{'s' * (subtrees > 1)}"


def checked_tree(case: Case, parent: Any, view: View | None = None) -> Tree:
    """Price a parent array, after making sure that it spans the case, fits its capacity and uses no missing link."""
    view, parents = view or View(case.instance), np.array([parent], parent_type(len(case.instance)))
    if parents.shape[1] != len(case.instance):
        raise SweepError(f"{case}: a tree {FAULTS[trees.NOT_SPANNING]}")
    inner, network = view.to_network(parents), view.network
    if verdict := trees.check(network, case.binding_capacity, inner, is_one_off=True)[0]:
        raise SweepError(f"{case}: a tree {FAULTS[verdict]}")
    if (cost := float(trees.price(network, inner)[0])) >= view.forbidden:
        raise SweepError(f"{case}: that tree uses a missing link, so it cannot be built")
    return Tree(case.instance, case.capacity, tuple(parents[0].tolist()), cost)
