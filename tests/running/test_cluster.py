"""A real scheduler and worker processes, on loopback."""

import json
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client

import sweep
from tests.support import COMMAND, contents, environment

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", folder / "scheduler.json")
        for _ in range(1200):
            try:
                self.address = json.loads((folder / "scheduler.json").read_text())["address"]
                break
            except (OSError, ValueError):
                time.sleep(0.05)
        self.client = Client(self.address, set_as_default=False)

    def _start(self, *arguments, **variables):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=environment(**variables), **quiet))
        return self.processes[-1]

    def add_workers(self, count, **variables):
        before = len(self.client.nthreads())
        workers = [
            self._start("worker", self.address, "--no-nanny", "--nthreads", "1", **variables) for _ in range(count)
        ]
        self.client.wait_for_workers(before + count, timeout=120)
        return workers


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.client.close(timeout=5)
    for process in cluster.processes:
        process.kill()
        process.wait()


def test_a_worker_killed_mid_run(job, cluster, tmp_path, caplog):
    victim, _ = cluster.add_workers(2)

    def kill_once_started(done, total):
        if done > total / 5 and victim.poll() is None:
            victim.kill()
            victim.wait()

    results = job.run(tmp_path, client=cluster.client, on_progress=kill_once_started)
    assert all(result.complete for result in results) and "is gone" in caplog.text
    assert contents(tmp_path) == job.expected


def test_a_lost_scheduler_ends_the_command_and_the_store_resumes(job, cluster, tmp_path):
    (worker,) = cluster.add_workers(1)
    command = [*COMMAND, *job.arguments, "--scheduler", cluster.address, "--out", tmp_path]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, text=True) as process:
        job.wait_for_parts(tmp_path, 2, process)
        cluster.scheduler.kill()
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "lost the dask scheduler" in errors and "Traceback" not in errors
    worker.kill()
    job.run(tmp_path)
    assert contents(tmp_path) == job.expected


def test_a_run_waits_for_workers_and_a_huge_grid_starts_at_once(cluster, tmp_path):
    joining = threading.Timer(1, cluster.add_workers, [1])
    joining.start()
    grid, seen = sweep.Grid(weights="0:1:0.05"), []

    def stop_at_the_third_part(done, total):
        seen.append((total, cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))))
        if len(seen) > 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep.run(
            sweep.generate(12),
            3,
            grid=grid,
            out=tmp_path,
            keep="costs",
            time_limit=100,
            client=cluster.client,
            on_progress=stop_at_the_third_part,
        )
    joining.join()
    assert seen[0][0] > 10**10 and max(tasks for _, tasks in seen) <= 4


def test_unfit_workers_are_named_before_work_starts(job, cluster, tmp_path):
    cluster.add_workers(2)
    older, blind = cluster.client.nthreads()

    def pretend_to_be_older():
        import sweep.version

        sweep.version.build_id = lambda: "0.0.1"

    def lose_sight_of_the_store():
        import os

        exists = os.path.exists
        os.path.exists = lambda path: not str(path).endswith(".token") and exists(path)

    cluster.client.run(pretend_to_be_older, workers=[older])
    cluster.client.run(lose_sight_of_the_store, workers=[blind])
    with pytest.raises(sweep.InputError) as raised:
        job.run(tmp_path, client=cluster.client)
    assert f"{older} has pew-sweep version 0.0.1" in str(raised.value) and f"{blind} cannot see" in str(raised.value)
    assert not (tmp_path / "store.json").exists()
    assert job.run(tmp_path, time_limit=1e-9)[0].rows


def test_cpu_and_gpu_workers_mix(cluster, tmp_path, caplog):
    cluster.add_workers(1)
    cluster.add_workers(1, NUMBA_ENABLE_CUDASIM="1")

    def let_auto_take_the_simulator():
        from pew_kernels.cuda import detect

        found = detect.find_gpus()._replace(simulated=False)
        detect.find_gpus = lambda: found

    cluster.client.run(let_auto_take_the_simulator)
    job = {"instances": sweep.generate(5), "capacity": [2, 3], "grid": sweep.Grid(sample=6)}
    sweep.run(**job, out=tmp_path / "mixed", client=cluster.client)
    sweep.run(**job, out=tmp_path / "local")
    assert contents(tmp_path / "mixed") == contents(tmp_path / "local")
    footers = [path.read_bytes() for path in (tmp_path / "mixed").glob("runs/*/*")]
    assert all(any(b'"backend": "%s"' % name in footer for footer in footers) for name in (b"cpu", b"cuda"))
