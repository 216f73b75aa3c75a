import dataclasses
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.cpu import bytewise
from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.cpu.growing.terms import functions_for
from pew_kernels.cpu.spanning import span_gates
from pew_kernels.cpu.tables import build_tables
from pew_kernels.problem import terminals
from pew_kernels.search.esau_williams import esau_williams
from pew_kernels.trees import NOT_SPANNING, OVERLOADED, SOUND, check, first_twins, price
from sweep.plan.grid import rule_of
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from tests import formulas, literal
from tests.support import KINDS, cases, environment, literal_trees, random_instance

GRID = sweep.Grid(weights="0,0.3,1", plc="all", angles="0,1,3", radii="0,0.6,1,2.1")


def compare_with_literal(instance, capacity, stage, constructions):
    network = network_of(instance)
    recipe = stage.recipe(network, capacity)
    expected = literal_trees(instance, capacity, stage, constructions)
    for limit in {}, {"dense_limit": 0}:
        parents = CpuBuilder(network, stage.method.scheme, **limit).build(recipe, constructions)
        assert parents.tolist() == expected
    assert price(network, parents).tolist() == [literal.cost(instance.costs, parent) for parent in expected]


@given(cases(), st.integers(0, 3), st.integers(0, 1000))
def test_both_kernels_build_the_literal_trees(case, which, start):
    stage = stages_of(GRID, len(case[0]))[which]
    compare_with_literal(*case, stage, stage.indices(range(start, start + 7)))


@settings(max_examples=4 * settings().max_examples)
@given(
    cases(least_demands=(1, 1, 0)),
    formulas.random_formulas("grow"),
    st.booleans(),
    st.sampled_from([0, -1]),
    st.integers(0, 99),
)
def test_both_kernels_follow_any_formula(case, formula, span, which, seed):
    stage = stages_of(formulas.grid_for("grow", formula, span=span, seed=seed), len(case[0]))[which]
    compare_with_literal(*case, stage, stage.indices(range(min(5, stage.units))))


@given(cases(), st.integers(0, 3))
def test_spanning_the_papers_trees(case, which):
    stage = stages_of(dataclasses.replace(GRID, span=True), len(case[0]))[which]
    compare_with_literal(*case, stage, stage.indices(range(3)))


