"""What `device.Device` offers, with the host's memory and Python threads standing in for a GPU's."""

import contextlib
import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pew_kernels.cuda.card import Card
from pew_kernels.cuda.compiler import machine_code, ptx_of
from pew_kernels.cuda.language import simulator
from pew_kernels.cuda.variants import Launch


class HostDevice:
    name = "CUDA simulator"
    card = Card(70, 64, 32, 164 * 1024, 1024, lanes=simulator.WARP)
    resident_threads = 64

    def session(self) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    def empty(self, shape: tuple[int, ...], dtype: type) -> Any:
        return np.full(shape, 99, dtype)  # Not zeros, which a GPU does not promise either.

    def fill(self, target: Any, values: np.ndarray) -> None:
        target[...] = values

    def upload(self, values: np.ndarray) -> Any:
        return np.array(values, order="C")

    def set_bytes(self, array: Any, byte: int) -> None:
        array.view(np.uint8)[...] = byte

    def wait(self) -> None:
        """Every launch has ended when its call returns."""

    def download(self, *arrays: Any) -> list[np.ndarray]:
        return [array.copy() for array in arrays]

    def seconds_of(self, queue: Callable[[], object]) -> float:
        start = time.perf_counter()
        queue()
        return time.perf_counter() - start

    def launch(self, launch: Launch, *arguments: Any) -> None:
        kernel = launch.variant.define()
        with ThreadPoolExecutor(launch.threads if launch.variant.cooperates else 1) as threads:
            for number in range(launch.blocks):
                block = simulator.Block(number, launch.threads, launch.shared_bytes)
                list(
                    threads.map(functools.partial(block.run, kernel=kernel, arguments=arguments), range(launch.threads))
                )

    def free_bytes(self) -> int:
        return 1 << 30

    def release_memory(self) -> None:
        """NumPy keeps no pool."""


class CompilingDevice(HostDevice):
    """Puts each launch's kernel in the cache, and runs nothing."""

    def __init__(self, card: Card) -> None:
        self.card = card

    def launch(self, launch: Launch, *arguments: Any) -> None:
        machine_code(ptx_of(launch.variant, self.card.architecture, arguments), self.card.architecture)
