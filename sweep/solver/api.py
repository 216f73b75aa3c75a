"""`solve`: the stages in order, and what they leave behind."""

import contextlib
import math
import numbers
import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from pew_kernels.bounds.linkage import linkage_of
from pew_kernels.choosing import baseline_tree, spanned_tree
from pew_kernels.dropping import Dropped
from pew_kernels.problem import DenseNetwork
from sweep.backends.choice import Choice, choose_backend
from sweep.errors import InputError, SweepError, notes
from sweep.machine.budget import Budget, now
from sweep.machine.compilers import compiling_aside
from sweep.machine.limits import require_memory, require_memory_for_sites, usable_cores
from sweep.problem import checks
from sweep.problem.case import Case, make_cases
from sweep.problem.instance import Instance
from sweep.problem.network import View, is_dense_network, network_size
from sweep.problem.tree import Tree, checked_tree
from sweep.showing.notebook import notebook_view
from sweep.solver import exhaustive
from sweep.solver.bounds import degree_bound, radial_bound
from sweep.solver.incumbent import Incumbent
from sweep.solver.proving import prove
from sweep.solver.regions import RegionSearch
from sweep.solver.seeds import few_trees, stored_trees, suits_float32, sweep_trees
from sweep.solver.warm_up import solver_jobs, spatial_jobs
from sweep.solver.whole import WholeSearch
from sweep.store.catalogue import update_catalogue
from sweep.store.compatibility import require_same_data
from sweep.store.folder import Folder
from sweep.store.solutions import write_solution
from sweep.version import build_id

_INSTANT_VERTICES, _WHOLE_VERTICES = 13, 400
"""Up to the first, the optimum is found however short the limit, and the bound is its very cost."""
_SWEEP_SHARE, _EXHAUSTIVE_SHARE = 0.03, 0.9
_TABLE_SECONDS_A_PAIR, _TREE_SECONDS_A_VERTEX = 5e-8, 3e-6
_FINISH_SECONDS_A_VERTEX = 5e-7
"""Kept back from the limit, to check the last tree."""
_LARGEST_COST = 1e300

OnProgress = Callable[[float, float, float], None]


@dataclass(frozen=True)
class Solution:
    tree: Tree
    lower_bound: float
    """No feasible tree costs less."""
    optimal: bool
    esau_williams: float
    """Infinite where that heuristic's tree uses a missing link."""
    gains: dict[str, float]
    """What each stage took off the cost. Together they lead from `esau_williams` to the tree's."""
    seconds: float
    interrupted: bool

    def _repr_html_(self) -> str:
        facts = {name: getattr(self, name) for name in ("lower_bound", "optimal", "esau_williams", "seconds")}
        title = f"{self.tree.instance.name}, capacity {self.tree.capacity}"
        return notebook_view(title, [{"cost": self.tree.cost, **facts}], self.tree._repr_png_())


@dataclass(frozen=True)
class _Settings:
    choice: Choice
    workers: int
    seed: int
    work: int
    gap: float = 0.0
    on_progress: OnProgress | None = None


def _sweep(incumbent: Incumbent, settings: _Settings, threads: Executor, budget: Budget) -> np.ndarray:
    """Trees to start from, the cheapest first. There are none where they would take much of the time."""
    network, capacity, size = incumbent.network, incumbent.capacity, len(incumbent.parent)
    if isinstance(network, DenseNetwork):
        table_seconds = _TABLE_SECONDS_A_PAIR * size**2
        if budget.left > 4 * table_seconds:
            share = budget.at_most(_SWEEP_SHARE * budget.left + table_seconds)
            return sweep_trees(network, capacity, settings.choice, threads, settings.workers, settings.seed, share)
    elif suits_float32(network) and _SWEEP_SHARE * budget.left > _TREE_SECONDS_A_VERTEX * size:
        return few_trees(network, capacity, threads, budget.share(_SWEEP_SHARE))
    return incumbent.parent[None][:0]


