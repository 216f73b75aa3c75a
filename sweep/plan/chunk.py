"""A chunk of a stage, decoded where it runs."""

from collections.abc import Iterable, Iterator

import numpy as np

from pew_kernels import indexing, rows
from sweep.plan.stage import Stage

ROWS_AT_ONCE = 1 << 20


class Chunk:
    """Some of a stage's units: the constructions to build, and the *entries* that stand for its rows.

    An entry is a construction with all values of its idle parameters, or in a sample one point. `codes` has the place
    of each entry's value for each parameter, and `counts` how many rows it stands for.
    """

    def __init__(self, stage: Stage, units: range) -> None:
        self.stage, self.first_id = stage, stage.first_id + units.start
        self.constructions = indices = stage.indices(units)
        angles, radii = stage.extents[rows.ANGLE :] or (0, 0)
        self.codes, self.counts = np.empty((rows.NEW_FAMILY + 1, len(indices)), np.int32), np.empty_like(indices)
        self._owners = None
        if stage.sampled:
            self._digits, constructions = np.empty((indexing.MOVE + 1, len(indices)), np.int64), np.empty_like(indices)
            indexing.decode_points(stage.shape, indices, self._digits, constructions)
            self.constructions, self._owners = np.unique(constructions, return_inverse=True)
            mover, turn = np.divmod(self._digits[indexing.MOVE], angles * radii or 1)
            self.codes[: rows.ANGLE], self.codes[rows.NEW_FAMILY], self.counts[:] = self._digits[: rows.ANGLE], 1, 1
            self.codes[indexing.MOVER] += mover
            self.codes[rows.ANGLE], self.codes[rows.RADIUS] = np.divmod(turn, radii or 1)
        else:
            rows.decode_entries(stage.shape, angles, radii, indices, self.codes, self.counts)
        self.rows = int(self.counts.sum())

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From values by construction to values by entry."""
        return values if self._owners is None else values[self._owners]

    def construction_of(self, entry: int) -> int:
        return entry if self._owners is None else int(self._owners[entry])

    def entries_of(self, construction: int) -> Iterable[int]:
        return [construction] if self._owners is None else np.flatnonzero(self._owners == construction).tolist()

    def by_entry(self, batches: Iterable[np.ndarray]) -> np.ndarray:
        """From values by row, in any batches, to the value of each entry's first row."""
        firsts, picked, done = np.cumsum(self.counts) - self.counts, [], 0
        for batch in batches:
            picked.append(batch[firsts[slice(*np.searchsorted(firsts, [done, done + len(batch)]))] - done])
            done += len(batch)
        return np.concatenate(picked)

    def windows(self, sizes: Iterable[int] | None = None) -> Iterator[tuple[slice, int, np.ndarray, int]]:
        """Bounded batches of rows: the entries, the first one's earlier rows, each one's rows here, and their sum."""
        if sizes is None and self.rows <= ROWS_AT_ONCE:
            yield slice(0, len(self.counts)), 0, self.counts, self.rows
            return
        ends, start = np.cumsum(self.counts), 0
        for size in sizes or (min(ROWS_AT_ONCE, self.rows - done) for done in range(0, self.rows, ROWS_AT_ONCE)):
            some = slice(int(np.searchsorted(ends, start, side="right")), int(np.searchsorted(ends, start + size)) + 1)
            skip = start - int(ends[some.start] - self.counts[some.start])
            yield some, skip, np.diff(np.minimum(ends[some], start + size), prepend=start), size
            start += size

    def points(self, sizes: Iterable[int] | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batch by batch, the digits of every point and the place of its construction.

        This is the slow and plain way, which shares no decoding with `codes` and so can check it.
        """
        if self._owners is None:
            self._digits = np.empty((indexing.MOVE + 1, len(self.counts)), np.int64)
            indexing.decode_constructions(self.stage.shape, self.constructions, self._digits)
        for some, skip, _, size in self.windows(sizes):
            if self._owners is not None:
                yield self._digits[:, some], self._owners[some]
                continue
            digits, owners = np.empty((len(self._digits), size), np.int64), np.empty(size, np.int64)
            indexing.expand_points(self.stage.shape, self._digits, some.start, skip, digits, owners)
            yield digits, owners
