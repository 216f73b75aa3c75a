"""Choosing where a run's tasks go."""

import contextlib
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from sweep.backends.choice import Choice, choose_backend
from sweep.errors import InputError, notes
from sweep.machine.limits import usable_cores
from sweep.problem.checks import whole_number
from sweep.running.local import LocalPool
from sweep.running.queue import WorkQueue

_CONNECT_SECONDS = 10


class Pool(Protocol):
    def drain(self, queue: WorkQueue) -> None: ...


@dataclass(frozen=True)
class Placement:
    """Where to run. With a client, each worker makes its own choice, and `choice` serves local probes alone."""

    backend: str
    mapping: str
    choice: Choice
    workers: int
    client: Any = None


def place(backend: str, mapping: str, workers: int | None, client: Any = None) -> Placement:
    if workers is not None:
        workers = whole_number(workers, "the number of workers")
    if client is not None:
        if workers is not None:
            raise InputError("--workers does not go with --scheduler: a cluster brings its own workers")
        choice = choose_backend("cpu" if backend in ("auto", "cuda") else backend, mapping)
        return Placement(backend, mapping, choice, max(1, sum(client.nthreads().values())), client)
    choice = choose_backend(backend, mapping)
    if choice.name == "cuda":
        workers = min(workers or choice.gpus, choice.gpus)
    workers = workers or usable_cores()
    notes.info(f"Back end: {choice.name} ({choice.reason}), {workers} worker{'s' * (workers > 1)}")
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
def _gpu_cluster(count: int) -> Iterator[Any]:
    """A spawned, single-threaded worker for each GPU, on loopback."""
    import dask
    from distributed import Client, Nanny, Scheduler, SpecCluster

    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = visible.split(",") if visible else [str(i) for i in range(count)]
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    workers = {
        f"gpu-{i}": {
            "cls": Nanny,
            "options": {**local, "nthreads": 1, "memory_limit": 0, "env": {"CUDA_VISIBLE_DEVICES": device}},
        }
        for i, device in enumerate(devices[:count])
    }
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn", "logging.distributed": "error"}),
        SpecCluster(workers, {"cls": Scheduler, "options": local}, silence_logs=logging.ERROR) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(count)
        yield client


@contextlib.contextmanager
def open_pool(placement: Placement, staging: Path) -> Iterator[Pool]:
    client = placement.client
    if client is None and (placement.choice.name == "cpu" or placement.workers == 1):
        yield LocalPool(placement.choice, placement.workers)
        return
    from sweep.running.cluster import ClusterPool

    with contextlib.nullcontext(client) if client else _gpu_cluster(placement.workers) as client:
        yield ClusterPool(client, staging, placement.backend, placement.mapping)
