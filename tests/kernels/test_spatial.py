"""The kernels that need no matrix, against the literal method and against those that have one."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.choosing import baseline_tree
from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.dropping import Dropped, dropped_when
from pew_kernels.problem import with_matrix
from pew_kernels.spatial.builder import SpatialBuilder
from pew_kernels.trees import price
from sweep.plan.stage import stages_of
from sweep.problem.instance import spatial_network
from sweep.problem.metrics import EARTH_RADIUS
from sweep.problem.network import View, network_of, network_size
from tests import formulas, sites

SMALL, SEVERAL_LEVELS = st.integers(1, 36), st.sampled_from([15, 16, 17, 100, 255, 256, 257, 600])
SCHEMES = pytest.mark.parametrize("scheme", ["grow", "merge"])


def stage_for(instance, grid, which=-1):
    return stages_of(grid, network_size(instance))[which]


def compare_with_dense(instance, capacity, stage, count):
    network, dense = spatial_network(instance), network_of(instance)
    constructions = stage.indices(range(min(count, stage.units)))
    constructions = stage.located(constructions)[1] if stage.goes_by_points else constructions
    found = SpatialBuilder(network).build(stage.recipe(network, capacity), constructions)
    expected = CpuBuilder(dense, stage.method.scheme).build(stage.recipe(dense, capacity), constructions)
    assert np.array_equal(found, expected) and np.array_equal(price(network, found), price(dense, expected))


@SCHEMES
@given(data=st.data(), case=sites.cases(SMALL), span=st.booleans(), which=st.sampled_from([0, -1]))
def test_the_literal_trees_under_any_formula(scheme, data, case, span, which):
    formula, seed = data.draw(formulas.random_formulas(scheme)), data.draw(st.integers(0, 99))
    stage = stage_for(case[0], formulas.grid_for(scheme, formula, span=span, seed=seed), which)
    sites.compare_with_literal(*case, stage, stage.indices(range(min(2, stage.units))))


@SCHEMES
@settings(max_examples=2 * settings().max_examples)
@given(case=sites.cases(SEVERAL_LEVELS), seed=st.integers(0, 99), span=st.booleans())
def test_the_dense_kernels_trees_under_formulas_with_every_term(scheme, case, seed, span):
    formula = formulas.layered(scheme, np.random.default_rng(seed % 6), with_load=seed % 2)
    compare_with_dense(
        *case, stage_for(case[0], formulas.grid_for(scheme, formula, span=span, seed=seed), -(seed // 50)), 4
    )


@settings(max_examples=2 * settings().max_examples)
@given(sites.cases(SEVERAL_LEVELS), st.integers(0, 99), st.integers(0, 3))
def test_the_dense_kernels_trees_under_the_built_in_rules(case, seed, which):
    pew = sweep.Grid(plc="all", sample=99, seed=seed)
    savings = sweep.Grid(criterion="savings", partners=1 + which, sample=99, seed=seed, span=seed % 2 == 0)
    compare_with_dense(*case, stage_for(case[0], pew, which), 4)
    compare_with_dense(*case, stage_for(case[0], savings), 8)


@pytest.mark.parametrize("criterion", ["negated", "savings"])
def test_past_three_levels_of_boxes(criterion):
    instance = sites.random_sites(4200, "clusters", "euclidean:nearest", 1, (1, 3), roots=3)
    compare_with_dense(instance, 20, stage_for(instance, sweep.Grid(criterion=criterion, sample=3, span=True)), 3)


@given(sites.cases(SMALL | SEVERAL_LEVELS))
def test_the_baseline_is_that_of_the_matrix(case):
    instance, capacity = case
    assert np.array_equal(*(baseline_tree(each(instance), capacity) for each in (spatial_network, network_of)))


@given(sites.cases(SMALL | SEVERAL_LEVELS), st.integers(0, 99))
def test_both_kinds_of_network_answer_alike(case, seed):
    instance = case[0]
    network, dense = spatial_network(instance), network_of(instance)
    size = len(dense.demands)
    a, b = np.random.default_rng(seed).integers(size, size=(2, 30))
    assert np.array_equal(with_matrix(network).costs, dense.costs) and np.array_equal(network.to_root, dense.to_root)
    assert np.array_equal(network.between(a, b), dense.between(a, b))
    distinct = np.random.default_rng(seed).permutation(size)[:30]
    assert np.array_equal(network.among(distinct), dense.among(distinct))
    assert (
        network.largest_cost() >= dense.largest_cost() and network.least_positive_cost() <= dense.least_positive_cost()
    )
    if count := min(size - 2, 1 + seed % 20):
        assert np.array_equal(network.neighbours(count), dense.neighbours(count))


@given(sites.cases(SMALL))
def test_each_gate_hangs_from_the_same_root_without_a_matrix(case):
    dense = View(case[0])
    star = np.where(np.arange(len(dense.vertices)) == dense.network.root, -1, dense.network.root)[None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sweep.problem.network.ALWAYS_DENSE", 0)
        assert np.array_equal(View(case[0]).to_instance(star), dense.to_instance(star))


@pytest.mark.parametrize("spread", [1e-4, 1, 90])
def test_great_circle_costs_are_the_haversines(spread):
    places = np.random.default_rng(0).uniform(-spread, spread, (60, 2)) * (1, 4) + (90 - spread) / 2
    places[:, 1] = places[:, 1].clip(-360, 360)
    costs = sweep.Instance.from_coordinates(places, metric="great-circle").costs
    for (i, a), (j, b) in itertools.combinations(enumerate(np.radians(places)), 2):
        share = math.sin((a[0] - b[0]) / 2) ** 2 + math.cos(a[0]) * math.cos(b[0]) * math.sin((a[1] - b[1]) / 2) ** 2
        assert costs[i, j] == pytest.approx(2 * EARTH_RADIUS * math.asin(share**0.5), rel=1e-12, abs=1e-8)


@pytest.mark.parametrize(("criterion", "size"), [("negated", 20_000), ("savings", 100_000)])
def test_a_construction_can_be_dropped_midway(criterion, size):
    network = spatial_network(sweep.generate(size))
    recipe, asked = stages_of(sweep.Grid(criterion=criterion), size + 1)[0].recipe(network, 20), itertools.count()
    with dropped_when(lambda: next(asked) >= 2), pytest.raises(Dropped) as caught:
        SpatialBuilder(network).build(recipe, np.array([5000]))
    assert 0 < caught.value.share < 1
