"""Running a sweep: check everything, then build what the store lacks."""

import contextlib
import itertools
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from pew_kernels.choosing import baseline_tree
from pew_kernels.dropping import Dropped
from pew_kernels.trees import price
from sweep.backends.resident import RESIDENT_BYTES, Resident, resident_bytes
from sweep.errors import InputError, SweepError, listing, notes
from sweep.machine.budget import Budget
from sweep.machine.compilers import compiling_aside
from sweep.machine.limits import BYTES_A_PAIR, require_memory, require_memory_for_sites
from sweep.plan.grid import Grid
from sweep.plan.keep import trees_to_keep
from sweep.plan.score_range import CostRange
from sweep.plan.shards import Key, Shard, shard_of
from sweep.plan.stage import stages_of
from sweep.problem import checks
from sweep.problem.case import Case, make_cases
from sweep.problem.instance import Instance, has_matrix
from sweep.problem.network import View, network_size
from sweep.running.estimate import require_disk
from sweep.running.extending import extend_grid, settle
from sweep.running.pools import Placement, Pool, open_pool, place
from sweep.running.queue import WorkQueue, grace_for_a_first_tree
from sweep.running.results import Result, result_of
from sweep.running.warm_up import sweep_jobs
from sweep.store.catalogue import update_catalogue
from sweep.store.compatibility import require_same_data, require_same_sweep
from sweep.store.folder import Folder
from sweep.store.parts import case_name
from sweep.store.placeholders import mend_placeholders
from sweep.store.progress import CaseProgress
from sweep.store.pruning import prune
from sweep.store.sealed import DamagedFileError

OnProgress = Callable[[int, int], None]


class Sweep(NamedTuple):
    """What a store is to hold of each case."""

    grid: Grid
    keep: str = "all"
    shard: Shard | None = None
    extend: bool = False


def check_sweep(cases: list[Case], grid: Grid, keep: str, placement: Placement) -> None:
    """Refuse what cannot be swept."""
    trees_to_keep(keep)
    instances = list(dict.fromkeys(case.instance for case in cases))
    for instance in instances:
        size, units = network_size(instance), sum(stage.units for stage in stages_of(grid, network_size(instance)))
        if has_matrix(instance):
            is_copied = bool(instance.missing) or len(instance.roots) > 1
            require_memory(instance.name, len(instance), BYTES_A_PAIR - 8 + 8 * is_copied)
            continue
        require_memory_for_sites(instance.name, size, 1 if placement.client else min(placement.workers, units))
    radii = () if grid.plc == "off" else grid.radii
    for instance in instances:
        CostRange(instance.name, View(instance).network).require_float32(grid, grid.values, radii)


def _resident_groups(cases: list[Case]) -> list[list[Case]]:
    """Cases in groups whose instances fit in memory together."""
    groups: list[list[Case]] = []
    used = RESIDENT_BYTES
    for instance, own in itertools.groupby(cases, lambda case: case.instance):
        size = resident_bytes(instance)
        if used + size > RESIDENT_BYTES:
            groups.append([])
            used = 0
        groups[-1] += own
        used += size
    return groups


def _record_baseline(folder: Folder, case: Case, view: View, budget: Budget) -> None:
    try:
        with budget.extended(grace_for_a_first_tree(len(view.vertices))).dropping():
            parents = baseline_tree(view.network, case.binding_capacity)[None]
    except Dropped:
        raise _no_tree_in_time(case) from None
    folder.manifest.set_baseline(case.key, float(view.true_costs(price(view.network, parents))[0]))


def _no_tree_in_time(case: Case) -> SweepError:
    return SweepError(
        f"{case}: the run stopped before a first tree was finished. Allow more time; the same command resumes"
    )


def _conclude(case: Case, view: View, progress: CaseProgress) -> Result | None:
    """None where every tree so far uses a missing link."""
    prune(progress, view)
    progress.save_index()
    if progress.best is None:
        raise _no_tree_in_time(case)
    return result_of(case, view, progress)


