"""A chunk's rows and trees as row groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pew_kernels.recording import pages
from pew_kernels.recording.entries import Runs
from sweep.plan.chunk import Chunk
from sweep.plan.rule import ANGLE
from sweep.plan.stage import Stage
from sweep.store import parquet
from sweep.store.parquet import Column, Dictionary, Page, RowGroup


def tree_group(key: tuple[str, int], ids: np.ndarray, parents: np.ndarray, id_page: Page | None = None) -> RowGroup:
    """The ids ascend."""
    numbers = parquet.plain(id_page or parquet.page(ids), len(ids), parquet.bounds(ids[0], ids[-1], "<q"))
    return parquet.row_group(len(ids), [*parquet.constants(key, len(ids)), numbers, parquet.parent_lists(parents)])


def solution_group(key: tuple[str, int], cost: float, lower_bound: float, parents: np.ndarray) -> RowGroup:
    numbers = (parquet.plain(parquet.page(np.array([x])), 1, parquet.bounds(x, x, "<d")) for x in (cost, lower_bound))
    return parquet.row_group(1, [*parquet.constants(key, 1), *numbers, parquet.parent_lists(parents)])


def _in_use(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used = np.unique(codes[codes >= 0])
    return values[used], np.where(codes < 0, -1, np.searchsorted(used, codes)).astype(np.int32)


def id_column(ids: np.ndarray) -> Column:
    """From each row's tree id, with -1 for none."""
    used = np.unique(ids[ids >= 0])
    codes = np.where(ids < 0, -1, np.searchsorted(used, ids)).astype(np.int32)
    return parquet.coded(used, codes, np.ones(len(ids), np.int64), len(ids), optional=True)


class PointColumns:
    """The columns that tell a row's case and point, for one stage. Threads can share it."""

    def __init__(self, key: tuple[str, int], stage: Stage, movers: np.ndarray) -> None:
        self._constants, self._axes, self._names = (*key, stage.criterion), stage.axes, stage.rule.columns
        self._values = list(stage.values(movers).values())
        self._dictionaries = [Dictionary(values, len(values)) for values in self._values]
        self._first_optional = stage.columns.index(ANGLE) if stage.moved else len(self._values)
        self._longest = max(stage.extents, default=0)

    def point(self, codes: list[int]) -> dict[str, Any]:
        found = {name: values.item(code) for name, values, code in zip(self._names, self._values, codes, strict=False)}
        return dict.fromkeys(self._names) | found

    def _shortened(self, chunk: Chunk) -> tuple[Runs, list[Dictionary]]:
        """A parameter with more values than the chunk has entries keeps only those that are in use."""
        runs, dictionaries, every = chunk.runs._replace(codes=chunk.runs.codes.copy()), [], np.arange(len(chunk.counts))
        for column, (values, whole) in enumerate(zip(self._values, self._dictionaries, strict=True)):
            if len(values) > len(every) and not (runs.idle >> column & 1).any():
                used = np.unique(chunk.codes_of(every)[:, column])
                runs.codes[:, column], whole = used.searchsorted(runs.codes[:, column]), Dictionary(values[used], len(used))
            dictionaries.append(whole)
        return runs, dictionaries

    def encode(self, chunk: Chunk, entry: int, skip: int, rows: int) -> list[Column]:
        """For `rows` rows, from row `skip` of an entry on."""
        runs, dictionaries = self._shortened(chunk) if self._longest > len(chunk.counts) else (chunk.runs, self._dictionaries)
        run, widths = int(runs.starts.searchsorted(entry, "right")) - 1, [each.width for each in dictionaries]
        window = pages.Window(run, skip + int((entry - runs.starts[run]) * runs.counts[entry]), rows)
        room = len(widths) * pages.room_for(0, 0, 0) + rows * (sum(widths) + len(widths))
        out = pages.Pages(np.empty(room, np.uint8), np.empty(len(widths), np.int64), np.empty(rows, np.int32), np.empty(rows, np.int64))
        pages.encode_parameters(self._axes, runs, window, np.array(widths, np.int64), self._first_optional, out)
        columns, content, start = parquet.constants(self._constants, rows), out.content.data, 0
        for known, end in zip(dictionaries, out.ends.tolist(), strict=True):
            columns.append(Column(*known.with_data(content[start:end]), known.entries, rows))
            start = end
        return columns + [parquet.nulls(rows)] * (len(self._names) - len(widths))


def row_groups(
    points: PointColumns, chunk: Chunk, costs: np.ndarray, tree_of: np.ndarray, ids: np.ndarray, id_page: Page
) -> Iterator[RowGroup]:
    """`costs` and `tree_of`, a place among the `ids` or -1, are by entry."""
    for some, skip, counts, rows in chunk.windows():
        named, page = ((ids, tree_of), id_page) if rows == chunk.rows else (_in_use(ids, tree_of[some]), None)
        outcome = parquet.floats(costs[some], counts, rows), parquet.coded(*named, counts, rows, True, page)
        yield parquet.row_group(rows, [*points.encode(chunk, some.start, skip, rows), *outcome])
