"""Exact summaries of a stage's rows, which add up from chunks to parts to whole sweeps.

They leave out the rows whose tree uses a missing link.
"""

import functools
import io
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pew_kernels import tally
from pew_kernels.indexing import Axis
from pew_kernels.tally import CELL, COUNT, LEAST, SUM
from sweep.plan.chunk import Chunk
from sweep.plan.stage import Stage

Pair = tuple[int, int]
"""Two parameters' places among the columns, ascending. One parameter alone stands twice."""

_BINS = 512
_FEWEST_CELLS, _MOST_CELLS, _ROWS_A_CELL = 1000, 1 << 15, 24


def _cells_of(stage: Stage, pair: Pair) -> int:
    return math.prod(stage.extents[place] + 1 for place in set(pair))


@functools.lru_cache(64)
def usual_pairs(stage: Stage) -> tuple[Pair, ...]:
    """Those that parts carry: all, or the smallest, so that a summary stays far smaller than its rows."""
    pairs = itertools.combinations_with_replacement(range(len(stage.extents)), 2)
    ranked = sorted(pairs, key=lambda pair: (pair[0] != pair[1], _cells_of(stage, pair)))
    room = np.clip(stage.points * stage.part_chunks // stage.chunks // _ROWS_A_CELL, _FEWEST_CELLS, _MOST_CELLS)
    kept = []
    for pair in ranked:
        if _cells_of(stage, pair) <= room:
            kept.append(pair)
            room -= _cells_of(stage, pair)
    return tuple(sorted(kept))


@functools.lru_cache(64)
def _layout(stage: Stage, pairs: tuple[Pair, ...]) -> tuple[tally.Tables, int]:
    """The tables, and their cells in all."""
    sizes, count = np.array(stage.extents, np.int64) + 1, 0
    starts, strides = np.full((len(sizes),) * 2, -1), np.ones((len(sizes),) * 2, np.int64)
    for a, b in pairs:
        starts[a, b] = starts[b, a] = count
        strides[a, b] = sizes[b] if a != b else 1
        count += _cells_of(stage, (a, b))
    axes = list(map(Axis._make, stage.axes.tolist()))
    fastest = [place for place, axis in enumerate(axes) if axis.extent > 1][-3:]
    x, y, z = [-1, -1, -1, *(axes[place].column for place in fastest)][-3:]
    return tally.Tables(sizes, starts, strides, (x, y, z), min(fastest, default=0)), count


def _metric_steps(stage: Stage) -> np.ndarray:
    """What makes one number of the metrics' places."""
    extents = stage.extents[: stage.rule.metrics]
    return np.array([math.prod(extents[place + 1 :]) for place in range(len(extents))], np.int64)


def _blank_cells(count: int) -> np.ndarray:
    cells = np.empty((count, CELL))
    tally.blank(cells)
    return cells


@dataclass
class Histogram:
    """Bin i holds the costs from (first + i) * 2^exponent on. Widths that are powers of two merge exactly."""

    exponent: int
    first: int
    counts: np.ndarray

    def coarsened(self, exponent: int) -> "Histogram":
        shift = min(62, exponent - self.exponent)
        if not shift or not len(self.counts):
            return Histogram(exponent, self.first, self.counts)
        places = (self.first + np.arange(len(self.counts))) >> shift
        counts = np.zeros(places[-1] - places[0] + 1, np.int64)
        np.add.at(counts, places - places[0], self.counts)
        return Histogram(exponent, int(places[0]), counts)

    def merged(self, other: "Histogram") -> "Histogram":
        if not len(self.counts) or not len(other.counts):
            return self if len(self.counts) else other
        exponent = max(self.exponent, other.exponent)
        while True:
            both = self.coarsened(exponent), other.coarsened(exponent)
            first, end = min(each.first for each in both), max(each.first + len(each.counts) for each in both)
            if end - first <= 2 * _BINS:
                break
            exponent += 1
        counts = np.zeros(end - first, np.int64)
        for each in both:
            counts[each.first - first :][: len(each.counts)] += each.counts
        return Histogram(exponent, first, counts)


@dataclass
class Statistics:
    stage: Stage
    pairs: tuple[Pair, ...]
    cells: np.ndarray
    points: int
    """All rows, with those that are left out."""
    rows: int
    mean: float
    squares: float
    """The costs' summed squared distances from their mean."""
    least: float
    whole: bool
    histogram: Histogram
    tried: np.ndarray
    lows: np.ndarray
    """Each new least cost, which came after `tried` rows."""
    winners: np.ndarray
    """The distinct choices of the metrics' weights among the cheapest rows, each as one number."""

    @classmethod
    def of(cls, chunk: Chunk, costs: np.ndarray, pairs: tuple[Pair, ...]) -> "Statistics":
        """`costs` are by entry."""
        stage, counts = chunk.stage, chunk.counts
        tables, count = _layout(stage, pairs)
        cells, sums = _blank_cells(count), _blank_cells(3 * tables.sizes.max(initial=1)).reshape(3, -1)
        tally.tally_cells(chunk.entries, costs, tables, cells, sums, np.empty_like(tables.sizes))
        rows, mean, squares, least, most, whole = tally.moments(costs, counts)
        histogram, tried, lows = (
            Histogram(0, 0, np.zeros(0, np.int64)),
            np.empty(len(costs), np.int64),
            np.empty(len(costs)),
        )
        if rows:
            exponent = math.frexp(max((most - least) / _BINS, most * 2.0**-40, 2.0**-1000))[1]
            scale = math.ldexp(1, -exponent)
            histogram = Histogram(
                exponent, int(least * scale), np.zeros(int(most * scale) - int(least * scale) + 1, np.int64)
            )
            tally.count_bins(costs, counts, scale, histogram.first, histogram.counts)
        found = tally.record_lows(costs, counts, tried, lows)
        tied = chunk.codes[: stage.rule.metrics, np.flatnonzero(costs == least) if rows else slice(0)]
        winners = np.unique(_metric_steps(stage) @ tied)
        records = tried[:found].copy(), lows[:found].copy()
        return cls(stage, pairs, cells, chunk.rows, rows, mean, squares, least, whole, histogram, *records, winners)

    def add(self, later: "Statistics") -> None:
        tally.merge_cells(self.cells, later.cells)
        if later.rows:
            share, distance = later.rows / (self.rows + later.rows), later.mean - self.mean
            self.squares += later.squares + distance * distance * self.rows * share
            self.mean += distance * share
        if later.least <= self.least:
            self.winners = later.winners if later.least < self.least else np.union1d(self.winners, later.winners)
            new = later.lows < self.least
            self.tried, self.lows = np.r_[self.tried, self.points + later.tried[new]], np.r_[self.lows, later.lows[new]]
        self.points, self.rows, self.least = (
            self.points + later.points,
            self.rows + later.rows,
            min(self.least, later.least),
        )
        self.whole, self.histogram = self.whole and later.whole, self.histogram.merged(later.histogram)

    def narrowed(self, pairs: tuple[Pair, ...]) -> "Statistics":
        starts = _layout(self.stage, self.pairs)[0].starts
        tables = [self.cells[starts[pair] :][: _cells_of(self.stage, pair)] for pair in pairs]
        return Statistics(**{**vars(self), "pairs": pairs, "cells": np.concatenate([_blank_cells(0), *tables])})

    def table(self, pair: Pair) -> np.ndarray:
        """The count, the sum and the least cost at each value of one parameter, or of two."""
        places = sorted(set(pair))
        cells = self.narrowed((pair,)).cells.reshape(*(self.stage.extents[place] + 1 for place in places), CELL)
        for axis in range(len(places)):
            cells, idle = np.split(cells, [-1], axis)
            idle[..., [COUNT, SUM]] /= cells.shape[axis]
            cells[..., :LEAST] += idle[..., :LEAST]
            np.minimum(cells[..., LEAST], idle[..., LEAST], out=cells[..., LEAST])
        return cells

    def winning_weights(self) -> np.ndarray:
        """A column of places for each of `winners`."""
        steps = _metric_steps(self.stage)
        return self.winners // steps[:, None] % np.array(self.stage.extents[: len(steps)], np.int64)[:, None]

    def to_bytes(self) -> bytes:
        """Its plain length, then a zstd frame of .npy arrays."""
        histogram, plain = self.histogram, io.BytesIO()
        counts = [self.points, self.rows, self.whole, histogram.exponent, histogram.first]
        for array in (
            np.array(counts, np.int64),
            np.array([self.mean, self.squares, self.least]),
            np.array(self.pairs, np.int64),
            np.ascontiguousarray(self.cells.T[: LEAST + 1]),
            *(histogram.counts, self.tried, self.lows, self.winners),
        ):
            np.lib.format.write_array(plain, array)
        return plain.tell().to_bytes(8, "little") + pa.Codec("zstd", 3).compress(plain.getbuffer(), asbytes=True)

    @classmethod
    def from_bytes(cls, stage: Stage, content: bytes) -> "Statistics":
        plain = io.BytesIO(
            pa.Codec("zstd").decompress(content[8:], int.from_bytes(content[:8], "little"), asbytes=True)
        )
        counts, moments, pairs, cells, bins, *rest = (np.lib.format.read_array(plain) for _ in range(8))
        points, rows, whole, exponent, first = counts.tolist()
        mean, squares, least = moments.tolist()
        about = points, rows, mean, squares, least, bool(whole), Histogram(exponent, first, bins)
        cells = np.ascontiguousarray(cells[[COUNT, SUM, LEAST, LEAST]].T)
        return cls(stage, tuple(map(tuple, pairs.tolist())), cells, *about, *rest)


def total(items: Iterable[Statistics]) -> Statistics:
    """In the order of the sweep. The first is changed."""
    rest = iter(items)
    first = next(rest)
    for later in rest:
        first.add(later)
    return first
