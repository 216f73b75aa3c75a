"""The CUDA back end for a network without a matrix. One launch at a time has the device, and most of its memory."""

import contextlib
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from pew_kernels.cuda import detect
from pew_kernels.cuda.spatial.builder import SpatialGpuBuilder
from pew_kernels.dropping import Dropped, drop_if_unwanted
from pew_kernels.problem import Method, Recipe, parent_type
from pew_kernels.spatial.builder import SpatialBuilder
from pew_kernels.spatial.network import SpatialNetwork
from pew_kernels.trees import SOUND, check, price
from sweep.backends.base import Built, LargeLaunch, Wanted
from sweep.backends.cpu import distinct_trees
from sweep.backends.launch_size import LaunchSize
from sweep.backends.launching import DeviceFullError, LaunchingBackend, spread_over
from sweep.machine.limits import available_memory, size_text

_SHARE_OF_MEMORY = 0.9
_HOST_BYTES_A_VERTEX = 24
"""For each tree of a launch, while it is encoded and the next launch's come in."""
_MOST_WAVES, _MOST_STEPS = 4, 1 << 30
"""Beyond one wave, a larger launch only evens out its end, and a time limit or a kill loses more."""
_VERTICES_A_GROWING_STEP = 2000
"""A step of `grow` takes about as much work as one of `merge`, for every so many vertices."""
_TREES_PRICED_AGAIN = 8
_SHARE_OF_REBUILDING = 0.25

_device_turn = threading.Lock()


class _Rebuilding:
    """Lets the CPU build a launch's construction again, for at most a share of the time that the launches take.

    The first launch of each kernel is checked in any case, and the later ones wait for that.
    """

    def __init__(self, network: SpatialNetwork) -> None:
        self._builder, self._lock = SpatialBuilder(network), threading.Lock()
        self._proven: set[tuple[Any, ...]] = set()
        self._spare_seconds = 0.0

    def differs(self, recipe: Recipe, construction: np.ndarray, parents: np.ndarray, launch_seconds: float) -> bool:
        kernel = recipe.score, recipe.span, bool(recipe.move_count)
        with self._lock:
            self._spare_seconds += _SHARE_OF_REBUILDING * launch_seconds
            is_proven = kernel in self._proven
            if is_proven and self._spare_seconds < 0:
                return False
            start = time.perf_counter()
            with contextlib.suppress(*[Dropped] * is_proven):  # The run's end is no reason to lose a whole launch.
                if not np.array_equal(self._builder.build(recipe, construction), parents):
                    return True
            self._spare_seconds = min(0.0, self._spare_seconds - (time.perf_counter() - start))
            self._proven.add(kernel)
        return False


class SpatialCudaBackend(LaunchingBackend):
    def __init__(self, network: SpatialNetwork, method: Method, device: Any = None) -> None:
        size, self._gpu = len(network.demands), device or detect.open_device()
        self.network, self.device, self._rebuilding = network, self._gpu.name, _Rebuilding(network)
        try:
            with _device_turn, self._gpu.session():
                self._builder = SpatialGpuBuilder(self._gpu, network, method.scheme)
                free_bytes = self._gpu.free_bytes()
        except MemoryError:
            raise DeviceFullError(f"{self.device} has no room for the tables of {size:,} vertices") from None
        bytes_each = max(map(self._builder.bytes_a_construction, method.scores))
        if not (room := int(_SHARE_OF_MEMORY * free_bytes) // bytes_each):
            raise DeviceFullError(f"a construction takes {size_text(bytes_each)}, more than {self.device} has free")
        steps = size * (1 if method.scheme == "merge" else 1 + size // _VERTICES_A_GROWING_STEP)
        useful = int(np.clip(_MOST_STEPS // steps, self._builder.wave, _MOST_WAVES * self._builder.wave))
        self.least_batch = max(1, min(room, useful, available_memory() // (_HOST_BYTES_A_VERTEX * size)))
        self.large_launch = LargeLaunch(self.least_batch, bytes_each, room)
        self._size = LaunchSize(self.least_batch, self.device)

    def _download_rows(self, parents: Any, rows: np.ndarray) -> np.ndarray:
        """`rows` ascend."""
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        pieces = self._gpu.download(*(parents[run[0] : run[-1] + 1] for run in runs))
        return np.concatenate(pieces, dtype=parent_type(len(self.network.demands)))

    def _launch(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int]) -> Built:
        with _device_turn, self._gpu.session():
            drop_if_unwanted()
            start, trees = time.perf_counter(), self._builder.build(recipe, constructions)
            (costs,) = self._gpu.download(trees.costs)
            candidates, sample = wanted.candidates(costs), spread_over(costs, _TREES_PRICED_AGAIN)
            rows = np.union1d(candidates, sample)
            parents = self._download_rows(trees.parents, rows)
            seconds = time.perf_counter() - start
            del trees  # The next launch needs that memory.
        self._require_sound(recipe, constructions[sample], parents[rows.searchsorted(sample)], costs[sample], seconds)
        chosen = parents if len(rows) == len(candidates) else parents[rows.searchsorted(candidates)]
        return distinct_trees(costs, candidates, chosen, starts)

    def _require_sound(
        self, recipe: Recipe, constructions: np.ndarray, parents: np.ndarray, costs: np.ndarray, seconds: float
    ) -> None:
        """Checking and pricing a tree take a small share of the time that building it does."""
        self._require_agreement(constructions, check(self.network, recipe.capacity, parents) != SOUND)
        self._require_agreement(constructions, price(self.network, parents) != costs)
        cheapest = [int(costs.argmin())]
        differs = self._rebuilding.differs(recipe, constructions[cheapest], parents[cheapest], seconds)
        self._require_agreement(constructions[cheapest], np.array([differs]))

    def kernel_seconds(self, recipe: Recipe, constructions: np.ndarray) -> float:
        """The device's own time for one launch, with its short waits for the host."""
        with _device_turn, self._gpu.session():
            return self._gpu.seconds_of(lambda: self._builder.build(recipe, constructions))
