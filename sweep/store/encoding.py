"""A chunk's rows and trees as row groups."""

import functools
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.recording import groups, thrift
from pew_kernels.recording.bodies import packed_room
from pew_kernels.recording.entries import Runs, point_runs
from sweep.plan.chunk import Chunk, Entries
from sweep.plan.rule import ANGLE
from sweep.plan.stage import Stage
from sweep.store.parquet import RowGroup
from sweep.store.workspace import workspace

_NOT_PACKED = np.zeros(0, np.uint8)
_WORTH_SHARING, _GATHERED_ROWS = 1000, 1 << 15


class TreeIds(NamedTuple):
    """Ascending. The rows and the trees have the same page of them, so it is compressed once."""

    values: np.ndarray
    packed: np.ndarray = _NOT_PACKED

    @classmethod
    def of(cls, values: np.ndarray) -> "TreeIds":
        if len(values) < _WORTH_SHARING:
            return cls(values)
        packed = np.empty(packed_room(values.nbytes), np.uint8)
        return cls(values, packed[: groups.pack(workspace.zstd, values, packed)])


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


def _taken(group: groups.Group, size: int, rows: int, columns: int, texts: tuple[bytes, ...]) -> RowGroup:
    return RowGroup(rows, group.content[:size].copy().data, group.columns[:columns].copy(), texts)


@functools.lru_cache(16)
def _tree_columns(key: tuple[str, int], size: int) -> tuple[groups.Known, tuple[bytes, ...]]:
    return _known(key, [np.arange(-1, size, dtype="<i4")], 1), _texts(key)


def _with_parents(key: tuple[str, int], numbers: np.ndarray, packed: np.ndarray, parents: np.ndarray) -> RowGroup:
    (known, texts), columns = _tree_columns(key, parents.shape[1]), len(key) + len(numbers) + 1
    group, parents = (
        workspace.group(columns, len(parents), len(known.content), parents.nbytes),
        np.ascontiguousarray(parents),
    )
    size = groups.write_trees(group, known, numbers.view(np.int64), numbers.dtype.kind == "f", packed, parents)
    return _taken(group, size, len(parents), columns, texts)


def tree_group(
    key: tuple[str, int], ids: np.ndarray, parents: np.ndarray, packed: np.ndarray = _NOT_PACKED
) -> RowGroup:
    return _with_parents(key, np.ascontiguousarray(ids)[None], packed, parents)


def solution_group(key: tuple[str, int], cost: float, lower_bound: float, parents: np.ndarray) -> RowGroup:
    return _with_parents(key, np.array([[cost], [lower_bound]], np.float64), _NOT_PACKED, parents)


def _rows(
    known: groups.Known,
    axes: np.ndarray,
    runs: Runs,
    window: groups.Window,
    results: groups.Results,
    texts: tuple[bytes, ...],
) -> RowGroup:
    columns = len(known.dictionaries) + 1 + (len(results.costs) > 0)
    group = workspace.group(columns, window.rows, len(known.content))
    return _taken(group, groups.write_rows(group, known, axes, runs, window, results), window.rows, columns, texts)


