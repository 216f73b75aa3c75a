"""Running a sweep: check everything, then build what the store lacks."""

import contextlib
import itertools
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pew_kernels.choosing import baseline_tree, builder_for
from pew_kernels.dropping import Dropped
from pew_kernels.trees import price
from sweep.backends.resident import RESIDENT_BYTES, Resident, resident_bytes
from sweep.errors import SweepError, notes
from sweep.machine.budget import Budget
from sweep.machine.compilers import compiling_aside
from sweep.machine.limits import BYTES_A_PAIR, require_memory, require_memory_for_sites
from sweep.plan.chunk import Chunks
from sweep.plan.grid import Grid
from sweep.plan.keep import trees_to_keep
from sweep.plan.score_range import CostRange
from sweep.plan.stage import stages_of
from sweep.problem import checks
from sweep.problem.best_known import best_known
from sweep.problem.case import Case, make_cases
from sweep.problem.instance import Instance, has_matrix
from sweep.problem.network import View, network_size
from sweep.problem.tree import Tree, checked_tree
from sweep.running.estimate import require_disk
from sweep.running.pools import Placement, Pool, open_pool, place
from sweep.running.queue import WorkQueue, grace_for_a_first_tree
from sweep.running.warm_up import sweep_jobs
from sweep.showing.notebook import notebook_view
from sweep.showing.tables import number_text, settings
from sweep.store.folder import Folder
from sweep.store.parts import Record, case_name
from sweep.store.placeholders import mend_placeholders
from sweep.store.progress import CaseProgress
from sweep.store.pruning import prune
from sweep.store.sealed import DamagedFileError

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

    def _repr_html_(self) -> str:
        lines = [
            {"criterion": each.criterion, "moved by PLC": each.moved, "cost": each.cost, **settings(each.parameters)}
            for each in self.stages
        ]
        title = f"Best cost {number_text(self.tree.cost)} in {self.rows:,} rows{'' if self.complete else ' so far'}"
        return notebook_view(f"{title}; Esau–Williams {number_text(self.esau_williams)}", lines, self.tree._repr_png_())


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
    folder.set_baseline(case.key, float(view.true_costs(price(view.network, parents))[0]))


def _no_tree_in_time(case: Case) -> SweepError:
    return SweepError(
        f"{case}: the run stopped before a first tree was finished. Allow more time; the same command resumes"
    )


def _best_parent(case: Case, view: View, progress: CaseProgress, best: Record) -> Any:
    """After damage, the cheapest row that is left may have no stored tree. That is then built anew."""
    if (parent := progress.read_parent(best.tree_id)) is not None:
        return parent
    stage = next(found.stage for found in progress.stages.values() if found.stage.chunk_of(best.tree_id) is not None)
    chunk = Chunks(stage, stage.units_of(stage.chunk_of(best.tree_id) or 0))
    recipe = stage.recipe(view.network, case.capacity)
    if stage.needs_best_mover:
        recipe = recipe._replace(movers=np.flatnonzero(view.vertices == progress.parameters(best)["moving_vertex"]))
    parents = builder_for(view.network, recipe.score.scheme).build(
        recipe, chunk.constructions[[best.tree_id - chunk.first_id]]
    )
    return view.to_instance(parents)[0]


def _conclude(folder: Folder, case: Case, view: View, progress: CaseProgress) -> Result | None:
    """None where every tree so far uses a missing link."""
    prune(progress, view)
    progress.save_index()
    if (best := progress.best) is None:
        raise _no_tree_in_time(case)
    if best.cost == math.inf:
        return None
    tree = checked_tree(case, _best_parent(case, view, progress, best), view)
    if tree.cost != best.cost:
        raise SweepError(
            f"{case}: the cheapest row's tree does not cost what it says. `pew-sweep verify` names the part"
        )
    stages = tuple(
        StageBest(found.stage.criterion, found.stage.moved, found.best.cost, progress.parameters(found.best))
        for found in progress.stages.values()
        if found.best and found.best.cost < math.inf
    )
    baseline, reference = folder.baseline(case.key), best_known(case.instance, case.capacity)
    assert baseline is not None
    return Result(tree, progress.rows, progress.complete, stages, baseline, reference)


