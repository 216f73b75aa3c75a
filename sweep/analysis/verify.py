"""Checking every byte of a store against its own grid and instances, a part on each core."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from pew_kernels import trees
from sweep.errors import InputError, SweepError, notes
from sweep.machine.threads import in_order
from sweep.plan.chunk import Chunks
from sweep.problem.case import Case
from sweep.problem.network import View
from sweep.problem.tree import FAULTS, checked_tree
from sweep.store import columns
from sweep.store.catalogue import catalogue_problems
from sweep.store.folder import Folder
from sweep.store.parts import Part, case_name
from sweep.store.placeholders import PLACEHOLDERS, damaged_placeholders
from sweep.store.progress import CaseProgress
from sweep.store.sealed import DamagedFileError, checked_tail
from sweep.store.solutions import read_solutions, solution_files
from sweep.store.statistics import Statistics, total
from sweep.store.storage import HELD

Priced = tuple[np.ndarray, np.ndarray]
"""Ascending tree ids, and their costs."""


class _FaultError(Exception):
    pass


@contextlib.contextmanager
def _reading(part: Part, dataset: str) -> Iterator[None]:
    try:
        yield
    except DamagedFileError as error:
        raise _FaultError(f"{part.where(dataset)} is damaged: {error}") from None


def _priced_trees(part: Part, stop: int, case: Case, view: View) -> Iterator[Priced]:
    """A row group at a time."""
    stage, last = part.stage, part.stage.first_id + part.start - 1
    with _reading(part, "trees"):
        checked_tail(part.storage, part.name("trees"))
        for ids, parents in part.tree_groups():
            if (np.diff(ids, prepend=last) <= 0).any() or ids[-1] >= stage.first_id + stop:
                raise DamagedFileError("its tree ids are repeated, or belong to another part")
            if parents.shape[1] != len(case.instance):
                raise DamagedFileError(
                    f"its trees have {parents.shape[1]} vertices, and the instance has {len(case.instance)}"
                )
            parents, last = view.to_network(parents), ids[-1]
            if (verdicts := trees.check(view.network, case.binding_capacity, parents)).any():
                raise DamagedFileError(f"tree {ids[verdicts > 0][0]} {FAULTS[verdicts[verdicts > 0][0]]}")
            yield ids, view.true_costs(trees.price(view.network, parents))


def _joined(groups: list[Priced]) -> Priced:
    ids, costs = zip((np.zeros(0, np.int64), np.zeros(0)), *groups, strict=True)
    return np.concatenate(ids), np.concatenate(costs)


def _require_points(part: Part, table: pa.Table, expected: dict[str, np.ndarray | None]) -> None:
    """A part must hold exactly its chunks' points, in order. Chunks partition the grid, so each point stands once."""
    for name, value in {
        "instance": part.key[0],
        "criterion": part.stage.criterion,
        "capacity": part.key[1],
        **expected,
    }.items():
        if isinstance(value, str):
            right = table[name].unique().to_pylist() == [value]
        else:
            right = table[name].null_count == len(table) * (value is None)
            right = right and (value is None or (columns.joined(table[name]) == value).all())
        if not right:
            raise DamagedFileError(f"its column {name} does not match the grid's points")


def _require_costs(
    stated: np.ndarray, named: np.ndarray, priced: Priced, all_kept: bool, excused: Callable[[int], bool]
) -> None:
    ids, costs = priced
    places = np.searchsorted(ids, named)
    # One entry past the end stands for an id that no tree has.
    found = np.append(ids, -2)[places] == named
    lost = named[~found & ((named >= 0) | all_kept)]
    if len(lost) and (all_kept or not all(map(excused, np.unique(lost).tolist()))):
        raise DamagedFileError(f"the tree of {len(lost):,} rows is missing, such as tree {lost[0]}")
    if (wrong := found & (np.append(costs, np.nan)[places] != stated)).any():
        at = wrong.argmax()
        raise DamagedFileError(
            f"a row says that tree {named[at]} costs {stated[at]:.17g}, and it costs {costs[places[at]]:.17g}"
        )


