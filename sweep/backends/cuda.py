"""The CUDA back end. Each calling thread has a stream of its own, so launches queue up while others are encoded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.cuda import detect
from pew_kernels.cuda.launches import GpuBuilder, launch_finish
from pew_kernels.problem import PARENT, Method, Network, Recipe
from pew_kernels.trees import number_trees, price
from sweep.backends.base import Built, Wanted
from sweep.errors import InputError, SweepError, notes
from sweep.machine.limits import size_text

_LAUNCH_WORK = 1 << 34
"""Constructions times vertices squared: by counted work, a small part of a display watchdog's seconds."""
_SHARE_OF_MEMORY = 8
_CHECKED_WORK, _MOST_CHECKED = 1 << 24, 8


class DeviceFullError(InputError):
    pass


class CudaBackend:
    name = "cuda"

    def __init__(self, network: Network, method: Method, mapping: str = "auto", device: Any = None) -> None:
        size, self._gpu = len(network.demands), device or detect.open_device()
        self.network, self.device = network, self._gpu.name
        try:
            with self._gpu.session():
                self._true_costs = self._gpu.upload(network.costs)
                self._builder = GpuBuilder(self._gpu, network, method, only_blocks=mapping == "block")
        except MemoryError:
            needed = size_text((12 + 4 * method.span + 4 * (method.scheme == "merge")) * size**2)
            raise DeviceFullError(
                f"the costs of {size:,} vertices take {needed}, more than {self.device} has free"
            ) from None
        # A wave: as many constructions as the device holds at once.
        launches = [
            each.launch_for(score, self._gpu.resident_threads) for score, each in self._builder.mappings.items()
        ]
        self.least_batch = max(-(-(self._gpu.resident_threads**2) // (each.blocks * each.threads)) for each in launches)
        self._most = max(self.least_batch, _LAUNCH_WORK // size**2)
        self._cpu = CpuBuilder(network, method.scheme)

    def _launch_size(self, recipe: Recipe, constructions: np.ndarray) -> int:
        """Below a wave only where memory is short."""
        needed = self._builder.bytes_needed(recipe, len(constructions))
        return max(1, min(self._most, len(constructions) * self._gpu.free_bytes() // (_SHARE_OF_MEMORY * needed)))

    def _attempt(self, recipe: Recipe, batches: Sequence[np.ndarray], wanted: Wanted) -> list[Built]:
        gpu, constructions, sizes = self._gpu, np.concatenate(batches), list(map(len, batches))
        with gpu.session():
            parents, step = (
                gpu.empty((len(constructions), len(self.network.demands)), PARENT),
                self._launch_size(recipe, constructions),
            )
            for start in range(0, len(constructions), step):
                self._builder.build(recipe, constructions[start : start + step], parents[start : start + step])
            costs, twins = launch_finish(gpu, self._true_costs, self.network.root, parents, sizes)
            count = int(np.clip(_CHECKED_WORK // len(self.network.demands) ** 2, 1, _MOST_CHECKED))
            sample = np.union1d(np.linspace(len(costs) - 1, 0, count).astype(np.int64), costs.argmin())
            sampled, results = gpu.download(parents, sample), []
            for start, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
                own = costs[start : start + size]
                candidates = wanted.candidates(own)
                tree_of, places = number_trees(size, candidates, twins[start + candidates] - start)
                results.append(Built(own, tree_of, places, gpu.download(parents, start + places)))
        self._require_same_as_cpu(recipe, constructions[sample], sampled, costs[sample])
        return results

    def _require_same_as_cpu(self, recipe: Recipe, constructions: np.ndarray, parents: Any, costs: Any) -> None:
        expected = self._cpu.build(recipe, constructions)
        wrong = (parents != expected).any(axis=1) | (costs != price(self.network, expected))
        if wrong.any():
            raise SweepError(
                f"{self.device} and the CPU disagree on construction {constructions[wrong][0]}, so its launch was not "
                "stored. Report this with the output of `pew-sweep doctor`, and resume with --backend cpu"
            )

    def build(self, recipe: Recipe, batches: Sequence[np.ndarray], wanted: Wanted) -> list[Built]:
        while True:
            tried = min(self._most, sum(map(len, batches)))
            try:
                return self._attempt(recipe, batches, wanted)
            except MemoryError:
                pass  # Leave the handler, whose traceback would keep the failed launch's arrays alive.
            self._gpu.release_memory()
            if tried == 1:
                raise SweepError(
                    f"{self.device} has no memory for even one construction: free some, or use --backend cpu"
                )
            self._most = tried // 2
            notes.info(f"{self.device} ran out of memory; going on with {self._most:,} constructions a launch")
