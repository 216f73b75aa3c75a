"""The dataset of solved trees: a file for each result, so that solving again loses nothing."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sweep.errors import notes
from sweep.problem.tree import Tree
from sweep.store import columns
from sweep.store.files import DamagedFileError, open_parquet, read_summary, write_sealed
from sweep.store.folder import Folder
from sweep.store.parts import case_folder


def write_solution(folder: Folder, tree: Tree, lower_bound: float, about: dict[str, Any]) -> None:
    name, capacity = tree.instance.name, tree.capacity
    values = {"cost": tree.cost, "lower_bound": lower_bound, "parent": np.array([tree.parent])}
    table = columns.make_table(columns.SOLUTIONS, 1, instance=name, capacity=capacity, **values)
    path = case_folder(folder.path, "solutions", (name, capacity)) / f"{uuid.uuid4().hex[:16]}.parquet"
    write_sealed(path, folder.staging, columns.SOLUTIONS, [table], about)


def read_solutions(
    folder: Folder, key: tuple[str, int], on_damage: Callable[[str], None] = notes.warning
) -> Iterator[dict[str, Any]]:
    """The rows of a case's intact files."""
    for path in sorted(case_folder(folder.path, "solutions", key).glob("*.parquet")):
        try:
            read_summary(path)
        except DamagedFileError as error:
            on_damage(f"{path} is damaged: {error}. Delete it, and solve again")
        else:
            yield from open_parquet(path).read(use_threads=False).to_pylist()
