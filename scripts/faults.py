"""Make seeded faults in small sweeps, in a folder and in a bucket, and compare each resumed store with a sound one."""

import contextlib
import errno
import functools
import itertools
import logging
import multiprocessing
import os
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import click

import sweep
from scripts.common import write_result
from scripts.loopback import BUCKET, Cluster, s3_server
from sweep.running import cluster as cluster_module
from sweep.store import local, s3

KINDS = {"killed client": 30, "failed write": 62, "frozen worker": 5, "killed worker": 3}
"""How often each is drawn."""
_FAULTS_A_SWEEP = 5
_LANES = 2
"""Side by side, since much of the time is spent waiting."""
_INSTANCE, _CAPACITIES = sweep.generate(9), (3, 4)
_GRID = sweep.Grid(weights="0,1", b3=0, moving=3, angles="0,1", radii="0.6")
_WRITES = [
    *(
        (storage, name)
        for storage in (local.LocalStorage, s3.BucketStorage)
        for name in ("write", "swap", "commit", "delete")
    ),
    *((module._Draft, name) for module in (local, s3) for name in ("write", "finish")),
]


def _sweep(out: str, keep: str, **options: Any) -> None:
    sweep.run(_INSTANCE, _CAPACITIES, grid=_GRID, out=out, keep=keep, backend="cpu", **options)


def _contents(out: str) -> list[Any]:
    tables = (sweep.open_store(out).dataset(name).to_table() for name in ("runs", "trees"))
    return [table.sort_by([(name, "ascending") for name in table.column_names if name != "parent"]) for table in tables]


@contextlib.contextmanager
def _at_a_write(number: int, fault: Callable[[], None]) -> Iterator[None]:
    writes = itertools.count()

    def interposed(method: Any) -> Any:
        def write(*arguments: Any, **options: Any) -> Any:
            if next(writes) == number:
                fault()
            return method(*arguments, **options)

        return write

    with contextlib.ExitStack() as patches:
        for owner, name in _WRITES:
            patches.enter_context(mock.patch.object(owner, name, interposed(getattr(owner, name))))
        yield


def _die_while_sweeping(out: str, keep: str, number: int, variables: dict[str, str]) -> None:
    os.environ.update(variables)
    with _at_a_write(number, lambda: os.kill(os.getpid(), signal.SIGKILL)):
        _sweep(out, keep)


