"""No bound may pass the optimum, on instances that do not take the exhaustive path."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.search.esau_williams import esau_williams
from sweep.machine.budget import Budget
from sweep.problem.network import network_of
from sweep.solver import api, prover, relaxation
from sweep.solver.incumbent import Incumbent
from sweep.solver.loads import coarse_loads
from tests import literal
from tests.solver import subsets
from tests.support import KINDS, random_instance

UNTIMED = Budget()


@st.composite
def hard_cases(draw):
    """With their optima. Some links or one terminal or two may cost 10^13."""
    max_demand, seed = draw(st.sampled_from([1, 3, 50, 5000])), draw(st.integers(0, 999))
    base = random_instance(13, draw(st.sampled_from(KINDS)), seed, max_demand, least_demand=int(seed % 3 > 0))
    costs, far = base.costs.copy(), np.arange(14) < draw(st.sampled_from([0, 0, 1, 2]))
    costs[np.not_equal.outer(far, far)] += 1e13
    if draw(st.booleans()):
        costs[np.add.outer(np.arange(14), np.arange(14)) % 5 == 0] = 1e13
    instance = sweep.Instance.from_matrix(costs, root=base.root, demands=base.demands)
    capacity = max(1, int(base.demands.max())) * draw(st.sampled_from([1, 2, 3, 5]))
    capacity = min(capacity, max(1, int(base.demands.sum())))
    return instance, capacity, subsets.optimum(instance, capacity)


@given(hard_cases(), st.sampled_from([0, 400]), st.sampled_from([0, 48]))
def test_the_bound_holds_wherever_the_clock_stops_it(case, exact_arcs, distinct):
    """From a poor tree, so that dropping arcs and splitting cannot hide behind an optimal one."""
    (_, capacity, optimum), network = case, network_of(case[0])
    incumbent = Incumbent(network, capacity, esau_williams(network, capacity))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "_UNTIMED_ROUNDS": 3,
            "_FIRST_ROUNDS": 7,
            "_SPLIT_GAP": 9,
            "_EXACT_ARCS": exact_arcs,
            "_FINEST": 48,
        }.items():
            patch.setattr(prover, name, value)
        patch.setattr(relaxation, "_MOST_DISTINCT", distinct)
        work = prover.Prover(incumbent, incumbent.parent[None], 0, math.inf)
        for _ in range(14):
            work.advance(UNTIMED)
            assert incumbent.lower_bound <= optimum + 14 * math.ulp(optimum) * (optimum % 1 > 0)
    assert not incumbent.optimal or incumbent.cost - optimum <= 1e-6 + 28 * math.ulp(optimum) * (optimum % 1 > 0)


@settings(max_examples=settings().max_examples // 3)
@given(hard_cases(), st.sampled_from([1e-4, 0.01, 0.2]), st.sampled_from([2, 2, 20]))
def test_solve_claims_no_more_than_it_proves(case, seconds, exhausted):
    instance, capacity, optimum = case
    with mock.patch("sweep.solver.exhaustive.MOST_TERMINALS", exhausted):
        solution = sweep.solve(instance, capacity, time_limit=seconds)
    assert solution.lower_bound <= optimum
    assert not solution.optimal or solution.tree.cost - optimum <= 1e-6 + 28 * math.ulp(optimum) * (optimum % 1 > 0)


@given(st.lists(st.integers(0, 300), min_size=2, max_size=9), st.integers(0, 900), st.integers(2, 40))
def test_coarse_loads_keep_every_feasible_set(demands, spare, finest):
    capacity = max(demands) + spare + 1
    loads = coarse_loads(
        network_of(sweep.Instance.from_matrix(np.ones((len(demands) + 1,) * 2), demands=[0, *demands])),
        capacity,
        finest,
    )
    for chosen in itertools.product([False, True], repeat=len(demands)):
        assert np.sum(demands, where=chosen) > capacity or loads.of_vertex[1:].sum(where=chosen) <= loads.capacity
    assert loads.of_vertex[1:].min() >= 1


def test_whole_costs_are_proved_exactly_beside_a_huge_one():
    costs = np.round(sweep.generate(16, root="corner").costs)
    costs[5] = costs[:, 5] = costs[5] + 1e13
    solution = sweep.solve(sweep.Instance.from_matrix(costs), 4, work=8)
    assert solution.optimal and solution.lower_bound == solution.tree.cost == literal.cost(costs, solution.tree.parent)


def test_public_cases_are_proved(data):
    solution = sweep.solve(sweep.read(data / "orlib/capmst1.txt", "te40-2"), 5, work=10)
    assert (solution.optimal, solution.lower_bound) == (True, 792)


def test_a_gap_ends_the_search_and_progress_is_told(cli):
    seen = []
    solution = sweep.solve(sweep.generate(150), 10, time_limit=1000, gap=8, on_progress=lambda *news: seen.append(news))
    assert not solution.optimal and solution.tree.cost <= 1.08 * solution.lower_bound
    assert (np.diff([bound for *_, bound in seen]) >= 0).all() and seen[0][1] > seen[-1][1]
    assert "lower bound" in cli("solve", "--generate", 30, "--capacity", 4, "--time-limit", 1000, "--gap", 50).err
    assert cli("solve", "--generate", 30, "--capacity", 4, "--work", 1, "--gap", -1).status == 2


def test_a_store_is_read_only_while_time_lasts(tmp_path, monkeypatch, small_chunks):
    from sweep.store.parts import Part

    instance, reads, read_trees = sweep.generate(20), [], Part.read_trees
    (swept,) = sweep.run(instance, 4, grid=sweep.Grid(sample=400), out=tmp_path)
    monkeypatch.setattr(Part, "read_trees", lambda *given: reads.append(1) or read_trees(*given))
    assert api.solve(instance, 4, time_limit=1e-6, start=tmp_path).tree.cost <= swept.tree.cost and len(reads) == 1
