"""A dask cluster's workers. Each is checked before it gets work, and no answer is waited for without a limit."""

import contextlib
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pew_kernels.compiling.cache import compiling_seconds
from sweep.backends.choice import Choice
from sweep.errors import InputError, SweepError, notes
from sweep.running.task import tasks_at_once
from sweep.store.storage import Storage
from sweep.version import build_id

ANSWER_SECONDS = 2.0
_SCHEDULER_SECONDS, _FIRST_ANSWERS_SECONDS, _SILENT_SECONDS = 60.0, 6.0, 18.0
_RETRY_SECONDS, _HIDDEN_SECONDS = 2.0, 65.0
"""NFS may hide a new file from another node for a minute."""
_WAITING_ON_A_GPU = 2
"""Threads beyond the cores, which sleep until their launches end and so keep the device's queue full."""


def threads_for(choice: Choice, cores: int) -> int:
    return max(1, cores) + _WAITING_ON_A_GPU * (choice.name == "cuda")


def _compiling_seconds() -> float:
    """A function travels by its name, where the clock's method would take the client's clock along."""
    return compiling_seconds()


def _make_probe() -> Callable[..., dict[str, Any]]:
    # Nested, so that it travels by value and also runs where the package is missing or different.
    def probe(version: str, location: str, token: str, backend: str, mapping: str) -> dict[str, Any]:
        import importlib
        import os

        def module(name: str) -> Any:
            return importlib.import_module(f"sweep.{name}")

        try:
            found = module("version").build_id()
        except (ImportError, AttributeError) as error:
            return {"problem": f"cannot import pew-sweep ({error})"}
        if found != version:
            return {"problem": f"has pew-sweep version {found}, and the client has {version}"}
        try:
            storage, staging = module("store.location").open_storage(location), os.path.join(location, "staging")
            # Listing the folder makes NFS look again.
            if token not in storage.list_files("staging") or not (
                "://" in location or (os.path.exists(os.path.join(location, token)) and os.access(staging, os.W_OK))
            ):
                patient = os.path.isdir(os.path.dirname(location))
                return {"problem": f"cannot see or write the store's folder {location}", "may_pass": patient}
            module("machine.allocator").keep_freed_memory()
            choice = module("backends.choice").choose_backend(backend, mapping)
        except (ValueError, ImportError, OSError) as error:
            return {"problem": f"says: {error}"}
        return {"choice": vars(choice), "cores": module("machine.limits").usable_cores()}

    return probe


@dataclass
class Worker:
    address: str
    own_threads: int
    asked: float = 0.0
    probe: Any = None
    choice: Choice | None = None
    cores: int = 1
    problem: str | None = None
    may_pass: bool = False
    stalled: bool = False
    compiled: float = 0.0
    """The seconds that it had spent compiling, when last asked."""

    @property
    def fit(self) -> bool:
        return self.choice is not None and self.problem is None


