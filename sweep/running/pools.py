"""Choosing where a run's tasks go."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from sweep.backends.choice import Choice, choose_backend
from sweep.backends.resident import Resident
from sweep.errors import InputError, notes
from sweep.machine.limits import usable_cores
from sweep.problem.checks import worker_count
from sweep.running.local import LocalPool
from sweep.running.queue import WorkQueue
from sweep.running.roster import Roster, threads_for
from sweep.store.storage import Storage

_CONNECT_SECONDS, _START_SECONDS = 10, 300


class Pool(Protocol):
    def drain(self, queue: WorkQueue, residents: Mapping[str, Resident]) -> None:
        """`residents` has this process's own, by their instances' names."""


@dataclass(frozen=True)
class Placement:
    """Where to run. With a client or `gpus`, each worker makes its own choice, and `choice` serves only probes."""

    backend: str
    mapping: str
    choice: Choice
    workers: int
    client: Any = None
    gpus: int = 0
    """How many GPUs of this machine get a worker process each."""


def place(backend: str, mapping: str, workers: int | None, client: Any = None) -> Placement:
    workers = None if workers is None else worker_count(workers)
    if client is not None:
        if workers is not None:
            raise InputError("--workers does not go with --scheduler: a cluster brings its own workers")
        choice = choose_backend("cpu" if backend in ("auto", "cuda") else backend, mapping)
        threads = client.nthreads(callback_timeout=_CONNECT_SECONDS)
        return Placement(backend, mapping, choice, max(1, sum(threads.values())), client)
    choice = choose_backend(backend, mapping, workers)
    workers = choice.gpus or workers or usable_cores()
    notes.info(f"Back end: {choice.name} ({choice.reason}), {workers} worker{'s' * (workers > 1)}")
    if choice.gpus > 1:  # This process must hold no CUDA context, so it probes with its CPU.
        return Placement(backend, mapping, choose_backend("cpu"), usable_cores(), gpus=choice.gpus)
    return Placement(backend, mapping, choice, workers)


def connect(address: str) -> Any:
    """A client for the command line."""
    from distributed import Client

    # It logs tracebacks while it fails to reconnect, where the run itself says what was lost.
    for name in "distributed", "distributed.client":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a dask scheduler at {address}: {error}") from None


@contextlib.contextmanager
def gpu_cluster(count: int) -> Iterator[Any]:
    """A spawned, single-threaded worker for each GPU, on loopback."""
    import dask
    from distributed import Client, Nanny, Scheduler, SpecCluster

    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = visible.split(",") if visible else [str(i) for i in range(count)]
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    workers = {
        f"gpu-{i}": {
            "cls": Nanny,
            "options": {
                **local,
                "nthreads": 1,
                "memory_limit": 0,
                "silence_logs": logging.ERROR,
                "env": {"CUDA_VISIBLE_DEVICES": device, "DASK_LOGGING__DISTRIBUTED": "error"},
            },
        }
        for i, device in enumerate(devices[:count])
    }
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn", "logging.distributed": "error"}),
        SpecCluster(workers, {"cls": Scheduler, "options": local}, silence_logs=logging.ERROR) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(count, timeout=_START_SECONDS)
        yield client


@contextlib.contextmanager
def open_pool(placement: Placement, storage: Storage) -> Iterator[Pool]:
    choice, client = placement.choice, placement.client
    if client is None and not placement.gpus:
        yield LocalPool(choice, threads_for(choice, usable_cores() if choice.gpus else placement.workers))
        return
    from sweep.running.cluster import ClusterPool

    with (
        contextlib.nullcontext(client) if client else gpu_cluster(placement.gpus) as client,
        Roster(client, storage, placement.backend, placement.mapping, placement.gpus > 0).checked() as roster,
    ):
        yield ClusterPool(client, roster)