def _resume(folder: Folder, cases: list[Case]) -> dict[tuple[str, int], CaseProgress]:
    found = {case.key: CaseProgress(folder, case.key) for case in cases}
    for progress in found.values():
        progress.clear_damage()
        progress.save_index()
    mend_placeholders(folder, any(progress.keep and not progress.complete for progress in found.values()))
    others = set(folder.manifest.cases) - set(found)
    folder.save_findings(
        {
            label: stamp
            for label, stamp in folder.findings().items()
            if label.partition("/")[0] in map(case_name, others)
        }
    )
    return found


class _Tally:
    """Counts the rows of some cases, for whoever follows a run's progress."""

    def __init__(self, progress: dict[Key, CaseProgress], on_progress: OnProgress | None) -> None:
        self._progress, self._on_progress, self.added = progress, on_progress, 0
        self.recount()

    def recount(self) -> None:
        self.done = sum(item.rows for item in self._progress.values())
        self.total = sum(item.points for item in self._progress.values())

    def add(self, rows: int) -> None:
        self.added += rows
        self.done += rows
        if self._on_progress:
            self._on_progress(self.done, max(self.done, self.total))  # A shard's total is an estimate.


def _build(
    group: list[Case],
    progress: dict[Key, CaseProgress],
    residents: dict[str, Resident],
    pool: Pool,
    budget: Budget,
    tally: _Tally,
) -> None:
    """What the cases lack. After an extension, the moved rows wait for a second pass, once the best mover is known."""

    def settle_all() -> bool:
        unsettled = [case for case in group if not progress[case.key].is_settled]
        for case in unsettled:
            progress[case.key] = settle(progress[case.key], residents[case.instance.name].view)
        tally.recount()
        return bool(unsettled)

    try:
        settle_all()
        pool.drain(WorkQueue([(case, progress[case.key]) for case in group], budget, tally.add), residents)
        if settle_all() and budget.left:
            pool.drain(WorkQueue([(case, progress[case.key]) for case in group], budget, tally.add), residents)
    except KeyboardInterrupt:
        for case in group:
            if progress[case.key].folder.manifest.doubts_trees(case.key):
                continue  # It was cut off while its parts were changing, and the next run settles it.
            prune(progress[case.key], residents[case.instance.name].view)
        raise
    finally:
        with contextlib.suppress(OSError, SweepError):  # The index only spares the next run some reading.
            for case in group:
                progress[case.key].save_index()


def _sweep_groups(
    folder: Folder, cases: list[Case], pool: Pool, seconds: float, on_progress: OnProgress | None
) -> Iterator[tuple[Key, Result | None]]:
    """The `seconds` count from when the store has been looked through. A shard passes over the cases of others."""
    progress = _resume(folder, cases)
    budget, tally = Budget.of(seconds), _Tally(progress, on_progress)
    if tally.done:
        stored = f"Resuming: {tally.done:,} of {tally.total:,} rows are stored"
        notes.info("Nothing left to do" if tally.done == tally.total else stored)
    tally.add(0)
    groups = _resident_groups([case for case in cases if progress[case.key].points]) or [[]]
    for index, group in enumerate(groups):
        residents = {each.name: Resident(each) for each in dict.fromkeys(case.instance for case in group)}
        for case in group:
            if folder.manifest.baseline(case.key) is None:
                _record_baseline(folder, case, residents[case.instance.name].view, budget)
        folder.save()
        waiting = {case.key for later in groups[index + 1 :] for case in later}
        update_catalogue(folder, [case.instance for case in group], waiting)
        unfinished = sum(not all(progress[case.key].complete for case in later) for later in groups[index:])
        _build(group, progress, residents, pool, budget.share(1 / max(1, unfinished)), tally)
        for case in group:
            yield case.key, _conclude(case, residents[case.instance.name].view, progress[case.key])
        residents.clear()  # Before the next group's are made.
    if not tally.added and tally.done < tally.total:
        notes.warning("No chunk was finished within the time limit, so this run added nothing: allow more time")


def require_fit(folder: Folder, cases: list[Case], sweep: Sweep) -> None:
    require_same_sweep(folder, *sweep)
    require_same_data(folder, cases)


