import os

import pytest

from sweep.machine import cgroups, limits

JOB = "slurm/uid_1/job_7"


@pytest.mark.parametrize(
    ("own", "file"),
    [
        (f"0::/{JOB}/step_0", f"{JOB}/memory.max"),
        (f"5:cpu:/\n4:memory:/{JOB}/step_0/task_0\n0::/", f"memory/{JOB}/memory.limit_in_bytes"),
        ("4:memory:/docker/unseen", "memory/memory.limit_in_bytes"),
    ],
    ids=["version 2", "version 1", "a container"],
)
def test_a_batch_jobs_memory_limit_counts(tmp_path, monkeypatch, own, file):
    monkeypatch.setattr(cgroups, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cgroups, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(f"{own}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("max\n")
    assert limits.available_memory() > 0
    (tmp_path / file).write_text("1000000\n")
    assert limits.available_memory() == 0


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        (f"0::/{JOB}/step_0", {f"{JOB}/cpu.max": "250000 100000", f"{JOB}/step_0/cpu.max": "max 100000"}, [3]),
        ("5:cpu,cpuacct:/unseen", {"cpu,cpuacct/cpu.cfs_quota_us": "500", "cpu,cpuacct/cpu.cfs_period_us": "999"}, [1]),
        ("5:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
    ids=["version 2", "version 1", "no quota"],
)
def test_a_quota_of_cpu_time_counts(tmp_path, monkeypatch, own, files, cores):
    monkeypatch.setattr(cgroups, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cgroups, "_OWN_CGROUPS", tmp_path / "own")
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cgroups.core_limits() == cores
    assert 1 <= limits.usable_cores.__wrapped__() <= min(cores, default=os.cpu_count())
