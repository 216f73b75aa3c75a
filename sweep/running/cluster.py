"""Workers of a dask cluster. Each is checked before it gets work, and holds a bounded number of tasks."""

import contextlib
import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import distributed

from sweep.backends.choice import Choice, release_backends
from sweep.errors import InputError, SweepError, notes
from sweep.running.queue import WorkQueue
from sweep.running.task import Task, execute
from sweep.version import build_id

_POLL_SECONDS = 0.5
_ATTEMPTS = 5
"""A task that loses this many workers is probably what kills them."""


def _make_probe() -> Callable[..., dict[str, Any]]:
    # Nested, so that it travels by value and also runs where the package is missing or different.
    def probe(version: str, token: str, backend: str, mapping: str) -> dict[str, Any]:
        import importlib
        import os

        try:
            found = importlib.import_module("sweep.version").build_id()
        except (ImportError, AttributeError) as error:
            return {"problem": f"cannot import pew-sweep ({error})"}
        if found != version:
            return {"problem": f"has pew-sweep version {found}, and the client has {version}"}
        if not os.path.exists(token) or not os.access(os.path.dirname(token), os.W_OK):
            return {"problem": f"cannot see or write the store's folder {os.path.dirname(os.path.dirname(token))}"}
        importlib.import_module("sweep.machine.allocator").keep_freed_memory()
        try:
            return {"choice": vars(importlib.import_module("sweep.backends.choice").choose_backend(backend, mapping))}
        except (ValueError, ImportError) as error:
            return {"problem": f"says: {error}"}

    return probe


@dataclass
class _Worker:
    choice: Choice
    window: int


class ClusterPool:
    def __init__(self, client: Any, staging: Path, backend: str, mapping: str) -> None:
        self._client, self._asked = client, (backend, mapping)
        self._token = staging / f"{uuid.uuid4().hex}.token"
        staging.mkdir(exist_ok=True)
        self._token.touch()
        self._workers: dict[str, _Worker] = {}
        self._refused: set[str] = set()
        self._flying: dict[Any, tuple[Task, str]] = {}
        self._returned: list[Task] = []
        self._losses: Counter[str] = Counter()
        self._waiting = False
        if problems := self._refresh():
            raise InputError("the cluster cannot run this sweep:\n" + "\n".join(problems))

    def _refresh(self) -> list[str]:
        """Drop the workers that left and check those that joined. Return what is wrong with the new ones."""
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            threads = self._client.nthreads()
            new = sorted(threads.keys() - self._workers.keys() - self._refused)
            arguments = build_id(), str(self._token), *self._asked
            answers = self._client.run(_make_probe(), *arguments, workers=new, on_error="return") if new else {}
        except (OSError, RuntimeError, AttributeError) as error:
            raise SweepError(f"lost the dask scheduler ({error}). The same command resumes") from None
        for address in self._workers.keys() - threads.keys():
            notes.warning(f"worker {address} is gone; its chunks go to the others")
            del self._workers[address]
        for future in [future for future, (_, address) in self._flying.items() if address not in self._workers]:
            self._take_back(future)
        problems = []
        for address, answer in answers.items():
            if isinstance(answer, OSError):
                continue  # It left while it was being asked.
            if isinstance(answer, dict) and "choice" in answer:
                choice = Choice(**answer["choice"])
                notes.info(f"worker {address}: back end {choice.name} ({choice.reason})")
                self._workers[address] = _Worker(choice, 1 + (1 if choice.name == "cuda" else threads[address]))
            else:
                self._refused.add(address)
                problems.append(f"worker {address} {answer['problem'] if isinstance(answer, dict) else repr(answer)}")
        if not self._workers and not self._waiting and not problems:
            notes.warning("the cluster has no workers: waiting for some")
        self._waiting = not self._workers
        return problems

    def _take_back(self, future: Any) -> None:
        task, _ = self._flying.pop(future)
        future.cancel()
        label = task.parts[0].label
        self._losses[label] += 1
        if self._losses[label] >= _ATTEMPTS:
            raise SweepError(f"{_ATTEMPTS} workers died while building {label}. Do they have enough memory?")
        self._returned.append(task)

    def _submit(self, queue: WorkQueue) -> None:
        held = Counter(address for _, address in self._flying.values())
        while free := [address for address, worker in self._workers.items() if held[address] < worker.window]:
            address = min(free, key=lambda address: held[address])
            worker = self._workers[address]
            task = (
                self._returned.pop()
                if self._returned
                else queue.take(for_gpu=worker.choice.name == "cuda", remote=True)
            )
            if task is None:
                return
            future = self._client.submit(execute, task, worker.choice, workers=[address], pure=False)
            self._flying[future] = task, address
            held[address] += 1

    def _collect(self, queue: WorkQueue) -> None:
        if not self._flying:
            time.sleep(_POLL_SECONDS)
            return
        with self._client.as_current(), contextlib.suppress(TimeoutError, distributed.CancelledError):
            distributed.wait(list(self._flying), timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
        for future in [future for future in self._flying if future.done()]:
            try:
                summaries = future.result(timeout=4 * _POLL_SECONDS)
            except TimeoutError:
                continue  # Its worker died with the result, which the next refresh will see.
            except (distributed.KilledWorker, distributed.CancelledError):
                self._take_back(future)
            else:
                task, _ = self._flying.pop(future)
                queue.finish(task, summaries)

    def drain(self, queue: WorkQueue) -> None:
        refreshed = time.monotonic()
        try:
            while self._flying or self._returned or queue.has_task:
                if self._client.status != "running" or time.monotonic() - refreshed > _POLL_SECONDS:
                    for problem in self._refresh():
                        notes.warning(f"{problem}; it gets no work")
                    refreshed = time.monotonic()
                if queue.overdue and not self._workers:
                    return
                self._submit(queue)
                self._collect(queue)
        finally:
            self._returned.clear()
            if self._client.status == "running":
                with contextlib.suppress(OSError):
                    self._client.cancel(list(self._flying))
                    self._client.run(release_backends, workers=list(self._workers), on_error="ignore")
