"""Checking a store against its own grid and instances, one part at a time."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pew_kernels import trees
from pew_kernels.problem import PARENT, Network, Recipe
from sweep.errors import SweepError
from sweep.plan.chunk import Chunk
from sweep.problem.case import Case
from sweep.problem.network import network_of
from sweep.problem.tree import FAULTS, checked_tree
from sweep.store import columns
from sweep.store.folder import Folder
from sweep.store.parts import Part, case_folder
from sweep.store.progress import CaseProgress
from sweep.store.solutions import read_solutions


def _tree_problems(part: Part, case: Case, network: Network, ids: np.ndarray, parents: np.ndarray) -> Iterator[str]:
    path, units = part.path("trees"), part.stage.units_of(part.chunk)
    offsets = ids - part.stage.first_id
    if (np.diff(ids) <= 0).any() or offsets[0] < units.start or offsets[-1] >= units.stop:
        yield f"{path}: its tree ids are repeated, or belong to another part"
    if parents.shape[1] != len(network.demands):
        yield f"{path}: its trees have {parents.shape[1]} vertices, and the instance has {len(network.demands)}"
        return
    verdicts = trees.check(network, case.binding_capacity, parents)
    for bad in np.flatnonzero(verdicts)[:3]:
        yield f"{path}: tree {ids[bad]} {FAULTS[verdicts[bad]]}"


def _point_problems(part: Part, recipe: Recipe) -> Iterator[str]:
    """A part must hold exactly its chunk's points, in order. Chunks partition the grid, so each point stands once."""
    chunk, path = Chunk(part.stage, part.stage.units_of(part.chunk)), part.path("runs")
    if (found := sum(len(batch) for batch in part.row_batches(["capacity"]))) != chunk.rows:
        yield f"{path}: it has {found:,} rows for {chunk.rows:,} points"
        return
    for batch, (digits, _) in zip(part.row_batches(), chunk.points(), strict=True):
        fixed = {"instance": part.key[0], "capacity": part.key[1], "criterion": part.stage.criterion}
        expected = {**fixed, **part.stage.parameters(recipe, digits)}
        table = columns.make_table(pa.schema(map(columns.RUNS.field, expected)), len(batch), **expected)
        if wrong := [name for name in expected if not table[name].chunk(0).equals(batch[name])]:
            yield f"{path}: its column {wrong[0]} does not match the grid's points"
            return


def _cost_problems(part: Part, ids: np.ndarray, costs: np.ndarray, all_kept: bool) -> Iterator[str]:
    path, least = part.path("runs"), np.inf
    for batch in part.row_batches(["cost", "tree_id"]):
        stated, named = columns.numbers(batch["cost"]), columns.tree_ids(batch["tree_id"])
        least, places = min(least, stated.min()), np.searchsorted(ids, named)
        # One entry past the end stands for an id that no tree has.
        found = np.append(ids, -2)[places] == named
        if (lost := ~found & ((named >= 0) | all_kept)).any():
            yield f"{path}: the tree of {lost.sum():,} rows is missing, such as tree {named[lost][0]}"
            return
        if (wrong := found & (np.append(costs, np.nan)[places] != stated)).any():
            at = wrong.argmax()
            actual = costs[places[at]]
            yield f"{path}: a row says that tree {named[at]} costs {stated[at]:.17g}, and it costs {actual:.17g}"
            return
    if least != part.summary(False).cost:
        yield f"{path}: its least cost is not the one that its footer names"


def _case_problems(folder: Folder, case: Case) -> Iterator[str]:
    network, progress = network_of(case.instance), CaseProgress(folder, case.key)
    damaged = {damage.part.label for damage in progress.damage if damage.part}
    for part in progress.parts_on_disk("trees"):
        if part.chunk not in progress.stages[part.stage.name].costs and part.label not in damaged:
            progress.trees_intact(part)
    yield from map(str, progress.damage)
    priced: dict[str, tuple[np.ndarray, np.ndarray]] = {"": (np.zeros(0, np.int64), np.zeros(0))}

    def price_trees(part: Part) -> Iterator[str]:
        if part.path("trees").exists():
            ids, parents = part.read_trees()
            yield from (problems := list(_tree_problems(part, case, network, ids, parents)))
            priced[part.label] = ids, np.full(len(ids), np.nan) if problems else trees.price(network, parents)

    # Where only the best are kept, a row may name another part's tree. Then there are few enough to hold them all.
    for part in progress.finished_parts() if progress.keep else ():
        yield from price_trees(part)
    for part in progress.finished_parts():
        if not progress.keep:
            yield from price_trees(part)
        mover = progress.best_mover(part.stage)
        if mover is not None or not part.stage.needs_best_mover:
            yield from _point_problems(part, part.stage.recipe(network, case.binding_capacity, mover))
        ids, costs = (np.concatenate(arrays) for arrays in zip(*priced.values(), strict=True))
        yield from _cost_problems(part, ids, costs, all_kept=not progress.keep)
        if not progress.keep:
            priced.pop(part.label, None)
    for name, stage in progress.stages.items():
        if not stage.complete:
            chunk = next(chunk for chunk in range(stage.stage.chunks) if chunk not in stage.costs)
            yield (
                f"{case}: incomplete, {stage.stage.points - stage.rows:,} of the {stage.stage.points:,} points of "
                f"{name} are missing, first those of {Part(folder.path, case.key, stage.stage, chunk).path('runs')}"
            )
    yield from _solution_problems(folder, case)


def _solution_problems(folder: Folder, case: Case) -> list[str]:
    problems: list[str] = []
    for row in read_solutions(folder, case.key, problems.append):
        try:
            cost = checked_tree(case, np.array(row["parent"], PARENT)).cost
        except SweepError as error:
            problems.append(f"{error}, among the solutions")
        else:
            if not row["lower_bound"] <= row["cost"] == cost:
                problems.append(f"{case}: a solution costs {cost:.17g}, against its stated cost or lower bound")
    return problems


def verify(folder: Folder) -> Iterator[str]:
    """What is wrong with a store, one message at a time."""
    for dataset in ("runs", "trees", "solutions"):
        places = {case_folder(folder.path, dataset, key) for key in folder.cases}
        for path in (folder.path / dataset).rglob("*"):
            if (
                path.is_file()
                and not path.name.startswith(".")
                and (path.parent not in places or path.suffix != ".parquet")
            ):
                yield f"{path} does not belong to this store"
    for name in folder.instances:
        try:
            instance = folder.instance_from_disk(name)
        except SweepError as error:
            yield str(error)
            continue
        for key in folder.cases:
            if key[0] == name:
                yield from _case_problems(folder, Case(instance, key[1]))