def _with_the_stores_own(folder: Folder, cases: list[Case]) -> list[Case]:
    """An extension is of the whole store."""
    given, instances = {case.key for case in cases}, {case.instance.name: case.instance for case in cases}
    others = sorted(key for key in folder.manifest.swept if key not in given)
    if others:
        notes.info(f"The store's other cases are extended too: {listing((f'{a} at {b}' for a, b in others), most=4)}")
    instances |= {name: folder.instance(name) for name in dict(others) if name not in instances}
    return cases + [Case(instances[name], capacity) for name, capacity in others]


def sweep_cases(
    cases: list[Case],
    out: str | os.PathLike[str],
    sweep: Sweep,
    placement: Placement,
    time_limit: float | None,
    on_progress: OnProgress | None,
) -> dict[Key, Result | None]:
    """None stands for a case without a feasible tree. A shard has results only for the cases that it has a share of."""
    budget = Budget.of(math.inf if time_limit is None else checks.seconds(time_limit))
    folder, (grid, keep, shard, extend) = Folder(out), sweep
    require_fit(folder, cases, sweep)
    given = cases = folder.as_stored(cases)
    cases = _with_the_stores_own(folder, cases) if extend else cases
    check_sweep(cases, grid, keep, placement)
    with failures_named(folder), contextlib.ExitStack() as stack:
        if placement.client is None:
            cores = None if placement.choice.gpus else placement.workers
            stack.enter_context(compiling_aside(lambda: sweep_jobs(cases, grid, placement.choice), cores))
        require_disk(folder, cases, grid, keep, placement, time_limit, shard)
        stack.enter_context(folder.writing())
        require_fit(folder, cases, sweep)  # Another run may have written meanwhile.
        pool = stack.enter_context(open_pool(placement, folder.storage))
        if extend:
            extend_grid(folder, grid)
        folder.add(cases, grid, keep, shard)
        results = dict(_sweep_groups(folder, cases, pool, budget.until_deadline, on_progress))
    if shard and shard.total > 1 and grid.plc == "best":
        notes.info("A shard has no moved rows under --plc best. `run --out DIR` builds them once all are combined")
    return {case.key: results[case.key] for case in given if case.key in results}


@contextlib.contextmanager
def failures_named(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SweepError(
            f"cannot write to {folder.path}: {error}. What was finished is kept; run again to resume"
        ) from error
    except DamagedFileError as error:
        raise SweepError(
            f"a part of {folder.path} is damaged: {error}. `pew-sweep verify` and then `run` rebuild it"
        ) from None


def require_feasible(cases: list[Case], results: dict[Key, Result | None], shard: Shard | None) -> list[Result]:
    """Where a shard has no feasible tree, another may have one."""
    if (hopeless := [str(case) for case in cases if results.get(case.key) is None]) and shard is None:
        raise SweepError(
            f"no feasible tree was found for {'; '.join(hopeless)}: every swept tree uses a missing link. "
            "`pew-sweep solve` searches harder, and --missing route always gives a tree"
        )
    return list(filter(None, results.values()))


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
    extend: bool = False,
    shard: tuple[int, int] | None = None,
) -> list[Result]:
    """Sweep every instance with every capacity, and return a result for each such case.

    Rows and trees go to the store `out`, which is resumed if it exists. Without `out`, only the results remain.
    `client` is a `distributed.Client`. `on_progress` gets the rows stored and the rows in all, on any thread.

    With `extend`, the grid may hold more than the store's, and only the new points are built. `shard=(I, N)` builds
    share I of N, from 0, for `combine`. There are then results only for the cases that the shard has a tree of.
    """
    if out is None and (extend or shard is not None):
        raise InputError("extend and shard need a store: give `out`")
    cases, placement = make_cases(instances, capacity), place(backend, mapping, workers, client)
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        sweep = Sweep(grid or Grid(), "costs" if out is None else keep, shard_of(shard), extend)
        return require_feasible(
            cases, sweep_cases(cases, folder, sweep, placement, time_limit, on_progress), sweep.shard
        )
