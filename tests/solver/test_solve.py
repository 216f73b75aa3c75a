import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given

import sweep
from sweep.problem.network import network_of
from sweep.solver import api, exhaustive
from sweep.solver.incumbent import Incumbent, cost_of
from tests import literal
from tests.support import KINDS, SMALL_GRID, cases, contents, environment, random_instance

CLAIMED = []
"""Every bound that a stage has claimed since the last check, before it was held to the best cost."""


@pytest.fixture(autouse=True)
def hearing_claims(monkeypatch):
    prove = Incumbent.prove
    CLAIMED.clear()
    monkeypatch.setattr(Incumbent, "prove", lambda self, bound: (CLAIMED.append((self, bound)), prove(self, bound)))


def assert_sound(solution):
    assert CLAIMED and all(bound <= incumbent.cost * (1 + 1e-12) for incumbent, bound in CLAIMED)
    CLAIMED.clear()
    assert not any(0 < gain < 1e-13 * solution.tree.cost for gain in solution.gains.values())
    tree, instance = solution.tree, solution.tree.instance
    assert literal.is_feasible(tree.parent, instance.demands, instance.root, tree.capacity)
    assert tree.cost == literal.cost(instance.costs, tree.parent) <= solution.esau_williams
    assert solution.esau_williams - sum(solution.gains.values()) == pytest.approx(tree.cost)
    assert solution.optimal == (solution.lower_bound == pytest.approx(tree.cost, rel=1e-8, abs=0))


@given(cases(most=8))
def test_tree_and_bound_against_exhaustive_search(case):
    instance, capacity = case
    solution = sweep.solve(instance, capacity, time_limit=60)
    assert_sound(solution)
    assert solution.optimal
    assert solution.tree.cost == pytest.approx(
        literal.optimal_cost(instance.costs, instance.demands, instance.root, capacity)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_finds_what_dynamic_programming_proves(kind, monkeypatch):
    instance = random_instance(12, kind, 5, 9)
    optimum = sweep.solve(instance, 17, work=1).tree.cost
    monkeypatch.setattr(exhaustive, "MOST_TERMINALS", 2)
    solution = sweep.solve(instance, 17, work=2)
    assert_sound(solution)
    assert solution.tree.cost == pytest.approx(optimum)


@pytest.mark.parametrize("terminals", [40, 450])
def test_a_seed_with_a_limit_on_work_repeats_under_any_workers(terminals, monkeypatch):
    monkeypatch.setattr("sweep.solver.regions._TEMPERATURES", 4)
    monkeypatch.setattr("sweep.solver.prover._UNTIMED_ROUNDS", 4)
    instance = sweep.generate(terminals, root="corner", max_demand=9)
    one, other = (sweep.solve(instance, 30, work=1, seed=7, workers=workers) for workers in (1, 3))
    assert_sound(one)
    assert (one.tree, one.lower_bound, one.gains) == (other.tree, other.lower_bound, other.gains)
    assert one.tree.cost < 0.995 * one.esau_williams


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**-20, 2.0**200])
def test_the_unit_of_cost_does_not_matter(unit):
    instance = sweep.generate(25, root="corner")
    plain = sweep.solve(instance, 4, work=1)
    scaled = sweep.solve(sweep.Instance.from_matrix(instance.costs * unit), 4, work=1)
    assert (scaled.tree.cost / unit, scaled.lower_bound / unit) == pytest.approx((plain.tree.cost, plain.lower_bound))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("terminals", "seconds"), [(60, 1e-6), (60, 0.3), (420, 0.5)])
def test_any_time_limit_gives_a_sound_tree(kind, terminals, seconds):
    assert_sound(sweep.solve(random_instance(terminals, kind, 0, 5), 14, time_limit=seconds))


@pytest.mark.parametrize(("name", "capacity", "cost"), [("te40-1", 5, 830), ("cm50r2", 400, 631)])
def test_public_cases_reach_their_best_known_values(data, name, capacity, cost):
    (instance,) = sweep.read_all(sorted((data / "orlib").iterdir()), name)
    assert sweep.solve(instance, capacity, work=3).tree.cost == cost


def test_a_store_seeds_the_search_and_keeps_its_rows(tmp_path, monkeypatch):
    instance = sweep.generate(30, root="corner")
    (swept,) = sweep.run(instance, 4, grid=sweep.Grid(**SMALL_GRID), out=tmp_path)
    sweep.solve(instance, 5, work=1, out=tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(api, "sweep_trees", None)
    solution = sweep.solve(instance, 4, work=1, out=tmp_path)
    store = sweep.open_store(tmp_path)
    assert contents(tmp_path) == before and store.verify() == []
    assert store.tree(capacity=4).cost == solution.tree.cost < swept.tree.cost
    assert store.report(capacity=4)["cases"]["solved"].to_pylist() == [solution.tree.cost] * 2
    assert sweep.solve(instance, 4, time_limit=1e-6, start=tmp_path).tree.cost == solution.tree.cost
    min(tmp_path.glob("solutions/*/*")).write_bytes(b"torn")
    assert "damaged" in store.verify()[0]


def test_ctrl_c_prints_the_best_tree_so_far():
    program = (
        "import sys; from sweep.solver.prover import Prover; from sweep.cli import main; old = Prover.advance;"
        "Prover.advance = lambda *given: (print('now', file=sys.stderr), old(*given)); main()"
    )
    job = "solve", "--generate", "170", "--capacity", "6", "--time-limit", "24", "--json"
    command = [sys.executable, "-c", program, *job]
    with subprocess.Popen(
        command, env=environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert "now\n" in process.stderr
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert process.returncode == 130 and result["interrupted"] and result["gains"]["annealing"] > 0
    assert literal.is_feasible(result["parent"], [1] * 171, 0, 6)


def test_the_same_links_in_another_order_are_no_gain():
    network = network_of(
        sweep.Instance.from_matrix([[0, 0.1, 9, 0.1], [0.1, 0, 0.4, 9], [9, 0.4, 0, 0.2], [0.1, 9, 0.2, 0]])
    )
    dearer, cheaper = sorted(
        np.array([[-1, 0, 1, 2], [-1, 2, 3, 0]], np.int16), key=lambda tree: -cost_of(network, tree)
    )
    (incumbent := Incumbent(network, 3, dearer)).offer(cheaper, "annealing")
    assert incumbent.cost < cost_of(network, dearer) and not any(incumbent.gains.values())
