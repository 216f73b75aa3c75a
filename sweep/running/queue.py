"""The order in which missing chunks are handed out, and taking in the parts that come back."""

import heapq
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from pew_kernels.problem import MOST_DENSE_VERTICES
from sweep.backends.base import Wanted
from sweep.backends.resident import MOST_WORTH_A_MATRIX
from sweep.machine.budget import Budget
from sweep.plan.stage import Stage
from sweep.problem.case import Case
from sweep.problem.instance import has_matrix
from sweep.running.outcome import ANY_RANK
from sweep.running.task import Finished, Task
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, StageProgress
from sweep.store.pruning import is_beaten, release

PART_SECONDS = 22.0
"""With the chunks under way and the last write, a kill then loses less than half a minute."""
_INDEX_SECONDS = 20.0
_GRACE_SECONDS = 1.0
"""Past the time limit, for the first chunk of a run that resumes."""
_GPU_PART_WORK = 1 << 34
"""Constructions times vertices squared. A GPU builds less than this sooner than the host opens and closes a part."""
_GPU_PART_UNITS = 1 << 15
"""Enough to fill a launch of the kernels without a matrix."""


def grace_for_a_first_tree(size: int) -> float:
    """The seconds that it may take past the time limit. A large network's one construction could take an hour."""
    return math.inf if size <= MOST_DENSE_VERTICES else 5.0


