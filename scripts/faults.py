"""Make seeded faults in small sweeps, extensions and combinations, and compare each resumed store with a sound one."""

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
from typing import Any, NamedTuple
from unittest import mock

import click
import pyarrow as pa
import pyarrow.parquet as pq

import sweep
from scripts.common import write_result
from scripts.loopback import BUCKET, Cluster, s3_server
from sweep.running import cluster as cluster_module
from sweep.store import local, s3
from sweep.store.folder import Folder

KINDS = {"killed client": 30, "failed write": 62, "frozen worker": 5, "killed worker": 3}
"""How often each is drawn."""
_FAULTS_A_SWEEP, _MOST_WRITES = 5, 70
_LANES = 2
"""Side by side, since much of the time is spent waiting."""
_INSTANCE, _CAPACITIES = sweep.generate(9), (3, 4)
_GRID = sweep.Grid(weights="0,1", b3=0, moving=3, angles="0,1", radii="0.6")
_FIRST_GRID = sweep.Grid(weights="0,1", b3=0, b6=0, moving=1, angles="0", radii="0.6")
"""It is extended to the other, which then moves another vertex."""
_SHARDS = (0, 3), (2, 3), (0, 2)
"""They overlap, and leave a gap."""
WAYS = "sweep", "extension", "combination"
_WRITES = [
    *(
        (storage, name)
        for storage in (local.LocalStorage, s3.BucketStorage)
        for name in ("write", "swap", "commit", "delete")
    ),
    *((module._Draft, name) for module in (local, s3) for name in ("write", "finish")),
]


class _Job(NamedTuple):
    way: str
    out: str
    keep: str
    shards: list[str]

    def _run(self, grid: sweep.Grid, **options: Any) -> None:
        sweep.run(_INSTANCE, _CAPACITIES, grid=grid, out=self.out, keep=self.keep, backend="cpu", **options)

    def prepare(self) -> None:
        if self.way == "extension":
            self._run(_FIRST_GRID)

    def run(self, **options: Any) -> None:
        if self.way == "combination":
            sweep.combine(self.shards, self.out)
        self._run(_GRID, extend=self.way == "extension", **options)


def _points_once(out: str) -> None:
    """As a reader that knows nothing of our files sees them."""
    folder = Folder(out)
    names = [name for name in folder.storage.list_files("runs") if name.endswith(".parquet")]
    tables = [pq.read_table(pa.BufferReader(folder.storage.read(name))) for name in names]
    points = [tuple(row.values())[:-2] for table in tables for row in table.to_pylist()]
    if len(set(points)) < len(points):
        raise RuntimeError(f"{out} shows a point twice")


def _contents(out: str) -> list[Any]:
    tables = (sweep.open_store(out).dataset(name).to_table() for name in ("runs", "trees"))
    return [table.sort_by([(name, "ascending") for name in table.column_names if name != "parent"]) for table in tables]


def _contents_without_ids(out: str, keep: str) -> list[Any]:
    """Each point's cost, and its tree or else the kept trees alone."""
    rows, trees = (table.to_pylist() for table in _contents(out))
    parents = {(tree["capacity"], tree["tree_id"]): tuple(tree["parent"]) for tree in trees}
    own = [None if (tree_id := row.pop("tree_id")) is None else parents[row["capacity"], tree_id] for row in rows]
    return [rows, own if keep == "all" else sorted(parents.values())]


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


def _die_while_sweeping(job: _Job, number: int, variables: dict[str, str]) -> None:
    os.environ.update(variables)
    with _at_a_write(number, lambda: os.kill(os.getpid(), signal.SIGKILL)):
        job.run()


