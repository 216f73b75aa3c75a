"""Chunks' rows and trees as row groups."""

import functools
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.recording import groups, thrift
from pew_kernels.recording.bodies import packed_room
from pew_kernels.recording.entries import Runs, point_runs
from pew_kernels.recording.pages import MOST_CODED
from sweep.plan import chunk
from sweep.plan.chunk import Chunks, Entries
from sweep.plan.rule import ANGLE
from sweep.plan.stage import Stage
from sweep.store.parquet import RowGroups
from sweep.store.workspace import workspace

_NOT_PACKED = np.zeros(0, np.uint8)
_WORTH_SHARING, _GATHERED_ROWS = 1000, 1 << 15


def plain_ids(values: np.ndarray, starts: Sequence[int] | np.ndarray | None = None) -> groups.Ids:
    """For one row group, or for several that begin at these places."""
    starts = np.array((0, len(values)) if starts is None else starts)
    return groups.Ids(np.ascontiguousarray(values), starts, _NOT_PACKED, np.zeros(len(starts), np.int64))


def shared_ids(values: np.ndarray, starts: np.ndarray) -> groups.Ids:
    """For both the rows and the trees."""
    ids = plain_ids(values, starts)
    if len(values) >= _WORTH_SHARING:
        ids = ids._replace(packed=np.empty(packed_room(values.nbytes) + len(starts) * packed_room(0), np.uint8))
        groups.pack(workspace.zstd, ids)
    return ids


def _known(constants: tuple[str | int, ...], values: Iterable[np.ndarray], required: int) -> groups.Known:
    """Of the columns with these `values`, the first so many are required."""
    content, dictionaries = bytearray(), []

    def add(plain: bytes, entries: int, bound_bytes: int = 0, bound: int = 0) -> None:
        dictionaries.append((len(content), len(plain), entries, bound_bytes, bound))
        content.extend(plain)

    for value in constants:
        if isinstance(value, str):
            add(struct.pack("<i", len(value.encode())) + value.encode(), 1, thrift.TEXT)
        else:
            add(struct.pack("<q", value), 1, 8, value)
    for own in values:
        add(own.tobytes(), len(own))
    described = np.array(dictionaries, groups.DICTIONARY)
    return groups.Known(described, np.frombuffer(content, np.uint8), len(constants), len(constants) + required)


def _texts(constants: tuple[str | int, ...]) -> tuple[bytes, ...]:
    return tuple(value.encode() if isinstance(value, str) else b"" for value in constants)


def _written(
    write: Callable[[int], int], group: groups.Group, rows: list[int], texts: tuple[bytes, ...]
) -> list[RowGroups]:
    """`write` begins with a row group and says which is next. Those without rows are left out."""
    found, start = [], 0
    while start < len(rows):
        end = write(start)
        size, columns = group.cursor.item()
        if size:
            own_rows, content = list(filter(None, rows[start:end])), group.content[:size].copy().data
            found.append(RowGroups(own_rows, content, group.columns[:columns].copy(), texts))
        start = end
    return found


@functools.lru_cache(16)
def _tree_columns(key: tuple[str, int], size: int) -> tuple[groups.Known, tuple[bytes, ...]]:
    """A large network's parents have no dictionary, which would be as long as a tree."""
    vertices = np.arange(-1, size, dtype="<i4") if size <= MOST_CODED else np.zeros(0)
    return _known(key, [vertices], 1), _texts(key)


def _with_parents(key: tuple[str, int], numbers: np.ndarray, ids: groups.Ids, parents: np.ndarray) -> list[RowGroups]:
    (known, texts), columns = _tree_columns(key, parents.shape[1]), len(key) + len(numbers) + 1
    rows, parents = (ids.starts[1:] - ids.starts[:-1]).tolist(), np.ascontiguousarray(parents)
    group = workspace.group(len(rows), columns, max(rows), len(known.content), max(rows) * parents[:1].nbytes)
    given = (
        group._replace(zstd=workspace.quick_zstd),
        known,
        numbers.view(np.int64),
        numbers.dtype.kind == "f",
        ids,
        parents,
    )
    return _written(functools.partial(groups.write_trees, *given), group, rows, texts)


def encode_trees(key: tuple[str, int], ids: groups.Ids, parents: np.ndarray) -> list[RowGroups]:
    return _with_parents(key, ids.values[None], ids, parents)


def encode_solution(key: tuple[str, int], cost: float, lower_bound: float, parents: np.ndarray) -> list[RowGroups]:
    return _with_parents(key, np.array([[cost], [lower_bound]], np.float64), plain_ids(np.arange(1)), parents)


def _rows(
    known: groups.Known,
    axes: np.ndarray,
    runs: Runs,
    windows: groups.Windows,
    results: groups.Results,
    texts: tuple[bytes, ...],
) -> list[RowGroups]:
    columns, rows = len(known.dictionaries) + 1 + (len(results.costs) > 0), windows.rows.tolist()
    group = workspace.group(len(rows), columns, max(rows), len(known.content))
    return _written(
        functools.partial(groups.write_rows, group, known, axes, runs, windows, results), group, rows, texts
    )


