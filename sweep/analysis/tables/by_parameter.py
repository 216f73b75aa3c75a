"""One case's sweep, as tables over its parameters."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.problem import nearest_first
from pew_kernels.recording.tally import COUNT, LEAST, SUM
from sweep.analysis.tables.totals import MOST_CELLS, summarise
from sweep.errors import notes
from sweep.plan.grid import values_of
from sweep.plan.rule import MOVER, Rule
from sweep.plan.settings import CRITERION
from sweep.problem.network import View
from sweep.store.progress import CaseProgress
from sweep.store.statistics import Pair, Statistics


class Cells(NamedTuple):
    """At each value of one parameter, or of two. Values ascend, and each has rows."""

    values: list[np.ndarray]
    rows: np.ndarray
    sums: np.ndarray
    least: np.ndarray


def singles(rule: Rule) -> list[Pair]:
    return [(place, place) for place in range(len(rule.columns))]


def pair_of(rule: Rule, x: str, y: str) -> Pair:
    first, second = sorted(map(rule.columns.index, (x, y)))
    return first, second


def weight_pairs(progress: CaseProgress) -> list[Pair]:
    """Of the weights that vary, without any that are too large to tabulate, or for listed settings to fill."""
    grid, names, pairs = progress.folder.manifest.grid, progress.folder.manifest.rule.parameters, []
    sizes = list(map(len, grid.values.values())) if grid else []
    for a, b in itertools.combinations(range(len(sizes)), 2):
        if grid and grid.settings and sizes[a] * sizes[b] > len(grid.settings[CRITERION]):
            continue
        if sizes[a] * sizes[b] > MOST_CELLS:
            notes.warning(f"{names[a]} and {names[b]} have too many values to be tabulated together")
        elif min(sizes[a], sizes[b]) > 1:
            pairs.append((a, b))
    return pairs


class Swept:
    def __init__(self, progress: CaseProgress, pairs: Iterable[Pair], criterion: str | None = None) -> None:
        self.progress, self.stages = progress, summarise(progress, pairs, criterion)
        self.criteria = list(dict.fromkeys(each.stage.criterion for each in self.stages))
        self.rule = progress.folder.manifest.rule
        self._movers: np.ndarray | None = None

    def of(self, criterion: str | None) -> list[Statistics]:
        return [each for each in self.stages if criterion in (None, each.stage.criterion) and each.rows]

    def _values(self, statistics: Statistics, place: int) -> np.ndarray:
        stage, best = statistics.stage, self.progress.wholes[statistics.stage.kind].best
        if (name := stage.columns[place]) != MOVER:
            return np.array(values_of(stage.grid, name))
        if stage.needs_best_mover and best:
            return np.array([self.progress.parameters(best)["moving_vertex"]])
        if self._movers is None:
            view = View(self.progress.folder.instance(self.progress.key[0]))
            order = view.vertices[nearest_first(view.network)]
            self._movers = order[1:] if len(order) > 1 else order
        return self._movers[: stage.mover_count]

    def cells(self, criterion: str | None, pair: Pair) -> Cells | None:
        """Over all stages that have these parameters."""
        places, stages = sorted(set(pair)), [each for each in self.of(criterion) if pair in each.pairs]
        if not stages:
            return None
        own = [[self._values(each, place) for place in places] for each in stages]
        values = [np.unique(np.concatenate(axis)) for axis in zip(*own, strict=True)]
        shape = tuple(map(len, values))
        rows, sums, least = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf)
        for each, axes in zip(stages, own, strict=True):
            at, table = np.ix_(*map(np.searchsorted, values, axes)), each.table(pair)
            rows[at] += table[COUNT]
            sums[at] += table[SUM]
            least[at] = np.minimum(least[at], table[LEAST])
        used = [
            np.flatnonzero(np.moveaxis(rows, axis, 0).reshape(size, -1).any(axis=1)) for axis, size in enumerate(shape)
        ]
        at = np.ix_(*used)
        return Cells([axis[kept] for axis, kept in zip(values, used, strict=True)], rows[at], sums[at], least[at])

    def winning_weights(self, criterion: str) -> np.ndarray:
        """The distinct choices of the metrics' weights among the cheapest rows, a column each."""
        stages = self.of(criterion)
        least = min(each.least for each in stages)
        places = np.unique(np.hstack([each.winning_weights() for each in stages if each.least == least]), axis=1)
        return np.array([self._values(stages[0], place)[row] for place, row in enumerate(places)])

    def unmoved(self, criterion: str) -> Statistics | None:
        return next((each for each in self.of(criterion) if not each.stage.moved), None)

    def importance(self, criterion: str) -> list[dict[str, Any]]:
        """The percent of the unmoved rows' variance that each parameter explains, and each two weights beyond that."""
        if (statistics := self.unmoved(criterion)) is None:
            return []

        def explained(pair: Pair) -> float:
            table = statistics.table(pair)
            rows, sums = (table[field][table[COUNT] > 0] for field in (COUNT, SUM))
            between = float((rows * (sums / rows - sums.sum() / rows.sum()) ** 2).sum())
            return 100 * between / statistics.squares if statistics.squares else 0.0

        names = statistics.stage.columns
        alone = [explained((place, place)) for place in range(len(names))]
        records = [{"parameter": name, "other": None, "share": share} for name, share in zip(names, alone, strict=True)]
        for a, b in itertools.combinations(range(len(self.rule.parameters)), 2):
            fixed = 1 in (statistics.stage.extents[a], statistics.stage.extents[b])
            if fixed or (a, b) in statistics.pairs:
                share = 0.0 if fixed else explained((a, b)) - alone[a] - alone[b]
                # In a full grid only rounding makes it negative.
                share = max(0.0, share) if self.is_exact(criterion) else share
                records.append({"parameter": names[a], "other": names[b], "share": share})
        # A value that only one setting has would explain whatever that setting does.
        listed = () if statistics.stage.settings is None else statistics.stage.settings
        lone = {name for name, row in zip(names, listed, strict=False) if 2 * len(np.unique(row)) > len(row) > 1}
        return [record for record in records if not lone & {record["parameter"], record["other"]}]

    def is_exact(self, criterion: str) -> bool:
        """Whether the unmoved rows are a full grid, in which shares of variance are no estimates."""
        statistics = self.unmoved(criterion)
        return bool(statistics and not statistics.stage.goes_by_points and statistics.rows == statistics.stage.points)
