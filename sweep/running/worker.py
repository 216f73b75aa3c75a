"""What a dask worker runs, and the instances that it keeps loaded between tasks."""

import threading
from collections import OrderedDict

import distributed

from sweep.backends.choice import Choice
from sweep.backends.resident import RESIDENT_BYTES, Resident, resident_bytes
from sweep.running.task import Finished, Task, execute
from sweep.store.instances import read_instance

_loading = threading.Lock()
_residents: OrderedDict[tuple[str, str, str], Resident] = OrderedDict()
"""By store, name and fingerprint. The one that was used last stands last."""


def _resident_for(task: Task) -> Resident:
    storage, name, fingerprint = task.part.storage, task.part.key[0], task.origin["instance"]
    key = str(storage.location), name, fingerprint
    with _loading:
        if key not in _residents:
            instance = read_instance(storage, name, fingerprint)
            room = RESIDENT_BYTES - resident_bytes(instance)
            while _residents and sum(other.bytes for other in _residents.values()) > room:
                _residents.popitem(last=False)
            _residents[key] = Resident(instance)
        _residents.move_to_end(key)
        return _residents[key]


def release_residents() -> None:
    with _loading:
        _residents.clear()


def execute_on_a_worker(task: Task, choice: Choice, threads: int) -> Finished | None:
    state, key = distributed.get_worker().state, distributed.worker.thread_state.key

    def is_given_up() -> bool:
        """By a client that was interrupted, or has gone."""
        return getattr(state.tasks.get(key), "state", None) == "cancelled"

    if choice.name == "cuda":
        # A GPU's worker has one thread in dask's eyes. Giving that back lets the next task queue its launches.
        distributed.secede()
    return execute(task, _resident_for(task), choice, threads, is_given_up)
