"""Handing tasks to a dask cluster, whose workers may come, go, stall or fail to write."""

import contextlib
import dataclasses
import statistics
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import distributed

from sweep.backends.resident import Resident
from sweep.errors import InputError, SweepError, notes
from sweep.running.queue import WorkQueue
from sweep.running.roster import ANSWER_SECONDS, Roster
from sweep.running.task import Finished, Task
from sweep.running.worker import execute_on_a_worker, release_residents

_POLL_SECONDS = 0.25
_OVERDUE_SECONDS, _OVERDUE_FACTOR = 17.0, 5
_FIRST_SECONDS = 6.0
"""A stage's first tasks are kept short, since nothing tells yet when they are overdue."""
_SECONDS_A_PAIR = 1e-9
"""What one construction may take, for each pair of vertices, since a task cannot be shorter than that."""
_GRACE_SECONDS, _GRACE_FOR_A_FIRST_TREE = 10.0, 60.0
_ATTEMPTS = 5
"""A task that loses this many workers is probably what kills them."""


class _Flight(NamedTuple):
    task: Task
    address: str
    sent: float


class ClusterPool:
    def __init__(self, client: Any, roster: Roster) -> None:
        self._client, self._roster = client, roster
        self._flying: dict[Any, _Flight] = {}
        self._open: set[Task] = set()
        """Taken from the queue, and not yet finished by anyone."""
        self._returned: deque[Task] = deque()
        self._losses: Counter[str] = Counter()
        self._lengths: dict[Any, deque[float]] = defaultdict(lambda: deque(maxlen=16))
        self._demand: Any = None

    def _kind(self, task: Task, address: str) -> Any:
        worker = self._roster.workers.get(address)
        return task.part.key, task.part.stage.name, worker and worker.choice and worker.choice.name

    def _give_back(self, task: Task) -> None:
        """Unless another worker is at it, or has done it."""
        workers = self._roster.workers
        busy = (flight.address for flight in self._flying.values() if flight.task is task)
        if (
            task in self._open
            and task not in self._returned
            and all(address not in workers or workers[address].stalled for address in busy)
        ):
            self._returned.append(task)

    def _lose(self, future: Any) -> None:
        task = self._flying.pop(future).task
        future.cancel()
        self._losses[task.part.label] += task in self._open
        if self._losses[task.part.label] >= _ATTEMPTS and not self._lengths_known(task):
            raise SweepError(f"{_ATTEMPTS} workers died while building {task.part.label}. Do they have enough memory?")
        self._give_back(task)

    def _lengths_known(self, task: Task) -> bool:
        """Whether any worker has got through a task of this stage, which clears the stage of blame."""
        return any(
            lengths and kind[:2] == (task.part.key, task.part.stage.name) for kind, lengths in self._lengths.items()
        )

    def _restart_clocks(self, address: str) -> None:
        for future, flight in self._flying.items():
            if flight.address == address:
                self._flying[future] = flight._replace(sent=time.monotonic())

    def _watch(self) -> None:
        self._roster.refresh()
        for future in list(self._flying):
            task, address, sent = self._flying[future]
            if (worker := self._roster.workers.get(address)) is None:
                self._lose(future)
                continue
            lengths = self._lengths[self._kind(task, address)] or [_SECONDS_A_PAIR * task.part.stage.size**2]
            usual, waited = statistics.median(lengths), time.monotonic() - sent
            is_overdue = not worker.stalled and waited > max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * usual)
            if is_overdue and self._roster.has_been_compiling(worker):
                self._restart_clocks(address)
            elif is_overdue:
                notes.warning(
                    f"worker {address} has not finished a task in {waited:.0f} s; its chunks go to the others"
                )
                worker.stalled = True
        for task, address, _ in list(self._flying.values()):
            if self._roster.workers[address].stalled:
                self._give_back(task)

    def _ask_for_workers(self, wanted: bool) -> None:
        """An adaptive cluster scales by the tasks that wait. Ours need a named worker, so another stands in."""
        if wanted and not self._demand:
            self._demand = self._client.submit(
                int, key=f"pew-sweep-demand-{uuid.uuid4().hex}", resources={"pew-sweep-demand": 1}
            )
        elif self._demand and not wanted:
            self._demand.cancel()
            self._demand = None

    def _submit(self, queue: WorkQueue) -> None:
        crews, held = self._roster.crews(), Counter(flight.address for flight in self._flying.values())
        self._ask_for_workers(not crews)
        while free := [address for address, (_, window) in crews.items() if held[address] < window]:
            address = min(free, key=lambda address: held[address])
            choice = self._roster.workers[address].choice
            on_a_gpu = bool(choice and choice.name == "cuda")
            if (task := self._returned.popleft() if self._returned else queue.take(len(crews), on_a_gpu)) is None:
                return
            self._open.add(task)
            seconds = task.seconds
            if not self._lengths[self._kind(task, address)]:
                seconds = min(seconds, _FIRST_SECONDS)
            sent = dataclasses.replace(task, seconds=seconds, left=queue.left)
            threads = crews[address][0]
            future = self._client.submit(execute_on_a_worker, sent, choice, threads, workers=[address], pure=False)
            self._flying[future], held[address] = _Flight(task, address, time.monotonic()), held[address] + 1

    def _retire(self, future: Any, error: Exception) -> None:
        task, address, _ = self._flying.pop(future)
        if worker := self._roster.workers.get(address):
            worker.problem = f"cannot write to the store: {error}"
        if all(other.problem for other in self._roster.workers.values()):
            raise SweepError(f"worker {address} cannot write to the store: {error}. The same command resumes")
        cause = getattr(error, "strerror", None) or error
        self._roster.say_once(f"worker {address} cannot write to the store ({cause}); going on without it")
        self._give_back(task)

    def _land(self, future: Any, finished: Finished | None, queue: WorkQueue) -> None:
        task, address, _ = self._flying.pop(future)
        if worker := self._roster.workers.get(address):
            worker.stalled = False
            self._restart_clocks(address)  # Those behind it begin only now.
        if task not in self._open:
            for staged in filter(None, (finished.rows, finished.trees) if finished else ()):
                task.part.storage.discard(staged)
            return
        self._open.remove(task)
        with contextlib.suppress(ValueError):
            self._returned.remove(task)
        if finished:
            self._lengths[self._kind(task, address)].append(finished.seconds - finished.compiling)
        queue.finish(task, finished)

    def _collect(self, queue: WorkQueue) -> None:
        if not self._flying:
            time.sleep(_POLL_SECONDS / 5)
            return
        with self._client.as_current(), contextlib.suppress(TimeoutError, distributed.CancelledError):
            distributed.wait(list(self._flying), timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
        for future in [future for future in self._flying if future.done()]:
            address = self._flying[future].address
            try:
                finished = future.result(timeout=ANSWER_SECONDS / (20 if self._is_stalled(address) else 1))
            except (distributed.KilledWorker, distributed.CancelledError):
                self._lose(future)
            except OSError as error:
                if future.status == "error":
                    self._retire(future, error)  # Or else the result is on a worker that is dead or frozen.
            except (InputError, SweepError, MemoryError) as error:
                raise SweepError(f"worker {address}: {error or 'out of memory'}") from error
            else:
                self._land(future, finished, queue)

    def _is_stalled(self, address: str) -> bool:
        return address not in self._roster.workers or self._roster.workers[address].stalled

    def _is_past_hope(self, queue: WorkQueue) -> bool:
        needs_tree = queue.has_task or not all(map(queue.has_tree, self._open))
        if needs_tree and self._roster.workers:
            return queue.left < -_GRACE_FOR_A_FIRST_TREE and not self._roster.crews()
        return queue.left < -_GRACE_SECONDS * bool(self._flying)

    def drain(self, queue: WorkQueue, residents: Mapping[str, Resident]) -> None:
        """Workers load their own residents."""
        watched = 0.0
        try:
            while self._open or queue.has_task:
                if self._client.status != "running" or time.monotonic() - watched > _POLL_SECONDS:
                    self._watch()
                    watched = time.monotonic()
                if self._is_past_hope(queue):
                    for address in {flight.address for flight in self._flying.values() if flight.task in self._open}:
                        notes.warning(
                            f"worker {address} did not finish within the time limit; its chunks are left for a resume"
                        )
                    return
                self._submit(queue)
                self._collect(queue)
        finally:
            self._wind_down()

    def _wind_down(self) -> None:
        flying, self._flying = list(self._flying), {}
        self._open.clear()
        self._returned.clear()
        if self._client.status == "running":
            with contextlib.suppress(OSError, distributed.CancelledError), self._client.as_current():
                self._demand = None
                for future in flying:
                    future.release()
                releases = [
                    self._client.submit(release_residents, workers=[address], pure=False)
                    for address in self._roster.crews()
                ]
                distributed.wait(releases, timeout=ANSWER_SECONDS)
        for worker in self._roster.workers.values():
            worker.stalled = False
