"""A grid applied to a case: its stages, and the chunks that they are cut into.

The cut depends on the grid and the instance's size alone, and is part of the store's format. A stage's *units* are
its constructions, or its points where those are sampled or listed. They are shuffled, so that any run of chunks covers
the grid evenly.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pew_kernels.numbering import indexing, shuffling
from pew_kernels.problem import Method, Network, Recipe, nearest_first
from pew_kernels.recording.entries import fastest_axis
from sweep.errors import InputError
from sweep.plan.formula import DRAW
from sweep.plan.grid import Grid, rule_of, values_of
from sweep.plan.rule import ANGLE, MOVE_COLUMNS, MOVER, RADIUS, Rule
from sweep.plan.settings import CRITERION

_MOST_UNITS = 1 << 15
_MOST_WORK = 1 << 32
"""Units times vertices squared: a few seconds of one core."""
_RUN = 64
"""Large chunks are shuffled in runs of neighbours, which share much of their scoring."""
_FEWEST_ROWS, _MOST_ROWS = 1 << 10, 1 << 20
_MOST_POINTS = 1 << 60
_PARTS, _PART_ROWS = 24, 1 << 23
"""A stage is planned as this many parts, unless those would be quick to build or would have more rows than this."""


class Piece(NamedTuple):
    """Where a stage stands among those that extensions have added, and what it leaves to the earlier ones."""

    layer: int = 0
    number: int = 0
    first_mover: int = 0
    skipped: int = 0
    """The first points of a sample."""


_WHOLE = Piece()


@dataclass(frozen=True)
class Stage:
    """One criterion's points, either all unmoved or all moved by PLC."""

    grid: Grid
    size: int
    criterion: str
    moved: bool
    first_id: int
    """The tree id of the first unit. Ids run on through a case's stages."""
    piece: Piece = _WHOLE

    @property
    def kind(self) -> tuple[str, bool]:
        return self.criterion, self.moved

    @property
    def name(self) -> str:
        added = f"-{self.piece.layer}.{self.piece.number}" if self.piece.layer else ""
        return f"{self.criterion}-{'plc' if self.moved else 'pew'}{added}"

    @property
    def needs_best_mover(self) -> bool:
        return self.moved and self.grid.plc == "best"

    @cached_property
    def mover_count(self) -> int:
        return min(max(1, self.size - 2), self.grid.moving or self.size)

    @property
    def rule(self) -> Rule:
        return rule_of(self.grid, self.criterion)

    @property
    def method(self) -> Method:
        """That of the whole grid, whose stages share a back end."""
        return Method(tuple(rule_of(self.grid, name).score for name in self.grid.criterion), self.grid.span)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Those that have values. An unmoved stage has no angle and no radius."""
        return tuple(name for name in self.rule.columns if self.moved or name not in (ANGLE, RADIUS))

    @property
    def tie_breaker(self) -> int | None:
        """The column whose lowest value wins among rows of equal cost: that of an unmoved stage's moving vertex."""
        return self.columns.index(MOVER) if MOVER in self.columns and not self.moved else None

    @cached_property
    def extents(self) -> tuple[int, ...]:
        """How many values each of `columns` has."""
        movers = 1 if self.needs_best_mover else self.mover_count - self.piece.first_mover
        return tuple(movers if name == MOVER else len(values_of(self.grid, name)) for name in self.columns)

    @cached_property
    def settings(self) -> np.ndarray | None:
        """Where the grid lists them: a column for each of this criterion's, with the places of its values."""
        if (listed := self.grid.settings) is None:
            return None
        are_own = np.array(listed[CRITERION]) == self.criterion
        return np.array(
            [np.searchsorted(self.grid.values[name], listed[name])[are_own] for name in self.rule.setting_names]
        )

    @property
    def _chains(self) -> tuple[tuple[str, ...], ...]:
        if self.moved:  # A move changes the costs, so it is the slowest digit and its vertex is never idle.
            without_mover = (tuple(name for name in chain if name != MOVER) for chain in self.rule.chains)
            return MOVE_COLUMNS, *filter(None, without_mover)
        return self.rule.chains

    @cached_property
    def _axis_extents(self) -> tuple[int, ...]:
        """Listed settings lie along the first parameter's axis."""
        if self.settings is None:
            return self.extents
        names, count = self.settings.shape
        return count, *[1] * (names - 1), *self.extents[names:]

    @cached_property
    def _numbering(self) -> tuple[np.ndarray, int]:
        def link(name: str) -> indexing.Link:
            column, values = self.columns.index(name), self.grid.values
            return indexing.Link(column, self._axis_extents[column], name in values and not values[name][0])

        chains = self._chains
        if self.settings is not None:
            names = (MOVE_COLUMNS + self.rule.parameters) if self.moved else self.columns
            chains = tuple((name,) for name in names)
        return indexing.number_axes([list(map(link, chain)) for chain in chains])

    @property
    def axes(self) -> np.ndarray:
        return self._numbering[0]

    @cached_property
    def whole_grid(self) -> int:
        return math.prod(self._axis_extents)

    @property
    def points(self) -> int:
        return min(self.whole_grid, self.grid.sample or self.whole_grid) - self.piece.skipped

    @property
    def sampled(self) -> bool:
        return self.points < self.whole_grid

    @property
    def goes_by_points(self) -> bool:
        return self.sampled or self.settings is not None

    @cached_property
    def units(self) -> int:
        return self.points if self.sampled else self._numbering[1]

    @cached_property
    def fastest_axis(self) -> int:
        return fastest_axis(self.axes)

    @cached_property
    def chunk_size(self) -> int:
        most = max(1, min(_MOST_UNITS, _MOST_WORK // self.size**2, _MOST_ROWS * self.units // self.points))
        return -(-self.units // -(-self.units // most))

    @property
    def chunks(self) -> int:
        return -(-self.units // self.chunk_size)

    @property
    def shares_row_groups(self) -> bool:
        """Whether its chunks are too small for a row group each."""
        return self.chunks > 1 and self.points < _FEWEST_ROWS * self.chunks

    @cached_property
    def part_chunks(self) -> int:
        """How many chunks a part is planned to hold. This is no part of the format, and a part may end early."""
        quick = round(_MOST_WORK / 3 / (self.chunk_size * self.size**2))
        most = max(1, min(max(quick, -(-self.chunks // _PARTS)), _PART_ROWS * self.chunks // self.points))
        return -(-self.chunks // -(-self.chunks // most))

    @property
    def parts(self) -> int:
        return -(-self.chunks // self.part_chunks)

    def __hash__(self) -> int:
        return hash((self.size, self.name, self.units))  # Quicker than by the grid, which may be long.

    def units_of(self, chunk: int, count: int = 1) -> range:
        """Those of `count` chunks, from this one on."""
        return range(chunk * self.chunk_size, min(self.units, (chunk + count) * self.chunk_size))

    def cut(self, units: range, chunks: int = 1) -> Iterator[range]:
        """Batches of so many chunks. A shard's units may begin and end within a chunk, which is then cut short."""
        start = units.start
        while start < units.stop:
            chunk, within = divmod(start, self.chunk_size)
            stop = min(units.stop, (chunk + (1 if within else chunks)) * self.chunk_size)
            yield range(start, stop)
            start = stop

    def mark_of(self, unit: int) -> int | str:
        """How files name the place before a unit: by its chunk, and by its place in that unless it is the first."""
        chunk, within = (self.chunks, 0) if unit == self.units else divmod(unit, self.chunk_size)
        return f"{chunk:06d}_{within}" if within else chunk

    def unit_at(self, mark: int | str) -> int:
        chunk, _, within = str(mark).partition("_")
        return int(chunk) * self.chunk_size + int(within or 0)

    @property
    def _runs(self) -> tuple[int, int]:
        """The length and the count of the runs that are shuffled."""
        run = _RUN if self.chunk_size >= _MOST_UNITS // 2 and not self.sampled else 1
        return run, (self.whole_grid if self.sampled else self.units) // run

    def indices(self, units: range, piece: int | None = None) -> np.ndarray:
        """The points or constructions that these units are, ascending within each piece of that many, or in all."""
        (run, runs), piece = self._runs, piece or len(units) or 1
        units = range(self.piece.skipped + units.start, self.piece.skipped + units.stop)
        first, end = min(runs, units.start // run), min(runs, -(-units.stop // run))
        # A last, partial run keeps its place.
        order = np.append(shuffling.shuffled(first, end, runs, self.grid.seed), runs)
        firsts, skips = np.divmod(np.arange(units.start, units.stop, piece), run)
        by_piece = order.take(
            firsts[:, None] + np.arange(-first, min(piece, len(units)) // run + 2 - first), mode="clip"
        )
        indices = np.empty(len(units), np.int64)
        shuffling.lay_out_runs(by_piece, by_piece.argsort(), run, skips, piece, indices)
        return indices

    def located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The digits of these points, and the construction that stands for each."""
        digits = counted = indexing.point_digits(self.axes, points)
        if self.settings is not None:
            digits = np.vstack([self.settings[:, counted[0]], counted[len(self.settings) :]], dtype=np.int32)
            for *leading, last in (chain for chain in self._chains if chain[-1] in (DRAW, MOVER)):
                for name in (name for name in leading if not self.grid.values[name][0]):
                    counted[self.columns.index(last), digits[self.columns.index(name)] == 0] = 0
        return digits, indexing.constructions_of(self.axes, counted)

    @cached_property
    def _setting_keys(self) -> np.ndarray:
        assert self.settings is not None
        return sortable(self.settings)

    def setting_numbers(self, digits: np.ndarray) -> np.ndarray:
        """Where points' settings stand among the listed ones."""
        return self._setting_keys.searchsorted(sortable(digits[: len(self.rule.setting_names)]))

    def ranks_of(self, digits: np.ndarray) -> np.ndarray:
        """Rows of keys, the weightiest first, by which a sweep of this stage alone orders points of equal cost."""
        counted = digits.copy()
        if self.settings is not None:
            counted[: len(self.settings)] = 0
            counted[0] = self.setting_numbers(digits)
        points = indexing.points_of(self.axes, counted)
        indices = points if self.goes_by_points else indexing.constructions_of(self.axes, counted)
        run, runs = self._runs
        places, within = np.divmod(indices, run)
        places[places < runs] = shuffling.places_in_shuffle(places[places < runs], runs, self.grid.seed)
        movers = np.zeros_like(points) if self.tie_breaker is None else digits[self.tie_breaker]
        return np.array([movers, (places * run + within) // self.chunk_size, indices, points])

    def has_id(self, tree_id: int) -> bool:
        return 0 <= tree_id - self.first_id < self.units

    def recipe(self, network: Network, capacity: int, best_mover: int | None = None) -> Recipe:
        """`best_mover` is the place, among the moving vertices, of the one that `plc="best"` moves."""
        places = range(self.piece.first_mover, self.mover_count)
        if self.needs_best_mover:
            places = range(best_mover or 0, (best_mover or 0) + 1)
        grid, order = self.grid, nearest_first(network, places.stop + 1 if self.rule.has_mover else 1)
        movers = (order[1:] if len(order) > 1 else order)[places.start : places.stop]
        listed = () if self.settings is None else self.settings
        axes = [np.take(axis, listed[k]) if k < len(listed) else axis for k, axis in enumerate(grid.values.values())]
        values = np.zeros((len(axes), max(map(len, axes), default=0)), np.float32)
        with np.errstate(over="ignore"):
            for row, axis in zip(values, axes, strict=True):
                row[: len(axis)] = axis
        return Recipe(
            capacity=min(capacity, max(1, int(network.demands.sum()))),
            given_capacity=np.float32(capacity),
            score=self.rule.score,
            span=grid.span,
            axes=self.axes,
            values=values,
            first=int(order[0]),
            movers=movers,
            angles=np.array(grid.angles if self.moved else (), float),
            radii=np.array(grid.radii if self.moved else (), float),
            listed=len(listed),
        )

    def values(self, movers: np.ndarray) -> dict[str, np.ndarray]:
        """Of each of `columns`, given the moving vertices."""
        return {
            name: movers.astype(np.int32) if name == MOVER else np.array(values_of(self.grid, name))
            for name in self.columns
        }

    def parameters(self, movers: np.ndarray, digits: np.ndarray) -> dict[str, np.ndarray | None]:
        """The values that points stand for. The PLC parameters are None where nothing moves."""
        found = {name: axis[row] for (name, axis), row in zip(self.values(movers).items(), digits, strict=True)}
        return {name: found.get(name) for name in self.rule.columns}


def sortable(digits: np.ndarray) -> np.ndarray:
    """Each column as bytes that order as its digits do."""
    return np.ascontiguousarray(digits.T, ">u4").view(f"S{4 * len(digits)}").ravel()


def stages_of(grid: Grid, size: int) -> list[Stage]:
    stages: list[Stage] = []
    for moved in (False,) if grid.plc == "off" else (False, True):
        for criterion in grid.criterion:
            stages.append(Stage(grid, size, criterion, moved, sum(stage.units for stage in stages)))
            if stages[-1].whole_grid > _MOST_POINTS:
                raise InputError(f"the grid has {stages[-1].whole_grid:.3g} points, past the limit of 2^60")
    return stages
