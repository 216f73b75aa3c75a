"""Every call that needs a real GPU. `host.HostDevice` offers the same methods without one."""

import contextlib
import queue
import re
from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np

from pew_kernels.cuda.compiler import flattened, machine_code, ptx_of
from pew_kernels.cuda.variants import Launch, Variant, warp_of

_OUT_OF_MEMORY = 2
"""The same code in the runtime and in the driver."""
_BYTES_AT_ONCE = 1 << 26


def count_devices() -> int:
    return cupy.cuda.runtime.getDeviceCount()


def _lacks_memory(error: Exception) -> bool:
    # Some of NVIDIA's packages raise errors that have only a text.
    coded = _OUT_OF_MEMORY in (getattr(error, "status", None), getattr(error, "code", None))
    return coded or bool(re.search("out.of.memory|ErrorMemoryAllocation", str(error), re.IGNORECASE))


class Device:
    """The first visible GPU. Threads can share it, and all instances do, so that memory is pooled once."""

    def __init__(self) -> None:
        facts = cupy.cuda.runtime.getDeviceProperties(0)
        self.name, self.architecture = facts["name"].decode(), 10 * facts["major"] + facts["minor"]
        self.warp = warp_of(self.architecture)
        self.resident_threads = facts["multiProcessorCount"] * facts["maxThreadsPerMultiProcessor"]
        self._idle_streams: queue.LifoQueue[Any] = queue.LifoQueue()
        self._kernels: dict[Variant, Any] = {}

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """Give this thread a stream of its own, and raise MemoryError however a lack of memory is reported."""
        try:
            try:
                stream = self._idle_streams.get_nowait()
            except queue.Empty:
                stream = cupy.cuda.Stream(non_blocking=True)
            try:
                with stream:
                    yield
                    self._wait()
            finally:
                self._idle_streams.put(stream)
        except Exception as error:
            if _lacks_memory(error):
                raise MemoryError(str(error)) from error
            raise

    def _wait(self) -> None:
        # A blocking event sleeps, where a stream's own wait would spin on a core that has pages to write.
        done = cupy.cuda.Event(block=True, disable_timing=True)
        done.record()
        done.synchronize()

    def empty(self, shape: tuple[int, ...], dtype: type) -> Any:
        return cupy.empty(shape, dtype)

    def fill(self, target: Any, values: np.ndarray) -> None:
        # `cupy.asarray` would copy through pinned memory, which its pool then keeps.
        step = max(1, _BYTES_AT_ONCE * len(values) // max(1, values.nbytes))
        for start in range(0, len(values), step):
            piece = np.ascontiguousarray(values[start : start + step])
            target[start : start + step].set(piece, stream=cupy.cuda.get_current_stream())

    def upload(self, values: np.ndarray) -> Any:
        target = cupy.empty(values.shape, values.dtype)
        self.fill(target, values)
        return target

    def download(self, array: Any, rows: np.ndarray | None = None) -> np.ndarray:
        """An array, or some of its rows, once all that this session queued is done."""
        if rows is not None:
            array = array.take(self.upload(rows), axis=0)
        self._wait()
        return array.get(stream=cupy.cuda.get_current_stream())

    def launch(self, launch: Launch, *arguments: Any) -> None:
        if launch.variant not in self._kernels:
            ptx, module = ptx_of(launch.variant, self.architecture, arguments), cupy.cuda.function.Module()
            module.load(machine_code(ptx, self.architecture))
            self._kernels.setdefault(launch.variant, module.get_function(re.findall(r"\.entry\s+([\w$]+)", ptx)[0]))
        parameters = tuple(np.int64(item) if isinstance(item, int) else item for item in flattened(arguments))
        parameters = tuple(np.uint64(item.data.ptr) if isinstance(item, cupy.ndarray) else item for item in parameters)
        self._kernels[launch.variant]((launch.blocks,), (launch.threads,), parameters, shared_mem=launch.shared_bytes)

    def free_bytes(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def release_memory(self) -> None:
        cupy.get_default_memory_pool().free_all_blocks()