def _agree(stored: Statistics, found: Statistics) -> bool:
    exact = ("points", "rows", "least", "whole", "tried", "lows", "winners")
    sums: list[Any] = [
        (stored.cells, found.cells),
        (stored.mean, found.mean),
        (stored.squares, found.squares),
    ]
    close = all(np.allclose(one, other, 1e-9, 0) for one, other in sums)
    bins = np.array_equal(stored.histogram.counts, found.histogram.counts)
    return close and bins and all(np.array_equal(getattr(stored, name), getattr(found, name)) for name in exact)


class _CaseCheck:
    def __init__(self, folder: Folder, case: Case) -> None:
        self._case, self._view = case, View(case.instance)
        self.progress = CaseProgress(folder, case.key, check_seals=False, use_index=False)
        self._kept: Priced = _joined([])
        self.faulty: dict[Part, str] = {}

    def _movers(self, part: Part) -> np.ndarray:
        best = self.progress.best_mover(part.stage)
        if part.stage.needs_best_mover and best is None:
            return np.array([part.summary()["parameters"]["moving_vertex"]])
        return self._view.vertices[part.stage.recipe(self._view.network, self._case.capacity, best).movers]

    def _own_trees(self, part: Part) -> Iterator[Priced]:
        stored = self.progress.stored(part)
        return _priced_trees(part, stored.record.stop, self._case, self._view) if stored.trees_stamp else iter(())

    def _is_excused(self, tree_id: int) -> bool:
        """Whether a tree's own part is missing or faulty, which is said once, there."""
        return (part := self.progress.part_of(tree_id)) is None or part in self.faulty

    def _chunk_costs(
        self,
        part: Part,
        movers: np.ndarray,
        chunk: Chunks,
        tables: Iterator[pa.Table],
        sizes: list[int],
        priced: Priced,
    ) -> np.ndarray:
        """By entry."""
        by_construction = np.full(len(chunk.constructions), np.nan)
        for table, (digits, owners) in zip(tables, chunk.points(sizes), strict=True):
            _require_points(part, table, part.stage.parameters(movers, digits))
            stated = columns.joined(table["cost"])
            _require_costs(stated, columns.joined(table["tree_id"]), priced, not self.progress.keep, self._is_excused)
            by_construction[owners] = stated
            if (by_construction[owners] != stated).any():
                raise DamagedFileError("rows that share a construction differ in cost")
        return chunk.spread(by_construction)

    def _chunk_statistics(self, part: Part, stored: Statistics | None) -> Iterator[Statistics]:
        groups, pending = iter(()) if self.progress.keep else self._own_trees(part), _joined([])
        movers = self._movers(part)
        for chunk, tables, sizes in part.chunk_rows(self.progress.stored(part).record.stop):
            end = chunk.first_id + len(chunk.counts)
            while not len(pending[0]) or pending[0][-1] < end:
                if (group := next(groups, None)) is None:
                    break
                pending = _joined([pending, group])
            priced = self._kept if self.progress.keep else pending
            costs = self._chunk_costs(part, movers, chunk, tables, sizes, priced)
            pending = pending[0][pending[0] >= end], pending[1][pending[0] >= end]
            yield Statistics.of(chunk, costs, stored.pairs if stored else ())

    def check_part(self, part: Part) -> str | None:
        try:
            with _reading(part, "runs"):
                checked_tail(part.storage, part.name("runs"))
                stored, record = part.stored_statistics(), self.progress.stored(part).record
                found = total(self._chunk_statistics(part, stored))
                if (found.least, found.points) != (record.cost, record.rows) or (stored and not _agree(stored, found)):
                    raise DamagedFileError("its summary is not that of its rows")
        except _FaultError as error:
            return str(error)
        return None

    def problems(self, on_rows: Callable[[int], None]) -> Iterator[str]:
        progress, groups = self.progress, []
        yield from map(str, progress.damage)
        for part in progress.orphans:
            try:
                checked_tail(part.storage, part.name("trees"))
            except DamagedFileError as error:
                yield f"{part.where('trees')} is damaged: {error}"
        # Where only the best are kept, a row may name another part's tree. Then there are few enough to hold them all.
        for part in progress.finished_parts() if progress.keep else ():
            try:
                groups += list(self._own_trees(part))
            except _FaultError as error:
                self.faulty[part] = str(error)
        self._kept, parts = _joined(groups), [part for part in progress.finished_parts() if part not in self.faulty]
        yield from list(self.faulty.values())
        for part, problem in zip(parts, in_order(self.check_part, parts), strict=True):
            on_rows(progress.stored(part).record.rows)
            if problem:
                self.faulty[part] = problem
                yield problem
        if held := sum(part.is_held for part in progress.finished_parts()):
            yield f"{self._case}: {held} of its parts are not published yet, which `run` does at its end"
        if not progress.is_settled:
            yield f"{self._case}: its moved rows or its kept trees are not settled yet, which `run` does"
        for name, stage in progress.stages.items():
            if not stage.complete:
                first = Part(progress.folder.storage, progress.key, stage.stage, next(stage.gaps()).start)
                yield (
                    f"{self._case}: incomplete, {stage.points - stage.rows:,} of the {stage.points:,} "
                    f"points of {name} are missing, first those of {first.where('runs')}"
                )


