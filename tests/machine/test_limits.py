import pytest

from sweep.machine import limits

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
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(f"{own}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("max\n")
    assert limits.available_memory() > 0
    (tmp_path / file).write_text("1000000\n")
    assert limits.available_memory() == 0
