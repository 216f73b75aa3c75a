"""The CPU back end."""

import contextlib
import platform
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.problem import Network, Recipe
from pew_kernels.trees import price
from sweep.backends.base import Built, Wanted


def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


class CpuBackend:
    name = "cpu"

    def __init__(self, network: Network) -> None:
        self.network, self.device, self._builder = network, cpu_name(), CpuBuilder(network)

    def build(self, recipe: Recipe, batches: Sequence[np.ndarray], wanted: Wanted) -> Iterator[Built]:
        for constructions in batches:
            parents = self._builder.build(recipe, constructions)
            costs = price(self.network, parents)
            places = np.flatnonzero(costs <= wanted.bound(costs))
            yield Built(costs, places, parents if len(places) == len(costs) else parents[places])
