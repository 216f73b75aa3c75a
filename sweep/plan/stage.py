"""A grid applied to a case: its stages, and the chunks that they are cut into.

The cut depends on the grid and the instance's size alone, and is part of the store's format. A stage's *units* are
its constructions, or with a sample its points. They are shuffled, so that any run of chunks covers the grid evenly.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pew_kernels import indexing
from pew_kernels.problem import Network, Recipe, nearest_first
from sweep.errors import InputError
from sweep.plan.grid import WEIGHTS, Grid

_MOST_UNITS = 1 << 15
_MOST_WORK = 1 << 32
"""Units times vertices squared: a few seconds of one core."""
_RUN = 64
"""Large chunks are shuffled in runs of neighbours, which share much of their scoring."""
_MOST_ROWS = 1 << 20
_MOST_POINTS = 1 << 60
_PARTS, _PART_ROWS = 24, 1 << 23
"""A stage is planned as this many parts, unless those would be quick to build or would have more rows than this."""


@dataclass(frozen=True)
class Stage:
    """One criterion's points, either all unmoved or all moved by PLC."""

    grid: Grid
    size: int
    criterion: str
    moved: bool
    first_id: int
    """The tree id of the first unit. Ids run on through a case's stages."""

    @property
    def name(self) -> str:
        return f"{self.criterion}-{'plc' if self.moved else 'pew'}"

    @property
    def needs_best_mover(self) -> bool:
        return self.moved and self.grid.plc == "best"

    @cached_property
    def mover_count(self) -> int:
        return min(max(1, self.size - 2), self.grid.moving or self.size)

    @cached_property
    def shape(self) -> indexing.Shape:
        grid, movers, moves = self.grid, self.mover_count, 1
        if self.moved:
            movers, moves = 1, (1 if self.needs_best_mover else movers) * len(grid.angles) * len(grid.radii)
        zeros = (int(values[0] == 0) for values in (grid.b4, grid.b6, grid.beta))
        return indexing.Shape._make([*(len(getattr(grid, name)) for name in WEIGHTS), movers, moves, *zeros])

    @cached_property
    def _whole_grid(self) -> int:
        return math.prod(self.shape[: indexing.MOVE + 1])

    @property
    def points(self) -> int:
        return min(self._whole_grid, self.grid.sample or self._whole_grid)

    @property
    def sampled(self) -> bool:
        return self.points < self._whole_grid

    @cached_property
    def units(self) -> int:
        return self.points if self.sampled else indexing.construction_count(self.shape)

    @cached_property
    def chunk_size(self) -> int:
        most = max(1, min(_MOST_UNITS, _MOST_WORK // self.size**2, _MOST_ROWS * self.units // self.points))
        return -(-self.units // -(-self.units // most))

    @property
    def chunks(self) -> int:
        return -(-self.units // self.chunk_size)

    @cached_property
    def part_chunks(self) -> int:
        """How many chunks a part is planned to hold. This is no part of the format, and a part may end early."""
        quick = round(_MOST_WORK / 3 / (self.chunk_size * self.size**2))
        most = max(1, min(max(quick, -(-self.chunks // _PARTS)), _PART_ROWS * self.chunks // self.points))
        return -(-self.chunks // -(-self.chunks // most))

    @property
    def parts(self) -> int:
        return -(-self.chunks // self.part_chunks)

    @cached_property
    def extents(self) -> tuple[int, ...]:
        """How many values each parameter has, in the order of the columns. An unmoved stage lacks the last two."""
        turns = (len(self.grid.angles), len(self.grid.radii)) if self.moved else ()
        return *self.shape[: len(WEIGHTS)], 1 if self.needs_best_mover else self.mover_count, *turns

    def __hash__(self) -> int:
        return hash((self.size, self.name, self.units))  # Quicker than by the grid, which may be long.

    def units_of(self, chunk: int) -> range:
        return range(chunk * self.chunk_size, min(self.units, (chunk + 1) * self.chunk_size))

    def indices(self, units: range) -> np.ndarray:
        """The points or constructions that these units are, ascending."""
        run = _RUN if self.chunk_size >= _MOST_UNITS // 2 and not self.sampled else 1
        runs = (self._whole_grid if self.sampled else self.units) // run
        first, end = min(runs, units.start // run), min(runs, -(-units.stop // run))
        # A last, partial run keeps its place.
        order = np.append(indexing.shuffled(first, end, runs, self.grid.seed), runs)
        indices = np.empty(len(units), np.int64)
        indexing.lay_out_runs(order, np.argsort(order), run, units.start - first * run, indices)
        return indices

    def chunk_of(self, tree_id: int) -> int | None:
        return (tree_id - self.first_id) // self.chunk_size if 0 <= tree_id - self.first_id < self.units else None

    def recipe(self, network: Network, capacity: int, best_mover: int | None = None) -> Recipe:
        """`best_mover` is the place, among the moving vertices, of the one that `plc="best"` moves."""
        grid, order = self.grid, nearest_first(network)
        movers = (order[1:] if len(order) > 1 else order)[: self.mover_count]
        if self.needs_best_mover:
            movers = movers[[best_mover or 0]]
        values = np.zeros((len(WEIGHTS), max(self.shape[: len(WEIGHTS)])), np.float32)
        for row, name in enumerate(WEIGHTS):
            values[row, : self.shape[row]] = getattr(grid, name)
        angles, radii = (np.array(axis if self.moved else (), float) for axis in (grid.angles, grid.radii))
        return Recipe(capacity, self.criterion == "negated", self.shape, values, int(order[0]), movers, angles, radii)

    def axes(self, movers: np.ndarray) -> list[np.ndarray]:
        """Each column's values, given the moving vertices. The PLC parameters have none where nothing moves."""
        turns = (np.array(axis if self.moved else (), float) for axis in (self.grid.angles, self.grid.radii))
        return [*(np.array(getattr(self.grid, name)) for name in WEIGHTS), movers.astype(np.int32), *turns]

    def weights_at(self, codes: np.ndarray) -> dict[str, float]:
        return {name: getattr(self.grid, name)[code] for name, code in zip(WEIGHTS, codes, strict=False)}

    def parameters(self, recipe: Recipe, digits: np.ndarray) -> dict[str, Any]:
        """The values that points (columns of `digits`) stand for. The PLC parameters are None where nothing moves."""
        columns: dict[str, Any] = {name: np.take(getattr(self.grid, name), digits[i]) for i, name in enumerate(WEIGHTS)}
        mover, angle, radius = digits[indexing.MOVER], None, None
        if self.moved:
            mover, turn = np.divmod(digits[indexing.MOVE], len(recipe.angles) * len(recipe.radii))
            angle, radius = recipe.angles[turn // len(recipe.radii)], recipe.radii[turn % len(recipe.radii)]
        movers = recipe.movers.astype(np.int32).take(mover)
        return {**columns, "moving_vertex": movers, "plc_angle": angle, "plc_radius": radius}


def stages_of(grid: Grid, size: int) -> list[Stage]:
    stages: list[Stage] = []
    for moved in (False,) if grid.plc == "off" else (False, True):
        for criterion in grid.criterion:
            stages.append(Stage(grid, size, criterion, moved, sum(stage.units for stage in stages)))
            if stages[-1]._whole_grid > _MOST_POINTS:
                raise InputError(f"the grid has {stages[-1]._whole_grid:.3g} points, past the limit of 2^60")
    return stages
