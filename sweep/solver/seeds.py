"""The swept trees that a search starts from."""

import contextlib
import heapq
import itertools
from concurrent.futures import Executor

import numpy as np

from pew_kernels.problem import PARENT, DenseNetwork
from pew_kernels.trees import SOUND, check, first_twins, price
from sweep.backends.base import Wanted
from sweep.backends.choice import Choice, make_backend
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


def _cheapest(network: DenseNetwork, batches: list[np.ndarray]) -> np.ndarray:
    """A bounded number of distinct trees, the cheapest first."""
    size = len(network.demands)
    trees = np.concatenate([np.empty((0, size), PARENT), *batches])
    trees = trees[np.unique(first_twins(trees))]
    return trees[np.argsort(price(network, trees), kind="stable")[: min(_MOST_TREES, _MOST_ENTRIES // size)]]


def sweep_trees(
    network: DenseNetwork, capacity: int, choice: Choice, threads: Executor, workers: int, seed: int, budget: Budget
) -> np.ndarray:
    """From as much of the grid of `savings` as the budget covers."""
    size, largest = len(network.demands), float(network.costs.max())
    seen = network
    if not 1e-15 < largest < 1e15:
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
    network = view.dense

    def sound(parents: np.ndarray) -> np.ndarray:
        if parents.shape[1] != len(case.instance):
            return _cheapest(network, [])
        parents = view.to_network(parents)
        return parents[check(network, case.binding_capacity, parents) == SOUND]

    if case.key not in folder.cases:
        return _cheapest(network, [])
    found = [sound(np.array([row["parent"]], PARENT)) for row in read_solutions(folder, case.key)]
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
