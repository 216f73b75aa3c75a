import shutil
import subprocess
import sys

import pytest

from tests.support import TOP, environment

pytestmark = pytest.mark.usefixtures("toolchain")


def python(*arguments, **variables):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=TOP, env=environment(**variables), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-2000:]


needs_the_stand_in = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="the stand-in needs Linux and a C compiler"
)


@needs_the_stand_in
def test_the_real_launch_path():
    python("-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/cuda/over_the_stand_in.py")


@needs_the_stand_in
def test_the_hosts_benchmark_reaches_its_stand_in():
    rows = "host_rows(sweep.generate(9), 1, sweep.Grid(criterion='negated', plc='off'))"
    python("-c", f"import sweep; from scripts.host_time import *; assert next({rows})['host_over_kernel'] > 0")


def test_a_home_that_cannot_be_written_and_a_package_without_a_name_do_no_harm(tmp_path):
    (tmp_path / "empty-1.dist-info").mkdir()
    (tmp_path / "file").touch()
    program = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); from pew_kernels.cuda import compiler, detect;"
        "detect._device_module(); assert 'numba-cuda=' in compiler._toolchain()"
    )
    python("-c", program, HOME=str(tmp_path / "file" / "home"))
