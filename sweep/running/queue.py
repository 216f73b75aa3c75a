"""The order in which missing chunks are handed out."""

import heapq
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sweep.backends.base import Wanted
from sweep.plan.stage import Stage
from sweep.problem.case import Case
from sweep.problem.instance import fingerprint_of
from sweep.running.task import Task
from sweep.store.parts import Part, Summary
from sweep.store.progress import CaseProgress, StageProgress

_SEVERAL_CHUNKS = 4
_GPU_CONSTRUCTIONS = 4096
_REMOTE_WORK = 1 << 30
_LONG_STAGE_CHUNKS = 256


@dataclass
class _Line:
    """One stage's missing chunks."""

    case: Case
    progress: CaseProgress
    stage: StageProgress
    missing: Iterator[int]
    handed_out: int
    owed: int
    """How many chunks are handed out even after the deadline."""


class WorkQueue:
    """Hands out tasks from whichever stage is least far along, so that a run cut short has treated all alike.

    Past the deadline it hands out only damaged chunks, and a first chunk for each case that has no tree yet.
    Threads can share it.
    """

    def __init__(self, cases: list[tuple[Case, CaseProgress]], deadline: float, on_rows: Callable[[int], None]) -> None:
        self._deadline, self._on_rows = deadline, on_rows
        self._lock = threading.Lock()
        self._stopped = False
        self._progress = {case.key: progress for case, progress in cases}
        self._ready: list[tuple[bool, float, int, _Line]] = []
        self._blocked: list[_Line] = []
        self._order = itertools.count()
        for case, progress in cases:
            needs_tree = progress.best is None
            for stage in progress.stages.values():
                if not stage.complete:
                    self._blocked.append(_make_line(case, progress, stage, needs_tree))
                    needs_tree = False
        self._unblock()
        if self._ready and self._ready[0][0]:
            # However short the limit, every run gets somewhere.
            line = heapq.heappop(self._ready)[-1]
            line.owed = 1
            self._push(line)

    def _push(self, line: _Line) -> None:
        if line.handed_out < line.stage.stage.chunks:
            share = line.handed_out / line.stage.stage.chunks
            heapq.heappush(self._ready, (line.owed <= 0, line.stage.stage.moved + share, next(self._order), line))

    def _unblock(self) -> None:
        waiting, self._blocked = self._blocked, []
        for line in waiting:
            if line.stage.stage.needs_best_mover and line.progress.best_mover(line.stage.stage) is None:
                self._blocked.append(line)
            else:
                self._push(line)

    def _can_hand_out(self) -> bool:
        return bool(self._ready) and not self._stopped and (not self._ready[0][0] or not self.overdue)

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= self._deadline

    @property
    def has_task(self) -> bool:
        """Whether `take` would give a task. Tasks that finish can bring new ones."""
        with self._lock:
            return self._can_hand_out()

    def take(self, for_gpu: bool, remote: bool = False) -> Task | None:
        with self._lock:
            if not self._can_hand_out():
                return None
            line = heapq.heappop(self._ready)[-1]
            case, progress, stage = line.case, line.progress, line.stage.stage
            count = 1 if self.overdue else _chunks_a_task(stage, for_gpu, remote)
            parts = tuple(Part(progress.store, case.key, stage, i) for i in itertools.islice(line.missing, count))
            line.handed_out, line.owed = line.handed_out + len(parts), line.owed - len(parts)
            self._push(line)
            wanted = Wanted(progress.keep, progress.threshold)
            return Task(parts, fingerprint_of(case.instance), case.binding_capacity, progress.best_mover(stage), wanted)

    def finish(self, task: Task, summaries: list[Summary]) -> None:
        with self._lock:
            progress = self._progress[task.parts[0].key]
            for part, summary in zip(task.parts, summaries, strict=True):
                progress.add(part, summary)
            if progress.stages[task.parts[0].stage.name].complete:
                self._unblock()
            self._on_rows(sum(summary.rows for summary in summaries))

    def stop(self) -> None:
        self._stopped = True


def _chunks_a_task(stage: Stage, for_gpu: bool, remote: bool) -> int:
    if for_gpu:  # Enough to fill its launches, and to write one chunk while it builds the next.
        return max(_SEVERAL_CHUNKS, _GPU_CONSTRUCTIONS // stage.chunk_size)
    if remote and stage.chunks >= _LONG_STAGE_CHUNKS:  # Enough to outweigh the trip through the scheduler.
        return max(1, min(_SEVERAL_CHUNKS, _REMOTE_WORK // (stage.chunk_size * stage.size**2)))
    return 1


def _make_line(case: Case, progress: CaseProgress, stage: StageProgress, needs_tree: bool) -> _Line:
    damaged = [item.part.chunk for item in progress.damage if item.part and item.part.stage is stage.stage]
    taken = {*stage.costs, *damaged}
    missing = itertools.chain(damaged, (chunk for chunk in range(stage.stage.chunks) if chunk not in taken))
    return _Line(case, progress, stage, missing, len(stage.costs), max(len(damaged), needs_tree))
