"""Chooses a CPU kernel for a network, and runs it."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.batch import make_batch, make_scorers
from pew_kernels.cpu.growing import blocked, dense
from pew_kernels.cpu.growing import terms as growing_terms
from pew_kernels.cpu.merging import blocked as merging_blocked
from pew_kernels.cpu.merging import dense as merging_dense
from pew_kernels.cpu.merging import rows as merging_rows
from pew_kernels.cpu.merging import terms as merging_terms
from pew_kernels.cpu.spanning import span_gates
from pew_kernels.cpu.tables import Patch, Tables, build_merging_tables, build_patch, build_tables, neighbours_together
from pew_kernels.dropping import steps
from pew_kernels.problem import PARENT, DenseNetwork, Recipe, terminals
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
    has_load: bool = False
    """Whether it is the one for growing scores with a load."""
    partners: int = 1
    """The fewest that it is for."""
    is_spatial: bool = False
    """Whether it is one of those that need no matrix."""


def _patch_for(tables: Tables, moves: Moves) -> Patch:
    return build_patch(tables, moves.vertices, moves.rows) if len(moves.vertices) else _NO_PATCH


class _Grower:
    def __init__(self, network: DenseNetwork, dense_limit: int = dense.MAX_TERMINALS) -> None:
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
        return Kernel(
            "grow", is_dense, counts_members=is_dense and bool(self._are_equal), has_load=recipe.score.has_load
        )

    def _construct_densely(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        tables, demands, width = self.tables, self._network.demands, self.tables.costs.shape[1]
        functions = growing_terms.functions_for(recipe.score, dense.LANES, width)
        batch, unit = make_batch(tables, recipe, constructions, moves, functions), 1
        if self._are_equal:  # The kernel then counts members.
            unit = int(demands.max())
            batch = batch._replace(capacity=recipe.capacity // unit if unit else len(demands))
        dense.construct(
            tables,
            _patch_for(tables, moves),
            dense.make_scratch(tables, batch, recipe.score),
            growing_terms.growing_scorers(tables, demands, recipe, dense.TOGETHER),
            batch,
            None if self._are_equal else dense.lane_demands(tables, demands),
            growing_terms.make_pieces(recipe.score, functions, dense.TOGETHER * len(self._order), width, unit),
            parents,
        )

    def _construct_by_blocks(
        self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray
    ) -> None:
        tables, demands = self._by_demand if self._is_small else self.tables, self._network.demands
        functions, patch = growing_terms.functions_for(recipe.score, blocked.LANES), _patch_for(tables, moves)
        batch = make_batch(tables, recipe, constructions, moves, functions)
        scorers = growing_terms.growing_scorers(tables, demands, recipe, 1)
        done, open_subtrees = 0, _USUAL_OPEN_SUBTREES
        while done < len(constructions):
            slots = blocked.make_scratch(tables, demands, open_subtrees)
            pieces = growing_terms.make_pieces(recipe.score, functions, *slots.best_key.shape)
            done = blocked.construct(tables, patch, slots, scorers, batch, pieces, done, parents)
            open_subtrees = min(4 * open_subtrees, len(demands))

    def construct(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        construct = self._construct_densely if self._is_dense(recipe.capacity) else self._construct_by_blocks
        construct(recipe, constructions, moves, parents)


class _Merger:
    def __init__(self, network: DenseNetwork, dense_limit: int = merging_dense.MAX_TERMINALS) -> None:
        self._demands, order = network.demands, terminals(network)
        self._is_small = len(order) <= dense_limit
        order = order if self._is_small else neighbours_together(network.costs, order, merging_rows.LANES)
        self.tables = build_merging_tables(network, order, merging_rows.LANES)

    def kernel_for(self, recipe: Recipe) -> Kernel:
        partners = min(recipe.score.partners, merging_rows.MOST_UNROLLED + 1)
        return Kernel("merge", self._is_small and partners <= merging_dense.MOST_PARTNERS, partners=partners)

    def construct(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        tables, is_dense = self.tables, self.kernel_for(recipe).is_dense
        kernel: Any = merging_dense if is_dense else merging_blocked
        whole_row = tables.costs.shape[1] if is_dense else 0
        functions = merging_terms.functions_for(recipe.score, merging_rows.LANES, whole_row)
        batch = make_batch(tables, recipe, constructions, moves, functions)
        scorers = make_scorers(tables, self._demands, recipe, merging_terms.RECORD, kernel.TOGETHER)
        scratch, partners = kernel.make_scratch(tables, self._demands, scorers), recipe.score.partners
        kernel.construct(tables, scratch, scorers, batch, merging_rows.planes_for(partners), parents)


class CpuBuilder:
    """Builds trees for one network, under one scheme. Threads can share it."""

    def __init__(self, network: DenseNetwork, scheme: str = "grow", **limits: int) -> None:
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
