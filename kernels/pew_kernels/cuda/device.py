"""Every call that needs a real GPU. `simulator` offers the same methods without one."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import cupy
import cupyx
import numpy as np

from pew_kernels.cuda.toolchain import cuda

_OUT_OF_MEMORY = 2
"""The same code in the runtime and in the driver."""

# A stage's last launch is often small, and there is nothing that a user could do about it.
warnings.filterwarnings("ignore", ".*Grid size .* under-utilization")


def count_devices() -> int:
    return cupy.cuda.runtime.getDeviceCount()


def _for_numba(argument: Any) -> Any:
    if isinstance(argument, cupy.ndarray):
        return cuda.as_cuda_array(argument, sync=False)
    return type(argument)(*map(_for_numba, argument)) if isinstance(argument, tuple) else argument


class Stream:
    """One CUDA stream that orders both CuPy's work and Numba's."""

    def __init__(self) -> None:
        self._cupy = cupy.cuda.Stream(non_blocking=True)
        self._numba = cuda.external_stream(self._cupy.ptr)
        self._started, self._ended = cupy.cuda.Event(), cupy.cuda.Event()

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        """Send CuPy's work here, and raise MemoryError however a lack of memory is reported."""
        try:
            with self._cupy:
                yield
        except Exception as error:
            if _OUT_OF_MEMORY in (getattr(error, "status", None), getattr(error, "code", None)):
                raise MemoryError(str(error)) from error
            raise

    def launch(self, kernel: Any, blocks: int, threads: int, shared_bytes: int, *arguments: Any) -> None:
        kernel[blocks, threads, self._numba, shared_bytes](*map(_for_numba, arguments))

    def start_clock(self) -> None:
        self._started.record(self._cupy)

    def stop_clock(self) -> None:
        self._ended.record(self._cupy)

    def seconds(self) -> float:
        self._ended.synchronize()
        return cupy.cuda.get_elapsed_time(self._started, self._ended) / 1000

    def download(self, array: Any) -> np.ndarray:
        if not array.size:
            return np.empty(array.shape, array.dtype)
        pinned = cupyx.empty_pinned(array.shape, array.dtype)
        array.get(stream=self._cupy, out=pinned, blocking=True)
        return pinned

    def synchronize(self) -> None:
        self._cupy.synchronize()


class Device:
    """The first visible GPU."""

    arrays = cupy
    threads = 256

    def __init__(self) -> None:
        self.name = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()

    def stream(self) -> Stream:
        return Stream()

    def free_bytes(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def release_memory(self) -> None:
        cupy.get_default_memory_pool().free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()
