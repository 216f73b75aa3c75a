"""The public view of a store."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from sweep.analysis.references import References
from sweep.errors import InputError, listing
from sweep.plan.grid import Grid
from sweep.problem.best_known import best_known
from sweep.problem.case import Case
from sweep.problem.instance import Instance
from sweep.problem.tree import Tree, checked_tree
from sweep.readers import require_matches, split_patterns
from sweep.readers.request import matches
from sweep.store import columns
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.solutions import read_solutions


def select_cases(
    folder: Folder, instance: str | Iterable[str] | None, capacity: int | Iterable[int] | None
) -> list[tuple[str, int]]:
    keys = list(folder.cases)
    if isinstance(instance, str) and instance in folder.instances:
        keys = [key for key in keys if key[0] == instance]
    elif patterns := split_patterns(instance):
        require_matches(patterns, list(folder.instances), str(folder.path))
        keys = [key for key in keys if any(matches(key[0], pattern) for pattern in patterns)]
    if capacity is None:
        return keys
    capacities = list(capacity) if isinstance(capacity, Iterable) else [capacity]
    present = sorted({key[1] for key in keys})
    if absent := [value for value in capacities if value not in present]:
        raise InputError(f"{folder.path}: no case has the capacity {listing(absent)}. Present: {listing(present)}")
    return [key for key in keys if key[1] in capacities]


class Store:
    """A store, complete or not, opened for reading by `open_store`.

    `instance` and `capacity` pick a case, and may be left out where only one fits.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    @property
    def path(self) -> Path:
        return self._folder.path

    @property
    def grid(self) -> Grid | None:
        """None where the store holds only solved trees."""
        return self._folder.grid

    @property
    def cases(self) -> list[tuple[str, int]]:
        """Each case's instance name and capacity."""
        return list(self._folder.cases)

    def instance(self, name: str) -> Instance:
        return self._folder.instance(name)

    def dataset(self, name: str = "runs") -> Any:
        """The `pyarrow.dataset.Dataset` "runs", "trees" or "solutions"."""
        import pyarrow.dataset
        import pyarrow.fs

        schemas = {"runs": columns.RUNS, "trees": columns.TREES, "solutions": columns.SOLUTIONS}
        if name not in schemas:
            raise InputError(f"the datasets are {listing(schemas)}, not {name!r}")
        files = sorted(map(str, (self.path / name).glob("*/*.parquet")))
        return pyarrow.dataset.dataset(files, schemas[name], filesystem=pyarrow.fs.LocalFileSystem())

    def _case(self, instance: str | None, capacity: int | None) -> Case:
        keys = select_cases(self._folder, instance, capacity)
        if len(keys) != 1:
            found = listing(f"{name} at {value}" for name, value in keys)
            raise InputError(
                f"{self.path} has {len(keys)} such cases; pick one with --instance and --capacity: {found}"
            )
        return Case(self.instance(keys[0][0]), keys[0][1])

    def tree(self, instance: str | None = None, capacity: int | None = None, *, tree_id: int | None = None) -> Tree:
        """The stored tree with this id, or else the case's cheapest, whether swept or solved."""
        case = self._case(instance, capacity)
        progress = CaseProgress(self._folder, case.key, check_seals=False)
        if tree_id is None:
            progress.warn_of_damage()
            solved = min(read_solutions(self._folder, case.key), key=lambda row: row["cost"], default=None)
            if solved and (progress.best is None or solved["cost"] < progress.best.cost):
                return checked_tree(case, solved["parent"])
            if progress.best is None:
                raise InputError(f"{self.path} has no tree of {case} yet")
            tree_id = progress.best.tree_id
        if (parent := progress.read_parent(tree_id)) is None:
            raise InputError(f"{self.path} has no tree {tree_id} of {case}")
        return checked_tree(case, parent)

    def report(
        self,
        instance: str | Iterable[str] | None = None,
        capacity: int | Iterable[int] | None = None,
        *,
        best_known: References = None,
    ) -> dict[str, pa.Table]:
        """The tables "cases", "groups", "metrics", "parameters" and "effects", over all cases that fit.

        `best_known` is a CSV file with instance, capacity and cost, or a mapping from (instance, capacity) to cost.
        """
        from sweep.analysis.report import make_report

        return make_report(self._folder, select_cases(self._folder, instance, capacity), best_known)

    def plot(
        self,
        path: str | os.PathLike[str],
        kind: str = "tree",
        *,
        instance: str | None = None,
        capacity: int | None = None,
        tree_id: int | None = None,
        criterion: str | None = None,
        x: str = "b4",
        y: str = "b6",
        statistic: str = "best",
    ) -> None:
        """Draw a case's "tree", "costs", "heatmap" or "convergence" to a .png, .svg or .pdf file."""
        from sweep.analysis import sweep_plots, tree_plot

        if kind not in ("tree", "costs", "heatmap", "convergence"):
            raise InputError(f"a plot is a tree, costs, heatmap or convergence, not {kind!r}")
        if kind == "tree":
            return tree_plot.plot_tree(self.tree(instance, capacity, tree_id=tree_id), path)
        case = self._case(instance, capacity)
        progress, title = CaseProgress(self._folder, case.key), f"{case}, {criterion}" if criterion else str(case)
        progress.warn_of_damage()
        parts = [part for part in progress.finished_parts() if criterion in (None, part.stage.criterion)]
        if not parts:
            raise InputError(f"{self.path} has no swept rows of {title}")
        if kind == "heatmap":
            return sweep_plots.plot_heatmap(path, title, parts, x, y, statistic, case.instance.ids)
        marks = {
            "Esau–Williams": self._folder.cases[case.key]["esau_williams"],
            "best known": best_known(case.instance, case.capacity),
            "solved": min((row["cost"] for row in read_solutions(self._folder, case.key)), default=None),
        }
        return (sweep_plots.plot_costs if kind == "costs" else sweep_plots.plot_convergence)(path, title, parts, marks)

    def verify(self) -> list[str]:
        """What is missing or wrong. An empty list means that the store is complete and sound."""
        from sweep.analysis.verify import verify

        return list(verify(self._folder))

    def __repr__(self) -> str:
        return f"<Store {str(self.path)!r}: {len(self.cases)} cases>"


def open_store(path: str | os.PathLike[str]) -> Store:
    return Store(Folder.existing(path))
