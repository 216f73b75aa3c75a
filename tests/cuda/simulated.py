"""Tests that need the simulator, which needs a process of its own. `test_simulator` starts it."""

import threading

import numpy as np
import pytest

import sweep
from pew_kernels.cuda import moves
from pew_kernels.cuda.host import HostDevice
from pew_kernels.cuda.launches import GpuBuilder
from sweep.backends import choice, cuda
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.backends.spatial_cuda import SpatialCudaBackend
from sweep.plan.stage import stages_of
from sweep.problem.instance import spatial_network
from sweep.problem.network import network_of
from sweep.store.sealed import SealedWriter
from tests import formulas
from tests.support import contents, random_instance

GRID = sweep.Grid(weights="0,0.3,1", plc="all")
METHOD = stages_of(GRID, 9)[0].method


def build(backend, which, sizes, capacity=4, wanted=None):
    stage = stages_of(GRID, len(backend.network.demands))[which]
    batches = [stage.indices(range(100 * i, 100 * i + size)) for i, size in enumerate(sizes)]
    recipe, starts = stage.recipe(backend.network, capacity), np.cumsum([0, *sizes]).tolist()
    return backend.build(recipe, np.concatenate(batches), wanted or Wanted(), starts)


def assert_same_as_cpu(backend, *job):
    assert all(map(np.array_equal, build(backend, *job), build(CpuBackend(backend.network, METHOD), *job)))


@pytest.mark.parametrize("which", range(4))
@pytest.mark.parametrize(("mapping", "terminals", "count"), [("thread", 9, 9), ("block", 35, 1)])
def test_mappings(which, mapping, terminals, count):
    instance = random_instance(terminals, ["real", "tied", "zeros", "unmetric"][which], which, 1 + which % 3)
    assert_same_as_cpu(cuda.CudaBackend(network_of(instance), METHOD, mapping), which, [count])


@pytest.mark.parametrize("mapping", ["thread", "block"])
def test_one_terminal(mapping):
    assert_same_as_cpu(cuda.CudaBackend(network_of(random_instance(1)), METHOD, mapping), 3, [2], 1)


@pytest.mark.parametrize(("mapping", "terminals"), [("thread", 9), ("block", 11)])
@pytest.mark.parametrize(
    ("scheme", "formula"), [(name, each) for name, hard in formulas.HARD.items() for each in hard[2:]]
)
def test_formulas_and_spanning(mapping, terminals, scheme, formula):
    network = network_of(random_instance(terminals, "tied", 1, 3))
    stage = stages_of(formulas.grid_for(scheme, formula, span="noise" in formula), terminals + 1)[-1]
    job = stage.recipe(network, 6), stage.indices(range(min(2, stage.units))), Wanted()
    built, expected = (
        cuda.CudaBackend(network, stage.method, mapping).build(*job),
        CpuBackend(network, stage.method).build(*job),
    )
    assert all(map(np.array_equal, built, expected))


@pytest.fixture
def launches(monkeypatch):
    """The constructions in each. More than `launches.fits` run out of memory."""

    class Sizes(list):
        fits = 1 << 30

    seen, launch = Sizes(), GpuBuilder.queue

    def watched(*given):
        seen.append(len(given[-1].constructions))
        if seen[-1] > seen.fits:
            raise MemoryError
        return launch(*given)

    monkeypatch.setattr(GpuBuilder, "queue", watched)
    return seen


def test_a_launch_is_never_below_a_wave_however_long_a_construction_takes(launches, monkeypatch):
    monkeypatch.setattr(cuda, "_LEAST_WORK", 1)
    monkeypatch.setattr(cuda, "_MOST_WORK", 1)
    assert_same_as_cpu(backend := cuda.CudaBackend(network_of(random_instance(5)), METHOD), 1, [20, 15])
    assert launches == [10, 10, 15] and backend.least_batch == HostDevice.resident_threads // 4


def test_launches_grow_again_once_a_shortage_has_passed(launches, monkeypatch):
    monkeypatch.setattr("sweep.backends.launch_size._CALM_SECONDS", 0)
    backend, launches.fits = cuda.CudaBackend(network_of(random_instance(5)), METHOD), 3
    assert_same_as_cpu(backend, 1, [9])
    launches.fits = 100
    for _ in range(3):
        assert_same_as_cpu(backend, 1, [9])
    assert min(launches) <= 3 and launches[-1] == 9


@pytest.mark.parametrize(("free_bytes", "computed"), [(1 << 30, 1), (1, 3)])
def test_a_move_is_computed_once_where_the_device_has_room(monkeypatch, free_bytes, computed):
    asked, rows = [], moves.moved_rows
    monkeypatch.setattr(moves, "moved_rows", lambda *given: asked.extend(given[-1].tolist()) or rows(*given))
    monkeypatch.setattr(HostDevice, "free_bytes", lambda _: free_bytes)
    backend = cuda.CudaBackend(network_of(random_instance(5)), METHOD)
    for _ in range(3):
        assert_same_as_cpu(backend, 3, [4])
    assert max(asked[1:].count(move) for move in asked) == computed


