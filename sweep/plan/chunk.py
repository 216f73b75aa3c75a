"""Chunks of a stage, decoded where they run."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pew_kernels.numbering import indexing
from pew_kernels.recording.entries import Runs, codes_of, decode_runs, joined_runs, point_runs
from sweep.plan.stage import Stage

ROWS_AT_ONCE = 1 << 20


class Entries:
    """Rows that are not laid out. An *entry* is a construction with all its idle values, or a single point."""

    def __init__(self, runs: Runs, starts: Sequence[int] | None = None) -> None:
        self.runs, self.counts = runs, runs.counts
        self.starts = np.array(starts or (0, len(self.counts)))
        """Each chunk's first entry, and last the count of entries."""
        self.rows_by_chunk = np.add.reduceat(self.counts, self.starts[:-1])
        self.rows = sum(self.rows_by_chunk.tolist())

    @staticmethod
    def joined(pieces: Sequence["Entries"]) -> "Entries":
        """As if they were one chunk."""
        return Entries(joined_runs([piece.runs for piece in pieces]))

    def codes_of(self, entries: Iterable[int]) -> np.ndarray:
        """A row for each, with the place of its value for each parameter."""
        return codes_of(self.runs, np.asarray(entries))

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


class Chunks(Entries):
    """A chunk, or several in a row: the constructions to build, and the entries that stand for their rows.

    A GPU's launch holds many. They are handled as one, since each step in Python holds its lock.
    """

    def __init__(self, stage: Stage, units: range) -> None:
        self.stage, self.first_id = stage, stage.first_id + units.start
        self.constructions = stage.indices(units, stage.chunk_size)
        self._owners: np.ndarray | None = None
        starts = [*range(0, len(units), stage.chunk_size), len(units)]
        self.construction_starts = starts
        """Where each chunk's begin, and last their count."""
        if stage.goes_by_points:
            digits, constructions = stage.located(self.constructions)
            runs = point_runs(digits)
            self._keep_distinct([constructions[start:end] for start, end in itertools.pairwise(starts)])
        else:
            runs = decode_runs(stage.axes, stage.fastest_axis, self.constructions)
        super().__init__(runs, starts)

    def _keep_distinct(self, by_chunk: list[np.ndarray]) -> None:
        """The points of one chunk share their constructions."""
        distinct, owners = zip(*(np.unique(each, return_inverse=True) for each in by_chunk), strict=True)
        self.constructions = np.concatenate(distinct)
        self.construction_starts = list(itertools.accumulate(map(len, distinct), initial=0))
        self._owners = np.concatenate(
            [own + start for own, start in zip(owners, self.construction_starts, strict=False)]
        )

    def ids_of(self, constructions: np.ndarray) -> np.ndarray:
        """The tree ids that go with these places. Each chunk's count up from its first unit's."""
        if self._owners is None:
            return constructions + self.first_id
        chunk = np.searchsorted(self.construction_starts, constructions, "right") - 1
        return constructions + (self.first_id + self.starts - self.construction_starts)[chunk]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From values by construction to values by entry."""
        return values if self._owners is None else values[self._owners]

    def constructions_of(self, entries: np.ndarray) -> np.ndarray:
        return entries if self._owners is None else self._owners[entries]

    def entries_of(self, construction: int) -> Iterable[int]:
        return [construction] if self._owners is None else np.flatnonzero(self._owners == construction).tolist()

    def by_entry(self, batches: Iterable[np.ndarray]) -> np.ndarray:
        """From values by row, in any batches, to the value of each entry's first row."""
        firsts, picked, done = np.cumsum(self.counts) - self.counts, [], 0
        for batch in batches:
            picked.append(batch[firsts[slice(*np.searchsorted(firsts, [done, done + len(batch)]))] - done])
            done += len(batch)
        return np.concatenate(picked)

    def points(self, sizes: Iterable[int] | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batch by batch, the digits of every point and the place of its construction.

        This is the slow and plain way, which shares no decoding with `runs` and so can check it.
        """
        if self._owners is not None:
            yield from ((self.runs.codes[some].T, self._owners[some]) for some, *_ in self.windows(sizes))
            return
        firsts = indexing.first_digits(self.stage.axes, self.constructions)
        for some, skip, counts, size in self.windows(sizes):
            owners, starts = np.repeat(np.arange(some.start, some.stop), counts), np.cumsum(counts) - counts
            starts[0] = -skip
            places = np.arange(size) - np.repeat(starts, counts)
            yield indexing.later_digits(self.stage.axes, firsts.take(owners, axis=1), places), owners
