"""Compiles and calls `baseline.c`. Only the benchmark needs a C compiler."""

import ctypes
import functools
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from pew_kernels.problem import DenseNetwork, Recipe, terminals
from sweep.plan.rule import PEW


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_suffix(".c"), Path(folder, "baseline.so")
        subprocess.run(
            ["cc", source, "-o", library, "-shared", "-fPIC", "-O3", "-march=native", "-ffp-contract=off"], check=True
        )
        return ctypes.CDLL(str(library))


def plain_costs(network: DenseNetwork, recipe: Recipe, digits: np.ndarray) -> tuple[np.ndarray, float]:
    """The cost of each unmoved point, a column of `digits`, and the seconds that the C code took."""
    order = np.r_[network.root, terminals(network)]
    place, exact, count = np.argsort(order), network.costs[np.ix_(order, order)], digits.shape[1]
    weights = np.take_along_axis(recipe.values, digits[:-1], axis=1).T.copy()
    movers, costs = place[recipe.movers[digits[-1]]].astype(np.int32), np.empty(count)
    arrays = (
        exact,
        exact.astype(np.float32),
        network.demands[order],
        weights,
        movers,
        np.empty((count, len(order)), np.int32),
        costs,
    )
    numbers = len(order), recipe.capacity, int(place[recipe.first]), int(recipe.score == PEW["negated"].score), count
    build_trees, start = _library().build_trees, time.perf_counter()
    build_trees(*numbers, *(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    return costs, time.perf_counter() - start
