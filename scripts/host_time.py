"""What a GPU's host spends on a construction, over what the CPU's kernel would. Needs Linux and the extra `dev`."""

import contextlib
import ctypes
import itertools
import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import psutil

import sweep
from pew_kernels.cuda import detect
from scripts.driver import StandIn
from scripts.driver.installing import c_library
from sweep.backends import resident
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from sweep.running import pools

_CORES = sorted(os.sched_getaffinity(0))
_FINE = sweep.Grid(b1="0:1:0.025", b2="0:1:0.1", criterion="negated", plc="off")
_MOVED = sweep.Grid(weights=1, b1="0.5:1:0.1", b2="0.25,0.5,1", criterion="negated", plc="all")
_ANSWER_SECONDS, _KERNEL_SECONDS, _KERNEL_WORK, _TICK_MICROSECONDS = 1.0, 0.5, 1 << 28, 1000


def _hold_to(cores: list[int]) -> None:
    for thread in psutil.Process().threads():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)


@contextlib.contextmanager
def _sampling(sampler: ctypes.CDLL) -> Iterator[None]:
    sampler.sample_every(_TICK_MICROSECONDS)
    try:
        yield
    finally:
        sampler.sample_every(0)


class _Case:
    def __init__(self, instance: sweep.Instance, capacity: int, grid: sweep.Grid) -> None:
        from scripts.driver import replaying

        self._instance, self._capacity, self._grid = instance, capacity, grid
        network, self._stage = network_of(instance), stages_of(grid, len(instance))[-1]
        self._device, method = replaying.AnsweringDevice(), self._stage.method
        answers = replaying.Answers(network, method, _ANSWER_SECONDS)
        self._make_backend = lambda *_: replaying.ReplayingBackend(network, method, self._device, answers)
        self._cpu, self._recipe = CpuBackend(network, method), self._stage.recipe(network, capacity)

    def _kernel_seconds(self) -> float:
        """For a construction on the CPU, over whole chunks."""
        start, built, chunks = time.thread_time(), 0, itertools.cycle(range(self._stage.chunks))
        while time.thread_time() - start < _KERNEL_SECONDS:
            batch = self._stage.indices(self._stage.units_of(next(chunks)))[: _KERNEL_WORK // len(self._instance) ** 2]
            built += len(self._cpu.build(self._recipe, batch, Wanted()).costs)
        return (time.thread_time() - start) / built

    def _host_seconds(self, keep: str, sampler: ctypes.CDLL) -> float:
        with (
            tempfile.TemporaryDirectory() as out,
            mock.patch.object(resident, "make_backend", self._make_backend),
            mock.patch.object(detect, "trial_failure", lambda: None),
            mock.patch.object(pools, "threads_for", lambda *_: 1),
            _sampling(sampler),
        ):
            start = time.process_time() - self._device.seconds
            sweep.run(self._instance, self._capacity, grid=self._grid, out=out, keep=keep, backend="cuda")
            return time.process_time() - self._device.seconds - start

    def row(self, keep: str, repeats: int) -> dict[str, Any]:
        self._host_seconds(keep, c_library("lock_sampler"))  # Builds the answers, and loads the kernels.
        self._kernel_seconds()
        sampler, count = (
            c_library("lock_sampler"),
            sum(each.units for each in stages_of(self._grid, len(self._instance))),
        )
        answering = self._device.seconds
        hosts, kernels = np.array(
            [(self._host_seconds(keep, sampler), self._kernel_seconds()) for _ in range(repeats)]
        ).T
        ticks, held = (ctypes.c_long.in_dll(sampler, name).value for name in ("ticks", "ticks_under_the_lock"))
        share = held / ticks * (1 + (self._device.seconds - answering) / hosts.sum())
        ratio = float(np.median(hosts / count / kernels))
        return {
            "terminals": len(self._instance) - 1,
            "plc": self._grid.plc,
            "keep": keep,
            "constructions": count,
            "kernel_microseconds": round(1e6 * float(np.median(kernels)), 2),
            "host_over_kernel": round(ratio, 4),
            "serial_over_kernel": round(float(ratio * share), 4),
        }


def host_rows(small: sweep.Instance, repeats: int, grid: sweep.Grid = _FINE) -> Iterator[dict[str, Any]]:
    """Whole sweeps on one core, through CuPy and the stand-in driver."""
    StandIn(executes=False)
    _hold_to(_CORES[:1])
    try:
        case = _Case(small, 5, grid)
        yield case.row("all", repeats)
        yield case.row("costs", repeats)
        yield _Case(sweep.generate(1000), 20, _MOVED).row("costs", 1)
    finally:
        _hold_to(_CORES)
