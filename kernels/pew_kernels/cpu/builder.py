"""Chooses a CPU kernel for a network, and runs it."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.batch import make_batch, make_scorers
from pew_kernels.cpu.growing import blocked, dense
from pew_kernels.cpu.merging import blocked as merging_blocked
from pew_kernels.cpu.merging import dense as merging_dense
from pew_kernels.cpu.merging import rows as merging_rows
from pew_kernels.cpu.spanning import span_gates
from pew_kernels.cpu.tables import Patch, Tables, build_merging_tables, build_patch, build_tables, neighbours_together
from pew_kernels.dropping import steps
from pew_kernels.problem import PARENT, Network, Recipe, terminals
from pew_kernels.rules.plc import Moves, moves_of

_USUAL_OPEN_SUBTREES = 64
_STEP_WORK = 1 << 27
"""Constructions times vertices squared between two chances to drop a batch: a few tenths of a second."""
_MOST_REMERGED = 180
"""Subtrees times vectors. With unequal demands most stay open, and beyond this it pays to skip blocks."""
_NO_PATCH = Patch(np.zeros(0, np.int32), np.zeros((0, 0), np.float32), *[np.zeros((0, 0), np.uint16)] * 3)


class Kernel(NamedTuple):
    """One piece of machine code that builds trees."""

    scheme: str
    is_dense: bool
    counts_members: bool = False
    """Whether it is the one for equal demands."""


class _Grower:
    def __init__(self, network: Network, dense_limit: int = dense.MAX_TERMINALS) -> None:
        self._network, self._order = network, terminals(network)
        self._is_small, self._are_equal = len(self._order) <= dense_limit, np.ptp(network.demands[self._order]) == 0
        lanes = dense.LANES if self._is_small else blocked.LANES
        order = self._order if self._is_small else neighbours_together(network.costs, self._order, lanes)
        self.tables = build_tables(network, order, lanes)

    @functools.cached_property
    def _by_demand(self) -> Tables:
        """In this order, the terminals that a fuller subtree evicts share few blocks."""
        order = self._order[np.argsort(self._network.demands[self._order], kind="stable")]
        return build_tables(self._network, order, blocked.LANES)

    def _is_dense(self, capacity: int) -> bool:
        subtrees_by_lanes = int(self._network.demands.sum()) * len(self._order) / max(1, capacity)
        return self._is_small and (self._are_equal or subtrees_by_lanes <= _MOST_REMERGED * dense.LANES)

    def kernel_for(self, recipe: Recipe) -> Kernel:
        is_dense = self._is_dense(recipe.capacity)
        return Kernel("grow", is_dense, counts_members=is_dense and bool(self._are_equal))

    def construct(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        is_dense, demands = self._is_dense(recipe.capacity), self._network.demands
        tables = self._by_demand if self._is_small and not is_dense else self.tables
        patch = build_patch(tables, moves.vertices, moves.rows) if recipe.move_count else _NO_PATCH
        if is_dense:
            batch = make_batch(tables, recipe, constructions, moves, dense.LANES, tables.costs.shape[1])
            scratch = dense.make_scratch(tables, batch, recipe.score.gate_weights)
            scorers = make_scorers(tables, demands, recipe, dense.TOGETHER)
            if self._are_equal:
                batch = batch._replace(
                    capacity=recipe.capacity // int(demands.max()) if demands.any() else len(demands)
                )
            unequal = None if self._are_equal else dense.lane_demands(tables, demands)
            dense.construct(tables, patch, scratch, scorers, batch, unequal, parents)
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

    def kernel_for(self, recipe: Recipe) -> Kernel:
        return Kernel("merge", self._is_dense)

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

    def kernel_for(self, recipe: Recipe) -> Kernel:
        return self._kernel.kernel_for(recipe)

    def build(self, recipe: Recipe, constructions: np.ndarray) -> np.ndarray:
        """A parent array for each construction. Sorted indices are fastest, since they keep each move together."""
        parents = np.empty((len(constructions), len(self.network.demands)), PARENT)
        for some in steps(len(constructions), max(1, _STEP_WORK // parents.shape[1] ** 2)):
            moves = moves_of(self.network, recipe, constructions[some])
            self._kernel.construct(recipe, constructions[some], moves, parents[some])
            if recipe.span:
                span_gates(self._kernel.tables, parents[some])
        return parents
