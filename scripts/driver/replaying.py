"""The real CUDA back end over a stand-in whose kernels do nothing. The CPU supplies what they would have built."""

import contextlib
import ctypes
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.cuda.device import Device
from pew_kernels.cuda.variants import Launch
from pew_kernels.problem import DenseNetwork, Method, Recipe
from pew_kernels.trees import first_twins, price
from sweep.backends.base import Built, Wanted
from sweep.backends.cuda import CudaBackend
from sweep.errors import SweepError

_MOST_WORK = 1 << 28
"""Constructions times vertices squared that are built for a batch. The rest repeat them."""


class Answer(NamedTuple):
    parents: np.ndarray
    costs: np.ndarray
    twins: np.ndarray


def _on_host(array: Any) -> np.ndarray:
    memory = (ctypes.c_char * array.nbytes).from_address(array.data.ptr)
    return np.frombuffer(memory, array.dtype).reshape(array.shape)


class Answers:
    """Built once, by the CPU's kernel. Once that has taken `seconds`, further launches get earlier trees."""

    def __init__(self, network: DenseNetwork, method: Method, seconds: float) -> None:
        self._network, self._builder, self._allowed = network, CpuBuilder(network, method.scheme), seconds
        self._known: dict[Any, Answer] = {}
        self._built: list[np.ndarray] = []
        self._seconds = 0.0

    def _trees(self, recipe: Recipe, batch: np.ndarray) -> np.ndarray:
        size = len(self._network.demands)
        if self._seconds > self._allowed:
            return np.resize(max(self._built, key=len), (len(batch), size))
        self._builder.build(recipe, batch[:1])  # Loads the kernel.
        start = time.thread_time()
        self._built.append(parents := self._builder.build(recipe, batch[: _MOST_WORK // size**2]))
        self._seconds += time.thread_time() - start
        return np.resize(parents, (len(batch), size))

    def of(self, recipe: Recipe, constructions: np.ndarray, starts: Sequence[int]) -> Answer:
        key = (recipe.move_count, int(constructions[0]), *starts)
        if key not in self._known and self._seconds > self._allowed:
            key = (0, -1, *starts)
        if key not in self._known:
            trees = [self._trees(recipe, batch) for batch in np.split(constructions, starts[1:-1])]
            twins = np.concatenate([start + first_twins(each) for start, each in zip(starts, trees, strict=False)])
            self._known[key] = Answer(
                parents := np.vstack(trees), price(self._network, parents), twins.astype(np.int32)
            )
        return self._known[key]


class AnsweringDevice(Device):
    """Writes a thread's `answer` where the kernels would have. That takes `seconds`, which are not the host's."""

    def __init__(self) -> None:
        super().__init__()
        self.thread, self.seconds = threading.local(), 0.0

    def launch(self, launch: Launch, *arguments: Any) -> None:
        super().launch(launch, *arguments)
        start = time.thread_time()
        if launch.variant.kind == "finish":
            *_, costs, _places = arguments
            np.copyto(_on_host(costs), self.thread.answer.costs)
        elif launch.variant.kind == "gather":
            source, rows, _shift, out = arguments
            if source.shape == self.thread.answer.parents.shape:
                self.thread.answer.parents.take(_on_host(rows), axis=0, out=_on_host(out), mode="clip")
            else:
                np.copyto(_on_host(out).view(np.int32).ravel(), self.thread.answer.twins)
        self.seconds += time.thread_time() - start


class ReplayingBackend(CudaBackend):
    def __init__(self, network: DenseNetwork, method: Method, device: AnsweringDevice, answers: Answers) -> None:
        super().__init__(network, method, device=device)
        self._answers = answers

    def _launch(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int]) -> Built:
        self._gpu.thread.answer = self._answers.of(recipe, constructions, starts)
        return super()._launch(recipe, constructions, wanted, starts)

    def _require_same_as_cpu(self, *launch: Any) -> None:  # type: ignore[override]
        with contextlib.suppress(SweepError):  # The check is part of the work, but earlier trees fail it.
            super()._require_same_as_cpu(*launch)
