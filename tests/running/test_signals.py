import random
import signal
import subprocess
import sys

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


WITHIN_LLVM = """
from numba.core.codegen import CPUCodeLibrary as Library
usual = Library._object_getbuffer_hook
Library._object_getbuffer_hook = staticmethod(lambda module: (signal_once(), usual(module))[1])
"""
WITHIN_A_FINALISER = """
class Litter:
    __del__ = signal_once
import sweep.running.engine as engine
usual = engine.check_sweep
engine.check_sweep = lambda *given: (bool(Litter()), usual(*given))[1]
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
@pytest.mark.parametrize("where", [WITHIN_LLVM, WITHIN_A_FINALISER], ids=["LLVM", "finaliser"])
def test_a_signal_in_a_callback_is_not_lost(tmp_path, name, where):
    program = f"""
import signal, threading
unsent = [signal.{name}]
def signal_once(*_):
    if unsent and threading.current_thread() is threading.main_thread():
        signal.raise_signal(unsent.pop())
{where}
from sweep.cli import main
main()
"""
    job = "run", "--generate", "80", "--capacity", "5", "--keep", "costs", "--out", tmp_path
    done = subprocess.run([sys.executable, "-c", program, *job], env=environment(), capture_output=True, text=True)
    assert done.returncode == 130 and "Traceback" not in done.stderr
