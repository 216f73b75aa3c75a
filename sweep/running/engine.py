"""Running a sweep: check everything, then build what the store lacks."""

import contextlib
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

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
from sweep.problem.case import Capacities, Case, make_cases
from sweep.problem.instance import Instance, has_matrix
from sweep.problem.network import View, network_size
from sweep.running.estimate import require_disk
from sweep.running.extending import extend_grid
from sweep.running.groups import OnProgress, sweep_groups
from sweep.running.pools import Placement, open_pool, place
from sweep.running.results import Result
from sweep.running.warm_up import sweep_jobs
from sweep.store.compatibility import require_same_data, require_same_sweep
from sweep.store.folder import Folder
from sweep.store.sealed import DamagedFileError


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
        results = dict(sweep_groups(folder, cases, pool, budget.until_deadline, on_progress))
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
    capacity: Capacities = None,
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

    The capacity "published" stands for those at which an instance has a built-in best known cost.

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
