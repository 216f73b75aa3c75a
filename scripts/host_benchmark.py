"""What the host costs when the device takes no time, and how a store scales, as ratios within one run."""

import contextlib
import json
import os
import resource
import statistics
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import sweep
from pew_kernels.problem import Network, Recipe
from scripts.common import data_option, measure, write_result
from sweep.backends import choice
from sweep.backends.base import Built, Wanted
from sweep.backends.cpu import CpuBackend
from sweep.machine.allocator import keep_freed_memory
from sweep.machine.limits import usable_cores
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of

CAPACITY = 5
CORES = sorted(os.sched_getaffinity(0))
GRID = sweep.Grid(b1="0:1:0.025", criterion="negated", plc="off")
HUGE_GRID = (
    *("--weights", "0:1:0.1", "--b4", "0", "--b6", "0,0.5,1", "--alpha", "0:1:0.025", "--beta", "0:1.4:0.1"),
    *("--plc", "off", "--criterion", "negated", "--keep", "costs"),
)
"""With b4 = 0 all values of alpha share a construction, so that the rows, and not the kernel, are the work."""
Records = list[dict[str, Any]]


class InstantDevice(CpuBackend):
    """Builds each batch once, and from then on hands back what it built."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, stages_of(GRID, len(network.demands))[0].method)
        self._built: dict[Any, Built] = {}
        self.constructions, self.seconds = 0, 0.0

    def build(self, recipe: Recipe, batches: Sequence[np.ndarray], wanted: Wanted) -> list[Built]:
        results = []
        for batch in batches:
            if (key := (int(batch[0]), len(batch), wanted.trees)) not in self._built:
                start = time.thread_time()
                self._built[key] = super().build(recipe, [batch], Wanted(wanted.trees))[0]
                self.constructions, self.seconds = (
                    self.constructions + len(batch),
                    self.seconds + time.thread_time() - start,
                )
            results.append(self._built[key])
        return results


def _hold_to(cores: list[int]) -> None:
    for thread in psutil.Process().threads():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)


def _sweep(
    instance: sweep.Instance, device: InstantDevice, keep: str, workers: int, cores: list[int] | None = None
) -> tuple[float, float]:
    """Wall and CPU seconds, with the whole process held to as many cores as workers."""
    _hold_to(cores or CORES[:workers])
    with tempfile.TemporaryDirectory() as out, mock.patch.object(choice, "make_backend", lambda *_: device):
        wall, cpu = time.perf_counter(), time.process_time()
        sweep.run(instance, CAPACITY, grid=GRID, out=out, keep=keep, backend="cpu", workers=workers)
        return time.perf_counter() - wall, time.process_time() - cpu


def _share_under_the_lock(work: Any) -> float:
    """The share of one thread's work during which it holds Python's interpreter lock.

    Another thread sleeps for short spells, and notes how often it then has to wait for the lock.
    """
    waits, done = [], threading.Event()

    def sample() -> None:
        while not done.is_set():
            switches = _voluntary_switches()
            time.sleep(0.0007)
            waits.append(_voluntary_switches() - switches > 1)

    sampler = threading.Thread(target=sample)
    sampler.start()
    work()
    done.set()
    sampler.join()
    return 100 * statistics.fmean(waits)


def _voluntary_switches() -> int:
    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw


def host_rows(instance: sweep.Instance, repeats: int) -> Records:
    rows = []
    for keep in "all", "costs":
        device = InstantDevice(network_of(instance))
        _sweep(instance, device, keep, 1)  # Loads the kernels.
        device = InstantDevice(device.network)
        _sweep(instance, device, keep, 1)
        times = np.median(
            [[_sweep(instance, device, keep, workers) for workers in (1, 2)] for _ in range(repeats)], axis=0
        )
        rows.append(
            {
                "--keep": keep,
                "CPU kernel, µs": round(1e6 * device.seconds / device.constructions, 2),
                "host, µs": round(1e6 * float(times[0, 1]) / device.constructions, 3),
                "host over kernel": round(float(times[0, 1]) / device.seconds, 3),
                "two cores against one": f"{times[0, 0] / times[1, 0]:.2f}×",
                "serial share": _share_under_the_lock(
                    lambda device=device, keep=keep: _sweep(instance, device, keep, 1, CORES)
                ),
            }
        )
    return rows


def _library_bytes(path: Path) -> int:
    """A file as pyarrow writes it with the settings of store format 1."""
    table, sink = pq.read_table(path), pa.MockOutputStream()
    dictionary = [name for name in (*table.column_names, "parent.list.element") if name != "tree_id"]
    codec = "snappy" if "parent" in table.column_names else "zstd"
    pq.write_table(
        table,
        sink,
        1 << 17,
        compression=codec,
        use_dictionary=dictionary,
        column_encoding={"tree_id": "DELTA_BINARY_PACKED"},
    )
    return sink.size()


def size_rows(instances: list[sweep.Instance]) -> Records:
    rows = []
    for instance in instances:
        for keep in "all", "costs":
            with tempfile.TemporaryDirectory() as out:
                (result,) = sweep.run(instance, CAPACITY, out=out, keep=keep, backend="cpu")
                files = list(Path(out).rglob("*.parquet"))
                ours, theirs = sum(path.stat().st_size for path in files), sum(map(_library_bytes, files))
            sizes = {"bytes a row": round(ours / result.rows, 2), "against pyarrow": round(ours / theirs, 2)}
            rows.append({"instance": instance.name, "--keep": keep, **sizes})
    return rows


def _store_row(job: tuple[Any, ...], out: str, repeats: int) -> dict[str, Any]:
    built = measure("run", *job, "--out", out, "--backend", "cpu", "--json")
    resumes, reports = (
        [measure(*command) for _ in range(repeats)]
        for command in (("run", "--out", out, "--backend", "cpu"), ("report", out))
    )
    files = list(Path(out).rglob("*.parquet"))
    return {
        "rows": f"{json.loads(built.output)['rows']:,}",
        "sweep, s": round(built.seconds, 1),
        "peak memory, MB": round(built.megabytes),
        "files": len(files),
        "MB on disk": round(sum(path.stat().st_size for path in files) / 1e6),
        "idle resume, s": round(statistics.median(each.seconds for each in resumes), 2),
        "report, s": round(statistics.median(each.seconds for each in reports), 2),
    }


def store_rows(job: tuple[Any, ...], repeats: int, huge: bool) -> Records:
    grids: list[tuple[str, ...]] = [("--b1", "0:1.5:0.5"), ("--b1", "0:2.05:0.05")]
    grids += [HUGE_GRID] * huge
    rows = []
    for grid in grids:
        with tempfile.TemporaryDirectory() as out:
            rows.append(_store_row((*job, *grid), out, repeats))
    for row in rows:
        row["both against the first"] = (
            f"{sum(row[name] for name in list(row)[5:7]) / sum(rows[0][name] for name in list(row)[5:7]):.2f}×"
        )
    return rows


@click.command(help=__doc__)
@data_option
@click.option("--repeats", default=5, show_default=True)
@click.option("--huge/--no-huge", default=True, show_default=True, help="Also sweep 2 × 10⁹ rows.")
def main(data: Path, repeats: int, huge: bool) -> None:
    keep_freed_memory()  # As the command does.
    usable_cores()  # Counted once, before this process is held to fewer.
    path = data / "orlib" / "capmst1.txt"
    instance, job = sweep.read(path, "te80-1"), (path, "--instance", "te80-1", "--capacity", CAPACITY)
    planned = json.loads(
        measure(
            "run", *job, "--weights", "0:1.3:0.1", "--plc", "off", "--criterion", "negated", "--dry-run", "--json"
        ).output
    )
    sections: dict[str, Any] = {
        f"With a device that takes no time: te80-1 at capacity {CAPACITY}, for each construction": host_rows(
            instance, repeats
        ),
        "Bytes on disk, for the paper's grid": size_rows([instance, sweep.generate(80)]),
        "Stores of te80-1, as whole processes": store_rows(job, repeats, huge),
        "The largest store": "It keeps costs only. Its grid has b4 = 0, so its rows share 32 million constructions.",
        "A dry run": f"{planned['points']:,} rows with all their trees would take {planned['files']:,} files.",
    }
    write_result("store.md", "The host and the store", "scripts.host_benchmark", sections)


if __name__ == "__main__":
    main()
