"""The swept trees that a search starts from."""

import contextlib
import heapq
import itertools
from concurrent.futures import Executor

import numpy as np

from pew_kernels.dropping import Dropped
from pew_kernels.problem import DenseNetwork, Network, parent_type
from pew_kernels.trees import SOUND, check, first_twins, price
from sweep.backends.base import Wanted
from sweep.backends.choice import Choice, make_backend
from sweep.backends.cpu import CpuBackend
from sweep.machine.budget import Budget
from sweep.plan.grid import Grid
from sweep.plan.stage import stages_of
from sweep.problem.case import Case
from sweep.problem.network import View
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.sealed import DamagedFileError
from sweep.store.solutions import read_solutions

PARTNERS = 2
"""Against one, that makes no difference to small networks' solutions, and helps large ones."""
_MOST_TREES = 2000
_MOST_ENTRIES = 1 << 19
_BATCH_WORK = 1 << 24
_UNTIMED_BATCHES = 8
_STORED_PARTS = 8
_FEW_SETTINGS = (1, 0.2, 0.2), (0.8, 0.2, 0.2), (1.25, 0.3, 0.3), (1.1, 0.2, 0.2), (1, 0, 0.2), (0.9, 0.2, 0)
"""Of `alpha`, `beta` and `gamma`. On large networks noise does not help, and a steeper `alpha` takes long."""


def _cheapest(network: Network, batches: list[np.ndarray]) -> np.ndarray:
    """A bounded number of distinct trees, the cheapest first."""
    size = len(network.demands)
    trees = np.concatenate([np.empty((0, size), parent_type(size)), *batches], dtype=parent_type(size))
    trees = trees[np.unique(first_twins(trees))]
    most = np.clip(_MOST_ENTRIES // size, 1, _MOST_TREES)
    return trees[np.argsort(price(network, trees), kind="stable")[:most]]


def suits_float32(network: Network) -> bool:
    return 1e-15 < network.largest_cost() < 1e15


def few_trees(network: Network, capacity: int, threads: Executor, budget: Budget) -> np.ndarray:
    """For a network without a matrix, from as many of the settings as the budget covers."""
    stage = stages_of(few_settings(), len(network.demands))[0]
    backend, recipe = CpuBackend(network, stage.method), stage.recipe(network, capacity)

    def build(unit: int) -> list[np.ndarray]:
        with contextlib.suppress(Dropped), budget.dropping():
            return [backend.build(recipe, stage.indices(range(unit, unit + 1)), Wanted()).parents]
        return []

    return _cheapest(network, list(itertools.chain(*threads.map(build, range(stage.units)))))


def few_settings() -> Grid:
    columns = dict(zip(("alpha", "beta", "gamma"), zip(*_FEW_SETTINGS, strict=True), strict=True))
    return Grid(
        criterion="savings",
        partners=PARTNERS,
        settings={**columns, "sigma": [0] * len(_FEW_SETTINGS)},
        values={"draw": [0]},
    )


def sweep_trees(
    network: DenseNetwork, capacity: int, choice: Choice, threads: Executor, workers: int, seed: int, budget: Budget
) -> np.ndarray:
    """From as much of the grid of `savings` as the budget covers."""
    size, largest = len(network.demands), float(network.costs.max())
    seen = network
    if not suits_float32(network):
        seen = network._replace(costs=network.costs / (largest or 1))
        seen.costs.flags.writeable = False
    stage = stages_of(Grid(criterion="savings", partners=PARTNERS, sample=1 << 62, seed=seed), size)[0]
    backend, recipe = make_backend(seen, stage.method, choice), stage.recipe(seen, capacity)
    step = max(1, min(4096, _BATCH_WORK // size**2)) * (1 if choice.name == "cpu" else 64)

    def build(start: int) -> np.ndarray:
        constructions = stage.indices(range(start, min(stage.units, start + step)))
        return backend.build(recipe, constructions, Wanted(_MOST_TREES // 50)).parents

    starts, trees = iter(range(0, stage.units, step)), _cheapest(network, [])
    for _ in budget.slices(1):
        if not (some := list(itertools.islice(starts, workers if budget.timed else _UNTIMED_BATCHES))):
            break
        trees = _cheapest(network, [trees, *threads.map(build, some)])
    return trees


def stored_trees(folder: Folder, case: Case, view: View, budget: Budget) -> np.ndarray:
    """A case's solved trees, its best swept one, and while time lasts those built beside the cheapest rows."""
    network = view.network

    def sound(parents: np.ndarray) -> np.ndarray:
        if parents.shape[1] != len(case.instance):
            return _cheapest(network, [])
        parents = view.to_network(parents)
        return parents[check(network, case.binding_capacity, parents) == SOUND]

    if case.key not in folder.manifest.cases:
        return _cheapest(network, [])
    found = [
        sound(np.array([row["parent"]], parent_type(len(case.instance)))) for row in read_solutions(folder, case.key)
    ]
    progress = CaseProgress(folder, case.key, check_seals=False)
    parts = [part for part in progress.finished_parts() if progress.stored(part).trees_stamp]
    for turn, part in enumerate(heapq.nsmallest(_STORED_PARTS, parts, lambda part: progress.stored(part).record.cost)):
        if turn and not budget.left:
            break
        best = progress.stored(part).record.tree_id
        with contextlib.suppress(DamagedFileError):
            parents = part.read_trees(range(best, best + 1))[1]
            if parents.shape[1] == len(case.instance):  # Priced first, since checking all would take long.
                costs = price(network, view.to_network(parents).clip(0, len(network.demands) - 1))
                found.append(sound(parents[np.argsort(costs, kind="stable")[: _MOST_TREES // 8]]))
    return _cheapest(network, found)
