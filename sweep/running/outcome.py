"""From a built chunk to what its part gains: row groups, statistics and its cheapest row."""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.problem import Recipe
from sweep.backends.base import Built, Wanted
from sweep.plan.chunk import Chunk
from sweep.plan.keep import cheapest
from sweep.plan.stage import Stage
from sweep.problem.network import View
from sweep.store.encoding import ChunkRows, PointColumns, TreeIds, row_groups, tree_group
from sweep.store.parquet import RowGroup
from sweep.store.statistics import Statistics, summarise_chunk, usual_pairs

ANY_RANK = math.inf, 0, 0


class Best(NamedTuple):
    rank: tuple[float, int, int]
    """Its cost, its moving vertex's place in an unmoved stage, and its tree's id."""
    codes: list[int]


class Outcome(NamedTuple):
    rows: list[RowGroup] | ChunkRows
    """Not yet encoded, where several chunks share a row group."""
    trees: RowGroup | None
    statistics: Statistics
    best: Best


class Encoder:
    """For the chunks of one task. Threads can share it."""

    def __init__(
        self,
        key: tuple[str, int],
        stage: Stage,
        view: View,
        recipe: Recipe,
        wanted: Wanted,
        to_beat: tuple[float, int, int] = ANY_RANK,
    ) -> None:
        self._key, self._view, self.recipe, self._to_beat = key, view, recipe, to_beat
        self.columns, self._pairs = PointColumns(key, stage, view.vertices[recipe.movers]), usual_pairs(stage)
        self._mover = stage.tie_breaker
        self.wanted = wanted._replace(threshold=min(wanted.threshold, math.nextafter(view.forbidden, 0)))

    def _kept(self, built: Built, best: int, rank: tuple[float, int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kept trees' places in the chunk, ascending, their parents, and each construction's place among them.

        A tree goes by the first construction that built it, except that the cheapest row's goes by its own.
        """
        own, count = built.tree_of[best], self.wanted.trees
        if own < 0 or (count is None and built.places[own] == best):
            return built.places, built.parents, built.tree_of
        places, is_best = built.places.copy(), np.arange(len(built.places)) == own
        places[is_best] = best
        if count == 1:
            count = int(rank < self._to_beat)
            if count:  # Threads that race here only keep a spare candidate.
                self._to_beat, self.wanted = rank, self.wanted._replace(threshold=min(self.wanted.threshold, rank[0]))
        kept = np.arange(len(places)) if count is None else cheapest(built.costs[places], is_best, count)
        kept = kept[np.argsort(places[kept], kind="stable")]
        new_place = np.full(len(places) + 1, -1, np.int32)
        new_place[kept] = np.arange(len(kept))
        return places[kept], built.parents[kept], new_place.take(built.tree_of)

    def encode(self, chunk: Chunk, built: Built) -> Outcome:
        costs = self._view.true_costs(chunk.spread(built.costs))
        statistics, entry, codes = summarise_chunk(chunk, costs, self._pairs)
        best = chunk.construction_of(entry)
        rank = statistics.least, 0 if self._mover is None else codes[self._mover], chunk.first_id + best
        places, parents, tree_of = self._kept(built, best, rank)
        ids = TreeIds.of(chunk.first_id + places)
        rows = ChunkRows(chunk, costs, chunk.spread(tree_of), ids)
        return Outcome(
            rows if chunk.stage.shares_row_groups else list(row_groups(self.columns, *rows)),
            tree_group(self._key, ids.values, self._view.to_instance(parents), ids.packed) if len(places) else None,
            statistics,
            Best(rank, codes),
        )