def test_only_distinct_wanted_trees_are_copied_back(monkeypatch):
    copied, download = [], HostDevice.download
    monkeypatch.setattr(
        HostDevice, "download", lambda self, *given: copied.append(download(self, *given)) or copied[-1]
    )
    network = network_of(random_instance(8))
    built, whole = (
        build(cuda.CudaBackend(network, METHOD), 1, [40], 4, Wanted(2)),
        build(CpuBackend(network, METHOD), 1, [40]),
    )
    assert np.array_equal(built.costs, whole.costs) and built.costs[built.places].tolist() != []
    assert set(built.costs[built.places]) == set(np.unique(whole.costs)[:2])
    (trees,), distinct = copied[-1], len(np.unique(built.parents, axis=0))
    assert len(copied) == 2 and distinct < 10 and len(trees) <= distinct + 9


@pytest.mark.parametrize("fits", [3, 0])
def test_out_of_memory_halves_the_launch(launches, fits):
    backend, launches.fits = cuda.CudaBackend(network_of(random_instance(5)), METHOD), fits
    if fits:
        assert_same_as_cpu(backend, 1, [5, 7])
    else:
        with pytest.raises(sweep.SweepError, match="even one construction"):
            build(backend, 1, [5, 7])
    assert launches[:2] == [12, 5] and max(launches[2:]) <= 3


def test_an_instance_that_does_not_fit_the_card_goes_to_the_cpu_under_auto(monkeypatch, caplog):
    def full(*_):
        raise MemoryError

    monkeypatch.setattr(HostDevice, "upload", full)
    network = network_of(random_instance(5))
    assert (
        choice.make_backend(network, METHOD, choice.Choice("cuda", "", may_fall_back=True)).name == "cpu"
        and "has free" in caplog.text
    )
    with pytest.raises(sweep.InputError, match="--backend cpu"):
        choice.make_backend(network, METHOD, choice.Choice("cuda", ""))


JOB = {"instances": sweep.generate(6), "capacity": 4, "grid": sweep.Grid(sample=4), "backend": "cuda"}


def test_a_wrong_device_stops_the_run_before_anything_is_stored(monkeypatch, tmp_path):
    upload = GpuBuilder.upload
    monkeypatch.setattr(
        GpuBuilder, "upload", lambda self, recipe, *rest: upload(self, recipe._replace(capacity=1), *rest)
    )
    with pytest.raises(sweep.SweepError, match="disagree"):
        sweep.run(**JOB, out=tmp_path)
    assert not list(tmp_path.glob("*/*/*.parquet"))


def test_a_write_error_leaves_the_device_usable(monkeypatch, tmp_path):
    def failing(*_):
        raise OSError(28, "No space left")

    with monkeypatch.context() as patch, pytest.raises(sweep.SweepError, match="No space"):
        patch.setattr(SealedWriter, "add", failing)
        sweep.run(**JOB, out=tmp_path / "gpu")
    sweep.run(**JOB, out=tmp_path / "gpu")
    sweep.run(**JOB | {"backend": "cpu"}, out=tmp_path / "cpu")
    assert contents(tmp_path / "gpu") == contents(tmp_path / "cpu")


def test_launches_of_different_tasks_are_queued_together(monkeypatch, tmp_path):
    together, launch = threading.Barrier(2, timeout=60), GpuBuilder.queue
    monkeypatch.setattr(GpuBuilder, "queue", lambda *given: (together.wait(), launch(*given))[1])
    assert sweep.run(**JOB | {"grid": sweep.Grid(sample=4, plc="off")}, out=tmp_path)[0].complete


def test_doctor_measures_the_kernels_and_the_whole_sweep(monkeypatch):
    from sweep.cli import doctor

    monkeypatch.setattr(doctor, "_FINE_GRID", sweep.Grid(weights=1, b1="1:4:1", plc="off", criterion="negated"))
    (row,) = doctor.rates(0.01, (5,))
    assert len(row) == 5 and min(row.values()) > 0


@pytest.mark.parametrize("grid", [sweep.Grid(plc="all", span=True), sweep.Grid(criterion="savings", partners=2)])
def test_the_kernels_without_a_matrix(grid):
    network = spatial_network(sweep.generate(19, max_demand=3, root_count=2))
    stage = stages_of(grid, len(network.demands))[-1]
    job = stage.recipe(network, 9), stage.indices(range(1)), Wanted()
    built, expected = (each(network, stage.method).build(*job) for each in (SpatialCudaBackend, CpuBackend))
    assert all(map(np.array_equal, built, expected))
