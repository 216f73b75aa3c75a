"""The CPU back end."""

import contextlib
import itertools
import platform
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pew_kernels.choosing import builder_for
from pew_kernels.problem import Method, Network, Recipe
from pew_kernels.trees import first_twins, number_trees, price
from sweep.backends.base import Built, LargeLaunch, Wanted
from sweep.backends.trial import require_sound


def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def distinct_trees(costs: np.ndarray, candidates: np.ndarray, parents: np.ndarray, starts: Sequence[int]) -> Built:
    """`parents` has the candidates' trees."""
    batches = itertools.pairwise(candidates.searchsorted(starts or (0, len(costs))))
    twins = np.concatenate([candidates[start:][first_twins(parents[start:end])] for start, end in batches])
    tree_of, places = number_trees(len(costs), candidates, twins)
    rows = places if len(candidates) == len(costs) else candidates.searchsorted(places)
    return Built(costs, tree_of, places, parents.take(rows, axis=0))


class CpuBackend:
    name, least_batch = "cpu", 1
    large_launch: LargeLaunch | None = None

    def __init__(self, network: Network, method: Method) -> None:
        self.network, self.device, self._builder = network, cpu_name(), builder_for(network, method.scheme)

    def build(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int] = ()) -> Built:
        require_sound(self._builder.kernel_for(recipe), bool(recipe.move_count), recipe.span)
        parents = self._builder.build(recipe, constructions)
        costs = price(self.network, parents)
        candidates = wanted.candidates(costs)
        chosen = parents if len(candidates) == len(costs) else parents[candidates]
        return distinct_trees(costs, candidates, chosen, starts)

    def kernel_seconds(self, recipe: Recipe, constructions: np.ndarray) -> float:
        start = time.perf_counter()
        self.build(recipe, constructions, Wanted(1))
        return time.perf_counter() - start