class Roster:
    def __init__(self, client: Any, storage: Storage, backend: str, mapping: str, shares_cores: bool) -> None:
        """With `shares_cores`, the workers of a host share all its cores, whatever their own threads."""
        self._client, self._storage, self._shares_cores = client, storage, shares_cores
        self._token = f"staging/{uuid.uuid4().hex}.token"
        self._question = build_id(), str(storage.location), self._token, backend, mapping
        self.workers: dict[str, Worker] = {}
        self._said: set[str] = set()
        self._since = time.monotonic()

    @contextlib.contextmanager
    def checked(self) -> Iterator["Roster"]:
        """Refuse a cluster with a worker that is plainly unfit, before any work starts."""
        self._storage.write(self._token, b"", durable=False)
        try:
            while self._look() and time.monotonic() - self._since < _FIRST_ANSWERS_SECONDS:
                time.sleep(0.02)
            if any(worker.problem and not worker.may_pass for worker in self.workers.values()):
                raise self._refusal()
            yield self
        finally:
            with contextlib.suppress(OSError):
                self._storage.delete(self._token)

    def _refusal(self) -> InputError:
        problems = [f"worker {worker.address} {worker.problem}" for worker in self.workers.values() if worker.problem]
        return InputError("the cluster cannot run this sweep:\n" + "\n".join(problems))

    def say_once(self, note: str) -> None:
        if note not in self._said:
            self._said.add(note)
            notes.warning(note)

    def _look(self) -> bool:
        """Drop the workers that left, ask those that joined, and hear their answers. Return whether any is awaited."""
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            threads = self._client.nthreads(callback_timeout=_SCHEDULER_SECONDS)
        except (OSError, RuntimeError, AttributeError) as error:
            raise SweepError(f"lost the dask scheduler ({error or 'no answer'}). The same command resumes") from None
        for address in self.workers.keys() - threads.keys():
            if (gone := self.workers.pop(address)).fit:
                notes.warning(f"worker {address} is gone; its chunks go to the others")
            elif gone.probe:
                gone.probe.cancel()
        for address in sorted(threads):
            worker = self.workers.setdefault(address, Worker(address, threads[address]))
            if worker.probe:
                self._hear(worker)
            elif not worker.asked or (worker.may_pass and time.monotonic() - worker.asked > _RETRY_SECONDS):
                worker.probe = self._client.submit(
                    _make_probe(), *self._question, workers=[address], pure=False, priority=10
                )
                worker.asked = time.monotonic()
        return any(worker.probe for worker in self.workers.values())

    def _hear(self, worker: Worker) -> None:
        if not worker.probe.done():
            if time.monotonic() - worker.asked > _SILENT_SECONDS:
                self.say_once(f"worker {worker.address} does not answer; it gets no work until it does")
            return
        try:
            answer = worker.probe.result(timeout=ANSWER_SECONDS)
        except TimeoutError:
            return
        except Exception as error:  # Whatever went wrong over there.
            answer = {"problem": f"failed its check: {error!r}", "may_pass": True}
        worker.probe, worker.problem, worker.may_pass = None, answer.get("problem"), answer.get("may_pass", False)
        if "choice" in answer:
            worker.choice, worker.cores = Choice(**answer["choice"]), answer["cores"]
            notes.info(f"worker {worker.address}: back end {worker.choice.name} ({worker.choice.reason})")

    def has_been_compiling(self, worker: Worker) -> bool:
        """Since it was last asked. A worker that does not answer has not."""
        before = worker.compiled
        with contextlib.suppress(OSError, KeyError):
            answers = self._client.run(_compiling_seconds, workers=[worker.address], callback_timeout=ANSWER_SECONDS)
            worker.compiled = answers[worker.address]
        return worker.compiled > before

    def refresh(self) -> None:
        self._look()
        for worker in self.workers.values():
            if worker.problem and worker.choice is None:
                self.say_once(f"worker {worker.address} {worker.problem}; it gets no work while that lasts")
        if not self.workers:
            self.say_once("the cluster has no workers: waiting for some")
        if not self.workers or not all(worker.problem for worker in self.workers.values()):
            self._since = time.monotonic()
        elif time.monotonic() - self._since > _HIDDEN_SECONDS * any(
            worker.may_pass for worker in self.workers.values()
        ):
            raise self._refusal()

    def crews(self) -> dict[str, tuple[int, int]]:
        """For each worker that can take work, its threads and how many tasks it holds."""

        def shares(worker: Worker) -> bool:
            return self._shares_cores or bool(worker.choice and worker.choice.name == "cuda")

        sharing = Counter(worker.address.rpartition(":")[0] for worker in self.workers.values() if shares(worker))
        crews = {}
        for address, worker in self.workers.items():
            if worker.choice and worker.fit and not worker.stalled:
                cores = worker.cores // sharing[address.rpartition(":")[0]] if shares(worker) else worker.own_threads
                threads = threads_for(worker.choice, cores)
                crews[address] = threads, tasks_at_once(threads)
        return crews
