import random
import signal
import subprocess

import pytest

import sweep
from tests.support import COMMAND, contents, environment, rows_with_trees


@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 130), ("SIGINT", 130)])
def test_killed_at_seeded_points_and_resumed(job, tmp_path, name, status):
    for parts in sorted(random.Random(name).sample(range(1, 10, 3), 2)):
        command = [*COMMAND, *job.arguments, "--workers", "1", "--out", tmp_path]
        with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, text=True) as process:
            job.wait_for_parts(tmp_path, parts, process)
            process.send_signal(getattr(signal, name))
            assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == status
        assert 0 < len(rows_with_trees(tmp_path)) < len(job.expected[0])
    job.run(tmp_path, workers=2)
    assert contents(tmp_path) == job.expected and sweep.open_store(tmp_path).verify() == []