def _solution_problems(folder: Folder, case: Case) -> list[str]:
    problems: list[str] = []
    for row in read_solutions(folder, case.key, problems.append):
        try:
            cost = checked_tree(case, row["parent"]).cost
        except SweepError as error:
            problems.append(f"{error}, among the solutions")
        else:
            if not row["lower_bound"] <= row["cost"] == cost:
                problems.append(f"{case}: a solution costs {cost:.17g}, against its stated cost or lower bound")
    return problems


def _strays(folder: Folder) -> Iterator[str]:
    """Those that a case's own scan does not name."""
    known = set(map(case_name, folder.manifest.cases))
    own = set(PLACEHOLDERS.values())
    solutions = {name for key in folder.manifest.cases for name in solution_files(folder, key)}
    for dataset in ("runs", "trees", "solutions"):
        for place, files in folder.files.of_dataset(dataset).items():
            for name in (name for name in files if name not in own):
                if (
                    place not in known
                    or not name.endswith(".parquet")
                    or (dataset == "solutions" and name not in solutions)
                ):
                    yield f"{folder.storage.where(name)} does not belong to this store"


def verify(folder: Folder, on_progress: Callable[[int, int], None] | None = None) -> Iterator[str]:
    """What is wrong with a store, one message at a time. Faulty parts are noted for the next run to rebuild."""
    yield from _strays(folder)
    yield from catalogue_problems(folder)
    yield from (f"{folder.storage.where(name)} is damaged: {why}" for name, why in damaged_placeholders(folder).items())
    findings: dict[str, str] = {}
    done = 0
    rows = (
        sum(CaseProgress(folder, key, check_seals=False).rows for key in folder.manifest.cases)
        if on_progress
        else math.inf
    )

    def on_rows(more: int) -> None:
        nonlocal done
        done += more
        if on_progress:
            on_progress(done, int(max(done, rows)))

    for name in folder.manifest.instances:
        try:
            instance = folder.instance_from_disk(name)
        except SweepError as error:
            yield str(error)
            continue
        for case in (Case(instance, capacity) for own, capacity in folder.manifest.cases if own == name):
            before, check = done, _CaseCheck(folder, case)
            while (problems := list(check.problems(on_rows))) and folder.files.look_again(case.key):
                done, check = before, _CaseCheck(folder, case)
            yield from problems
            yield from _solution_problems(folder, case)
            stamps = folder.files.of_case("runs", case.key) | folder.files.of_case(f"{HELD}runs", case.key)
            faulty = [*check.faulty, *(damage.part for damage in check.progress.damage if damage.part)]
            findings |= {part.label: stamps[part.name("runs")] for part in faulty if part.name("runs") in stamps}
    try:
        folder.save_findings(findings)
    except (OSError, InputError) as error:
        notes.warning(f"cannot note the faulty parts for `run` to rebuild ({error}): delete them by hand")
