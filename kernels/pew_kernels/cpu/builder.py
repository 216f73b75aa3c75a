"""Chooses a CPU kernel for a network, and runs it."""

import functools
from typing import NamedTuple

import numpy as np

from pew_kernels.cpu import bytewise
from pew_kernels.cpu.batch import make_batch, make_scorers
from pew_kernels.cpu.growing import blocked, dense, frames
from pew_kernels.cpu.growing import terms as growing_terms
from pew_kernels.cpu.growing.ranks import Ranks, make_ranks
from pew_kernels.cpu.merging import blocked as merging_blocked
from pew_kernels.cpu.merging import dense as merging_dense
from pew_kernels.cpu.merging import rows as merging_rows
from pew_kernels.cpu.merging import seat_scoring, seats
from pew_kernels.cpu.merging import terms as merging_terms
from pew_kernels.cpu.merging.planes import MOST_UNROLLED, planes_for
from pew_kernels.cpu.spanning import span_gates
from pew_kernels.cpu.tables import Patch, Tables, build_merging_tables, build_patch, build_tables, neighbours_together
from pew_kernels.dropping import steps
from pew_kernels.problem import PARENT, DenseNetwork, Recipe, terminals
from pew_kernels.rules.plc import Moves, moves_of

_USUAL_OPEN_SUBTREES = 64
_STEP_WORK = 1 << 27
"""Constructions times vertices squared between two chances to drop a batch: a few tenths of a second."""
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
    load_kind: str = ""
    """The type in which it keeps loads, if there is one kernel for each."""


def _patch_for(tables: Tables, moves: Moves) -> Patch:
    return build_patch(tables, moves.vertices, moves.rows) if len(moves.vertices) else _NO_PATCH


class _Grower:
    def __init__(self, network: DenseNetwork, dense_limit: int = bytewise.MAX_TERMINALS) -> None:
        self._network, self._order = network, terminals(network)
        self._is_small = len(self._order) <= dense_limit
        self._are_equal = bool(np.ptp(network.demands[self._order]) == 0)
        if self._is_small:
            self.tables = build_tables(network, bytewise.in_columns(self._order), bytewise.LANES)
        else:
            order = neighbours_together(network.costs, self._order, blocked.LANES)
            self.tables = build_tables(network, order, blocked.LANES)

    @functools.cached_property
    def _ranks(self) -> Ranks:
        return make_ranks(self.tables)

    def kernel_for(self, recipe: Recipe) -> Kernel:
        counts_members = self._is_small and self._are_equal
        return Kernel("grow", self._is_small, counts_members, recipe.score.has_load)

    def _construct_densely(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        tables, demands, width = self.tables, self._network.demands, self.tables.costs.shape[1]
        functions = growing_terms.functions_for(recipe.score, bytewise.LANES, width)
        batch, unit = make_batch(tables, recipe, constructions, moves, functions), 1
        if self._are_equal:  # The kernel then counts members.
            unit = int(demands.max())
            batch = batch._replace(capacity=recipe.capacity // unit if unit else len(demands))
        scratch = frames.make_scratch(self._ranks, batch, recipe.score)
        together = len(scratch.frames)
        dense.construct(
            tables.vertex,
            self._ranks,
            _patch_for(tables, moves),
            scratch,
            growing_terms.growing_scorers(tables, demands, recipe, together),
            batch,
            None if self._are_equal else frames.lane_demands(tables, demands),
            growing_terms.make_pieces(recipe.score, functions, together * len(self._order), width, unit),
            parents,
        )

    def _construct_by_blocks(
        self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray
    ) -> None:
        tables, demands = self.tables, self._network.demands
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
        construct = self._construct_densely if self._is_small else self._construct_by_blocks
        construct(recipe, constructions, moves, parents)


class _Merger:
    def __init__(self, network: DenseNetwork, dense_limit: int = bytewise.MAX_TERMINALS) -> None:
        self._demands, order = network.demands, terminals(network)
        self._is_small = len(order) <= dense_limit
        if self._is_small:
            self.tables = build_merging_tables(network, bytewise.in_columns(order), bytewise.LANES)
            self._neighbours = seats.make_neighbours(self.tables)
        else:
            order = neighbours_together(network.costs, order, merging_rows.LANES)
            self.tables = build_merging_tables(network, order, merging_rows.LANES)

    def kernel_for(self, recipe: Recipe) -> Kernel:
        partners = min(recipe.score.partners, MOST_UNROLLED + 1)
        load_kind = seats.load_kind(recipe.capacity) if self._is_small else ""
        return Kernel("merge", self._is_small, partners=partners, load_kind=load_kind)

    def _construct_densely(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        tables, score = self.tables, recipe.score
        scratch = seats.make_scratch(tables, self._demands, recipe.capacity, score.partners)
        functions = seat_scoring.functions_for(score, scratch.rows.dtype)
        scorers = seat_scoring.make_seat_scorers(tables, self._demands, recipe)
        merging_dense.construct(
            tables.vertex,
            tables.costs[-1],
            self._neighbours,
            scratch,
            scorers,
            make_batch(tables, recipe, constructions, moves, functions),
            planes_for(score.partners),
            score.has_load,
            parents,
        )

    def _construct_by_blocks(
        self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray
    ) -> None:
        tables, functions = self.tables, merging_terms.functions_for(recipe.score, merging_rows.LANES)
        batch = make_batch(tables, recipe, constructions, moves, functions)
        scorers = make_scorers(tables, self._demands, recipe, merging_terms.RECORD, 1)
        scratch = merging_blocked.make_scratch(tables, self._demands, scorers)
        planes = planes_for(recipe.score.partners)
        merging_blocked.construct(tables, scratch, scorers, batch, planes, parents)

    def construct(self, recipe: Recipe, constructions: np.ndarray, moves: Moves, parents: np.ndarray) -> None:
        construct = self._construct_densely if self._is_small else self._construct_by_blocks
        construct(recipe, constructions, moves, parents)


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
