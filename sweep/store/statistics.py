"""Exact summaries of a stage's rows, which add up from chunks to parts to whole sweeps.

They leave out the rows whose tree uses a missing link.
"""

import functools
import io
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pew_kernels.numbering.indexing import Axis
from pew_kernels.recording import tally
from pew_kernels.recording.tally import COUNT, LEAST, MOST_BINS, SUM, blank_cells
from sweep.machine.arrays import read_array
from sweep.plan.chunk import Chunks
from sweep.plan.layers import places_in
from sweep.plan.stage import Stage

Pair = tuple[int, int]
"""Two parameters' places among the columns, ascending. One parameter alone stands twice."""

_FEWEST_CELLS, _MOST_CELLS, _ROWS_A_CELL = 1000, 1 << 15, 24
_HASH_FACTOR = 0x5851F42D4C957F2D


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


class _Layout(NamedTuple):
    starts: dict[Pair, int]
    tables: tally.Tables
    blank: np.ndarray
    blank_sums: np.ndarray


@functools.lru_cache(64)
def _layout(stage: Stage, pairs: tuple[Pair, ...]) -> _Layout:
    *starts, cells = itertools.accumulate((_cells_of(stage, pair) for pair in pairs), initial=0)
    # An axis with one value never changes, and so counts as the slowest.
    axes = list(map(Axis._make, stage.axes.tolist()))
    speed = {axis.column: place * (axis.extent > 1) for place, axis in enumerate(axes)}
    tables = []
    for start, (a, b) in zip(starts, pairs, strict=True):
        strides = [(a, stage.extents[b] + 1 if a != b else 0), (b, 1)]
        slower, faster = sorted(strides, key=lambda item: (speed[item[0]], stage.extents[item[0]]))
        run_stride = faster[1] if stage.extents[faster[0]] > 1 else 0
        tables.append((speed[faster[0]], (start, *slower, *faster, run_stride)))
    tables.sort()
    firsts = np.searchsorted([axis for axis, _ in tables], np.arange(max(0, stage.fastest_axis) + 2))
    metrics, steps = stage.extents[: stage.rule.metrics], np.zeros(len(stage.extents), np.int64)
    if stage.settings is None:
        steps[: len(metrics)] = [math.prod(metrics[place + 1 :]) for place in range(len(metrics))]
    else:  # Their values can have too many combinations to number, so a choice goes by a hash.
        steps[: len(metrics)] = np.cumprod(np.full(len(metrics), _HASH_FACTOR))
    mover = -1 if stage.tie_breaker is None else stage.tie_breaker
    rows, extents = np.array([row for _, row in tables], tally.TABLE), np.array(stage.extents, np.int64)
    laid_out = tally.Tables(rows, firsts, extents, steps, mover)
    return _Layout(dict(zip(pairs, starts, strict=True)), laid_out, blank_cells(cells), blank_cells(len(extents)))


@functools.lru_cache(64)
def _scattering_step(count: int) -> int:
    """Steps of this length visit each of `count` entries once, in a scattered order."""
    return next(step for step in itertools.count(int(0.618 * count) + 1) if math.gcd(step, count) == 1) % count


