"""A chunk of a stage, decoded where it runs."""

from collections.abc import Iterator

import numpy as np

from pew_kernels import indexing
from sweep.plan.stage import Stage

ROWS_AT_ONCE = 1 << 17
"""Parts are read back in batches of the same size, so that a check can pair them with the points."""


class Chunk:
    """Some of a stage's units, decoded: the constructions to build, and the points that get their rows."""

    def __init__(self, stage: Stage, units: range) -> None:
        self.stage, self.first_id = stage, stage.first_id + units.start
        indices = stage.indices(units)
        self._digits = np.empty((indexing.MOVE + 1, len(indices)), np.int64)
        if stage.sampled:
            constructions = np.empty_like(indices)
            indexing.decode_points(stage.shape, indices, self._digits, constructions)
            self.constructions, self._owners = np.unique(constructions, return_inverse=True)
            self.rows = len(indices)
        else:
            indexing.decode_constructions(stage.shape, indices, self._digits)
            counts = np.empty_like(indices)
            indexing.count_points(stage.shape, self._digits, counts)
            self.constructions, self._owners = indices, np.arange(len(indices))
            self._starts, self.rows = np.cumsum(counts) - counts, int(counts.sum())

    def points(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In bounded batches, the points' digits and the place of each one's construction."""
        if self.stage.sampled:
            yield self._digits, self._owners
            return
        for start in range(0, self.rows, ROWS_AT_ONCE):
            owners = np.empty(min(ROWS_AT_ONCE, self.rows - start), np.int64)
            digits = np.empty((len(self._digits), len(owners)), np.int64)
            first = int(np.searchsorted(self._starts, start, side="right")) - 1
            indexing.expand_points(self.stage.shape, self._digits, first, start - self._starts[first], digits, owners)
            yield digits, owners

    def cheapest(self, costs: np.ndarray) -> tuple[np.ndarray, int]:
        """The digits and construction of the cheapest point; among ties, its moving vertex is nearest the root."""
        tied = np.flatnonzero(costs[self._owners] == costs.min())
        point = tied[self._digits[indexing.MOVER, tied].argmin()]
        return self._digits[:, point], int(self._owners[point])
