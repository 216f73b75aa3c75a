"""Chooses a CPU kernel for a network, and runs it."""

import numpy as np

from pew_kernels.cpu import blocked, dense
from pew_kernels.cpu.batch import make_batch, make_scorers
from pew_kernels.cpu.spanning import span_gates
from pew_kernels.cpu.tables import Patch, build_patch, build_tables, neighbours_together
from pew_kernels.plc import moves_of
from pew_kernels.problem import PARENT, Network, Recipe, terminals

_USUAL_OPEN_SUBTREES = 64
_NO_PATCH = Patch(np.zeros(0, np.int32), np.zeros((0, 0), np.float32), *[np.zeros((0, 0), np.uint16)] * 3)


def takes_dense(demands: np.ndarray, limit: int = dense.MAX_TERMINALS) -> bool:
    """Whether terminals with these demands go to the dense kernel."""
    return len(demands) <= limit and bool(demands.min() == demands.max())


class CpuBuilder:
    """Builds trees for one network. Threads can share it."""

    def __init__(self, network: Network, dense_limit: int = dense.MAX_TERMINALS) -> None:
        self.network = network
        order = terminals(network)
        demands, small = network.demands[order], len(order) <= dense_limit
        self._dense = takes_dense(demands, dense_limit)
        # Sorted by demand, the terminals that a fuller subtree evicts share few blocks.
        order = (
            order[np.argsort(demands, kind="stable")]
            if small
            else neighbours_together(network.costs, order, blocked.LANES)
        )
        self._tables = build_tables(network, order, dense.LANES if self._dense else blocked.LANES)

    def build(self, recipe: Recipe, constructions: np.ndarray) -> np.ndarray:
        """A parent array for each construction. Sorted indices are fastest, since they keep each move together."""
        tables, demands = self._tables, self.network.demands
        moves = moves_of(self.network, recipe, constructions)
        patch = build_patch(tables, moves.vertices, moves.rows) if len(recipe.angles) else _NO_PATCH
        parents = np.empty((len(constructions), len(demands)), PARENT)
        if self._dense:
            batch = make_batch(tables, recipe, constructions, moves, dense.LANES, tables.costs.shape[1])
            scratch = dense.make_scratch(tables, batch, recipe.score.gate_weights)
            members = recipe.capacity // int(demands.max()) if demands.any() else len(demands)
            scorers = make_scorers(tables, demands, recipe, dense.TOGETHER)
            dense.construct(tables, patch, scratch, scorers, batch, members, parents)
        else:
            batch = make_batch(tables, recipe, constructions, moves, blocked.LANES)
            scorers, done, open_subtrees = make_scorers(tables, demands, recipe, 1), 0, _USUAL_OPEN_SUBTREES
            while done < len(constructions):
                slots = blocked.make_scratch(tables, demands, open_subtrees)
                done = blocked.construct(tables, patch, slots, scorers, batch, done, parents)
                open_subtrees = min(4 * open_subtrees, len(demands))
        if recipe.span:
            span_gates(tables, parents)
        return parents
