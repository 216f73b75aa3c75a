"""A real scheduler and worker processes, on loopback."""

import contextlib
import dataclasses
import logging
import signal
import subprocess
import threading

import pytest
from distributed import Client, LocalCluster

import sweep
from scripts.loopback import Cluster
from tests.support import COMMAND, contents, environment


@pytest.fixture
def cluster(tmp_path_factory):
    with contextlib.closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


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


def test_a_run_waits_for_workers_and_a_huge_grid_starts_at_once(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.running.queue.PART_SECONDS", 0.5)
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


@pytest.mark.parametrize("how", ["frozen", pytest.param("paused", marks=pytest.mark.slow)])
def test_a_stalled_worker_is_named_and_its_late_writes_do_no_harm(job, cluster, tmp_path, caplog, monkeypatch, how):
    monkeypatch.setattr("sweep.running.cluster._OVERDUE_SECONDS", 3)
    (victim,), (address,), calls = cluster.add_workers(1), cluster.client.nthreads(), []
    cluster.add_workers(1)

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 0.0

    def stall(done, _):
        if calls.append(done) or len(calls) == 2:
            victim.send_signal(signal.SIGSTOP) if how == "frozen" else cluster.client.run(pause, workers=[address])

    assert all(result.complete for result in job.run(tmp_path, client=cluster.client, on_progress=stall))
    assert f"worker {address} has not finished" in caplog.text
    victim.send_signal(signal.SIGCONT)
    cluster.client.run(int)
    assert contents(tmp_path) == job.expected


@pytest.mark.slow
def test_a_worker_that_compiles_is_not_taken_for_stalled(job, cluster, tmp_path, caplog, monkeypatch):
    def compile_slowly():
        import time

        from pew_kernels.compiling import cache
        from sweep.backends.resident import Resident

        def slowly(*given, load=Resident.backend):
            Resident.backend = load
            with cache.claimed("slow", "key"):
                time.sleep(7)
            return load(*given)

        Resident.backend = slowly

    monkeypatch.setattr("sweep.running.cluster._OVERDUE_SECONDS", 3)
    cluster.add_workers(1)
    cluster.client.run(compile_slowly)
    assert all(result.complete for result in job.run(tmp_path, client=cluster.client))
    assert "has not finished" not in caplog.text


@pytest.mark.slow
def test_a_time_limit_holds_with_every_worker_frozen(job, cluster, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("sweep.running.cluster._GRACE_SECONDS", 0.5)
    (victim,) = cluster.add_workers(1)
    job.run(tmp_path, time_limit=1e-9)
    results = job.run(
        tmp_path, client=cluster.client, time_limit=4, on_progress=lambda *_: victim.send_signal(signal.SIGSTOP)
    )
    assert not any(result.complete for result in results)


def test_a_worker_that_cannot_write_is_named_and_left_out(job, cluster, tmp_path, caplog):
    cluster.add_workers(2)
    first, second = cluster.client.nthreads()

    def fill_the_disk():
        import os

        os.fsync = lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device"))

    cluster.client.run(fill_the_disk, workers=[first])
    job.run(tmp_path / "a", client=cluster.client)
    assert f"worker {first} cannot write" in caplog.text and contents(tmp_path / "a") == job.expected
    cluster.client.run(fill_the_disk, workers=[second])
    with pytest.raises(sweep.SweepError, match=r"worker tcp.* cannot write.*No space"):
        job.run(tmp_path / "b", client=cluster.client)


@pytest.mark.slow
def test_a_worker_that_sees_the_store_late_still_gets_work(job, cluster, tmp_path, caplog):
    cluster.add_workers(1)

    def hide_new_files_for_a_while():
        import os

        exists, looks = os.path.exists, iter([False, False])
        os.path.exists = lambda path: next(looks, True) if str(path).endswith(".token") else exists(path)

    cluster.client.run(hide_new_files_for_a_while)
    job.run(tmp_path, client=cluster.client)
    assert "cannot see" in caplog.text and contents(tmp_path) == job.expected


def test_an_adaptive_cluster_scales_up_from_nothing(tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=30)
        assert sweep.run(sweep.generate(9), 3, grid=sweep.Grid(sample=50), out=tmp_path, client=client)[0].complete


def test_a_store_is_extended_on_a_cluster(job, cluster, tmp_path):
    cluster.add_workers(2)
    first = dataclasses.replace(job.grid, moving=1)
    sweep.run(job.instance, 4, grid=first, out=tmp_path, client=cluster.client)
    (result,) = sweep.run(job.instance, 4, grid=job.grid, out=tmp_path, client=cluster.client, extend=True)
    assert result.complete and sweep.open_store(tmp_path).verify() == []
    assert contents(tmp_path)[0]["cost"] == job.expected[0]["cost"][: result.rows]
