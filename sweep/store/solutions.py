"""The dataset of solved trees: a file for each result, so that solving again loses nothing."""

import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep.store import columns
from sweep.store.files import open_parquet, read_summary, write_sealed
from sweep.store.folder import Folder
from sweep.store.parts import case_folder
from sweep.tree import Tree


def write_solution(folder: Folder, tree: Tree, lower_bound: float, about: dict[str, Any]) -> None:
    name, capacity = tree.instance.name, tree.capacity
    values = {"cost": tree.cost, "lower_bound": lower_bound, "parent": np.array([tree.parent])}
    table = columns.make_table(columns.SOLUTIONS, 1, instance=name, capacity=capacity, **values)
    path = case_folder(folder.path, "solutions", (name, capacity)) / f"{uuid.uuid4().hex[:16]}.parquet"
    write_sealed(path, folder.staging, columns.SOLUTIONS, [table], about)


def solution_files(folder: Folder, key: tuple[str, int]) -> Iterator[Path]:
    yield from sorted(case_folder(folder.path, "solutions", key).glob("*.parquet"))


def read_solution(path: Path) -> dict[str, Any]:
    """A file's one row. Raises `DamagedFileError`."""
    read_summary(path)
    return open_parquet(path).read(use_threads=False).to_pylist()[0]
