"""`cuda/device.py` with the real CuPy, over the stand-in driver. `test_device` gives these their own process."""

import inspect

import numpy as np
import pytest

import sweep
from pew_kernels.cuda import detect
from pew_kernels.cuda.host import HostDevice
from pew_kernels.cuda.launches import GpuBuilder
from scripts.driver import StandIn
from sweep.backends.base import Wanted
from sweep.backends.choice import choose_backend
from sweep.backends.cpu import CpuBackend
from sweep.backends.cuda import CudaBackend
from sweep.cli import doctor
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from tests.support import contents, random_instance

STAND_IN = StandIn(executes=True, multiprocessors=1)
NETWORK, MOVED = network_of(random_instance(10)), stages_of(sweep.Grid(), 11)[3]
RECIPE = MOVED.recipe(NETWORK, 4)


@pytest.fixture
def calls():
    STAND_IN.observe((heard := []).append)
    yield heard
    STAND_IN.observe(None)


def assert_same_as_cpu(backend, count):
    job = RECIPE, MOVED.indices(range(count)), Wanted()
    assert all(map(np.array_equal, backend.build(*job), CpuBackend(NETWORK, MOVED.method).build(*job)))


def test_auto_takes_the_card_after_its_trial():
    assert choose_backend("auto").name == "cuda" and detect.open_device().card.architecture == 80


@pytest.mark.parametrize(
    ("mapping", "keep", "grid"),
    [
        ("thread", "all", sweep.Grid(weights="0,1", plc="all", angles=1, radii=0.6, sample=60)),
        ("block", "best:3", sweep.Grid(criterion="negated", span=True, sample=30)),
        ("thread", "costs", sweep.Grid(criterion="savings", sample=40)),
    ],
)
def test_a_sweep_gives_the_cpus_store(tmp_path, mapping, keep, grid):
    for backend in "cpu", "cuda":
        sweep.run(
            random_instance(10), 4, grid=grid, out=tmp_path / backend, keep=keep, backend=backend, mapping=mapping
        )
    assert contents(tmp_path / "cpu") == contents(tmp_path / "cuda")


def test_a_launch_queues_its_uploads_first_waits_twice_and_reuses_its_stream(calls):
    assert_same_as_cpu(backend := CudaBackend(NETWORK, MOVED.method), 9)
    calls.clear()
    assert_same_as_cpu(backend, 9)
    building = calls[calls.index("launch") : calls.index("wait")]
    assert "upload" not in building and "new stream" not in calls and calls.count("record") == 2


def test_a_lack_of_memory_shrinks_launches(caplog):
    assert_same_as_cpu(backend := CudaBackend(NETWORK, MOVED.method), 9)
    detect.open_device().release_memory()
    usual, STAND_IN.free_bytes.value = STAND_IN.free_bytes.value, 40_000
    try:
        with caplog.at_level("INFO"):
            assert_same_as_cpu(backend, 900)
    finally:
        STAND_IN.free_bytes.value = usual
    assert "ran out of memory" in caplog.text


def test_every_report_of_missing_memory_becomes_a_memory_error():
    from cupy.cuda.runtime import CUDARuntimeError

    gpu = detect.open_device()
    for error in CUDARuntimeError(2), Exception("CUDA_ERROR_OUT_OF_MEMORY: no status and no code"):
        with pytest.raises(MemoryError), gpu.session():
            raise error
    with pytest.raises(CUDARuntimeError), gpu.session():
        raise CUDARuntimeError(700)


def test_doctor_times_the_kernels_by_the_devices_clock():
    """The stand-in's events are always a millisecond apart."""
    assert CudaBackend(NETWORK, MOVED.method).kernel_seconds(RECIPE, MOVED.indices(range(9))) == 0.001
    assert doctor.kernel_rate(choose_backend("cuda"), 10, 0) % 1000 == 0


def test_the_host_offers_the_same_methods():
    def methods(kind):
        functions = {name: value for name, value in vars(kind).items() if inspect.isfunction(value) and name[0] != "_"}
        return {name: list(inspect.signature(value).parameters) for name, value in functions.items()}

    assert methods(type(detect.open_device())) == methods(HostDevice)


def test_the_stand_in_notices_memory_that_is_let_go_too_soon_or_is_not_pinned():
    import cupy

    with STAND_IN.watching_lifetimes() as faults, cupy.cuda.Stream() as stream:
        source = np.ones(9, np.uint8)
        cupy.empty(9, np.uint8).data.copy_from_host_async(source.ctypes.data, 9, stream)
    assert len(faults) == 2 and "not pinned" in faults[0] and "freed" in faults[1]


@pytest.mark.parametrize("mapping", ["thread", "block"])
def test_memory_outlives_the_launches_that_use_it(monkeypatch, mapping):
    """Even where the stage's grid is evicted at once, as by another thread, and where uploads go in many pieces."""
    monkeypatch.setattr(GpuBuilder, "_resident", lambda _, key, make: make())
    monkeypatch.setattr("pew_kernels.cuda.device._PIECE_BYTES", 100)
    monkeypatch.setattr("pew_kernels.cuda.device._MOST_STAGED_BYTES", 1000)
    with STAND_IN.watching_lifetimes() as faults:
        assert_same_as_cpu(backend := CudaBackend(NETWORK, MOVED.method, mapping), 9)
        backend.kernel_seconds(RECIPE, MOVED.indices(range(9)))
        assert detect.trial_failure() is None
    assert not faults