@pytest.mark.parametrize(
    "formula",
    [
        "a*c(g,j) + b*c(g,s) + c(s,j) + d*noise(j)",
        "a*c(g,j) - c(g,s) + c(s,j) - d*c(m,j)",
        "a*noise(j) + c(s,j) + b*q(j)",
        "a*c(m,j) + c(s,j) + b*c(0,j)",
        "d*c(0,j) + (a + 1)*c(g,j)",
    ],
)
def test_rows_are_reused_only_where_a_formula_allows(formula):
    grid = sweep.Grid(
        grow=formula, weights="0:1:0.03", values={"a": "0,1"} | ({"draw": "0:40:1"} if "noise" in formula else {})
    )
    network, stage = network_of(random_instance(40)), stages_of(grid, 41)[0]
    recipe, constructions = stage.recipe(network, 6), np.arange(stage.units)[:: 1 + stage.units // 3000]
    assert np.array_equal(*(CpuBuilder(network, dense_limit=limit).build(recipe, constructions) for limit in (40, 0)))


@pytest.mark.parametrize("terminals", [bytewise.MAX_TERMINALS, bytewise.MAX_TERMINALS + 1])
def test_loads_on_both_sides_of_the_change_of_kernel(terminals):
    grid = sweep.Grid(grow="c(s,j)*(1 + load(g)/Q) - 0.4*c(0,j) + c(g,s)*(load(g) > 3)")
    compare_with_literal(random_instance(terminals), 7, stages_of(grid, terminals + 1)[0], np.arange(1))


def test_a_load_that_counts_for_nothing_changes_no_tree_where_blocks_take_several_words():
    network, plain = network_of(random_instance(1100, "real", 0, 2)), "c(s,j) - 0.4*c(0,j)"
    stages = (stages_of(sweep.Grid(grow=formula), 1101)[0] for formula in (plain, f"{plain} + 0*load(g)"))
    assert np.array_equal(*(CpuBuilder(network).build(stage.recipe(network, 7), np.arange(1)) for stage in stages))


def test_a_formula_sees_the_capacity_as_given():
    stage = stages_of(sweep.Grid(grow="abs(c(s,j) - Q/10)"), 10)[0]
    compare_with_literal(random_instance(9), 600, stage, np.arange(1))


def test_a_new_formula_compiles_no_kernel(monkeypatch):
    network, compiled = network_of(random_instance(9)), []
    for formula in "c(s,j)", "a*c(g,j)/sqrt(c(0,j)) + b*noise(j)":
        stage = stages_of(sweep.Grid(grow=formula), 10)[0]
        CpuBuilder(network).build(stage.recipe(network, 3), np.arange(1))
        monkeypatch.setattr("pew_kernels.compiling.cache.compile_listeners", [compiled.append])
    assert not compiled


@pytest.mark.parametrize("terminals", [1, 2, 7, 8, 9, 15, 16, 17, 31, 32, 33, 65])
@pytest.mark.parametrize("max_demand", [1, 4])
def test_sizes_around_each_vector_width(terminals, max_demand):
    for stage, kind in zip(stages_of(GRID, terminals + 1), KINDS, strict=False):
        compare_with_literal(random_instance(terminals, kind, terminals, max_demand), 5, stage, stage.indices(range(2)))


@pytest.mark.parametrize("terminals", [127, 128, bytewise.MAX_TERMINALS, bytewise.MAX_TERMINALS + 1, 255, 257])
def test_sizes_around_each_index_type_and_the_change_of_kernel(terminals):
    stage = stages_of(GRID, terminals + 1)[3]
    compare_with_literal(random_instance(terminals, "tied", terminals), 4, stage, stage.indices(range(1)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("which", range(4))
def test_reused_rows_give_the_trees_of_fresh_ones(kind, which):
    """Whole families go through the dense kernel's ring of scored rows, which the blocked kernel does not have."""
    network, stage = network_of(random_instance(90, kind)), stages_of(GRID, 91)[which]
    recipe, constructions = stage.recipe(network, 6), stage.indices(range(1500))
    assert np.array_equal(
        CpuBuilder(network).build(recipe, constructions),
        CpuBuilder(network, dense_limit=0).build(recipe, constructions),
    )


def test_more_open_subtrees_than_the_first_scratch_holds():
    costs = np.full((91, 91), 9.0)
    costs[0] = costs[:, 0] = 1
    costs[80:, 80:] = 0.5
    stage = stages_of(GRID, 91)[1]
    compare_with_literal(sweep.Instance.from_matrix(costs), 3, stage, stage.indices(range(2)))


def test_equal_demands_above_one():
    instance = sweep.Instance.from_matrix(random_instance(12).costs, demands=[7] * 13)
    stage = stages_of(GRID, 13)[1]
    compare_with_literal(instance, 27, stage, stage.indices(range(5)))


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_builds_the_same_trees(tmp_path):
    test = "from tests.kernels.test_cpu import *; test_sizes_around_each_vector_width(17, 1)"
    variables = environment(NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    done = subprocess.run([sys.executable, "-c", test], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@given(cases(most=12, kinds=["real"]))
def test_esau_williams(case):
    instance, capacity = case
    parent = esau_williams(network_of(instance), capacity).tolist()
    assert literal.is_feasible(parent, instance.demands, instance.root, capacity)
    expected = literal.esau_williams_cost(instance.costs, instance.demands, instance.root, capacity)
    assert literal.cost(instance.costs, parent) == pytest.approx(expected)


def test_check_tells_faults_apart():
    network = network_of(sweep.generate(3))
    verdicts = {
        (-1, 0, 1, 0): SOUND,
        (-1, 0, 1, 2): OVERLOADED,
        (-1, 2, 1, 0): NOT_SPANNING,
        (-1, 1, 0, 0): NOT_SPANNING,
        (-1, 0, 0, 4): NOT_SPANNING,
        (-1, 0, -1, 0): NOT_SPANNING,
        (1, 0, 0, 0): NOT_SPANNING,
    }
    assert check(network, 2, np.array(list(verdicts), np.int16)).tolist() == list(verdicts.values())


def test_first_twins():
    rows = np.random.default_rng(0).integers(-1, 2, (500, 5)).astype(np.int16)
    assert first_twins(rows).tolist() == [rows.tolist().index(row) for row in rows.tolist()]


def test_a_subtree_is_spanned_alike_whatever_came_before():
    """With repeats and near repeats, and more new subtrees than are remembered."""
    network, random = network_of(random_instance(200, "tied", 0, 1)), np.random.default_rng(0)
    order = terminals(network)
    tables, gates = build_tables(network, order, 1), np.full((4000, 201), -1, np.int16)
    for row, own in enumerate(gates):
        if row % 2 == 0:
            groups = random.integers(40, size=200)
        groups[random.integers(200)] = 0
        _, firsts, group_of = np.unique(groups, return_index=True, return_inverse=True)
        own[order] = order[firsts][group_of]
    span_gates(tables, together := gates.copy())
    for row in range(len(gates)):
        span_gates(tables, gates[row : row + 1])
    assert np.array_equal(together, gates)


def test_workers_that_meet_a_formula_together_compile_it_once():
    score = rule_of(sweep.Grid(grow="c(s,j) - a*c(0,j) + 0.8125*c(g,j)")).score
    with ThreadPoolExecutor(8) as workers:
        found = list(workers.map(lambda _: functions_for(score, bytewise.LANES), range(8)))
    assert all(functions is found[0] for functions in found)