def _in_use(ids: np.ndarray) -> tuple[np.ndarray, groups.Ids]:
    """From each entry's tree id, with -1 for none, to what `groups.Results` has of them."""
    used = np.unique(ids[ids >= 0])
    return np.where(ids < 0, -1, np.searchsorted(used, ids)).astype(np.int32), plain_ids(used)


def result_columns(counts: np.ndarray, costs: np.ndarray, ids: np.ndarray) -> RowGroups:
    """The rows' last columns alone: the costs if there are any, and the trees' ids, with -1 for none."""
    results, first = groups.Results(counts, costs.view(np.int64), *_in_use(ids)), np.zeros(1, np.int64)
    windows = groups.Windows(first, first, counts.sum(keepdims=True), np.array([0, len(counts)]))
    no_axes, no_runs = np.zeros((0, 0), np.int64), point_runs(np.zeros((0, 0), np.int32))
    return _rows(_known((), [], 0), no_axes, no_runs, windows, results, ())[0]


class PointColumns:
    """The columns that tell a row's case and point, for one stage. Threads can share it."""

    def __init__(self, key: tuple[str, int], stage: Stage, movers: np.ndarray) -> None:
        self._constants, self._axes, self._names = (*key, stage.criterion), stage.axes, stage.rule.columns
        self._values, self._texts = list(stage.values(movers).values()), _texts(self._constants)
        self._required = stage.columns.index(ANGLE) if stage.moved else len(self._values)
        self._whole, self.longest = self._with(self._values), max(stage.extents, default=0)

    def _with(self, values: list[np.ndarray]) -> groups.Known:
        return _known(self._constants, values + [np.zeros(0)] * (len(self._names) - len(values)), self._required)

    def point(self, codes: list[int]) -> dict[str, Any]:
        found = {name: values.item(code) for name, values, code in zip(self._names, self._values, codes, strict=False)}
        return dict.fromkeys(self._names) | found

    def _shortened(self, entries: Entries) -> tuple[Runs, groups.Known]:
        """A parameter with more values than there are entries keeps only those that are in use."""
        runs, kept = entries.runs._replace(codes=entries.runs.codes.copy()), list(self._values)
        for column, values in enumerate(self._values):
            if len(values) > len(entries.counts) and not (runs.idle >> column & 1).any():
                used = np.unique(entries.codes_of(range(len(entries.counts)))[:, column])
                runs.codes[:, column], kept[column] = used.searchsorted(runs.codes[:, column]), values[used]
        return runs, self._with(kept)

    def encode(
        self, entries: Entries, starts: np.ndarray, skip: int, rows: np.ndarray, results: groups.Results
    ) -> list[RowGroups]:
        """Row groups of so many `rows`. They begin at row `skip` of the entries `starts`, whose last is the end."""
        runs, known = self._shortened(entries) if self.longest > len(entries.counts) else (entries.runs, self._whole)
        firsts = starts[:-1]
        run = runs.starts.searchsorted(firsts, "right") - 1
        windows = groups.Windows(
            run, skip + (firsts - runs.starts[run]) * runs.counts[firsts], rows, starts - starts[0]
        )
        return _rows(known, self._axes, runs, windows, results, self._texts)


def encode_rows(
    points: PointColumns, entries: Entries, costs: np.ndarray, tree_of: np.ndarray, ids: groups.Ids
) -> Iterator[RowGroups]:
    """`costs` and `tree_of`, a place among the `ids` or -1, are by entry.

    Each chunk makes a row group, unless that would be too large, or each would repeat a dictionary longer than itself.
    """
    by_chunk, costs = entries.rows_by_chunk, costs.view(np.int64)
    if max(by_chunk.tolist()) <= chunk.ROWS_AT_ONCE and (len(by_chunk) == 1 or points.longest <= entries.starts[1]):
        yield from points.encode(
            entries, entries.starts, 0, by_chunk, groups.Results(entries.counts, costs, tree_of, ids)
        )
        return
    for some, skip, counts, rows in entries.windows():
        results = groups.Results(counts, costs[some], *_in_use(np.append(ids.values, -1)[tree_of[some]]))
        yield from points.encode(entries, np.array([some.start, some.stop]), skip, np.array([rows]), results)


class ChunkRows(NamedTuple):
    chunks: Chunks
    costs: np.ndarray
    tree_of: np.ndarray
    ids: groups.Ids


class RowGatherer:
    """Passes on row groups, and makes larger ones of the rows of small chunks."""

    def __init__(self, points: PointColumns, write: Callable[[Iterable[RowGroups]], None]) -> None:
        self._points, self._write, self._waiting, self._rows = points, write, list[ChunkRows](), 0

    def add(self, rows: list[RowGroups] | ChunkRows) -> None:
        if isinstance(rows, list):
            return self._write(rows)
        self._waiting.append(rows)
        self._rows += rows.chunks.rows
        if self._rows >= _GATHERED_ROWS:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting, self._rows = self._waiting, [], 0
        if waiting:
            named = np.concatenate([np.append(rows.ids.values, -1)[rows.tree_of] for rows in waiting])
            whole, costs = Entries.joined([rows.chunks for rows in waiting]), [rows.costs for rows in waiting]
            self._write(encode_rows(self._points, whole, np.concatenate(costs), *_in_use(named)))
