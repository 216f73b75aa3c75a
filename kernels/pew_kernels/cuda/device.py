"""Every call that needs a real GPU. `host.HostDevice` offers the same methods without one."""

import contextlib
import operator
import queue
import re
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np

from pew_kernels.cuda.card import Card
from pew_kernels.cuda.compiler import flattened, machine_code, ptx_of
from pew_kernels.cuda.variants import Launch, Variant

_OUT_OF_MEMORY = 2
"""The same code in the runtime and in the driver."""
_address_of = operator.attrgetter("data.ptr")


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

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """Give this thread a stream of its own, and raise MemoryError however a lack of memory is reported.

        What a session uploads or launches is ready for other threads only after `wait` or `download`.
        """
        try:
            try:
                stream = self._idle_streams.get_nowait()
            except queue.Empty:
                stream = cupy.cuda.Stream(non_blocking=True)
            try:
                with stream:
                    yield
            except BaseException:
                stream.synchronize()  # What was queued must not outlive the arrays that it uses.
                raise
            finally:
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

    def empty(self, shape: tuple[int, ...], dtype: type) -> Any:
        return cupy.empty(shape, dtype)

    def fill(self, target: Any, values: np.ndarray) -> None:
        # `cupy.asarray` would copy through pinned memory, which its pool then keeps.
        values = np.ascontiguousarray(values, target.dtype)
        target.data.copy_from_host_async(values.ctypes.data, values.nbytes, cupy.cuda.get_current_stream())

    def upload(self, values: np.ndarray) -> Any:
        target = cupy.empty(values.shape, values.dtype)
        self.fill(target, values)
        return target

    def set_bytes(self, array: Any, byte: int) -> None:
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
        return cupy.cuda.get_elapsed_time(start, end) / 1000

    def launch(self, launch: Launch, *arguments: Any) -> None:
        if (kernel := self._kernels.get(launch.variant)) is None:
            ptx, module = ptx_of(launch.variant, self.card.architecture, arguments), cupy.cuda.function.Module()
            module.load(machine_code(ptx, self.card.architecture))
            kernel = self._kernels.setdefault(
                launch.variant, module.get_function(re.findall(r"\.entry\s+([\w$]+)", ptx)[0])
            )
        parameters = tuple(flattened(arguments, _address_of))  # CuPy passes Python's integers as 64 bits.
        kernel((launch.blocks,), (launch.threads,), parameters, shared_mem=launch.shared_bytes)

    def free_bytes(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def release_memory(self) -> None:
        cupy.get_default_memory_pool().free_all_blocks()
