"""What `solve` promises at the edges: few terminals, huge or zero costs, limits, and the caller's own process."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from pew_kernels.bounds import certificate
from pew_kernels.dropping import Dropped, dropped_when
from pew_kernels.search.esau_williams import esau_williams
from sweep.machine.budget import Budget
from sweep.problem.network import network_of
from sweep.solver import api, exhaustive, prover, relaxation
from sweep.solver.incumbent import Incumbent
from sweep.solver.loads import coarse_loads
from tests.solver.subsets import optimum
from tests.solver.test_bounds import hard_cases
from tests.solver.test_solve import assert_sound, hearing_claims  # noqa: F401
from tests.support import KINDS, random_instance

UNTIMED = Budget()


def first_incumbent(instance, capacity):
    network = network_of(instance)
    return Incumbent(network, capacity, esau_williams(network, capacity))


@given(hard_cases(), st.booleans())
def test_exhaustive_search_is_exact_whatever_the_prices(case, has_prices):
    instance, capacity, expected = case
    incumbent = first_incumbent(instance, capacity)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exhaustive, "_PRICING_ROUNDS", 40 if has_prices else 1)
        exhaustive.search_exhaustively(incumbent, UNTIMED)
    assert incumbent.optimal and incumbent.cost == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_twenty_terminals_are_proved(kind):
    solution = sweep.solve(random_instance(20, kind, 3, 9), 25, work=1)
    assert_sound(solution)
    assert solution.optimal


@pytest.mark.parametrize(("seed", "most_terminals"), [(0, 20), (1, 20), (2, 20), (0, 2)])
def test_optimal_is_exact_with_huge_whole_costs(monkeypatch, seed, most_terminals):
    monkeypatch.setattr(exhaustive, "MOST_TERMINALS", most_terminals)
    instance = sweep.Instance.from_matrix(1e14 + 20 * random_instance(14, "unmetric", seed).costs)
    solution, expected = sweep.solve(instance, 4, time_limit=1 if most_terminals == 2 else 60), optimum(instance, 4)
    assert solution.lower_bound <= expected and solution.optimal >= (most_terminals == 20)
    assert solution.tree.cost == expected or not solution.optimal


@pytest.mark.parametrize("demand", [0, 1])
def test_most_terminals_may_stand_at_the_root(demand):
    places = np.vstack([np.zeros((381, 2)), np.random.default_rng(0).random((40, 2))])
    instance = sweep.Instance.from_coordinates(places, demands=[0] + [demand] * 380 + [1] * 40)
    assert_sound(sweep.solve(instance, 5, time_limit=0.5))


@pytest.mark.parametrize("terminals", [9, 30])
def test_the_callers_own_highs_keeps_its_threads(terminals):
    def runs():
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("threads", 2)
        model.addVariable(0, 1)
        return model.run() == highspy.HighsStatus.kOk

    def solve_and_run():
        return sweep.solve(sweep.generate(terminals), 4, work=1).optimal and runs()

    for work in [solve_and_run], [runs, solve_and_run]:
        with ThreadPoolExecutor(1) as fresh_thread:
            assert all(fresh_thread.submit(each).result() for each in work)


def test_far_too_many_workers_become_fewer(caplog):
    assert sweep.solve(sweep.generate(5), 2, work=1, workers=100_000).optimal and "are used" in caplog.text


def test_a_second_interrupt_keeps_the_tree(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(api, "_search", interrupt)
    monkeypatch.setattr(ThreadPoolExecutor, "shutdown", interrupt)
    solution = sweep.solve(sweep.generate(30), 4, time_limit=9)
    assert solution.interrupted and solution.tree.cost == solution.esau_williams


def test_a_certificate_is_the_same_in_steps_and_can_be_dropped_at_each(monkeypatch):
    def certified():
        incumbent = first_incumbent(sweep.generate(40, root="corner"), 6)
        network, trees = incumbent.network, incumbent.parent[None]
        made = relaxation.Relaxation(network, 6, coarse_loads(network, 6, 6), trees, 0)
        made.ascend(0.02, 60)
        bound, arcs = made.certify(incumbent.cost, trees, 10_000)
        return bound, [column.tolist() for column in arcs]

    whole, looks = certified(), itertools.count()
    monkeypatch.setattr(certificate, "_STEP_WORK", 1)
    with dropped_when(lambda: next(looks) < 0):
        assert certified() == whole
    assert next(looks) > 12
    with pytest.raises(Dropped), dropped_when(lambda: True):
        certified()


def test_a_bound_whose_matrices_would_outlast_the_limit_is_not_begun(monkeypatch):
    monkeypatch.setattr(prover, "_MATRIX_SECONDS", 1.0)
    monkeypatch.setattr(prover, "Relaxation", None)
    assert_sound(sweep.solve(sweep.generate(420), 3, time_limit=0.3))


def test_threads_share_a_proof(monkeypatch):
    for name, value in {"_FIRST_ROUNDS": 5, "_SPLIT_GAP": 9, "_EXACT_ARCS": 0, "_UNTIMED_ROUNDS": 4}.items():
        monkeypatch.setattr(prover, name, value)
    instance = random_instance(13, "unmetric", 1, 3)
    incumbent, expected = first_incumbent(instance, 6), optimum(instance, 6)
    proof = prover.Prover(incumbent, incumbent.parent[None], 0, math.inf)
    with ThreadPoolExecutor(3) as threads:
        for _ in range(300):
            list(threads.map(proof.advance, [UNTIMED] * (3 if proof.splitting else 1)))
            assert incumbent.lower_bound <= expected
    assert incumbent.optimal and incumbent.cost == expected
