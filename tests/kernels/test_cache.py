import shutil
import subprocess
import sys

import pytest

from pew_kernels import jit
from tests.support import TOP, environment

PROGRAM = """
from pew_kernels import indexing, jit
compiled = []
jit.compile_listeners.append(lambda: compiled.append(1))
print(indexing.shuffled(0, 5, 100, 0).tolist(), bool(compiled))
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(TOP / "kernels/pew_kernels", tmp_path / "pew_kernels", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def run_in(folder):
    variables = environment(PYTHONPATH=str(folder), NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(folder / "user"))
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result, compiled = done.stdout.rsplit(maxsplit=1)
    return result, compiled == "True"


def test_cache_is_used_and_survives_torn_files_and_edits_elsewhere(copy):
    result, compiled = run_in(copy)
    assert compiled and run_in(copy) == (result, False)
    for pattern in "*.nbc", "*.nbi":
        (path,) = copy.rglob(pattern)
        path.write_bytes(path.read_bytes()[:40])
        assert run_in(copy) == (result, True)
    assert run_in(copy) == (result, False)
    with (copy / "pew_kernels" / "criterion.py").open("a") as file:
        file.write("# edited\n")
    assert run_in(copy) == (result, True)


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder the Linux way")
def test_an_install_that_cannot_be_written_uses_the_users_cache(copy):
    (copy / "pew_kernels" / "__pycache__").touch()
    assert run_in(copy)[1] and not run_in(copy)[1]
    assert list((copy / "user").rglob("*.nbc"))


def test_no_cache_folder_at_all(monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda: None)
    assert jit.kernel(lambda x: x + 1)(1) == 2