def _resume(folder: Folder, cases: list[Case]) -> dict[tuple[str, int], CaseProgress]:
    found = {case.key: CaseProgress(folder, case.key) for case in cases}
    for progress in found.values():
        progress.clear_damage()
        progress.save_index()
    mend_placeholders(folder, any(progress.keep and not progress.complete for progress in found.values()))
    others = set(folder.cases) - set(found)
    folder.save_findings(
        {
            label: stamp
            for label, stamp in folder.findings().items()
            if label.partition("/")[0] in map(case_name, others)
        }
    )
    return found


def _sweep_groups(
    folder: Folder, cases: list[Case], pool: Pool, seconds: float, on_progress: OnProgress | None
) -> Iterator[Result | None]:
    """The `seconds` count from when the store has been looked through."""
    progress = _resume(folder, cases)
    budget = Budget.of(seconds)
    done, total = sum(item.rows for item in progress.values()), sum(item.points for item in progress.values())
    if done:
        notes.info("Nothing left to do" if done == total else f"Resuming: {done:,} of {total:,} rows are stored")

    def on_rows(rows: int) -> None:
        nonlocal done
        done += rows
        if on_progress:
            on_progress(done, total)

    on_rows(0)
    before = done
    groups = _resident_groups(cases)
    for index, group in enumerate(groups):
        residents = {each.name: Resident(each) for each in dict.fromkeys(case.instance for case in group)}
        for case in group:
            if folder.baseline(case.key) is None:
                _record_baseline(folder, case, residents[case.instance.name].view, budget)
        folder.save()
        unfinished = sum(not all(progress[case.key].complete for case in later) for later in groups[index:])
        own = budget.share(1 / max(1, unfinished))
        try:
            pool.drain(WorkQueue([(case, progress[case.key]) for case in group], own, on_rows), residents)
        except KeyboardInterrupt:
            for case in group:
                prune(progress[case.key], residents[case.instance.name].view)
            raise
        finally:
            with contextlib.suppress(OSError, SweepError):  # The index only spares the next run some reading.
                for case in group:
                    progress[case.key].save_index()
        for case in group:
            yield _conclude(folder, case, residents[case.instance.name].view, progress[case.key])
        residents.clear()  # Before the next group's are made.
    if done == before < total:
        notes.warning("No chunk was finished within the time limit, so this run added nothing: allow more time")


def sweep_cases(
    cases: list[Case],
    out: str | os.PathLike[str],
    grid: Grid,
    keep: str,
    placement: Placement,
    time_limit: float | None,
    on_progress: OnProgress | None,
) -> list[Result | None]:
    """None stands for a case without a feasible tree."""
    budget = Budget.of(math.inf if time_limit is None else checks.seconds(time_limit))
    folder = Folder(out)
    folder.require_compatible(cases, grid, keep)
    cases = folder.as_stored(cases)
    check_sweep(cases, grid, keep, placement)
    try:
        with contextlib.ExitStack() as stack:
            if placement.client is None:
                cores = None if placement.choice.gpus else placement.workers
                stack.enter_context(compiling_aside(lambda: sweep_jobs(cases, grid, placement.choice), cores))
            require_disk(folder, cases, grid, keep, placement, time_limit)
            stack.enter_context(folder.writing())
            pool = stack.enter_context(open_pool(placement, folder.storage))
            folder.add(cases, grid, keep)
            return list(_sweep_groups(folder, cases, pool, budget.until_deadline, on_progress))
    except OSError as error:
        raise SweepError(
            f"cannot write to {folder.path}: {error}. What was finished is kept; run again to resume"
        ) from error
    except DamagedFileError as error:
        raise SweepError(
            f"a part of {folder.path} is damaged: {error}. `pew-sweep verify` and then `run` rebuild it"
        ) from None


def require_feasible(cases: list[Case], results: list[Result | None]) -> list[Result]:
    if hopeless := [str(case) for case, result in zip(cases, results, strict=True) if result is None]:
        raise SweepError(
            f"no feasible tree was found for {'; '.join(hopeless)}: every swept tree uses a missing link. "
            "`pew-sweep solve` searches harder, and --missing route always gives a tree"
        )
    return list(filter(None, results))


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
        return require_feasible(
            cases, sweep_cases(cases, folder, grid or Grid(), keep, placement, time_limit, on_progress)
        )