class Faults:
    """Each kind's method says whether the fault struck before the sweep was over."""

    def __init__(self, scratch: Path, seed: int) -> None:
        self._scratch, self._random = scratch, random.Random(seed)
        self._workers: list[Any] = []
        self._numbers = itertools.count()
        self._processes = multiprocessing.get_context("forkserver")
        self._processes.set_forkserver_preload(["scripts.faults", "sweep.running.engine", "boto3", "pyarrow.parquet"])

    @functools.cached_property
    def cluster(self) -> Cluster:
        return Cluster(self._scratch)

    def killed_client(self, out: str, keep: str) -> bool:
        variables = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        process = self._processes.Process(
            target=_die_while_sweeping, args=(out, keep, self._random.randrange(45), variables)
        )
        process.start()
        process.join()
        if process.exitcode not in (0, -signal.SIGKILL):
            raise RuntimeError(f"a resume of {out} failed")
        return bool(process.exitcode)

    def failed_write(self, out: str, keep: str) -> bool:
        struck = []

        def fail() -> None:
            struck.append(True)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        try:
            with _at_a_write(self._random.randrange(45), fail):
                _sweep(out, keep)
        except sweep.SweepError:
            if not struck:
                raise
        return bool(struck)

    def _signalled_worker(self, out: str, keep: str, sent: int) -> bool:
        self._workers += self.cluster.add_workers(2 - len(self._workers))
        victim = self._random.choice(self._workers)
        struck: list[bool] = []

        def strike(done: int, total: int) -> None:
            struck.append(done < total and len(struck) == 1)
            if struck[-1]:
                victim.send_signal(sent)

        with mock.patch.object(cluster_module, "_OVERDUE_SECONDS", 1.0):
            _sweep(out, keep, client=self.cluster.client, on_progress=strike)
        victim.send_signal(signal.SIGCONT)  # What it still writes comes late.
        if any(struck) and sent == signal.SIGKILL:
            self._workers.remove(victim)
            victim.wait()
            while len(self.cluster.client.nthreads()) > 1:
                time.sleep(0.05)
        return any(struck)

    def frozen_worker(self, out: str, keep: str) -> bool:
        return self._signalled_worker(out, keep, signal.SIGSTOP)

    def killed_worker(self, out: str, keep: str) -> bool:
        return self._signalled_worker(out, keep, signal.SIGKILL)

    def make(self, count: int, kinds: dict[str, int], in_bucket: float) -> tuple[Counter[tuple[str, str]], int]:
        """The faults by kind and place, and the count of stores. Raises at the first store that differs."""
        made: Counter[tuple[str, str]] = Counter()
        expected = {}
        for keep in "all", "best:3", "costs":
            _sweep(out := str(self._scratch / keep.replace(":", "")), keep)
            expected[keep] = _contents(out)
        for stores in itertools.count():
            if made.total() >= count:
                return made, stores
            place, keep = (
                "bucket" if self._random.random() < in_bucket else "folder",
                self._random.choice(list(expected)),
            )
            name = str(next(self._numbers))
            out = f"s3://{BUCKET}/{self._scratch.name}/{name}" if place == "bucket" else str(self._scratch / name)
            for kind in self._random.choices(
                list(kinds), list(kinds.values()), k=min(_FAULTS_A_SWEEP, count - made.total())
            ):
                if not getattr(self, kind.replace(" ", "_"))(out, keep):
                    break
                made[kind, place] += 1
            _sweep(out, keep)
            if _contents(out) != expected[keep] or sweep.open_store(out).verify():
                raise RuntimeError(f"{out}, with --keep {keep}, differs from the undisturbed store")
        raise AssertionError

    def close(self) -> None:
        if "cluster" in vars(self):
            self.cluster.close()


def _lane(count: int, seed: int) -> tuple[Counter[tuple[str, str]], int]:
    """With a server and a cluster of its own."""
    logging.disable(logging.ERROR)
    with (
        s3_server(),
        tempfile.TemporaryDirectory() as scratch,
        contextlib.closing(Faults(Path(scratch), seed)) as faults,
    ):
        return faults.make(count, KINDS, 0.25)


def _requests_a_part() -> float:
    requests = []
    with s3_server() as server:
        for capacities in range(3, 5), range(3, 9):
            server.requests.clear()
            sweep.run(_INSTANCE, capacities, grid=_GRID, out=f"s3://{BUCKET}/counted-{len(capacities)}", backend="cpu")
            requests.append(server.requests.total())
    return (requests[1] - requests[0]) / 16


@click.command(help=__doc__)
@click.option("--count", default=1000, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(count: int, seed: int) -> None:
    logging.disable(logging.ERROR)
    requests, shares = _requests_a_part(), [len(range(lane, count, _LANES)) for lane in range(_LANES)]
    with ProcessPoolExecutor(_LANES, multiprocessing.get_context("spawn")) as lanes:
        found = list(lanes.map(_lane, shares, range(_LANES * seed, _LANES * (seed + 1))))
    made: Counter[tuple[str, str]] = sum((own for own, _ in found), Counter())
    stores = sum(own for _, own in found)
    sections: dict[str, Any] = {
        f"{made.total():,} faults, seed {seed}": [
            {"fault": kind, **{place: made[kind, place] for place in ("folder", "bucket")}} for kind in KINDS
        ],
        "Result": f"All {stores:,} resumed stores equal the undisturbed ones row for row, and pass `verify`. "
        "The bucket is moto's server.",
        "Requests": f"Each further part with its trees takes {requests:.1f} requests "
        "to the bucket, its case's share included.",
    }
    write_result("faults.md", "Faults", "scripts.faults", sections)


if __name__ == "__main__":
    main()
