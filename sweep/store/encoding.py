"""A chunk's rows and trees as row groups."""

from collections.abc import Iterator

import numpy as np

from pew_kernels.rows import idle_runs
from sweep.plan.chunk import Chunk
from sweep.plan.rule import ANGLE, RADIUS
from sweep.store import parquet
from sweep.store.parquet import Body, Column, RowGroup


def tree_group(key: tuple[str, int], ids: np.ndarray, parents: np.ndarray, id_page: Body | None = None) -> RowGroup:
    """The ids ascend."""
    numbers = parquet.plain(id_page or parquet.body(ids), len(ids), parquet.bounds(ids[0], ids[-1], "<q"))
    return RowGroup(
        len(ids), [*(parquet.constant(item, len(ids)) for item in key), numbers, parquet.parent_lists(parents)]
    )


def solution_group(key: tuple[str, int], cost: float, lower_bound: float, parents: np.ndarray) -> RowGroup:
    numbers = (parquet.floats(np.array([value]), np.ones(1, np.int64), 1) for value in (cost, lower_bound))
    return RowGroup(1, [*(parquet.constant(item, 1) for item in key), *numbers, parquet.parent_lists(parents)])


def _in_use(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used = np.unique(codes[codes >= 0])
    return values[used], np.where(codes < 0, -1, np.searchsorted(used, codes)).astype(np.int32)


def id_column(ids: np.ndarray) -> Column:
    """From each row's tree id, with -1 for none."""
    used = np.unique(ids[ids >= 0])
    codes = np.where(ids < 0, -1, np.searchsorted(used, ids)).astype(np.int32)
    return parquet.coded(used, codes, np.ones(len(ids), np.int64), len(ids), optional=True, bounded=True)


def row_groups(
    key: tuple[str, int],
    chunk: Chunk,
    axes: dict[str, np.ndarray],
    costs: np.ndarray,
    tree_of: np.ndarray,
    ids: np.ndarray,
    id_page: Body,
) -> Iterator[RowGroup]:
    """`axes` has each parameter's values. `costs` and `tree_of`, a place among the `ids` or -1, are by entry."""
    stage = chunk.stage
    for some, skip, counts, rows in chunk.windows():
        columns = [parquet.constant(item, rows) for item in (*key, stage.criterion)]
        for row, (name, values) in enumerate(axes.items()):
            codes, lengths = chunk.codes[row, some], counts
            if name in stage.sometimes_idle:
                codes, lengths = np.empty(rows, np.int32), np.empty(rows, np.int64)
                found = idle_runs(stage.axes, chunk.entries, row, some.start, skip, counts, codes, lengths)
                codes, lengths = codes[:found], lengths[:found]
            if len(values) > len(codes):
                values, codes = _in_use(values, codes)
            columns.append(parquet.coded(values, codes, lengths, rows, optional=name in (ANGLE, RADIUS)))
        columns += [parquet.nulls(rows) for name in stage.rule.columns if name not in axes]
        columns.append(parquet.floats(costs[some], counts, rows))
        named, page = ((ids, tree_of), id_page) if rows == chunk.rows else (_in_use(ids, tree_of[some]), None)
        columns.append(parquet.coded(*named, counts, rows, optional=True, bounded=True, ready=page))
        yield RowGroup(rows, columns)