def _in_use(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each entry's tree id, with -1 for none, to what `groups.Results` has of them."""
    used = np.unique(ids[ids >= 0])
    return np.where(ids < 0, -1, np.searchsorted(used, ids)).astype(np.int32), used, _NOT_PACKED


def result_columns(counts: np.ndarray, costs: np.ndarray, ids: np.ndarray) -> RowGroup:
    """The rows' last columns alone: the costs if there are any, and the trees' ids, with -1 for none."""
    results, window = (
        groups.Results(counts, costs.view(np.int64), *_in_use(ids)),
        groups.Window(0, 0, int(counts.sum())),
    )
    no_axes, no_runs = np.zeros((0, 0), np.int64), point_runs(np.zeros((0, 0), np.int32))
    return _rows(_known((), [], 0), no_axes, no_runs, window, results, ())


class PointColumns:
    """The columns that tell a row's case and point, for one stage. Threads can share it."""

    def __init__(self, key: tuple[str, int], stage: Stage, movers: np.ndarray) -> None:
        self._constants, self._axes, self._names = (*key, stage.criterion), stage.axes, stage.rule.columns
        self._values, self._texts = list(stage.values(movers).values()), _texts(self._constants)
        self._required = stage.columns.index(ANGLE) if stage.moved else len(self._values)
        self._whole, self._longest = self._with(self._values), max(stage.extents, default=0)

    def _with(self, values: list[np.ndarray]) -> groups.Known:
        return _known(self._constants, values + [np.zeros(0)] * (len(self._names) - len(values)), self._required)

    def point(self, codes: list[int]) -> dict[str, Any]:
        found = {name: values.item(code) for name, values, code in zip(self._names, self._values, codes, strict=False)}
        return dict.fromkeys(self._names) | found

    def _shortened(self, chunk: Entries) -> tuple[Runs, groups.Known]:
        """A parameter with more values than the chunk has entries keeps only those that are in use."""
        runs, kept = chunk.runs._replace(codes=chunk.runs.codes.copy()), list(self._values)
        for column, values in enumerate(self._values):
            if len(values) > len(chunk.counts) and not (runs.idle >> column & 1).any():
                used = np.unique(chunk.codes_of(range(len(chunk.counts)))[:, column])
                runs.codes[:, column], kept[column] = used.searchsorted(runs.codes[:, column]), values[used]
        return runs, self._with(kept)

    def encode(self, chunk: Entries, entry: int, skip: int, rows: int, results: groups.Results) -> RowGroup:
        """For `rows` rows, from row `skip` of an entry on."""
        runs, known = self._shortened(chunk) if self._longest > len(chunk.counts) else (chunk.runs, self._whole)
        run = int(runs.starts.searchsorted(entry, "right")) - 1 if entry else 0
        skip += int((entry - runs.starts[run]) * runs.counts[entry]) if entry else 0
        return _rows(known, self._axes, runs, groups.Window(run, skip, rows), results, self._texts)


def row_groups(
    points: PointColumns, chunk: Entries, costs: np.ndarray, tree_of: np.ndarray, ids: TreeIds
) -> Iterator[RowGroup]:
    """`costs` and `tree_of`, a place among the `ids` or -1, are by entry."""
    for some, skip, counts, rows in chunk.windows():
        named = (tree_of, *ids) if rows == chunk.rows else _in_use(np.append(ids.values, -1)[tree_of[some]])
        yield points.encode(chunk, some.start, skip, rows, groups.Results(counts, costs[some].view(np.int64), *named))


class ChunkRows(NamedTuple):
    chunk: Chunk
    costs: np.ndarray
    tree_of: np.ndarray
    ids: TreeIds


class RowGatherer:
    """Passes on row groups, and makes larger ones of the rows of small chunks."""

    def __init__(self, points: PointColumns, write: Callable[[RowGroup], None]) -> None:
        self._points, self._write, self._waiting, self._rows = points, write, list[ChunkRows](), 0

    def add(self, rows: list[RowGroup] | ChunkRows) -> None:
        if isinstance(rows, list):
            for group in rows:
                self._write(group)
            return
        self._waiting.append(rows)
        self._rows += rows.chunk.rows
        if self._rows >= _GATHERED_ROWS:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting, self._rows = self._waiting, [], 0
        if waiting:
            named = np.concatenate([np.append(rows.ids.values, -1)[rows.tree_of] for rows in waiting])
            tree_of, ids, _ = _in_use(named)
            whole, costs = Entries.joined([rows.chunk for rows in waiting]), [rows.costs for rows in waiting]
            self.add(list(row_groups(self._points, whole, np.concatenate(costs), tree_of, TreeIds(ids))))
