"""A chunk's two files: its rows, and the trees that it keeps.

The trees are written first. The rows make the chunk count as done, and their footer sums it up.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pew_kernels.problem import PARENT
from sweep.plan.chunk import ROWS_AT_ONCE
from sweep.plan.stage import Stage
from sweep.store import columns
from sweep.store.files import STAGING, open_parquet, read_summary, safe_name, write_sealed

_ENTRIES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Summary:
    """What a scheduler or a resumed run needs to know of a chunk."""

    part: str
    """The file's place in its dataset, which shows up a file that was copied over another."""
    rows: int
    trees: int
    """How many trees the chunk's own file holds."""
    cost: float
    mover: int
    """The place, among the moving vertices, of the cheapest row's."""
    tree_id: int
    parameters: dict[str, Any]
    built_by: dict[str, str]

    @property
    def rank(self) -> tuple[float, int, int]:
        return self.cost, self.mover, self.tree_id


def case_folder(store: Path, dataset: str, key: tuple[str, int]) -> Path:
    # No `key=value` folders: readers guess their types, and would turn an instance named 9319 into a number.
    return store / dataset / f"{safe_name(key[0])}-q{key[1]}"


def tree_tables(key: tuple[str, int], ids: np.ndarray, parents: np.ndarray) -> Iterator[pa.Table]:
    step = max(1, _ENTRIES_AT_ONCE // parents.shape[1])
    for start in range(0, len(ids), step):
        some = slice(start, start + step)
        yield columns.make_table(
            columns.TREES, len(ids[some]), instance=key[0], capacity=key[1], tree_id=ids[some], parent=parents[some]
        )


@dataclass(frozen=True)
class Part:
    store: Path
    key: tuple[str, int]
    stage: Stage
    chunk: int

    def path(self, dataset: str) -> Path:
        return case_folder(self.store, dataset, self.key) / f"{self.stage.name}-{self.chunk:06d}.parquet"

    @property
    def label(self) -> str:
        return "/".join(self.path("runs").parts[-2:])

    def write_trees(self, ids: np.ndarray, parents: np.ndarray) -> None:
        if not len(ids):
            self.path("trees").unlink(missing_ok=True)
            return
        tables = tree_tables(self.key, ids, parents)
        write_sealed(self.path("trees"), self.store / STAGING, columns.TREES, tables, {"part": self.label})

    def write_rows(self, tables: Iterable[pa.Table], summary: Summary) -> None:
        write_sealed(self.path("runs"), self.store / STAGING, columns.RUNS, tables, dataclasses.asdict(summary))

    def summary(self, check_seal: bool = True) -> Summary:
        return Summary(**read_summary(self.path("runs"), check_seal))

    def row_batches(self, names: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        return open_parquet(self.path("runs")).iter_batches(ROWS_AT_ONCE, columns=names, use_threads=False)

    def read_trees(self, near: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The ids and the parent arrays: all, or those of the one row group where the id `near` would stand."""
        file = open_parquet(self.path("trees"))
        groups = list(range(file.num_row_groups))
        if near is not None:
            column = columns.TREES.get_field_index("tree_id")
            groups = [
                max(
                    (i for i in groups if file.metadata.row_group(i).column(column).statistics.min_raw <= near),
                    default=0,
                )
            ]
        table = file.read_row_groups(groups, ["tree_id", "parent"], use_threads=False)
        ids = np.concatenate([columns.numbers(batch) for batch in table["tree_id"].chunks])
        entries = [columns.numbers(batch.values).astype(PARENT) for batch in table["parent"].chunks]
        return ids, np.concatenate(entries).reshape(len(ids), -1)
