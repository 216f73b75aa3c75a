"""What a worker is sent, and how its threads turn that into a part."""

import contextlib
import functools
import math
import os
import platform
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from pew_kernels.dropping import Dropped, dropped_when
from sweep.backends.base import Backend, Wanted
from sweep.backends.choice import Choice
from sweep.backends.resident import Resident
from sweep.machine.budget import now
from sweep.plan.chunk import Chunks
from sweep.running.outcome import Encoder, Outcome
from sweep.running.writing import write_part
from sweep.store.parts import Part, Record
from sweep.store.storage import Staged
from sweep.version import build_id

_THREADS_A_PART = 4


@dataclass(frozen=True, eq=False)
class Task:
    """Chunks of one stage. It carries no matrix: a worker reads the instance from the store, once."""

    part: Part
    stop: int
    """The unit after its last."""
    origin: dict[str, str]
    best_mover: int | None
    wanted: Wanted
    to_beat: tuple[float, int, int]
    """Where one tree is kept, the rank that a row must be below."""
    seconds: float
    """After working this long, the part ends early, so that a kill loses little."""
    left: float
    """Until the run's time limit, at which chunks in progress are dropped."""
    grace: float = 0.0
    """How much longer the first chunk may take."""
    is_urgent: bool = False
    """Whether the CPU is to build it in place of a GPU, where that is allowed."""


class Finished(NamedTuple):
    record: Record
    rows: Staged
    trees: Staged | None
    seconds: float
    compiling: float


class Crew:
    """A process's threads, which build and encode the chunks of all its tasks.

    While one task finishes its files, the next already has its `turn` to hand in chunks, so no core or device waits.
    """

    def __init__(self, threads: int) -> None:
        self.threads, self.turn = threads, threading.Semaphore(tasks_at_once(threads) - 1)
        self.submit = ThreadPoolExecutor(threads, "pew-sweep").submit
        self._device_free_at, self._timing = -math.inf, threading.Lock()

    def busy_since(self, began: float, backend: Backend) -> float:
        """The seconds of a build that has just ended. Threads queue for a device, so there no moment counts twice."""
        if backend.name == "cpu":
            return now() - began
        with self._timing:
            began, self._device_free_at = max(began, self._device_free_at), now()
            return self._device_free_at - began


def tasks_at_once(threads: int) -> int:
    return 1 + -(-threads // _THREADS_A_PART)


crew_of = functools.cache(Crew)
if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=crew_of.cache_clear)


def _built_by(backend: Backend) -> dict[str, str]:
    versions = {module.__name__: module.__version__ for module in (numba, np)}
    python = platform.python_version()
    return {"pew-sweep": build_id(), "python": python, **versions, "backend": backend.name, "device": backend.device}


class _Clock:
    """Says when a task must stop."""

    def __init__(self, task: Task, is_stopped: Callable[[], bool], has_tree: Callable[[], bool]) -> None:
        self._task, self._is_stopped, self._has_tree = task, is_stopped, has_tree
        self.started = now()

    def is_past(self, is_first: bool) -> bool:
        is_excused = is_first and (self._task.grace < math.inf or not self._has_tree())
        allowed = self._task.left + (self._task.grace if is_excused else 0)
        return self._is_stopped() or now() > self.started + allowed


def _outcomes(task: Task, backend: Backend, encoder: Encoder, crew: Crew, clock: _Clock) -> Iterator[Outcome]:
    """In order, with a bounded number under way, until the task ends or its time is over."""
    stage, start = task.part.stage, task.part.start
    step = -(-backend.least_batch // stage.chunk_size)
    waiting: deque[Future[Outcome | None]] = deque()

    def work(units: range, began: float) -> Outcome | None:
        is_first = units.start == start
        if clock.is_past(is_first) or (not is_first and now() > began + task.seconds):
            return None
        chunks = Chunks(stage, units)
        with contextlib.suppress(Dropped), dropped_when(lambda: clock.is_past(is_first)):
            building = now()
            built = backend.build(encoder.recipe, chunks.constructions, encoder.wanted, chunks.construction_starts)
            return encoder.encode(chunks, built, crew.busy_since(building, backend))
        return None

    try:
        with crew.turn:
            began = now()
            for units in stage.cut(range(start, task.stop), step):
                waiting.append(crew.submit(work, units, began))
                if len(waiting) > crew.threads + 1:
                    if not (outcome := waiting.popleft().result()):
                        return
                    yield outcome
        while waiting and (outcome := waiting.popleft().result()):
            yield outcome
    finally:
        for future in waiting:
            future.cancel()


def execute(
    task: Task,
    resident: Resident,
    choice: Choice,
    threads: int,
    is_stopped: Callable[[], bool] = bool,
    has_tree: Callable[[], bool] = bool,
) -> Finished | None:
    """Build chunks, and stage their part. Only the client commits it, so a task that comes late does no harm.

    None where even the first chunk was dropped. An endless grace ends once another task has given the case a tree.
    """
    part, started = task.part, time.monotonic()
    clock, view = _Clock(task, is_stopped, has_tree), resident.view
    if task.is_urgent and choice.may_fall_back:
        choice = Choice("cpu", "a first tree is due")
    try:
        with dropped_when(lambda: clock.is_past(True)):
            backend = resident.backend(part.stage.method, choice, part.stage.units, task.left)
    except Dropped:
        return None
    recipe = part.stage.recipe(view.network, part.key[1], task.best_mover)
    encoder = Encoder(part.key, part.stage, view, recipe, task.wanted, task.to_beat)
    with contextlib.closing(_outcomes(task, backend, encoder, crew_of(threads), clock)) as outcomes:  # type: ignore[type-var]
        written = write_part(part, encoder, outcomes, task.origin, _built_by(backend))
    working, seconds = now() - clock.started, time.monotonic() - started
    return written and Finished(*written, seconds, max(0.0, seconds - working))
