import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.cpu import bytewise
from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.search.esau_williams import esau_williams
from pew_kernels.trees import check
from scripts.check_expected import compare
from sweep.plan.stage import stages_of
from sweep.problem.best_known import published_costs
from sweep.problem.network import network_of
from sweep.running.warm_up import DEMANDS_BY_LOAD_KIND, build_on_the_cpu
from tests import formulas
from tests.kernels.test_cpu import compare_with_literal
from tests.support import KINDS, cases, random_instance

SAVINGS = sweep.Grid(criterion="savings")


@settings(max_examples=4 * settings().max_examples)
@given(cases(least_demands=(1, 1, 0)), formulas.random_formulas("merge"), st.booleans(), st.integers(0, 99))
def test_both_kernels_follow_any_formula(case, formula, span, seed):
    (stage,) = stages_of(formulas.grid_for("merge", formula, span=span, seed=seed), len(case[0]))
    compare_with_literal(*case, stage, stage.indices(range(min(4, stage.units))))


@pytest.mark.parametrize("terminals", [1, 2, 15, 16, 17, 64, 65, bytewise.MAX_TERMINALS, bytewise.MAX_TERMINALS + 1])
@pytest.mark.parametrize("partners", [1, 2, 3])
def test_sizes_around_each_vector_width_and_the_change_of_kernel(terminals, partners):
    (stage,) = stages_of(dataclasses.replace(SAVINGS, partners=partners), terminals + 1)
    instance = random_instance(terminals, KINDS[terminals % 3], terminals, 1 + terminals % 2 * 3)
    compare_with_literal(instance, 9, stage, stage.indices(range(4 if terminals < 64 else 1)))


@pytest.mark.parametrize("capacity", [255, 256, 65_535, 65_536])
def test_capacities_around_each_type_of_load(capacity):
    (stage,) = stages_of(sweep.Grid(merge="c(i,j) - c(0,g) + a*(load(g) - load(h))/Q", weights="-9,0,9"), 41)
    instance = random_instance(40, "real", capacity, capacity // 2 + 1, least_demand=0)
    compare_with_literal(instance, capacity, stage, stage.indices(range(3)))


@pytest.mark.parametrize("load_kind", DEMANDS_BY_LOAD_KIND)
def test_warming_up_reaches_the_kernel_for_each_type_of_load(monkeypatch, load_kind):
    met = []
    monkeypatch.setattr("sweep.backends.cpu.require_sound", lambda kernel, *_: met.append(kernel.load_kind))
    build_on_the_cpu(SAVINGS, 5, DEMANDS_BY_LOAD_KIND[load_kind])
    assert met == [load_kind]


@pytest.mark.parametrize("terminals", [1024, 1025, 2100])
@pytest.mark.parametrize("max_demand", [1, 9])
def test_large_networks_give_the_esau_williams_tree(terminals, max_demand):
    """Past 1,024 terminals, a set of blocks takes several words."""
    real = sweep.generate(terminals, root="corner", max_demand=max_demand)
    network = network_of(sweep.Instance.from_matrix(real.costs.round(), demands=real.demands))
    (stage,) = stages_of(sweep.Grid(merge="a*c(i,j) - c(0,g)", weights="0.5,1"), terminals + 1)
    parents = CpuBuilder(network, "merge").build(stage.recipe(network, 30), np.arange(2))
    assert np.array_equal(parents[1], esau_williams(network, 30)) and not check(network, 30, parents).any()


def test_the_formula_of_esau_williams_gives_its_tree_on_all_of_or_library(data):
    checked = 0
    for instance in sweep.read_all([data / "orlib/capmst1.txt", data / "orlib/capmst2.txt"]):
        network, (stage,) = network_of(instance), stages_of(sweep.Grid(merge="c(i,j) - c(0,g)"), len(instance))
        for capacity in published_costs(instance):
            (parent,) = CpuBuilder(network, "merge").build(stage.recipe(network, capacity), np.arange(1))
            checked += np.array_equal(parent, esau_williams(network, capacity))
    assert checked == 105


def test_the_usual_grid_of_savings():
    (stage,) = stages_of(SAVINGS, 81)
    assert (stage.points, stage.units, SAVINGS.span, SAVINGS.alpha) == (28_800, 21_636, True, (0.5, 1, 1.5, 2))
    changed = sweep.Grid(criterion="savings", weights="-1,1", beta=0, span=False)
    assert (changed.alpha, changed.beta, len(changed.values["draw"]), changed.span) == ((-1, 1), (0,), 200, False)


def test_two_partners_give_the_expected_costs(data, tmp_path):
    instances = sweep.read_all(data / "orlib/capmst1.txt", "tc40-1,te80-1")
    sweep.run(instances, [5, 10], grid=dataclasses.replace(SAVINGS, partners=2), keep="costs", out=tmp_path)
    assert [same for _, same in compare(sweep.open_store(tmp_path), data / "expected_partners.csv")] == [True] * 4
