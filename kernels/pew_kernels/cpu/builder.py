"""Chooses a CPU kernel for a network, and runs it."""

from typing import Any

import numpy as np

from pew_kernels.cpu.batch import make_batch, make_scorers
from pew_kernels.cpu.growing import blocked, dense
from pew_kernels.cpu.merging import blocked as merging_blocked
from pew_kernels.cpu.merging import dense as merging_dense
from pew_kernels.cpu.merging import rows as merging_rows
from pew_kernels.cpu.spanning import span_gates
from pew_kernels.cpu.tables import Patch, build_merging_tables, build_patch, build_tables, neighbours_together
from pew_kernels.plc import Moves, moves_of
from pew_kernels.problem import PARENT, Network, Recipe, terminals

_USUAL_OPEN_SUBTREES = 64
_NO_PATCH = Patch(np.zeros(0, np.int32), np.zeros((0, 0), np.float32), *[np.zeros((0, 0), np.uint16)] * 3)


class _Grower:
    def __init__(self, network: Network, dense_limit: int = dense.MAX_TERMINALS) -> None:
        self._demands, order = network.demands, terminals(network)
        demands, is_small = network.demands[order], len(order) <= dense_limit
        self._is_dense = is_small and demands.min() == demands.max()
        if is_small:  # Sorted by demand, the terminals that a fuller subtree evicts share few blocks.
            order = order[np.argsort(demands, kind="stable")]
        else:
            order = neighbours_together(network.costs, order, blocked.LANES)
        self.tables = build_tables(network, order, dense.LANES if self._is_dense else blocked.LANES)

    def construct(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        tables, demands = self.tables, self._demands
        patch = build_patch(tables, moves.vertices, moves.rows) if recipe.move_count else _NO_PATCH
        if self._is_dense:
            batch = make_batch(tables, recipe, constructions, moves, dense.LANES, tables.costs.shape[1])
            scratch = dense.make_scratch(tables, batch, recipe.score.gate_weights)
            members = recipe.capacity // int(demands.max()) if demands.any() else len(demands)
            scorers = make_scorers(tables, demands, recipe, dense.TOGETHER)
            dense.construct(tables, patch, scratch, scorers, batch, members, parents)
            return
        batch = make_batch(tables, recipe, constructions, moves, blocked.LANES)
        scorers, done, open_subtrees = make_scorers(tables, demands, recipe, 1), 0, _USUAL_OPEN_SUBTREES
        while done < len(constructions):
            slots = blocked.make_scratch(tables, demands, open_subtrees)
            done = blocked.construct(tables, patch, slots, scorers, batch, done, parents)
            open_subtrees = min(4 * open_subtrees, len(demands))


class _Merger:
    def __init__(self, network: Network, dense_limit: int = merging_dense.MAX_TERMINALS) -> None:
        self._demands, order = network.demands, terminals(network)
        self._is_dense = len(order) <= dense_limit
        order = order if self._is_dense else neighbours_together(network.costs, order, merging_rows.LANES)
        self.tables = build_merging_tables(network, order, merging_rows.LANES)

    def construct(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        tables, whole_row = self.tables, self.tables.costs.shape[1] * self._is_dense
        kernel: Any = merging_dense if self._is_dense else merging_blocked
        batch = make_batch(tables, recipe, constructions, moves, merging_rows.LANES, whole_row)
        scorers = make_scorers(tables, self._demands, recipe, kernel.TOGETHER)
        kernel.construct(tables, kernel.make_scratch(tables, self._demands, scorers), scorers, batch, parents)


class CpuBuilder:
    """Builds trees for one network, under one scheme. Threads can share it."""

    def __init__(self, network: Network, scheme: str = "grow", **limits: int) -> None:
        self.network, self._kernel = network, (_Grower if scheme == "grow" else _Merger)(network, **limits)

    def build(self, recipe: Recipe, constructions: np.ndarray) -> np.ndarray:
        """A parent array for each construction. Sorted indices are fastest, since they keep each move together."""
        parents = np.empty((len(constructions), len(self.network.demands)), PARENT)
        self._kernel.construct(recipe, constructions, moves_of(self.network, recipe, constructions), parents)
        if recipe.span:
            span_gates(self._kernel.tables, parents)
        return parents