class Faults:
    """Each kind's method says whether the fault struck before the sweep was over."""

    def __init__(self, scratch: Path, seed: int) -> None:
        self._scratch, self._random = scratch, random.Random(seed)
        self._workers: list[Any] = []
        self._numbers = itertools.count()
        self._processes = multiprocessing.get_context("forkserver")
        self._processes.set_forkserver_preload(["scripts.faults", "sweep.combining.api", "boto3", "pyarrow.parquet"])

    @functools.cached_property
    def cluster(self) -> Cluster:
        return Cluster(self._scratch)

    def killed_client(self, job: _Job) -> bool:
        variables = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        process = self._processes.Process(
            target=_die_while_sweeping, args=(job, self._random.randrange(_MOST_WRITES), variables)
        )
        process.start()
        process.join()
        if process.exitcode not in (0, -signal.SIGKILL):
            raise RuntimeError(f"a resume of {job.out} failed")
        return bool(process.exitcode)

    def failed_write(self, job: _Job) -> bool:
        struck = []

        def fail() -> None:
            struck.append(True)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        try:
            with _at_a_write(self._random.randrange(_MOST_WRITES), fail):
                job.run()
        except sweep.SweepError:
            if not struck:
                raise
        return bool(struck)

    def _signalled_worker(self, job: _Job, sent: int) -> bool:
        self._workers += self.cluster.add_workers(2 - len(self._workers))
        victim = self._random.choice(self._workers)
        struck: list[bool] = []

        def strike(done: int, total: int) -> None:
            struck.append(done < total and len(struck) == 1)
            if struck[-1]:
                victim.send_signal(sent)

        with mock.patch.object(cluster_module, "_OVERDUE_SECONDS", 1.0):
            job.run(client=self.cluster.client, on_progress=strike)
        victim.send_signal(signal.SIGCONT)  # What it still writes comes late.
        if any(struck) and sent == signal.SIGKILL:
            self._workers.remove(victim)
            victim.wait()
            while len(self.cluster.client.nthreads()) > 1:
                time.sleep(0.05)
        return any(struck)

    def frozen_worker(self, job: _Job) -> bool:
        return self._signalled_worker(job, signal.SIGSTOP)

    def killed_worker(self, job: _Job) -> bool:
        return self._signalled_worker(job, signal.SIGKILL)

    def _sound_store(self, keep: str) -> tuple[str, list[str]]:
        """That of a plain sweep, and the shards."""
        out = self._scratch / keep.replace(":", "")
        _Job("sweep", str(out), keep, []).run()
        shards = [f"{out}-{number}-of-{total}" for number, total in _SHARDS]
        for name, shard in zip(shards, _SHARDS, strict=True):
            _Job("sweep", name, keep, []).run(shard=shard)
        return str(out), shards

    def make(
        self, count: int, kinds: dict[str, int], in_bucket: float, ways: tuple[str, ...] = WAYS
    ) -> tuple[Counter[tuple[str, str]], Counter[str]]:
        """The faults by kind and place, and the stores by their way. Raises at the first store that differs."""
        made, stores = Counter[tuple[str, str]](), Counter[str]()
        sound = {keep: self._sound_store(keep) for keep in ("all", "best:3", "costs")}
        while made.total() < count:
            place = "bucket" if self._random.random() < in_bucket else "folder"
            way, keep, name = self._random.choice(ways), self._random.choice(list(sound)), str(next(self._numbers))
            out = f"s3://{BUCKET}/{self._scratch.name}/{name}" if place == "bucket" else str(self._scratch / name)
            expected, shards = sound[keep]
            job = _Job(way, out, keep, shards)
            job.prepare()
            most = min(_FAULTS_A_SWEEP, count - made.total())
            for kind in self._random.choices(list(kinds), list(kinds.values()), k=most):
                if not getattr(self, kind.replace(" ", "_"))(job):
                    break
                made[kind, place] += 1
                _points_once(out)
            job.run()
            contents = _contents if way == "sweep" else functools.partial(_contents_without_ids, keep=keep)
            if contents(out) != contents(expected) or sweep.open_store(out).verify():
                raise RuntimeError(f"the {way} {out}, with --keep {keep}, differs from the undisturbed store")
            stores[way] += 1
        return made, stores

    def close(self) -> None:
        if "cluster" in vars(self):
            self.cluster.close()


def _lane(count: int, seed: int) -> tuple[Counter[tuple[str, str]], Counter[str]]:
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
    stores: Counter[str] = sum((own for _, own in found), Counter())
    sections: dict[str, Any] = {
        f"{made.total():,} faults, seed {seed}": [
            {"fault": kind, **{place: made[kind, place] for place in ("folder", "bucket")}} for kind in KINDS
        ],
        "Result": f"All {stores.total():,} resumed stores equal the undisturbed sweeps row for row, and pass `verify`. "
        f"Of them, {stores['extension']} were extended and {stores['combination']} were combined from shards. No fault "
        "left a point in sight twice. The bucket is moto's server.",
        "Requests": f"Each further part with its trees takes {requests:.1f} requests "
        "to the bucket, its case's share included.",
    }
    write_result("faults.md", "Faults", "scripts.faults", sections)


if __name__ == "__main__":
    main()