def _prove_quickly(incumbent: Incumbent, threads: Executor) -> None:
    """Without a matrix, the degree bound waits for the strong one, which needs the same clusters."""
    network, capacity = incumbent.network, incumbent.capacity
    radial = threads.submit(radial_bound, network, capacity)
    if isinstance(network, DenseNetwork):
        incumbent.prove(threads.submit(lambda: degree_bound(network, capacity, linkage_of(network))).result())
    incumbent.prove(radial.result())


def _span(incumbent: Incumbent, budget: Budget) -> None:
    if isinstance(incumbent.network, DenseNetwork) or (budget.left and suits_float32(incumbent.network)):
        with contextlib.suppress(Dropped), budget.dropping():
            incumbent.offer(spanned_tree(incumbent.network, incumbent.parent), "spanning")


def _search_regions(incumbent: Incumbent, settings: _Settings, threads: Executor, budget: Budget) -> None:
    """The bound runs beside the search. With only one worker, or with a limit on work, it goes first."""
    random = np.random.default_rng(settings.seed)
    proving = threads.submit(prove, incumbent, int(random.integers(1 << 63)), settings.workers, budget, settings.work)
    if settings.workers == 1 or not budget.timed:
        proving.result()
    RegionSearch(incumbent, random, threads, settings.workers, proving).run(budget, settings.work)
    proving.result()


def _search(incumbent: Incumbent, swept: np.ndarray, settings: _Settings, threads: Executor, budget: Budget) -> None:
    size = len(incumbent.parent)
    _prove_quickly(incumbent, threads)
    if not len(swept) and not incumbent.settled:
        swept = _sweep(incumbent, settings, threads, budget)
    if len(swept):
        incumbent.offer(swept[0], "sweep")
    _span(incumbent, budget)
    if size - 1 <= exhaustive.MOST_TERMINALS and not incumbent.optimal:
        share = Budget(math.inf, budget.stop) if size <= _INSTANT_VERTICES else budget.share(_EXHAUSTIVE_SHARE)
        threads.submit(exhaustive.search_exhaustively, incumbent, share).result()
    if size <= _INSTANT_VERTICES and incumbent.optimal:
        incumbent.lower_bound = incumbent.cost
    if incumbent.ends_search(budget):
        return
    if size > _WHOLE_VERTICES:
        _search_regions(incumbent, settings, threads, budget)
    else:
        random, swept = np.random.default_rng(settings.seed), np.vstack([incumbent.parent, swept])
        WholeSearch(incumbent, swept, random, budget).run(threads, settings.workers, budget, settings.work)


def _solve_case(case: Case, settings: _Settings, time_limit: float | None, folder: Folder | None) -> Solution:
    started = now()
    budget = Budget.of((time_limit or math.inf) - _FINISH_SECONDS_A_VERTEX * len(case.instance))
    view, capacity = View(case.instance), case.binding_capacity
    network = view.network
    if network.largest_cost() > _LARGEST_COST:
        raise InputError(f"{case}: costs above {_LARGEST_COST:g} are too large to add up. Use a larger unit")
    incumbent = Incumbent(network, capacity, baseline_tree(network, capacity), view.forbidden)

    def true_cost() -> float:
        return incumbent.cost if incumbent.cost < view.forbidden else math.inf

    def on_change() -> None:
        if settings.on_progress:
            settings.on_progress(now() - started, true_cost(), incumbent.lower_bound)
        if budget.timed and incumbent.settled:
            budget.stop.set()

    incumbent.wanted_gap, incumbent.on_change = settings.gap, on_change
    baseline, interrupted = true_cost(), False
    threads = ThreadPoolExecutor(settings.workers, "pew-sweep")
    try:
        swept = stored_trees(folder, case, view, budget.share(_SWEEP_SHARE)) if folder else incumbent.parent[None][:0]
        _search(incumbent, swept, settings, threads, budget)
    except KeyboardInterrupt:
        interrupted = True
    finally:
        budget.stop.set()
        try:
            threads.shutdown(cancel_futures=True)
        except KeyboardInterrupt:  # The threads then end on their own.
            interrupted, incumbent.on_change = True, lambda: None
    if true_cost() == math.inf:
        if interrupted:
            raise KeyboardInterrupt
        advice = "There is none" if incumbent.lower_bound >= view.forbidden else "More time may find one"
        raise SweepError(f"{case}: no feasible tree was found without a missing link. {advice}. See --missing route")
    tree, seconds = checked_tree(case, view.to_instance(incumbent.parent[None])[0], view), now() - started
    bound = min(incumbent.lower_bound, tree.cost)
    return Solution(tree, bound, incumbent.optimal, baseline, incumbent.gains, seconds, interrupted)


