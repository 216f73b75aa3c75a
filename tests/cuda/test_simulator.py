import subprocess
import sys

import pytest

from tests.support import TOP, contents, environment, in_own_process

SIMULATOR = {"NUMBA_ENABLE_CUDASIM": "1"}
JOB = "run", "--generate", 6, "--capacity", 3, "--sample", 3


@pytest.mark.slow
def test_kernels_and_host_code():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/cuda/simulated.py"]
    done = subprocess.run(command, cwd=TOP, env=environment(**SIMULATOR), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]


@pytest.mark.parametrize(("mapping", "keep"), [("thread", "all"), ("block", "best:2")])
def test_a_store_changes_back_ends_both_ways(cli, tmp_path, mapping, keep):
    job, mixed = (*JOB, "--keep", keep), tmp_path / "mixed"
    assert cli(*job, "--out", "whole").status == 0
    assert not cli(*job, "--out", mixed, "--time-limit", 1e-9, "--json").records[0]["complete"]
    done = in_own_process(*job, "--out", mixed, "--backend", "cuda", "--mapping", mapping, **SIMULATOR)
    assert done.returncode == 0 and "Back end: cuda" in done.stderr, done.stderr
    assert contents(mixed) == contents(tmp_path / "whole")
    max(mixed.glob("runs/*/*")).unlink()
    assert cli(*job, "--out", mixed).status == 0 and contents(mixed) == contents(tmp_path / "whole")


def test_the_simulator_runs_without_the_extras(cli, tmp_path):
    program = (
        "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'NumbaCuda' not in type(f).__name__];"
        "sys.modules.update(numba_cuda=None, cupy=None); from sweep.cli import main; main()"
    )
    command = [sys.executable, "-c", program, *map(str, JOB), "--backend", "cuda", "--out", "simulated"]
    done = subprocess.run(command, env=environment(**SIMULATOR), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert cli(*JOB, "--out", "cpu").status == 0 and contents("simulated") == contents("cpu")


def test_auto_never_picks_the_simulator(tmp_path):
    assert "Back end: cpu (NUMBA_ENABLE_CUDASIM" in in_own_process(*JOB, "--out", tmp_path, **SIMULATOR).stderr


def test_doctor_compares_every_kind_of_kernel_and_times_nothing():
    done = in_own_process("doctor", **SIMULATOR)
    assert done.returncode == 0 and done.stdout.count("same trees as the CPU") == 3 and "No speed" in done.stdout


@pytest.mark.slow
def test_several_gpus_get_a_quiet_worker_each(capfd, tmp_path, monkeypatch):
    import os

    import sweep
    from sweep.backends.choice import Choice
    from sweep.problem.case import make_cases
    from sweep.running import pools
    from sweep.running.engine import Sweep, sweep_cases

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with pools.gpu_cluster(2) as client:
        monkeypatch.delenv("NUMBA_ENABLE_CUDASIM")
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["3", "5"]
        assert all(
            address.startswith("tcp://127.0.0.1:") and count == 1 for address, count in client.nthreads().items()
        )
        placement = pools.Placement("cuda", "auto", Choice("cpu", ""), 2, client)
        sweep_cases(make_cases(sweep.generate(6), 3), "gpus", Sweep(sweep.Grid(sample=3)), placement, None, None)
    sweep.run(sweep.generate(6), 3, grid=sweep.Grid(sample=3), out="cpu")
    assert contents("gpus") == contents("cpu") and "INFO" not in capfd.readouterr().err
