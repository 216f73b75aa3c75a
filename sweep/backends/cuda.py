"""The CUDA back end: launches on two streams in turn, so that copying and writing overlap the next launch."""

import importlib
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.cuda import mappings
from pew_kernels.cuda.construction import Job, State
from pew_kernels.cuda.launch import THREAD_LIMIT, bytes_a_construction, geometry, make_job
from pew_kernels.cuda.toolchain import SIMULATED
from pew_kernels.problem import Network, Recipe
from pew_kernels.trees import price
from sweep.backends.base import Built, Wanted
from sweep.errors import InputError, SweepError, notes
from sweep.machine.limits import size_text

_LAUNCH_SECONDS = 0.25
_FIRST_LAUNCH_WORK = 1 << 30
_FEWEST, _MOST = 128, 1 << 16
"""Constructions in a launch. Fewer would leave the device idle without ending sooner."""
_CHECKED_WORK, _MOST_CHECKED = 1 << 27, 16


@dataclass
class _Launch:
    stream: Any
    constructions: np.ndarray
    job: Job
    state: State
    """Held so that its memory is not handed out again while the kernel runs."""
    costs: Any


def open_device() -> Any:
    return importlib.import_module("pew_kernels.cuda.simulator" if SIMULATED else "pew_kernels.cuda.device").Device()


class CudaBackend:
    name = "cuda"

    def __init__(self, network: Network, mapping: str = "auto", device: Any = None) -> None:
        size = len(network.demands)
        if mapping == "thread" and size > THREAD_LIMIT:
            raise InputError(f"the thread mapping takes up to {THREAD_LIMIT:,} vertices: use --mapping block")
        self._gpu = device or open_device()
        self.network, self.device, self._mapping = network, self._gpu.name, mapping
        self._lock, self._cpu = threading.Lock(), CpuBuilder(network)
        self._streams = deque(self._gpu.stream() for _ in range(2))
        try:
            with self._streams[0].current():
                self._true_costs = self._gpu.arrays.asarray(network.costs)
                # Rounded on the host, since CuPy's kernels may flush tiny values to zero.
                self._costs = self._gpu.arrays.asarray(network.costs.astype(np.float32).ravel())
        except MemoryError:
            raise InputError(
                f"the costs of {size:,} vertices take {size_text(12 * size**2)}, more than {self.device} has free: "
                "use --backend cpu"
            ) from None
        self._streams[0].synchronize()
        # Two launches are alive at once, and half of the memory is left to others.
        self._most = max(1, min(_MOST, self._gpu.free_bytes() // (4 * bytes_a_construction(size))))
        self._batch = min(self._most, max(_FEWEST, _FIRST_LAUNCH_WORK // size**2))

    def _start(self, recipe: Recipe, constructions: np.ndarray) -> _Launch:
        self._streams.rotate()
        stream, arrays, count, threads = self._streams[0], self._gpu.arrays, len(constructions), self._gpu.threads
        with stream.current():
            job, state = make_job(arrays, self.network, recipe, constructions)
            costs = arrays.empty(count, np.float64)
            kernel, *shape = geometry(self._mapping, job.size, count, threads)
            stream.start_clock()
            stream.launch(getattr(mappings, kernel), *shape, job, self._costs, state)
            stream.launch(
                mappings.price, -(-count // threads), threads, 0, self._true_costs, job.root, job.parents, costs
            )
            stream.stop_clock()
        return _Launch(stream, constructions, job, state, costs)

    def _finish(self, launch: _Launch, recipe: Recipe, wanted: Wanted) -> Built:
        stream, arrays, parents = launch.stream, self._gpu.arrays, launch.job.parents
        with stream.current():
            costs = stream.download(launch.costs)
            bound = wanted.bound(launch.costs, arrays)
            places = np.flatnonzero(costs <= bound)
            if len(places) < len(costs):
                parents = parents[arrays.flatnonzero(launch.costs <= bound)]
            built = Built(costs, places, stream.download(parents))
            count = int(np.clip(_CHECKED_WORK // launch.job.size**2, 1, _MOST_CHECKED))
            sample = np.union1d(np.linspace(len(costs) - 1, 0, count).astype(np.int64), costs.argmin())
            sampled = stream.download(launch.job.parents[arrays.asarray(sample)])
        self._require_same_as_cpu(recipe, launch.constructions[sample], sampled, costs[sample])
        if len(costs) == self._batch:
            change = min(2, _LAUNCH_SECONDS / max(stream.seconds(), 1e-6))
            self._batch = min(self._most, max(_FEWEST, int(self._batch * change)))
        return built

    def _require_same_as_cpu(self, recipe: Recipe, constructions: np.ndarray, parents: Any, costs: Any) -> None:
        expected = self._cpu.build(recipe, constructions)
        wrong = (parents != expected).any(axis=1) | (costs != price(self.network, expected))
        if wrong.any():
            raise SweepError(
                f"{self.device} and the CPU disagree on construction {constructions[wrong][0]}, so its launch was not "
                "stored. Report this with the output of `pew-sweep doctor`, and resume with --backend cpu"
            )

    def _launches(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted) -> Iterator[Built]:
        flying: deque[_Launch] = deque()
        started = finished = 0
        try:
            while finished < len(constructions):
                try:
                    while len(flying) < len(self._streams) and started < len(constructions):
                        flying.append(self._start(recipe, constructions[started : started + self._batch]))
                        started += len(flying[-1].constructions)
                    built = self._finish(flying[0], recipe, wanted)
                except MemoryError:
                    built = None
                if built is None:
                    # Outside the handler, whose traceback would keep the failed launch's arrays alive.
                    self._abandon(flying)
                    self._halve(len(constructions) - finished)
                    started = finished
                    continue
                flying.popleft()
                finished += len(built.costs)
                yield built
        finally:
            self._abandon(flying)

    def _abandon(self, flying: deque[_Launch]) -> None:
        for stream in self._streams:
            stream.synchronize()
        flying.clear()

    def _halve(self, left: int) -> None:
        self._gpu.release_memory()
        if min(self._batch, left) == 1:
            raise SweepError(f"{self.device} has no memory for even one construction: free some, or use --backend cpu")
        self._most = self._batch = min(self._batch, left) // 2
        notes.info(f"{self.device} ran out of memory; going on with {self._batch:,} constructions a launch")

    def build(self, recipe: Recipe, batches: Sequence[np.ndarray], wanted: Wanted) -> Iterator[Built]:
        with self._lock:
            launches = self._launches(recipe, np.concatenate(batches), wanted)
            pending: list[Built] = []
            for batch in batches:
                while sum(len(piece.costs) for piece in pending) < len(batch):
                    pending.append(next(launches))
                head, rest = _split(pending, len(batch))
                pending = [rest]
                yield head


def _split(pieces: list[Built], count: int) -> tuple[Built, Built]:
    """Join consecutive results, and cut them after `count` constructions."""
    offsets = np.cumsum([0, *(len(piece.costs) for piece in pieces)])
    places = np.concatenate([piece.places + offset for piece, offset in zip(pieces, offsets, strict=False)])
    costs, parents = (
        np.concatenate([piece.costs for piece in pieces]),
        np.concatenate([piece.parents for piece in pieces]),
    )
    cut = np.searchsorted(places, count)
    return Built(costs[:count], places[:cut], parents[:cut]), Built(costs[count:], places[cut:] - count, parents[cut:])