def solve(
    instance: Instance,
    capacity: int | None = None,
    *,
    time_limit: float | None = None,
    work: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    backend: str = "auto",
    start: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    gap: float | None = None,
    on_progress: OnProgress | None = None,
) -> Solution:
    """The cheapest tree found in `time_limit` seconds. Ctrl-C returns the best so far.

    Give `work`, a number of rounds, in place of a time limit, and a seed repeats exactly under any number of workers.
    The result is added to the store `out`. The search begins from this case's trees in the store `start`, which is
    `out` unless given, and sweeps only if there are none.

    The search stops once the tree is proved optimal, or within `gap` percent of that. `on_progress` gets the seconds
    spent, the best cost and the lower bound whenever one of the two improves, on any thread.
    """
    cases = make_cases(instance, capacity)
    if len(cases) > 1:
        raise InputError("solve takes one instance and one capacity")
    if (time_limit is None) == (work is None):
        raise InputError("give either a time limit (--time-limit) or a limit on work (--work)")
    if not (gap is None or (isinstance(gap, numbers.Real) and 0 <= float(gap) < math.inf)):
        raise InputError(f"the gap must be a percentage of 0 or more, not {gap!r}")
    time_limit = None if time_limit is None else checks.seconds(time_limit)
    settings = _Settings(
        choose_backend(backend),
        usable_cores() if workers is None else checks.worker_count(workers),
        checks.whole_number(seed, "the seed", least=0),
        1 if work is None else checks.whole_number(work, "the limit on work"),
        float(gap or 0),
        on_progress,
    )
    is_dense = is_dense_network(instance)
    if is_dense:
        require_memory(instance.name, len(instance))
    else:
        require_memory_for_sites(instance.name, len(instance), settings.workers)
    folder = None if out is None else Folder(out)
    source = folder if start is None else Folder.existing(start)
    for store in filter(None, (folder, source)):
        require_same_data(store, cases)
    cases = folder.as_stored(cases) if folder else cases
    back_end = f"; the sweep's back end is {settings.choice.name} ({settings.choice.reason})" if is_dense else ""
    notes.info(f"Solving {cases[0]}{back_end}")
    with folder.writing() if folder else contextlib.nullcontext():
        terminals, on_the_cpu = network_size(instance) - 1, settings.choice.name == "cpu"
        jobs = solver_jobs(terminals, cases[0].binding_capacity, on_the_cpu) if is_dense else spatial_jobs()
        with compiling_aside(lambda: jobs, settings.workers):
            for job in reversed(jobs):  # So that the time limit goes to the search.
                job()
            solution = _solve_case(cases[0], settings, time_limit, source)
        if folder:
            about = {"pew-sweep": build_id(), "seed": settings.seed, "time_limit": time_limit, "work": settings.work}
            try:
                require_same_data(folder, cases)  # Another run may have written before this one began to.
                folder.add(cases)
                folder.manifest.set_baseline(cases[0].key, solution.esau_williams)
                folder.save()
                write_solution(folder, solution.tree, solution.lower_bound, {**about, "gains": solution.gains})
                update_catalogue(folder, [cases[0].instance])
            except OSError as error:
                raise SweepError(
                    f"cannot write to {folder.path}: {error}. The tree of cost {solution.tree.cost:.12g} has the "
                    f"parents {list(solution.tree.parent)}"
                ) from error
    return solution
