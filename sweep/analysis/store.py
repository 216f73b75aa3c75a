"""The public view of a store."""

import os
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from sweep.analysis.cases import best_tree, select_cases
from sweep.analysis.tables.best_known import References
from sweep.analysis.tables.links import USUAL_TOP
from sweep.errors import InputError, listing, notes
from sweep.plan.grid import Grid
from sweep.problem.case import Capacities, Case
from sweep.problem.instance import Instance
from sweep.problem.tree import Tree, checked_tree
from sweep.showing.notebook import notebook_view
from sweep.store import columns
from sweep.store.catalogue import cases_table, vertices_table
from sweep.store.folder import Folder
from sweep.store.parts import case_name
from sweep.store.progress import CaseProgress
from sweep.store.solutions import solution_files


class Store:
    """A store, complete or not, opened for reading by `open_store`.

    `instance` and `capacity` pick a case, and may be left out where only one fits.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def _now(self) -> Folder:
        """A run may be adding to the store."""
        self._folder.reload()
        return self._folder

    @property
    def path(self) -> Any:
        """A `Path`, or the text s3://bucket/prefix."""
        return self._folder.path

    @property
    def grid(self) -> Grid | None:
        """None where the store holds only solved trees."""
        return self._folder.manifest.grid

    @property
    def cases(self) -> list[tuple[str, int]]:
        """Each case's instance name and capacity."""
        return list(self._folder.manifest.cases)

    def instance(self, name: str) -> Instance:
        return self._folder.instance(name)

    def dataset(self, name: str = "runs") -> Any:
        """The `pyarrow.dataset.Dataset` "runs", "trees", "solutions", "cases" or "vertices"."""
        import pyarrow.dataset

        folder, files = self._now(), []
        schemas = {"runs": columns.runs(folder.manifest.rule), "trees": columns.TREES, "solutions": columns.SOLUTIONS}
        if name == "cases":  # These two follow from the store's other files, so an older store has them too.
            return pyarrow.dataset.dataset(cases_table(folder, folder.manifest.cases))
        if name == "vertices":
            tables = [vertices_table(folder.instance(each)) for each in folder.manifest.instances]
            return pyarrow.dataset.dataset(pa.concat_tables([columns.VERTICES.empty_table(), *tables]))
        if name not in schemas:
            raise InputError(f"the datasets are {listing([*schemas, 'cases', 'vertices'])}, not {name!r}")
        for key in sorted(folder.manifest.cases, key=case_name):
            if name == "solutions":
                files += solution_files(folder, key)
                continue
            progress = CaseProgress(folder, key, check_seals=False)
            progress.warn_of_damage()
            files += sorted(
                part.name(name)
                for part in progress.finished_parts()
                if not part.is_held and (name == "runs" or progress.stored(part).trees_stamp)
            )
        system, top = folder.storage.for_arrow()
        # Fragments, since a list of paths would have Arrow ask about each file.
        format = pyarrow.dataset.ParquetFileFormat()
        fragments = [format.make_fragment(f"{top}/{file}", system) for file in files]
        if clashing := columns.ARROWS_OWN.intersection(schemas[name].names):
            notes.warning(f"Arrow cannot scan the column {listing(sorted(clashing))}, so the dataset leaves it out")
        schema = pa.schema(field for field in schemas[name] if field.name not in clashing)
        return pyarrow.dataset.FileSystemDataset(fragments, schema, format, system)

    def _case(self, instance: str | None, capacity: int | None) -> Case:
        keys = select_cases(self._now(), instance, capacity)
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
            if (tree := best_tree(progress, case)) is None:
                raise InputError(f"{self.path} has no {'feasible ' * bool(case.instance.missing)}tree of {case} yet")
            return tree
        if (parent := progress.steadily(lambda found: found.read_parent(tree_id))) is None:
            raise InputError(f"{self.path} has no tree {tree_id} of {case}")
        return checked_tree(case, parent)

    def report(
        self,
        instance: str | Iterable[str] | None = None,
        capacity: Capacities = None,
        *,
        best_known: References = None,
        top: int | None = None,
    ) -> dict[str, pa.Table]:
        """The tables "cases", "groups", "metrics", "parameters", "effects" and "importance", over all cases that fit.

        `best_known` is a table with instance, capacity and cost, or its path, or a mapping from (instance, capacity) to
        cost. With `top`, the table "links" says which links so many of each case's cheapest trees use.
        """
        from sweep.analysis.tables.records import Report

        report = Report(self._now(), select_cases(self._folder, instance, capacity), best_known, top=top)
        report.note_estimates()
        return report.tables()

    def tune(
        self,
        size: int = 10,
        *,
        instance: str | Iterable[str] | None = None,
        capacity: Capacities = None,
        criterion: str | None = None,
        plot: str | os.PathLike[str] | None = None,
    ) -> pa.Table:
        """Up to `size` settings that together come closest to each case's cheapest unmoved row, for `Grid(settings=…)`.

        Each row has the `mean_excess` of the settings up to it, and their `held_out_excess` on instances that are left
        out of the choice. `plot` names a picture of both.
        """
        from sweep.analysis.tuning.tuned import Tuned

        tuned = Tuned(self._now(), select_cases(self._folder, instance, capacity), criterion, size)
        if plot is not None:
            from sweep.analysis.plots.kinds import plot_tuning

            plot_tuning(tuned.table, plot)
        return tuned.table

    def plot(
        self,
        path: str | os.PathLike[str],
        kind: str = "tree",
        *,
        instance: str | None = None,
        capacity: int | None = None,
        tree_id: int | None = None,
        criterion: str | None = None,
        x: str | None = None,
        y: str | None = None,
        statistic: str = "best",
        top: int = USUAL_TOP,
    ) -> None:
        """Draw a case's "tree", "links", "costs", "heatmap", "convergence" or "importance" as .png, .svg or .pdf.

        The importance may be of several cases, and is then their mean.
        """
        from sweep.analysis.plots import kinds

        if kind not in ("tree", "links", "costs", "heatmap", "convergence", "importance"):
            raise InputError(f"a plot is a tree, links, costs, heatmap, convergence or importance, not {kind!r}")
        if kind == "tree":
            return kinds.plot_tree(self.tree(instance, capacity, tree_id=tree_id), path)
        if kind == "importance":
            return kinds.plot_importance(self._now(), select_cases(self._folder, instance, capacity), path, criterion)
        if kind == "links":
            return kinds.plot_links(self._folder, self._case(instance, capacity), path, top)
        return kinds.plot_sweep(self._folder, self._case(instance, capacity), path, kind, criterion, x, y, statistic)

    def verify(self) -> list[str]:
        """What is missing or wrong. An empty list means that the store is complete and sound."""
        from sweep.analysis.verify import verify

        return list(verify(self._now()))

    def _repr_html_(self) -> str:
        found = [CaseProgress(self._folder, key, check_seals=False) for key in self._now().manifest.cases]
        cases = [
            {"instance": each.key[0], "capacity": each.key[1], "rows": each.rows, "complete": each.complete}
            | {"best swept": each.best and each.best.cost, "esau_williams": self._folder.manifest.baseline(each.key)}
            for each in found
        ]
        return notebook_view(f"Store {self.path}", cases)

    def __repr__(self) -> str:
        return f"<Store {str(self.path)!r}: {len(self.cases)} cases>"


def open_store(path: str | os.PathLike[str]) -> Store:
    return Store(Folder.existing(path))