def _planned_chunks(stage: Stage, on_a_gpu: bool) -> int:
    if not on_a_gpu:
        return stage.part_chunks
    return max(stage.part_chunks, max(_GPU_PART_WORK // stage.size**2, _GPU_PART_UNITS) // stage.chunk_size)


def _has_long_launches(case: Case) -> bool:
    """All trees of a GPU's launch come at its end, and later than one core's first."""
    return len(case.instance) > MOST_WORTH_A_MATRIX and not has_matrix(case.instance)


@dataclass
class _Line:
    """One stage's missing units."""

    case: Case
    progress: CaseProgress
    stage: StageProgress
    missing: deque[range]
    owed: bool
    """Whether it gets a task even after the deadline."""

    @property
    def units_left(self) -> int:
        return sum(map(len, self.missing))

    @property
    def chunks_left(self) -> int:
        return math.ceil(self.units_left / self.stage.stage.chunk_size)


class WorkQueue:
    """Hands out tasks from whichever stage is least far along, so that a run cut short has treated all alike.

    Past the deadline it hands out only a first chunk for each case that has no tree yet. Threads can share it.
    """

    def __init__(self, cases: list[tuple[Case, CaseProgress]], budget: Budget, on_rows: Callable[[int], None]) -> None:
        self._budget, self._on_rows, self._indexed = budget, on_rows, time.monotonic()
        self._changed, self.stopped = threading.Condition(), threading.Event()
        self._due = time.monotonic() + budget.until_deadline
        self._excused = 0.0
        """The longest that a task has spent compiling. In another process, that does not stop the budget's clock."""
        self._lines: dict[tuple[tuple[str, int], str], _Line] = {}
        self._ready: list[tuple[bool, float, int, _Line]] = []
        self._held: dict[tuple[str, int], list[Part]] = {case.key: [] for case, _ in cases}
        self._order, self._out = itertools.count(), 0
        for case, progress in cases:
            needs_tree = progress.best is None
            for stage in progress.stages.values():
                if not stage.complete:
                    self._lines[case.key, stage.stage.name] = _Line(
                        case, progress, stage, deque(stage.gaps()), needs_tree
                    )
                    needs_tree = False
        self._blocked = list(self._lines.values())
        self._unblock()
        if self._ready and self._ready[0][0]:
            # However short the limit, every run gets somewhere.
            line = heapq.heappop(self._ready)[-1]
            line.owed = True
            self._push(line)

    def _push(self, line: _Line) -> None:
        if line.missing:
            share = 1 - line.units_left / len(line.stage.share)
            heapq.heappush(self._ready, (not line.owed, line.stage.stage.moved + share, next(self._order), line))

    def _unblock(self) -> None:
        waiting, self._blocked = self._blocked, []
        for line in waiting:
            if line.stage.stage.needs_best_mover and line.progress.best_mover(line.stage.stage) is None:
                self._blocked.append(line)
            else:
                self._push(line)

    @property
    def left(self) -> float:
        """Seconds to the time limit, which does not count compiling."""
        return max(self._budget.until_deadline, self._due + self._excused - time.monotonic())

    @property
    def has_task(self) -> bool:
        """Whether `take` would give a task. Tasks that finish can bring new ones."""
        with self._changed:
            return bool(self._ready) and not self.stopped.is_set() and (not self._ready[0][0] or self.left > 0)

    def has_tree(self, task: Task) -> bool:
        return self._lines[task.part.key, task.part.stage.name].progress.best is not None

    def _next_units(self, line: _Line, planned_chunks: int, takers: int) -> range:
        size, first_chunk = line.stage.stage.chunk_size, line.missing[0].start // line.stage.stage.chunk_size
        end_chunk = (first_chunk // planned_chunks + 1) * planned_chunks
        if takers > 1 and len(self._ready) < takers:
            supply = line.chunks_left + sum(other.chunks_left for *_, other in self._ready)
            end_chunk = min(end_chunk, first_chunk + math.ceil(supply / takers))
        gap = line.missing.popleft()
        if rest := range(end_chunk * size, gap.stop):
            line.missing.appendleft(rest)
        return range(gap.start, min(gap.stop, rest.start))

    def take(self, takers: int = 1, on_a_gpu: bool = False) -> Task | None:
        """Where several `takers` share the work and little is left, parts are cut smaller, so that all have some."""
        with self._changed:
            if not self.has_task:
                return None
            line = heapq.heappop(self._ready)[-1]
            case, progress, stage = line.case, line.progress, line.stage.stage
            is_urgent = on_a_gpu and line.owed and self._budget.timed and _has_long_launches(case)
            units = self._next_units(line, 1 if is_urgent else _planned_chunks(stage, on_a_gpu), takers)
            grace = _GRACE_SECONDS if progress.best else grace_for_a_first_tree(stage.size)
            grace = grace if line.owed else 0.0
            seconds, line.owed = min(PART_SECONDS, takers * self.left / (len(self._ready) + 1)), False
            self._push(line)
            self._out += 1
            part, wanted = (
                Part(progress.folder.storage, case.key, stage, units.start),
                Wanted(progress.keep, progress.threshold),
            )
            about = progress.folder.manifest.origin(case.key, stage.piece.layer), progress.best_mover(stage)
            times = seconds, max(0.0, self.left), grace
            return Task(part, units.stop, *about, wanted, _to_beat(progress, stage), *times, is_urgent)

    def wait_for_task(self, on_a_gpu: bool = False) -> Task | None:
        """None once no task can come any more."""
        with self._changed:
            self._changed.wait_for(lambda: self.has_task or not self._out or self.stopped.is_set())
            return self.take(on_a_gpu=on_a_gpu)

    def _take_in(self, progress: CaseProgress, part: Part, finished: Finished) -> None:
        """Commit a part, and publish the held ones that it beats."""
        stored, held = progress.commit(part, *finished[:3]), self._held[part.key]
        with self._changed:
            progress.add(part, stored)
            held += [replace(part, is_held=True)] * stored.is_held
            beaten = [each for each in held if is_beaten(progress, each)]
            held[:] = [each for each in held if each not in beaten]
        for each in beaten:
            released = release(progress, each)
            with self._changed:
                progress.add(each, released)

    def finish(self, task: Task, finished: Finished | None) -> None:
        line = self._lines[task.part.key, task.part.stage.name]
        if finished is None:  # Its time was over, so its chunks are left for a resume.
            with self._changed:
                self._out -= 1
                self._changed.notify_all()
            return
        self._take_in(line.progress, task.part, finished)
        with self._changed:
            self._out, self._excused = self._out - 1, max(self._excused, finished.compiling)
            if finished.record.stop < task.stop:
                was_empty = not line.missing
                line.missing.appendleft(range(finished.record.stop, task.stop))
                if was_empty:
                    self._push(line)
            if line.stage.complete:
                self._unblock()
            self._changed.notify_all()
            if time.monotonic() - self._indexed > _INDEX_SECONDS:
                for other in self._lines.values():
                    other.progress.save_index()
                self._indexed = time.monotonic()
            self._on_rows(finished.record.rows)

    def stop(self) -> None:
        self.stopped.set()
        with self._changed:
            self._changed.notify_all()


def _to_beat(progress: CaseProgress, stage: Stage) -> tuple[float, int, int]:
    """The case's cheapest row, as a rank within this stage. Among ties the earliest stage wins."""
    if (best := progress.best) is None or best.cost == math.inf:
        return ANY_RANK
    if best.tree_id < stage.first_id:
        return best.cost, -1, 0
    return best.rank if stage.has_id(best.tree_id) else (best.cost, stage.size, 0)
