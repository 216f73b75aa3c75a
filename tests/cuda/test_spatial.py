"""The CUDA kernels that need no matrix, by their executed PTX. Each formula and each metric is a kernel to compile."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.cuda.spatial import builder as gpu_builder
from pew_kernels.cuda.spatial.builder import SpatialGpuBuilder
from pew_kernels.dropping import Dropped, dropped_when
from pew_kernels.spatial.builder import SpatialBuilder
from pew_kernels.trees import price
from scripts import gpu_work
from scripts.ptx.device import PtxDevice
from scripts.ptx.resources import CARDS, assemble
from sweep.backends import spatial_cuda
from sweep.backends.base import Wanted
from sweep.backends.choice import Choice
from sweep.backends.cpu import CpuBackend
from sweep.backends.resident import Resident
from sweep.backends.spatial_cuda import SpatialCudaBackend
from sweep.plan.stage import stages_of
from sweep.problem.instance import spatial_network
from sweep.problem.network import network_size
from tests import formulas, sites
from tests.support import contents

pytestmark = pytest.mark.usefixtures("toolchain")
SAVINGS, NEGATED = sweep.Grid(criterion="savings"), sweep.Grid(criterion="negated", plc="off")


def job_for(instance, capacity, grid, count=2, skipped=0):
    network, stage = spatial_network(instance), stages_of(grid, network_size(instance))[-1]
    skipped %= stage.units
    return (
        network,
        stage,
        stage.recipe(network, capacity),
        stage.indices(range(skipped, min(skipped + count, stage.units))),
    )


def run_ptx(*job, device=None, wanted=Wanted(), **more):  # noqa: B008
    """Compares with the CPU."""
    (network, stage, recipe, constructions), device = job_for(*job, **more), device or PtxDevice()
    built = SpatialCudaBackend(network, stage.method, device).build(recipe, constructions, wanted)
    assert all(map(np.array_equal, built, CpuBackend(network, stage.method).build(recipe, constructions, wanted)))
    return device, built


def assert_lean(device):
    for ptx, launch in device.kernels.values():
        resources = assemble(ptx, device.card.architecture)
        assert resources.local_bytes == 0 and resources.occupancy(launch, device.card) >= 1 / 3, launch.variant
        assert not re.search(r"\b(fma|mad)\.\w*\.?f(32|64)|approx", ptx)


@pytest.mark.parametrize(
    ("scheme", "metric", "with_load", "options"),
    [
        ("grow", "euclidean:nearest", False, {}),
        ("grow", "great-circle", True, {}),
        ("merge", "euclidean:nearest", False, {"partners": 1}),
        ("merge", "great-circle", True, {"partners": 3}),
    ],
)
@settings(max_examples=settings().max_examples // 3)
@given(data=st.data(), seed=st.integers(0, 99), span=st.booleans())
def test_the_literal_trees_under_random_formulas(scheme, metric, with_load, options, data, seed, span):
    sizes = st.integers(1, 36) | st.sampled_from([63, 64, 150, 300])
    instance, capacity = data.draw(sites.cases(sizes, [metric], axes=2))
    formula = formulas.layered(scheme, np.random.default_rng(len(metric)), with_load=with_load)
    grid = formulas.grid_for(scheme, formula, span=span, seed=seed, **options)
    device, built = run_ptx(instance, capacity, grid)
    if network_size(instance) <= 37:
        _, stage, _, constructions = job_for(instance, capacity, grid)
        assert built.parents[built.tree_of].tolist() == sites.literal_parents(instance, capacity, stage, constructions)
    assert_lean(device)


@settings(max_examples=settings().max_examples // 3)
@given(sites.cases(st.integers(1, 40) | st.just(200), ["manhattan:nearest"], axes=3), st.integers(0, 99))
def test_pew_with_moves_in_three_dimensions(case, seed):
    assert_lean(run_ptx(*case, sweep.Grid(criterion="reciprocal", plc="all", seed=seed))[0])


@pytest.mark.parametrize("metric", sites.METRICS)
def test_every_metric_is_priced_to_the_bit(metric):
    network = spatial_network(sites.random_sites(60, "uniform", metric, seed=len(metric), roots=2))
    parents = (np.arange(61) + np.arange(1, 61)[:, None]).astype(np.int32) % 61
    parents[:, network.root] = -1
    assert np.array_equal(SpatialGpuBuilder(PtxDevice(), network, "grow").price(parents), price(network, parents))


@pytest.mark.parametrize("grid", [SAVINGS, NEGATED], ids=["savings", "negated"])
def test_a_construction_goes_on_over_many_launches_and_can_be_dropped(grid, monkeypatch):
    monkeypatch.setattr(gpu_builder, "_WORK_A_LAUNCH", 1)
    instance, device = sweep.generate(1100, layout="clustered", root_count=2, max_demand=3), PtxDevice(records=True)
    run_ptx(instance, 40, grid, skipped=7, device=device)
    assert len(device.launches) > 8
    assert_lean(device)
    (network, stage, *job), asked = job_for(instance, 40, grid), itertools.count()
    backend = SpatialCudaBackend(network, stage.method, PtxDevice())
    with dropped_when(lambda: next(asked) >= 2), pytest.raises(Dropped) as caught:
        backend.build(*job, Wanted())
    assert 0 < caught.value.share < 1


def test_a_case_past_32767_vertices_with_three_levels_of_boxes(monkeypatch):
    monkeypatch.setattr(gpu_builder, "_WORK_A_LAUNCH", 1 << 17)
    instance = sweep.generate(33_000, layout="clustered", root_count=900)
    _, built = run_ptx(instance, 4, sweep.Grid(criterion="savings", span=False), count=1)
    assert built.parents.max() > 32_767


def test_the_newest_cards_ptx():
    device, _ = run_ptx(sweep.generate(90), 30, SAVINGS, device=PtxDevice(CARDS["B200"]))
    assert_lean(device)


@pytest.mark.parametrize("wanted", [Wanted(), Wanted(1), Wanted(3), Wanted(2, 0.0)])
def test_a_launch_holds_what_the_memory_allows(wanted):
    (network, stage, *_), device = job_for(sweep.generate(40), 5, SAVINGS), PtxDevice(records=True)
    each = SpatialCudaBackend(network, stage.method, device).large_launch.bytes_each
    device.free_bytes = lambda: int(5.9 * each)
    assert SpatialCudaBackend(network, stage.method, device).least_batch == 5
    _, _, recipe, constructions = job_for(sweep.generate(40), 5, SAVINGS, 20)
    built = SpatialCudaBackend(network, stage.method, device).build(recipe, constructions, wanted)
    expected = CpuBackend(network, stage.method).build(recipe, constructions, wanted)
    assert np.array_equal(built.costs, expected.costs) and set(expected.places) <= set(built.places)
    assert max(blocks for _, blocks, *_ in device.launches) == 5
    device.free_bytes = lambda: each
    with pytest.raises(sweep.InputError, match="a construction takes"):
        SpatialCudaBackend(network, stage.method, device)


def test_the_cpu_rebuilds_only_as_much_as_the_launches_leave_time_for(monkeypatch):
    network, stage, *job = job_for(sweep.generate(40), 5, SAVINGS)
    rebuilt, build = [], SpatialBuilder.build
    monkeypatch.setattr(SpatialBuilder, "build", lambda *given: rebuilt.append(1) or build(*given))
    for share, expected in (0, 1), (1e9, 3):
        monkeypatch.setattr(spatial_cuda, "_SHARE_OF_REBUILDING", share)
        rebuilt.clear()
        backend = SpatialCudaBackend(network, stage.method, PtxDevice())
        for _ in range(3):
            backend.build(*job, Wanted())
        assert len(rebuilt) == expected


@pytest.mark.parametrize(("capacity", "is_first"), [(4, True), (9, False)])
def test_a_wrong_device_is_noticed(monkeypatch, capacity, is_first):
    """A sound tree that is not the rule's takes the rebuilding, and an overloaded one does not."""
    monkeypatch.setattr(spatial_cuda, "_SHARE_OF_REBUILDING", 0)
    network, stage, *job = job_for(sweep.generate(40), 5, SAVINGS)
    backend, build = SpatialCudaBackend(network, stage.method, PtxDevice()), SpatialGpuBuilder.build
    if not is_first:
        backend.build(*job, Wanted())
    monkeypatch.setattr(
        SpatialGpuBuilder, "build", lambda self, recipe, rest: build(self, recipe._replace(capacity=capacity), rest)
    )
    with pytest.raises(sweep.SweepError, match="disagree"):
        backend.build(*job, Wanted())