@dataclass
class Histogram:
    """Bin i holds the costs from (first + i) * 2^exponent on. Widths that are powers of two merge exactly."""

    exponent: int
    first: int
    counts: np.ndarray

    def coarsened(self, exponent: int) -> "Histogram":
        shift = min(62, exponent - self.exponent)
        if exponent == self.exponent:
            return self
        if not len(self.counts):
            return Histogram(exponent, self.first, self.counts)
        places = (self.first + np.arange(len(self.counts))) >> shift
        counts = np.zeros(places[-1] - places[0] + 1, np.int64)
        np.add.at(counts, places - places[0], self.counts)
        return Histogram(exponent, int(places[0]), counts)

    def merged(self, other: "Histogram") -> "Histogram":
        if not len(self.counts) or not len(other.counts):
            return self if len(self.counts) else other
        exponent, start = max(self.exponent, other.exponent), other.first - self.first
        if self.exponent == other.exponent and 0 <= start <= len(self.counts) - len(other.counts):  # The usual case.
            counts = self.counts.copy()
            counts[start : start + len(other.counts)] += other.counts
            return Histogram(exponent, self.first, counts)
        while True:
            both = self.coarsened(exponent), other.coarsened(exponent)
            first, end = min(each.first for each in both), max(each.first + len(each.counts) for each in both)
            if end - first <= MOST_BINS:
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
    def of(cls, chunks: Chunks, costs: np.ndarray, pairs: tuple[Pair, ...]) -> "Statistics":
        """`costs` are by entry."""
        return summarise_chunks(chunks, costs, pairs)[0]

    def add(self, later: "Statistics") -> None:
        self.cells[:LEAST] += later.cells[:LEAST]
        np.minimum(self.cells[LEAST], later.cells[LEAST], out=self.cells[LEAST])
        if later.rows:
            share, distance = later.rows / (self.rows + later.rows), later.mean - self.mean
            self.squares += later.squares + distance * distance * self.rows * share
            self.mean += distance * share
        if later.least <= self.least:
            self.winners = later.winners if later.least < self.least else np.union1d(self.winners, later.winners)
            new = later.lows < self.least
            self.tried = np.concatenate([self.tried, self.points + later.tried[new]])
            self.lows = np.concatenate([self.lows, later.lows[new]])
        self.points, self.rows, self.least = (
            self.points + later.points,
            self.rows + later.rows,
            min(self.least, later.least),
        )
        self.whole, self.histogram = self.whole and later.whole, self.histogram.merged(later.histogram)

    def narrowed(self, pairs: tuple[Pair, ...]) -> "Statistics":
        starts = _layout(self.stage, self.pairs).starts
        tables = [self.cells[:, starts[pair] : starts[pair] + _cells_of(self.stage, pair)] for pair in pairs]
        return Statistics(**{**vars(self), "pairs": pairs, "cells": np.hstack([blank_cells(0), *tables])})

    def table(self, pair: Pair) -> np.ndarray:
        """The count, the sum and the least cost at each value of one parameter, or of two."""
        places = sorted(set(pair))
        cells = self.narrowed((pair,)).cells.reshape(-1, *(self.stage.extents[place] + 1 for place in places))
        for axis in range(1, cells.ndim):
            cells, idle = np.split(cells, [-1], axis)
            cells[[COUNT, SUM]] += idle[[COUNT, SUM]] / cells.shape[axis]
            np.minimum(cells[LEAST], idle[LEAST], out=cells[LEAST])
        return cells

    def winning_weights(self) -> np.ndarray:
        """A column of places for each of `winners`."""
        steps = _layout(self.stage, self.pairs).tables.metric_steps[: self.stage.rule.metrics]
        if (listed := self.stage.settings) is not None:
            return listed[: len(steps), np.isin(steps @ listed[: len(steps)], self.winners)]
        return self.winners // steps[:, None] % np.array(self.stage.extents[: len(steps)], np.int64)[:, None]

    def within(self, whole: Stage) -> "Statistics":
        """Those of a piece, over the values of its whole stage."""
        if whole is self.stage:
            return self
        layout, places = _layout(whole, self.pairs), places_in(whole, self.stage)
        cells = layout.blank.copy()
        for pair, start in layout.starts.items():
            own = sorted(set(pair))
            at = np.ravel_multi_index(np.ix_(*(places[k] for k in own)), [whole.extents[k] + 1 for k in own])
            cells[:, start + at] = self.table(pair)
        winning_weights = self.winning_weights()
        winners = np.zeros(winning_weights.shape[1], np.int64)
        for step, own_places, weights in zip(layout.tables.metric_steps, places, winning_weights, strict=False):
            winners += step * own_places[weights]
        return replace(self, stage=whole, cells=cells, winners=np.unique(winners))

    def to_bytes(self) -> bytes:
        """Its plain length, then a zstd frame of .npy arrays."""
        histogram, plain = self.histogram, io.BytesIO()
        counts = [self.points, self.rows, self.whole, histogram.exponent, histogram.first]
        for array in (
            np.array(counts, np.int64),
            np.array([self.mean, self.squares, self.least]),
            np.array(self.pairs, np.int64),
            self.cells,
            *(histogram.counts, self.tried, self.lows, self.winners),
        ):
            np.lib.format.write_array(plain, array)
        return plain.tell().to_bytes(8, "little") + pa.Codec("zstd", 3).compress(plain.getbuffer(), asbytes=True)

    @classmethod
    def from_bytes(cls, stage: Stage, content: bytes) -> "Statistics":
        plain = io.BytesIO(
            pa.Codec("zstd").decompress(content[8:], int.from_bytes(content[:8], "little"), asbytes=True)
        )
        counts, moments, pairs, cells, bins, *rest = (read_array(plain) for _ in range(8))
        points, rows, whole, exponent, first = counts.tolist()
        mean, squares, least = moments.tolist()
        about = points, rows, mean, squares, least, bool(whole), Histogram(exponent, first, bins)
        return cls(stage, tuple(map(tuple, pairs.tolist())), cells, *about, *rest)


def summarise_chunks(
    chunks: Chunks, costs: np.ndarray, pairs: tuple[Pair, ...]
) -> tuple[Statistics, np.ndarray, np.ndarray]:
    """From the costs by entry: their statistics, each chunk's cheapest entry, and a row of codes for each of those.

    Among equal ones that is the first. In an unmoved stage, the lowest mover comes before that.
    """
    stage, layout, count = chunks.stage, _layout(chunks.stage, pairs), len(costs)
    steps = [_scattering_step(end - start) for start, end in itertools.pairwise(chunks.starts.tolist())]
    out = tally.Summary(
        layout.blank.copy(),
        bins=np.zeros(MOST_BINS, np.int64),
        tried=np.empty(count, np.int64),
        lows=np.empty(count),
        winners=np.empty(count, np.int64),
        leasts=np.empty(len(steps)),
        cheapest=np.empty(len(steps), np.int64),
        codes=np.empty((len(steps), len(stage.extents)), np.int64),
        open_sums=layout.blank_sums.copy(),
        places=np.empty(len(stage.extents), np.int64),
    )
    cuts = tally.Cuts(chunks.starts, chunks.rows_by_chunk, np.array(steps))
    found, (exponent, first, bins), lows, tied = tally.summarise(chunks.runs, costs, layout.tables, cuts, out)
    winners = np.unique(out.winners[:tied]) if tied > 1 else out.winners[:tied].copy()
    moments = found.rows, found.mean, found.squares, found.least, found.whole
    records, histogram = (
        (out.tried[:lows].copy(), out.lows[:lows].copy(), winners),
        Histogram(exponent, first, out.bins[:bins]),
    )
    return Statistics(stage, pairs, out.cells, chunks.rows, *moments, histogram, *records), out.cheapest, out.codes


def total(items: Iterable[Statistics]) -> Statistics:
    """In the order of the sweep. The first is changed."""
    rest = iter(items)
    first = next(rest)
    for later in rest:
        first.add(later)
    return first
