"""Every call that needs a real GPU. `host.HostDevice` offers the same methods without one."""

import contextlib
import operator
import queue
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np

from pew_kernels.cuda.card import Card
from pew_kernels.cuda.compiler import flattened, machine_code, ptx_of
from pew_kernels.cuda.variants import Launch, Variant

_OUT_OF_MEMORY = 2
"""The same code in the runtime and in the driver."""
_PIECE_BYTES, _MOST_STAGED_BYTES = 1 << 22, 1 << 25
"""Of pinned memory, which CuPy's pool keeps once it has had it: for one copy, and for one thread's."""
_KEPT_KERNELS = 64
_address_of = operator.attrgetter("data.ptr")


def count_devices() -> int:
    return cupy.cuda.runtime.getDeviceCount()


def _lacks_memory(error: Exception) -> bool:
    # Some of NVIDIA's packages raise errors that have only a text.
    coded = _OUT_OF_MEMORY in (getattr(error, "status", None), getattr(error, "code", None))
    return coded or bool(re.search("out.of.memory|ErrorMemoryAllocation", str(error), re.IGNORECASE))


class _Queued(threading.local):
    """What this thread's stream may still read or write. CuPy would hand it out again once Python lets go of it."""

    def __init__(self) -> None:
        self.memory: list[Any] = []
        self.staged_bytes = 0

    def release(self) -> None:
        self.memory.clear()
        self.staged_bytes = 0


class Device:
    """The first visible GPU. Threads can share it, and all instances do, so that memory is pooled once."""

    def __init__(self) -> None:
        facts = cupy.cuda.runtime.getDeviceProperties(0)
        self.name = facts["name"].decode()
        self.card = Card(
            architecture=10 * facts["major"] + facts["minor"],
            most_warps=facts["maxThreadsPerMultiProcessor"] // facts["warpSize"],
            most_blocks=facts["maxBlocksPerMultiProcessor"],
            shared_bytes=facts["sharedMemPerMultiprocessor"],
            reserved_bytes=facts["reservedSharedMemPerBlock"],
        )
        self.resident_threads = facts["multiProcessorCount"] * facts["maxThreadsPerMultiProcessor"]
        self._idle_streams: queue.LifoQueue[Any] = queue.LifoQueue()
        self._kernels: dict[Variant, Any] = {}
        self._queued = _Queued()

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """Give this thread a stream of its own, and raise MemoryError however a lack of memory is reported.

        What a session uploads or launches is ready for other threads only after `wait` or `download`. Until
        then the device holds on to every array that was given to it, so callers need not.
        """
        try:
            try:
                stream = self._idle_streams.get_nowait()
            except queue.Empty:
                stream = cupy.cuda.Stream(non_blocking=True)
            try:
                with stream:
                    yield
            finally:
                try:
                    if self._queued.memory:
                        stream.synchronize()
                finally:
                    self._queued.release()
                self._idle_streams.put(stream)
        except Exception as error:
            if _lacks_memory(error):
                raise MemoryError(str(error)) from error
            raise

    def wait(self) -> None:
        # A blocking event sleeps, where a stream's own wait would spin on a core that has pages to write.
        done = cupy.cuda.Event(block=True, disable_timing=True)
        done.record()
        done.synchronize()
        self._queued.release()

    def empty(self, shape: tuple[int, ...], dtype: type) -> Any:
        return cupy.empty(shape, dtype)

    def fill(self, target: Any, values: np.ndarray) -> None:
        # In pieces, since `cupy.asarray` would pin as much memory as the whole takes.
        content = np.ascontiguousarray(values, target.dtype).reshape(-1).view(np.uint8)
        for start in range(0, len(content), _PIECE_BYTES):
            if self._queued.staged_bytes >= _MOST_STAGED_BYTES:
                self.wait()
            piece = content[start : start + _PIECE_BYTES]
            pinned = cupy.cuda.alloc_pinned_memory(len(piece))
            np.frombuffer(pinned, np.uint8, len(piece))[:] = piece
            self._queued.memory += target, pinned
            self._queued.staged_bytes += len(piece)
            (target.data + start).copy_from_host_async(pinned.ptr, len(piece), cupy.cuda.get_current_stream())

    def upload(self, values: np.ndarray) -> Any:
        target = cupy.empty(values.shape, values.dtype)
        self.fill(target, values)
        return target

    def set_bytes(self, array: Any, byte: int) -> None:
        self._queued.memory.append(array)
        array.data.memset_async(byte, array.nbytes, cupy.cuda.get_current_stream())

    def download(self, *arrays: Any) -> list[np.ndarray]:
        """Once all that this session queued is done."""
        self.wait()
        return [array.get(stream=cupy.cuda.get_current_stream()) for array in arrays]

    def seconds_of(self, queue: Callable[[], object]) -> float:
        """The device's own time for the work that a function queues."""
        start, end = cupy.cuda.Event(block=True), cupy.cuda.Event(block=True)
        start.record()
        queue()
        end.record()
        end.synchronize()
        self._queued.release()
        return cupy.cuda.get_elapsed_time(start, end) / 1000

    def launch(self, launch: Launch, *arguments: Any) -> None:
        if (kernel := self._kernels.get(launch.variant)) is None:
            ptx, module = ptx_of(launch.variant, self.card.architecture, arguments), cupy.cuda.function.Module()
            module.load(machine_code(ptx, self.card.architecture))
            kernel = module.get_function(re.findall(r"\.entry\s+([\w$]+)", ptx)[0])
            self._kernels = dict(list(self._kernels.items())[-_KEPT_KERNELS:]) | {launch.variant: kernel}
        parameters = tuple(flattened(arguments, _address_of))  # CuPy passes Python's integers as 64 bits.
        self._queued.memory += kernel, arguments
        kernel((launch.blocks,), (launch.threads,), parameters, shared_mem=launch.shared_bytes)

    def free_bytes(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def release_memory(self) -> None:
        cupy.get_default_memory_pool().free_all_blocks()