def test_a_gpu_does_without_the_matrix_where_that_is_large_or_does_not_fit(monkeypatch):
    method, choice = stages_of(SAVINGS, 9)[0].method, Choice("cuda", "", 1)
    with gpu_work.standing_in(device := PtxDevice()):
        assert isinstance(Resident(sweep.generate(5000)).backend(method, choice, 10**6), SpatialCudaBackend)
        assert not isinstance(Resident(sweep.generate(1100)).backend(method, choice, 1), SpatialCudaBackend)
        upload = device.upload

        def upload_little(values):
            if values.nbytes > 10**6:
                raise MemoryError
            return upload(values)

        device.upload = upload_little
        assert isinstance(Resident(sweep.generate(1100)).backend(method, choice, 1), SpatialCudaBackend)


def test_whole_sweeps_and_dry_runs(cli, capsys, caplog):
    job = ["--generate", "50", "--capacity", "5", "--criterion", "savings", "--sample", "30", "--keep", "best:3"]
    assert gpu_work.main([*job, "--no-matrix", "--out", "gpu"]) == 0 and "cycles" in capsys.readouterr().out
    assert cli("run", *job, "--out", "cpu").status == 0 and contents("gpu") == contents("cpu")
    assert gpu_work.main([*job, "--no-matrix", "--dry-run"]) == 0
    assert "a launch holds up to 8 constructions" in capsys.readouterr().err


def test_under_a_time_limit_the_cpu_builds_a_large_cases_first_tree(monkeypatch):
    monkeypatch.setattr("sweep.running.queue.MOST_WORTH_A_MATRIX", 10)
    with gpu_work.standing_in(device := PtxDevice()):
        (result,) = sweep.run(sweep.generate(50), 5, grid=sweep.Grid(criterion="savings", sample=9), time_limit=1e-9)
    assert result.rows and not device.constructions
