"""Running a sweep: check everything, then build what the store lacks."""

import contextlib
import itertools
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pew_kernels.esau_williams import esau_williams
from sweep.backends.choice import RESIDENT_BYTES, release_backends
from sweep.errors import SweepError, notes
from sweep.machine.limits import BYTES_A_PAIR, require_memory
from sweep.plan.grid import Grid
from sweep.plan.keep import trees_to_keep
from sweep.plan.score_range import require_float32
from sweep.plan.stage import stages_of
from sweep.problem import checks
from sweep.problem.best_known import best_known
from sweep.problem.case import Case, make_cases
from sweep.problem.instance import Instance
from sweep.problem.network import network_of
from sweep.problem.tree import Tree, checked_tree
from sweep.running.estimate import require_disk
from sweep.running.pools import Placement, Pool, open_pool, place
from sweep.running.queue import WorkQueue
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.pruning import prune

OnProgress = Callable[[int, int], None]


@dataclass(frozen=True)
class StageBest:
    """The cheapest row of one criterion, among the unmoved points or among those that PLC moved."""

    criterion: str
    moved: bool
    cost: float
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """What a sweep has found for one case, earlier runs on the same store included."""

    tree: Tree
    rows: int
    complete: bool
    stages: tuple[StageBest, ...]
    esau_williams: float
    best_known: float | None


def check_sweep(cases: list[Case], grid: Grid, keep: str) -> list[Any]:
    """Refuse what cannot be swept. Return the first group's matrices, which stay computed while they are held."""
    trees_to_keep(keep)
    instances = list(dict.fromkeys(case.instance for case in cases))
    for instance in instances:
        stages_of(grid, len(instance))
        require_memory(instance.name, len(instance), BYTES_A_PAIR - (0 if instance.metric else 8))
    held: list[Any] = []
    for group in reversed(_resident_groups(cases)):
        held.clear()
        for instance in dict.fromkeys(case.instance for case in group):
            held.append(instance.costs)
            require_float32(instance.name, held[-1], grid)
    return held


def _resident_groups(cases: list[Case]) -> list[list[Case]]:
    """Cases in groups whose instances fit in memory together."""
    groups: list[list[Case]] = []
    used = RESIDENT_BYTES
    for instance, own in itertools.groupby(cases, lambda case: case.instance):
        size = BYTES_A_PAIR * len(instance) ** 2
        if used + size > RESIDENT_BYTES:
            groups.append([])
            used = 0
        groups[-1] += own
        used += size
    return groups


def _scan(folder: Folder, case: Case) -> CaseProgress:
    progress = CaseProgress(folder, case.key)
    for damage in progress.damage:
        notes.warning(f"{damage}; rebuilding it" if damage.part else str(damage))
    return progress


def _record_baselines(folder: Folder, cases: list[Case]) -> None:
    for case in cases:
        if (record := folder.cases[case.key])["esau_williams"] is None:
            parent = esau_williams(network_of(case.instance), case.binding_capacity)
            record["esau_williams"] = checked_tree(case, parent).cost
    folder.save()


def _conclude(folder: Folder, case: Case, progress: CaseProgress) -> Result:
    prune(progress, network_of(case.instance))
    parent = progress.read_parent(progress.best.tree_id) if progress.best else None
    if parent is None:
        raise SweepError(f"{case}: the run stopped before its best tree was stored. The same command resumes")
    stages = tuple(
        StageBest(found.stage.criterion, found.stage.moved, found.best.cost, found.best.parameters)
        for found in progress.stages.values()
        if found.best
    )
    reference = best_known(case.instance, case.capacity)
    return Result(
        checked_tree(case, parent),
        progress.rows,
        progress.complete,
        stages,
        folder.cases[case.key]["esau_williams"],
        reference,
    )


def _sweep_groups(
    folder: Folder, cases: list[Case], pool: Pool, deadline: float, on_progress: OnProgress | None, held: list[Any]
) -> Iterator[Result]:
    progress = {case.key: _scan(folder, case) for case in cases}
    done, total = sum(item.rows for item in progress.values()), sum(item.points for item in progress.values())
    if done:
        notes.info("Nothing left to do" if done == total else f"Resuming: {done:,} of {total:,} rows are stored")

    def on_rows(rows: int) -> None:
        nonlocal done
        done += rows
        if on_progress:
            on_progress(done, total)

    on_rows(0)
    groups = _resident_groups(cases)
    for index, group in enumerate(groups):
        held[:] = [case.instance.costs for case in group]
        _record_baselines(folder, group)
        unfinished = sum(not all(progress[case.key].complete for case in later) for later in groups[index:])
        now = time.monotonic()
        own_deadline = now + (deadline - now) / max(1, unfinished)
        pool.drain(WorkQueue([(case, progress[case.key]) for case in group], own_deadline, on_rows))
        release_backends()
        yield from (_conclude(folder, case, progress[case.key]) for case in group)
        held.clear()


def sweep_cases(
    cases: list[Case],
    out: str | os.PathLike[str],
    grid: Grid,
    keep: str,
    placement: Placement,
    time_limit: float | None,
    on_progress: OnProgress | None,
) -> list[Result]:
    deadline = time.monotonic() + (float("inf") if time_limit is None else checks.seconds(time_limit))
    folder = Folder(out)
    folder.require_compatible(cases, grid, keep)
    held = check_sweep(cases, grid, keep)
    try:
        require_disk(folder, cases, grid, keep, placement, time_limit)
        with folder.writing(), open_pool(placement, folder.staging) as pool:
            folder.add(cases, grid, keep)
            return list(_sweep_groups(folder, cases, pool, deadline, on_progress, held))
    except OSError as error:
        raise SweepError(
            f"cannot write to {folder.path}: {error}. What was finished is kept; run again to resume"
        ) from error
    finally:
        release_backends()


def run(
    instances: Instance | Iterable[Instance],
    capacity: int | Iterable[int] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    grid: Grid | None = None,
    keep: str = "all",
    backend: str = "auto",
    mapping: str = "auto",
    workers: int | None = None,
    client: Any = None,
    time_limit: float | None = None,
    on_progress: OnProgress | None = None,
) -> list[Result]:
    """Sweep every instance with every capacity, and return a result for each such case.

    Rows and trees go to the store `out`, which is resumed if it exists. Without `out`, only the results remain.
    `client` is a `distributed.Client`. `on_progress` gets the rows stored and the rows in all, on any thread.
    """
    cases, placement = make_cases(instances, capacity), place(backend, mapping, workers, client)
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        keep = "costs" if out is None else keep
        return sweep_cases(cases, folder, grid or Grid(), keep, placement, time_limit, on_progress)
