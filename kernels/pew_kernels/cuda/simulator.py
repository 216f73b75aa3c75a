"""What `device` offers, for Numba's CUDA simulator, with NumPy standing in for CuPy."""

import contextlib
import threading
import time
from typing import Any

import numpy as np

_ONE_KERNEL_AT_A_TIME = threading.Lock()


class Stream:
    def current(self) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    def launch(self, kernel: Any, blocks: int, threads: int, shared_bytes: int, *arguments: Any) -> None:
        # The simulator writes every array back, so it cannot take a read-only one.
        arguments = tuple(np.require(a, requirements="W") if isinstance(a, np.ndarray) else a for a in arguments)
        with _ONE_KERNEL_AT_A_TIME:
            kernel[blocks, threads, 0, shared_bytes](*arguments)

    def start_clock(self) -> None:
        self._started = time.perf_counter()

    def stop_clock(self) -> None:
        self._ended = time.perf_counter()

    def seconds(self) -> float:
        return self._ended - self._started

    def download(self, array: np.ndarray) -> np.ndarray:
        return array.copy()

    def synchronize(self) -> None:
        """Launches have ended by the time they return."""


class Device:
    arrays = np
    threads = 4
    """Each is a Python thread, and a barrier costs milliseconds."""

    name = "CUDA simulator"

    def stream(self) -> Stream:
        return Stream()

    def free_bytes(self) -> int:
        return 1 << 28

    def release_memory(self) -> None:
        """NumPy keeps no pool."""
