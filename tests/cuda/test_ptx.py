"""The kernels' real PTX, executed with every access checked, and assembled by NVIDIA's own tools."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.cuda import compiler, mappings
from pew_kernels.cuda.launches import GpuBuilder
from pew_kernels.cuda.variants import Launch
from scripts import gpu_work
from scripts.ptx import execute
from scripts.ptx.device import PtxDevice
from scripts.ptx.resources import CARDS, Resources, assemble, resources_of
from sweep.backends import resident
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.backends.cuda import CudaBackend
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from tests import formulas
from tests.support import KINDS, SMALL_OPTIONS, contents, literal_trees, random_instance

pytestmark = pytest.mark.usefixtures("toolchain")
GRID = sweep.Grid(weights="0,0.3,1", plc="all", angles="0,1,3", radii="0,0.6,2.1")
RECIPROCAL, NEGATED, MOVED = 0, 1, 2
A100, METHOD = CARDS["A100"], stages_of(GRID, 9)[0].method


def run_ptx(instance, capacity, which, count, mapping="auto", card=A100, literal=True, grid=GRID):
    """Compares with the CPU, and with the literal method where that is not too slow."""
    network, stage, device = network_of(instance), stages_of(grid, len(instance))[which], PtxDevice(card)
    recipe, constructions = stage.recipe(network, capacity), stage.indices(range(min(count, stage.units)))
    built, expected = (
        backend.build(recipe, constructions, Wanted())
        for backend in (CudaBackend(network, stage.method, mapping, device), CpuBackend(network, stage.method))
    )
    assert all(map(np.array_equal, built, expected))
    if literal:
        assert built.parents[built.tree_of[:3]].tolist() == literal_trees(instance, capacity, stage, constructions[:3])
    return device


def builder(device):
    return next((variant, *found) for variant, found in device.kernels.items() if variant.builds)


@pytest.mark.parametrize("mapping", ["thread", "block"])
@settings(max_examples=settings().max_examples // 2)
@given(
    st.integers(9, 12),
    st.sampled_from(KINDS),
    st.integers(0, 999),
    st.sampled_from([1, 3, 50]),
    st.integers(0, 3),
    st.data(),
)
def test_ties_demands_moves_and_partial_blocks(mapping, terminals, kind, seed, max_demand, which, data):
    instance = random_instance(terminals, kind, seed, max_demand, least_demand=seed % 2 if max_demand > 1 else 1)
    capacity = max(1, int(instance.demands.max())) * data.draw(st.sampled_from([1, 2, 4, 20]))
    run_ptx(instance, capacity, which, data.draw(st.sampled_from([1, 7, 35] if mapping == "thread" else [3])), mapping)


def test_listed_settings_and_evaluate(monkeypatch):
    instance, random = random_instance(10, "unmetric", 1), np.random.default_rng(0)
    weights = dict(zip(GRID.values, random.random((8, 9)), strict=True))
    for which in NEGATED, MOVED:
        run_ptx(instance, 3, which, 20, literal=False, grid=sweep.Grid(settings=weights, plc="all"))
    grid, points = sweep.Grid(criterion="savings"), {**weights, "gamma": 0, "sigma": weights["b1"], "draw": range(9)}
    expected = sweep.evaluate(instance, 3, points, grid, backend="cpu")
    monkeypatch.setattr(resident, "make_backend", lambda *given: CudaBackend(*given[:2], device=PtxDevice(A100)))
    found = sweep.evaluate(random_instance(10, "unmetric", 1), 3, points, grid, backend="cpu")
    assert np.array_equal(found.parents, expected.parents) and np.array_equal(found.costs, expected.costs)


@pytest.mark.parametrize(
    ("terminals", "which", "max_demand", "kernel"),
    [
        (1, NEGATED, 1, "team 4×1"),
        (40, NEGATED, 1, "team 4×10"),
        (41, NEGATED, 1, "team 8×6"),
        (80, NEGATED, 1, "team 8×10"),
        (81, NEGATED, 1, "team 16×6"),
        (160, NEGATED, 1, "team 16×10"),
        (161, NEGATED, 1, "team 32×6"),
        (320, NEGATED, 1, "team 32×10"),
        (321, NEGATED, 1, "block shared"),
        (64, RECIPROCAL, 1, "team 8×8"),
        (65, RECIPROCAL, 1, "team 16×5"),
        (96, NEGATED, 9, "team 16×6"),
        (97, NEGATED, 9, "team 32×4"),
        (192, RECIPROCAL, 9, "team 32×6"),
        (193, RECIPROCAL, 9, "block shared"),
        (385, NEGATED, 9, "block shared"),
        (1000, RECIPROCAL, 1, "block shared"),
        (3968, NEGATED, 1, "block shared"),
        (3969, NEGATED, 1, "block global"),
        (2945, RECIPROCAL, 9, "block global"),
    ],
)
def test_both_sides_of_each_switch(terminals, which, max_demand, kernel):
    instance = random_instance(
        terminals, "tied" if terminals % 2 and terminals < 1000 else "real", terminals, max_demand
    )
    for moved in (0, MOVED) if terminals < 1000 else (MOVED,):
        device = run_ptx(instance, 5 * max_demand, which + moved, 5 if terminals < 256 else 1, literal=terminals <= 97)
    variant, ptx, launch = builder(device)
    assert str(variant) == kernel
    floating = set(re.findall(r"\b[a-z]+(?:\.\w+)*\.f(?:16|32|64)\b", ptx))
    assert {name for name in floating if re.match("mul|fma|mad|div|rcp", name)} <= {"mul.rn.f32", "rcp.rn.f32"}
    assert ".f64" not in ptx and launch.shared_bytes <= 48 * 1024
    resources = assemble(ptx, 80)
    mapping = GpuBuilder(device, network_of(instance), METHOD).mapping_for(variant.score)
    full_block = mapping.launch_for(variant.score, 10_000)
    assert resources.local_bytes == 0 and resources.occupancy(full_block, A100) >= 1 / 3


@pytest.mark.parametrize(("mapping", "max_demand"), [("thread", 1), ("block", 3)])
@pytest.mark.parametrize("number", range(settings().max_examples // 30))
@pytest.mark.parametrize("scheme", ["grow", "merge"])
def test_random_formulas_with_moves_and_spanning(scheme, mapping, max_demand, number):
    """Each formula is a kernel to compile, so a few long ones meet many instances."""
    formula = formulas.layered(scheme, np.random.default_rng([number, max_demand]), with_load=number % 2 == 0)
    partners = {"partners": formulas.PARTNERS[(2 * number + max_demand) % 6]} if scheme == "merge" else {}
    for seed, kind in enumerate(KINDS * 2):
        grid = formulas.grid_for(scheme, formula, span=seed % 2 == 0, seed=seed, **partners)
        most = max_demand if scheme == "grow" else 1 + seed % 3
        instance = random_instance(9 + seed % 4, kind, seed, most, least_demand=int(most == 1))
        run_ptx(instance, 4, -(seed % 3 > 0), 9 if mapping == "thread" else 3, mapping, grid=grid)


@pytest.mark.parametrize(
    ("terminals", "kernel"), [(255, "SmallSpan"), (256, "in_shared=True"), (2050, "in_shared=False")]
)
def test_spanning_on_both_sides_of_each_switch(terminals, kernel):
    grid = sweep.Grid(criterion="negated", span=True)
    device = run_ptx(random_instance(terminals, "tied"), 7, 0, 1, literal=False, grid=grid)
    variant, (ptx, launch) = next(item for item in device.kernels.items() if item[0].kind == "span")
    resources = assemble(ptx, 80)
    assert kernel in repr(variant) and resources.local_bytes == 0 and resources.occupancy(launch, A100) >= 1 / 3


@pytest.mark.parametrize(
    ("terminals", "kernel"),
    [
        *((1, "team 4"), (65, "team 4"), (104, "team 4"), (105, "team 8"), (152, "team 8"), (153, "team 16")),
        *((254, "team 16"), (255, "block shared"), (2440, "block shared"), (2441, "block global")),
    ],
)
def test_merging_on_both_sides_of_each_switch(terminals, kernel):
    instance = random_instance(terminals, "tied" if terminals % 2 and terminals < 1000 else "real", terminals, 3)
    grid = sweep.Grid(criterion="savings", span=terminals < 100 and terminals % 2 == 0)
    variant, ptx, launch = builder(
        run_ptx(instance, 12, 0, 5 if terminals < 100 else 1, literal=terminals < 100, grid=grid)
    )
    resources = assemble(ptx, 80)
    assert str(variant) == f"merging {kernel}" and resources.local_bytes == 0
    assert resources.occupancy(launch, A100) >= 1 / 3


@pytest.mark.parametrize(
    ("terminals", "kernel"), [(72, "team 4"), (73, "team 8"), (254, "team 32"), (255, "shared"), (2441, "global")]
)
def test_two_partners_on_both_sides_of_each_switch(terminals, kernel):
    instance = random_instance(terminals, "tied" if terminals % 2 and terminals < 1000 else "real", terminals, 3)
    grid = sweep.Grid(criterion="savings", span=False, partners=2)
    variant, ptx, launch = builder(run_ptx(instance, 12, 0, 1, literal=terminals < 100, grid=grid))
    resources = assemble(ptx, 80)
    assert kernel in str(variant) and resources.local_bytes == 0 and resources.occupancy(launch, A100) >= 1 / 3


@pytest.mark.parametrize(("terminals", "kernel"), [(80, "team"), (400, "block shared"), (3969, "block global")])
def test_a_load_in_each_growing_kernel(terminals, kernel):
    grid = sweep.Grid(grow="c(s,j)*(1 + k*(load(g)/Q)**p) - 0.5*c(0,j) + 9*(c(0,g) == 0)", weights=0.7)
    variant, ptx, launch = builder(run_ptx(random_instance(terminals), 6, 0, 1, literal=terminals < 100, grid=grid))
    resources = assemble(ptx, 80)
    assert kernel in str(variant) and resources.local_bytes == 0 and resources.occupancy(launch, A100) >= 1 / 3


def test_a_team_with_heavy_loads_and_more_changes_in_a_step_than_its_queue_holds():
    """On a line that leads away from the root, each link touches the whole of one growing subtree."""
    line = sweep.Instance.from_coordinates([(x * x, 0) for x in range(61)], demands=[0, *range(1000, 1060)])
    run_ptx(line, 50_000, 0, 9, grid=sweep.Grid(criterion="savings", span=False))


def test_merging_with_more_terminals_a_thread_than_a_word_has_bits(monkeypatch):
    monkeypatch.setattr(type(A100), "fewest_warps", lambda *_: 1)
    run_ptx(random_instance(1100), 6, 0, 1, "block", literal=False, grid=sweep.Grid(criterion="savings", span=False))


def test_new_values_compile_nothing():
    formula = formulas.layered("grow", np.random.default_rng([0, 1]))
    grids = (sweep.Grid(grow=formula, weights=weights) for weights in ("0,1", "-3:3:0.5"))
    one, other = (run_ptx(random_instance(9), 3, 0, 1, grid=grid).kernels for grid in grids)
    assert list(one) == list(other)


@pytest.mark.parametrize("card", CARDS.values(), ids=CARDS)
@pytest.mark.parametrize("equal_demands", [True, False])
def test_every_card_keeps_a_third_of_full_occupancy_at_every_size(equal_demands, card):
    for terminals in range(193, 32_767, 7):
        warps, shared, _ = mappings.block_shape(terminals, equal_demands, card)
        assert warps <= 8 and shared <= 48 * 1024 and 128 * 32 * warps >= terminals
        assert Resources(80, 0).occupancy(Launch(None, 1, 32 * warps, shared), card) >= 1 / 3
    for terminals in 20, 40, 80, 150, 250:
        network = network_of(random_instance(terminals, max_demand=1 if equal_demands else 9))
        for score in METHOD.scores:
            mapping = GpuBuilder(PtxDevice(card), network, METHOD).mapping_for(score)
            assert Resources(80, 0).occupancy(mapping.launch_for(score, 10_000), card) >= 1 / 3


@pytest.mark.parametrize(("terminals", "mapping"), [(170, "thread"), (300, "block")])
def test_older_cards_need_no_newer_instruction(terminals, mapping):
    _, ptx, _ = builder(
        run_ptx(random_instance(terminals, "tied"), 4, NEGATED + MOVED, 2, mapping, CARDS["T4"], literal=False)
    )
    assert "redux" not in ptx and compiler.machine_code(ptx, 75).startswith(b"\x7fELF")
    assert all(assemble(ptx, architecture).registers <= 80 for architecture in (75, 90, 120))


@pytest.mark.parametrize("card", ["B200", "RTX 5090"])
@pytest.mark.parametrize("mapping", ["thread", "block"])
@pytest.mark.parametrize(
    "rule", [{"criterion": "reciprocal", "plc": "all"}, {"criterion": "savings"}], ids=["grow", "merge"]
)
def test_the_newest_cards_have_other_ptx_and_build_the_same_trees(rule, mapping, card):
    grid = sweep.Grid(**rule, span=True)
    device = run_ptx(random_instance(12, "tied", 1, 3), 6, -1, 3, mapping, CARDS[card], grid=grid)
    _, ptx, _ = builder(device)
    assert f"sm_{CARDS[card].architecture}" in ptx and assemble(ptx, CARDS[card].architecture).local_bytes == 0


def test_kernels_are_compiled_once_and_that_is_said(monkeypatch):
    from pew_kernels.compiling import cache

    run_ptx(random_instance(9), 3, NEGATED, 1)
    monkeypatch.setattr(cache, "compile_listeners", [(said := []).append])
    run_ptx(random_instance(9), 3, NEGATED, 1)
    assert not said
    monkeypatch.setattr(cache, "load", lambda *_: None)
    monkeypatch.setattr(cache, "save", lambda *_: None)
    assert cache.cached_bytes("kernel", "key", lambda: b"code") == b"code" and said


@pytest.mark.parametrize(
    ("keep", "rule"),
    [
        ("all", ["--moving", "2", *SMALL_OPTIONS]),
        ("best:3", ["--moving", "2", "--span", *SMALL_OPTIONS]),
        ("all", ["--criterion", "savings", "--set", "draw=0,1"]),
    ],
)
def test_the_whole_job_gives_the_cpus_store_and_can_be_replayed(cli, tmp_path, capsys, keep, rule):
    (tmp_path / "net.csv").write_text(
        "from,to,cost\n" + "".join(f"{a},{b},{(a * b) % 7 + 1}\n" for a in range(12) for b in range(a) if (a + b) % 4)
    )
    job = ["net.csv", "--roots", "2,5", "--missing", "forbid", "--capacity", "4", "--keep", keep, *rule]
    assert (
        gpu_work.main([*job, "--out", "gpu", "--launches", "launches", "--cubins", "code"]) == 0
        and "cycles" in capsys.readouterr().out
    )
    assert cli("run", *job, "--out", "cpu").status == 0 and contents("gpu") == contents("cpu")
    for ptx, *shape, arguments in pickle.loads((tmp_path / "launches").read_bytes())[:4]:
        assert execute(ptx, *shape, *arguments).slots > 0
    loaded = [resources_of(path.read_bytes()) for path in (tmp_path / "code").glob("*.cubin")]
    assert len(loaded) >= 4 and all(each.registers > 0 == each.local_bytes for each in loaded)


def test_spills_are_seen():
    _, ptx, _ = builder(run_ptx(random_instance(80), 5, NEGATED, 1, literal=False))
    assert assemble(re.sub(r"\.minnctapersm \d+", ".minnctapersm 16", ptx), 80).local_bytes > 0
