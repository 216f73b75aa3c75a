"""Tests that need the simulator, which needs a process of its own. `test_simulator` starts it."""

import numpy as np
import pytest

import sweep
from pew_kernels.cuda import launch, simulator
from sweep.backends import cuda
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from tests.support import random_instance

GRID = sweep.Grid(weights="0,0.3,1", plc="all")


def build(backend, which, sizes, capacity=4, wanted=None):
    stage = stages_of(GRID, len(backend.network.demands))[which]
    batches = [stage.indices(range(100 * i, 100 * i + size)) for i, size in enumerate(sizes)]
    return list(backend.build(stage.recipe(backend.network, capacity), batches, wanted or Wanted()))


def assert_same_as_cpu(backend, *job):
    for ours, expected in zip(build(backend, *job), build(CpuBackend(backend.network), *job), strict=True):
        assert all(map(np.array_equal, ours, expected))


@pytest.mark.parametrize("which", range(4))
@pytest.mark.parametrize(("mapping", "shared", "count"), [("thread", 1 << 16, 7), ("thread", 0, 7), ("block", 0, 2)])
def test_mappings(which, mapping, shared, count, monkeypatch):
    """With four threads a block, seven constructions leave a partial block, and nine terminals exceed one."""
    monkeypatch.setattr(launch, "SHARED_BYTES", shared)
    instance = random_instance(9, ["real", "tied", "zeros", "unmetric"][which], which, 1 + which % 3)
    assert_same_as_cpu(cuda.CudaBackend(network_of(instance), mapping), which, [count])


def test_a_block_with_more_threads_than_groups(monkeypatch):
    monkeypatch.setattr(simulator.Device, "threads", 18)
    assert_same_as_cpu(cuda.CudaBackend(network_of(random_instance(20, "tied")), "block"), 1, [1])


@pytest.mark.parametrize("mapping", ["thread", "block"])
def test_one_terminal(mapping):
    assert_same_as_cpu(cuda.CudaBackend(network_of(random_instance(1)), mapping), 3, [2], 1)


@pytest.fixture
def events(monkeypatch):
    """The sizes of the launches, and of the copies back."""
    seen, make_job, download = [], cuda.make_job, simulator.Stream.download
    monkeypatch.setattr(cuda, "make_job", lambda *given: seen.append(("launch", len(given[-1]))) or make_job(*given))
    monkeypatch.setattr(
        simulator.Stream, "download", lambda self, array: seen.append(("copy", array.shape)) or download(self, array)
    )
    return seen


def test_launches_follow_free_memory_and_overlap_the_copies(events, monkeypatch):
    monkeypatch.setattr(simulator.Device, "free_bytes", lambda _: 20 * launch.bytes_a_construction(6))
    assert_same_as_cpu(cuda.CudaBackend(network_of(random_instance(5))), 3, [3, 9, 1])
    assert [event for event in events if event[0] == "launch"] == [("launch", 5), ("launch", 5), ("launch", 3)]
    assert [kind for kind, _ in events[:3]] == ["launch", "launch", "copy"]


def test_only_the_best_trees_are_copied_back(events):
    network = network_of(random_instance(8))
    (built,), (whole,) = build(cuda.CudaBackend(network), 1, [60], 4, Wanted(2)), build(CpuBackend(network), 1, [60])
    assert np.array_equal(built.costs, whole.costs) and np.array_equal(built.parents, whole.parents[built.places])
    assert set(built.costs[built.places]) == set(np.unique(whole.costs)[:2])
    _, trees, checked = (shape[0] for kind, shape in events if kind == "copy")
    assert trees == len(built.places) < 30 and checked <= 17


@pytest.mark.parametrize("fits", [3, 0])
def test_out_of_memory_halves_the_batch(monkeypatch, fits):
    make_job, tried = cuda.make_job, []

    def limited(*given):
        tried.append(len(given[-1]))
        if tried[-1] > fits:
            raise MemoryError
        return make_job(*given)

    monkeypatch.setattr(cuda, "make_job", limited)
    backend = cuda.CudaBackend(network_of(random_instance(5)))
    if fits:
        assert_same_as_cpu(backend, 1, [5, 7])
    else:
        with pytest.raises(sweep.SweepError, match="even one construction"):
            build(backend, 1, [5, 7])
    assert tried[:3] == [12, 6, 3]


def test_a_wrong_device_stops_the_run_before_anything_is_stored(monkeypatch, tmp_path):
    make_job = cuda.make_job
    monkeypatch.setattr(
        cuda, "make_job", lambda xp, net, recipe, indices: make_job(xp, net, recipe._replace(capacity=1), indices)
    )
    with pytest.raises(sweep.SweepError, match="disagree"):
        sweep.run(sweep.generate(6), 4, grid=sweep.Grid(sample=4), backend="cuda", out=tmp_path)
    assert not list(tmp_path.rglob("*.parquet"))
