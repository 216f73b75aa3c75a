import functools
import subprocess
import sys
import time

import psutil
import pytest

from pew_kernels.compiling import cache
from sweep.machine import compilers
from tests.support import environment


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(compilers, "usable_cores", lambda: 3)
    monkeypatch.setattr(compilers, "available_memory", lambda: 1 << 40)


def miss():
    with cache.claimed("nothing", "key"):
        pass


def helpers(parent=None):
    return [child for child in psutil.Process(parent).children() if "_serve" in str(child.as_dict(["cmdline"]))]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_jobs_start_at_the_first_miss_and_none_outlives_an_interrupt(tmp_path):
    jobs = [functools.partial(time.sleep, 600), (tmp_path / "done").touch]
    with pytest.raises(KeyboardInterrupt), compilers.compiling_aside(lambda: jobs):
        assert not helpers()
        miss()
        wait_until((tmp_path / "done").exists)
        assert helpers()
        raise KeyboardInterrupt
    assert not helpers()


def test_without_an_interpreter_to_start_all_goes_on(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with compilers.compiling_aside(lambda: [int]):
        miss()
        assert not helpers()


def test_a_script_without_a_guard_runs_once_and_its_death_ends_the_helpers(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import functools, time\n"
        "from pew_kernels.compiling import cache\n"
        "from sweep.machine import compilers\n"
        "compilers.usable_cores = lambda: 2\n"
        "with compilers.compiling_aside(lambda: [functools.partial(time.sleep, 600)]), cache.claimed('no', 'key'):\n"
        "    print('started', flush=True)\n"
        "    time.sleep(600)\n"
    )
    with subprocess.Popen([sys.executable, script], env=environment(), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "started\n"
            (helper,) = helpers(process.pid)
        finally:
            process.kill()
        assert process.stdout.read() == ""
    wait_until(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)


def test_the_picture_workers_end_with_a_killed_parent():
    program = (
        "import concurrent.futures, multiprocessing, os, time;"
        "from sweep.analysis.report.page_pictures import _start_helper;"
        "pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context('spawn'), _start_helper);"
        "print(pool.submit(os.getpid).result(), flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program], env=environment(), stdout=subprocess.PIPE) as process:
        try:
            worker = psutil.Process(int(process.stdout.readline()))
        finally:
            process.kill()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
