"""The swept trees that a search starts from."""

import heapq
import itertools
from concurrent.futures import Executor

import numpy as np

from pew_kernels.problem import PARENT, Network
from pew_kernels.trees import SOUND, check, first_twins, price
from sweep.backends.base import Wanted
from sweep.backends.choice import Choice, make_backend
from sweep.plan.chunk import Chunk
from sweep.plan.grid import Grid
from sweep.plan.stage import stages_of
from sweep.problem.case import Case
from sweep.solver.budget import Budget
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.solutions import read_solutions

_MOST_TREES = 2000
_MOST_ENTRIES = 1 << 19
_BATCH_WORK = 1 << 24
_UNTIMED_BATCHES = 8
_STORED_PARTS = 16


def _cheapest(network: Network, batches: list[np.ndarray]) -> np.ndarray:
    """A bounded number of distinct trees, the cheapest first."""
    size = len(network.demands)
    trees = np.concatenate([np.empty((0, size), PARENT), *batches])
    trees = trees[np.unique(first_twins(trees))]
    return trees[np.argsort(price(network, trees), kind="stable")[: min(_MOST_TREES, _MOST_ENTRIES // size)]]


def sweep_trees(
    network: Network, capacity: int, choice: Choice, threads: Executor, workers: int, seed: int, budget: Budget
) -> np.ndarray:
    """From as much of the paper's grid as the budget covers, under the criterion that ignores the unit of cost."""
    size, largest = len(network.demands), float(network.costs.max())
    seen = network
    if not 1e-15 < largest < 1e15:
        seen = network._replace(costs=network.costs / (largest or 1))
        seen.costs.flags.writeable = False
    stage = stages_of(Grid(criterion="negated", plc="off", sample=1 << 62, seed=seed), size)[0]
    backend, recipe = make_backend(seen, choice), stage.recipe(seen, capacity)
    step = max(1, min(4096, _BATCH_WORK // size**2)) * (1 if choice.name == "cpu" else 64)

    def build(start: int) -> np.ndarray:
        chunk = Chunk(stage, range(start, min(stage.units, start + step)))
        return next(backend.build(recipe, [chunk.constructions], Wanted(_MOST_TREES // 50))).parents

    starts, trees = iter(range(0, stage.units, step)), _cheapest(network, [])
    for _ in budget.slices(1):
        if not (some := list(itertools.islice(starts, workers if budget.timed else _UNTIMED_BATCHES))):
            break
        trees = _cheapest(network, [trees, *threads.map(build, some)])
    return trees


def stored_trees(folder: Folder, case: Case, network: Network) -> np.ndarray:
    """A case's solved trees, and those of the parts that hold its cheapest rows."""
    trees = _cheapest(network, [np.array([row["parent"]], PARENT) for row in read_solutions(folder, case.key)])
    if case.key not in folder.cases:
        return trees
    progress = CaseProgress(folder, case.key, check_seals=False)
    parts = [part for part in progress.finished_parts() if part.path("trees").exists()]
    for part in heapq.nsmallest(_STORED_PARTS, parts, progress.least_cost):
        if progress.trees_intact(part):
            parents = part.read_trees()[1]
            trees = _cheapest(network, [trees, parents[check(network, case.binding_capacity, parents) == SOUND]])
    return trees
