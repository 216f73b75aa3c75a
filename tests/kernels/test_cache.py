import importlib
import math
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import filelock
import numba
import numpy as np
import pytest

import sweep
from pew_kernels.compiling import claims
from pew_kernels.compiling.jit import kernel
from pew_kernels.dropping import dropped_when
from pew_kernels.numbering import shuffling
from tests.support import contents, copy_kernel_sources, environment

PROGRAM = """
from pew_kernels.compiling import cache
from pew_kernels.numbering import shuffling
compiled = []
cache.compile_listeners.append(compiled.append)
print(shuffling.shuffled(0, 5, 100, 0).tolist(), bool(compiled))
"""


@pytest.fixture
def copy(tmp_path):
    return copy_kernel_sources(tmp_path)


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    folder = copy_kernel_sources(tmp_path_factory.mktemp("compiled"))
    assert run_in(folder) == (expected_result(), True)
    return folder


@pytest.fixture
def filled(compiled_once, tmp_path):
    """A copy of the kernels whose cache already holds the program's."""
    return shutil.copytree(compiled_once, tmp_path / "filled")


def expected_result():
    return str(shuffling.shuffled(0, 5, 100, 0).tolist())


def run_in(folder, before="", **changes):
    variables = environment(PYTHONPATH=str(folder), NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(folder / "user")) | changes
    done = subprocess.run(
        [sys.executable, "-c", before + PROGRAM], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    result, compiled = done.stdout.rsplit(maxsplit=1)
    return result, compiled == "True"


def test_cache_is_used_and_survives_torn_files_and_edits_elsewhere(filled):
    result = expected_result()
    assert run_in(filled) == (result, False)
    (path,) = filled.rglob("*.code")
    path.write_bytes(path.read_bytes()[:-40])
    assert run_in(filled) == (result, True)
    assert run_in(filled) == (result, False)
    with (filled / "pew_kernels" / "rules/plc.py").open("a") as file:
        file.write("# edited\n")
    assert run_in(filled) == (result, True)


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder the Linux way")
def test_an_install_that_cannot_be_written_uses_the_users_cache(copy):
    (copy / "pew_kernels" / "__pycache__").touch()
    assert run_in(copy)[1] and not run_in(copy)[1]
    assert list((copy / "user").rglob("*.code"))


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files the Unix way")
def test_a_failed_write_never_leaves_an_old_kernel_in_use(filled):
    source = filled / "pew_kernels" / "numbering/shuffling.py"
    source.write_text(source.read_text().replace("np.uint64(seed) + np.uint64(1)", "np.uint64(seed) + np.uint64(2)"))
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    new = run_in(filled, limit, PYTHONDONTWRITEBYTECODE="1")[0]  # Python 3.11 would keep its own torn file.
    assert new != expected_result() and run_in(filled) == (new, True)


REFUSING = """
import os
usual = os.open
def refusing(path, flags, *more, **options):
    if flags & (os.O_WRONLY | os.O_RDWR) and {!r} in str(path):
        raise PermissionError(path)
    return usual(path, flags, *more, **options)
os.open = refusing
"""
"""Modes would not stop root."""


@pytest.mark.parametrize("read_only", ["__pycache__", ""], ids=["the package", "everything"])
def test_a_filled_cache_that_is_read_only_is_used(filled, read_only):
    result = expected_result()
    assert run_in(filled, REFUSING.format(read_only)) == (result, False)
    assert run_in(filled, REFUSING.format(read_only), NUMBA_CACHE_DIR=str(filled / "scratch")) == (result, False)


def test_a_chosen_folder_can_be_made_to_serve_on_its_own(filled):
    chosen = {"NUMBA_CACHE_DIR": str(filled / "chosen")}
    run_in(filled, "from pew_kernels.compiling import cache; cache.gather(cache.folder())", **chosen)
    shutil.rmtree(filled / "pew_kernels/__pycache__")
    assert not run_in(filled, **chosen)[1]


def test_a_holder_without_a_pulse_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_BEAT_SECONDS", 0.01)
    with filelock.FileLock(tmp_path / "kernel.lock"):
        with claims.claim(tmp_path / "kernel.code"):
            assert not (tmp_path / "kernel.pulse").exists()
        monkeypatch.setattr(claims, "_MISSED_BEATS", math.inf)
        with dropped_when(lambda: True), claims.claim(tmp_path / "kernel.code"):
            assert not (tmp_path / "kernel.pulse").exists()


BREAKING = "from pew_kernels.compiling import linking, pipeline; {} = lambda *_: None.renamed"


@pytest.mark.parametrize(
    "change",
    [
        BREAKING.format("pipeline._LeanLower._find_singly_assigned_variable"),
        BREAKING.format("pipeline._LeanHelper.define_pipelines"),
        BREAKING.format("linking.KernelLibrary._optimize_final_module"),
        BREAKING.format("linking.HelperLibrary._finalize_final_module"),
        BREAKING.format("linking._WithoutEngine.set_env"),
        "from numba.core import cpu; del cpu.CPUTargetOptions",
    ],
    ids=range(6),
)
@pytest.mark.slow
def test_after_any_error_in_the_lean_pipeline_kernels_compile_as_usual(copy, change):
    assert run_in(copy, change) == (expected_result(), True)


@pytest.mark.slow
def test_another_numba_builds_the_same_store_in_its_usual_way(tmp_path):
    program = (
        "import numba, sys; numba.__version__ = '0.99.0'; import sweep;"
        "sweep.run(sweep.generate(9), 3, grid=sweep.Grid(criterion='savings', sample=9), out='usual', workers=1);"
        "assert 'pew_kernels.compiling.pipeline' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment(NUMBA_CACHE_DIR="."), check=True)
    sweep.run(sweep.generate(9), 3, grid=sweep.Grid(criterion="savings", sample=9), out=tmp_path / "lean")
    assert contents(tmp_path / "usual") == contents(tmp_path / "lean")


@pytest.mark.slow
def test_unlike_cpus_share_a_folder(copy):
    assert run_in(copy)[1] and run_in(copy, NUMBA_CPU_NAME="generic")[1] and not run_in(copy)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "from numba.core import caching; caching.NullCache.new_method = None",
        "from numba.core import compiler; del compiler.CompileResult._rebuild",
        "from pew_kernels.compiling import cache; cache._folders = list",
    ],
)
def test_a_changed_numba_or_no_folder_means_only_no_cache(filled, change):
    assert run_in(filled, change)[0] == expected_result()


def test_a_users_own_numba_code_compiles_as_usual_afterwards():
    assert kernel(lambda number: number + 1)(1) == 2
    assert numba.njit(lambda array: array + 1)(np.arange(2)).tolist() == [1, 2]
    assert importlib.import_module("numba.np.linalg").ensure_blas.__module__ == "numba.np.linalg"


def test_processes_that_share_a_cache_compile_a_kernel_once(copy):
    counting = (
        "from pew_kernels.compiling import cache; save = cache.save;"
        "cache.save = lambda *given: (open('saved', 'a').write('x'), save(*given))"
    )
    with ThreadPoolExecutor(2) as both:
        first, second = both.map(lambda _: run_in(copy, counting)[0], range(2))
    assert first == second and (copy / "saved").read_text() == "x"
