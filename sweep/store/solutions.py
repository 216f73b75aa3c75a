"""The dataset of solved trees: a file for each result, so that solving again loses nothing."""

import re
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pew_kernels.problem import parent_type
from sweep.errors import notes
from sweep.problem.tree import Tree
from sweep.store import columns
from sweep.store.encoding import encode_solution
from sweep.store.folder import Folder
from sweep.store.parts import case_name
from sweep.store.sealed import DamagedFileError, SealedWriter, checked_tail, open_parquet


def write_solution(folder: Folder, tree: Tree, lower_bound: float, about: dict[str, Any]) -> None:
    key = tree.instance.name, tree.capacity
    name = f"solutions/{case_name(key)}/{uuid.uuid4().hex[:16]}.parquet"
    with SealedWriter(folder.storage, name, columns.SOLUTIONS) as writer:
        writer.add(encode_solution(key, tree.cost, lower_bound, np.array([tree.parent], parent_type(len(tree.parent)))))
        folder.commit(writer.finish({**about, "fingerprint": folder.manifest.instances[key[0]]["fingerprint"]}))


def solution_files(folder: Folder, key: tuple[str, int]) -> list[str]:
    return sorted(
        name
        for name in folder.files.of_case("solutions", key)
        if re.fullmatch(r"[^/]+/[^/]+/[0-9a-f]{16}\.parquet", name)
    )


def read_solutions(
    folder: Folder, key: tuple[str, int], on_damage: Callable[[str], None] = notes.warning
) -> Iterator[dict[str, Any]]:
    """The rows of a case's intact files."""
    for name in solution_files(folder, key):
        try:
            named = re.search(rb'"fingerprint": "(\w+)"', checked_tail(folder.storage, name))
            if named and named[1].decode() != folder.manifest.instances[key[0]]["fingerprint"]:
                raise DamagedFileError("it belongs to another instance")
            with open_parquet(folder.storage, name) as file:
                rows = file.read(use_threads=False).to_pylist()
        except DamagedFileError as error:
            on_damage(f"{folder.storage.where(name)} is damaged: {error}. Delete it, and solve again")
        else:
            yield from rows
