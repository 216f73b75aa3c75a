"""From built chunks to what their part gains: row groups, statistics and their cheapest row."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pew_kernels.problem import Recipe
from sweep.backends.base import Built, Wanted
from sweep.plan.chunk import Chunks
from sweep.plan.keep import cheapest
from sweep.plan.stage import Stage
from sweep.problem.network import View
from sweep.store.encoding import ChunkRows, PointColumns, encode_rows, encode_trees, shared_ids
from sweep.store.parquet import RowGroups
from sweep.store.statistics import Statistics, summarise_chunks, usual_pairs

ANY_RANK = math.inf, 0, 0


class Best(NamedTuple):
    rank: tuple[float, int, int]
    """Its cost, its moving vertex's place in an unmoved stage, and its tree's id."""
    codes: list[int]


class Outcome(NamedTuple):
    units: int
    rows: list[RowGroups] | ChunkRows
    """Not yet encoded, where several chunks share a row group."""
    trees: list[RowGroups]
    statistics: Statistics
    best: Best
    seconds: float
    """What the constructions took, or NaN where that is not known."""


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

    def _chosen(self, chunks: Chunks, built: Built, bests: np.ndarray, rank: tuple[float, int, int]) -> np.ndarray:
        """Which of the built trees are kept, given those of the cheapest rows."""
        if (count := self.wanted.trees) is None:
            return np.arange(len(built.places))
        if count == 1:
            if not rank < self._to_beat:
                return bests[:0]
            # Threads that race here only keep a spare candidate.
            self._to_beat, self.wanted = rank, self.wanted._replace(threshold=min(self.wanted.threshold, rank[0]))
            return bests
        costs, is_best = built.costs[built.places], np.isin(np.arange(len(built.places)), bests)
        by_chunk = itertools.pairwise(built.places.searchsorted(chunks.construction_starts))
        return np.concatenate(
            [start + cheapest(costs[start:end], is_best[start:end], count) for start, end in by_chunk]
        )

    def _kept(self, chunks: Chunks, built: Built, bests: np.ndarray, rank: tuple[float, int, int]) -> Built:
        """With only the trees that are kept. `bests` are the cheapest rows' constructions, and `built` is used up.

        A tree goes by the first construction that built it, except that the cheapest row's goes by its own.
        """
        bests = bests[built.tree_of[bests] >= 0]
        own, (costs, tree_of, places, parents) = built.tree_of[bests], built
        if not len(own) or (self.wanted.trees is None and (places[own] == bests).all()):
            return built
        kept = self._chosen(chunks, built, own, rank)
        places[own] = bests
        kept = kept[np.argsort(places[kept], kind="stable")]
        new_place, order = np.full(len(places) + 1, -1, np.int32), np.arange(len(kept))
        new_place[kept], moved = order, np.flatnonzero(kept != order)
        parents[moved] = parents.take(kept[moved], axis=0)
        return Built(costs, new_place.take(tree_of), places[kept], parents[: len(kept)])

    def encode(self, chunks: Chunks, built: Built, seconds: float = math.nan) -> Outcome:
        costs = self._view.true_costs(chunks.spread(built.costs))
        statistics, entries, codes = summarise_chunks(chunks, costs, self._pairs)
        bests = chunks.constructions_of(entries)
        first_mover = chunks.stage.piece.first_mover
        movers = [0] * len(bests) if self._mover is None else (first_mover + codes[:, self._mover]).tolist()
        ranks = list(zip(costs[entries].tolist(), movers, chunks.ids_of(bests).tolist(), strict=True))
        first = ranks.index(rank := min(ranks))
        kept = self._kept(chunks, built, bests[first : first + 1] if self.wanted.trees == 1 else bests, rank)
        ids = shared_ids(chunks.ids_of(kept.places), kept.places.searchsorted(chunks.construction_starts))
        rows = ChunkRows(chunks, costs, chunks.spread(kept.tree_of), ids)
        return Outcome(
            len(chunks.counts),
            rows if chunks.stage.shares_row_groups else list(encode_rows(self.columns, *rows)),
            encode_trees(self._key, ids, self._view.to_instance(kept.parents)) if len(kept.places) else [],
            statistics,
            Best(rank, codes[first].tolist()),
            seconds,
        )
