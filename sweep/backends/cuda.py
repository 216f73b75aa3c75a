"""The CUDA back end for a matrix. Each thread has its own stream, so launches queue up while others are encoded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.cuda import detect
from pew_kernels.cuda.launches import GpuBuilder, gathered
from pew_kernels.problem import DenseNetwork, Method, Recipe
from pew_kernels.trees import number_trees, price
from sweep.backends.base import Built, Wanted
from sweep.backends.launch_size import LaunchSize
from sweep.backends.launching import DeviceFullError, LaunchingBackend, spread_over
from sweep.machine.limits import size_text

_LEAST_WORK, _MOST_WORK = 1 << 32, 1 << 34
"""Constructions times vertices squared. By counted work, a few milliseconds, which makes up for the host's calls,
and a small part of a display watchdog's seconds."""
_MOST_WAVES = 24
_CHECKED_WORK, _MOST_CHECKED = 1 << 24, 8


class CudaBackend(LaunchingBackend):
    def __init__(self, network: DenseNetwork, method: Method, mapping: str = "auto", device: Any = None) -> None:
        size, self._gpu = len(network.demands), device or detect.open_device()
        self.network, self.device = network, self._gpu.name
        try:
            with self._gpu.session():
                self._builder = GpuBuilder(self._gpu, network, method, only_blocks=mapping == "block")
        except MemoryError:
            needed = size_text((12 + 4 * method.span + 4 * (method.scheme == "merge")) * size**2)
            raise DeviceFullError(
                f"the costs of {size:,} vertices take {needed}, more than {self.device} has free"
            ) from None
        # A wave: as many constructions as the device holds at once.
        threads = self._gpu.resident_threads
        launches = [self._builder.mapping_for(score).launch_for(score, threads) for score in method.scores]
        wave = max(-(-(threads**2) // (each.blocks * each.threads)) for each in launches)
        self.least_batch = max(wave, min(_MOST_WAVES * wave, _LEAST_WORK // size**2))
        self._size = LaunchSize(max(self.least_batch, _MOST_WORK // size**2), self.device)
        self._cpu = CpuBuilder(network, method.scheme)

    def _launch(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int]) -> Built:
        """The host waits twice: for the costs, and then for the trees that it wants."""
        with (gpu := self._gpu).session():
            queued = self._builder.queue(self._builder.upload(recipe, constructions, starts))
            costs, halves = gpu.download(queued.costs, queued.twins)
            candidates, twins = wanted.candidates(costs), halves.view(np.int32).ravel()
            tree_of, places = number_trees(len(costs), candidates, twins.take(candidates).astype(np.int64))
            count = max(1, min(_CHECKED_WORK // len(self.network.demands) ** 2, _MOST_CHECKED))
            sample = spread_over(costs, count)
            rows = gpu.upload(np.concatenate([places, sample], dtype=np.int32))
            (trees,) = gpu.download(gathered(gpu, queued.parents, rows))
        self._require_same_as_cpu(recipe, constructions[sample], trees[len(places) :], costs[sample])
        return Built(costs, tree_of, places, trees[: len(places)])

    def _require_same_as_cpu(self, recipe: Recipe, constructions: np.ndarray, parents: Any, costs: Any) -> None:
        expected = self._cpu.build(recipe, constructions)
        are_wrong = (parents != expected).any(axis=1) | (costs != price(self.network, expected))
        self._require_agreement(constructions, are_wrong)

    def kernel_seconds(self, recipe: Recipe, constructions: np.ndarray) -> float:
        """The device's own time for one launch, without the host's."""
        with self._gpu.session():
            given = self._builder.upload(recipe, constructions, (0, len(constructions)))
            return self._gpu.seconds_of(lambda: self._builder.queue(given))
