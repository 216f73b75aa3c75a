import itertools

import numpy as np
import pytest
from hypothesis import given

import sweep
from pew_kernels.bounds.linkage import linkage_of
from pew_kernels.search.annealing import anneal, make_search
from pew_kernels.search.esau_williams import esau_williams
from pew_kernels.search.forest import make_forest
from pew_kernels.search.neighbours import nearest_terminals
from pew_kernels.search.pool import Pool
from pew_kernels.trees import price
from sweep.machine.budget import Budget
from sweep.problem.network import network_of
from sweep.solver.bounds import cut_bound, degree_bound, radial_bound
from sweep.solver.recombination import recombine, recombine_wider
from tests import literal
from tests.support import cases, random_instance

UNTIMED = Budget()


def walk(network, capacity, heat, count):
    forest = make_forest(network, esau_williams(network, capacity))
    search = make_search(forest, capacity, nearest_terminals(network), 1)
    trees, costs = np.empty((count, len(network.demands)), np.int16), np.empty(count)
    anneal(forest, search, heat, 40, trees, costs)
    return trees, costs, search


@given(cases(most=8))
def test_every_bound_holds_against_exhaustive_search(case):
    (instance, capacity), network = case, network_of(case[0])
    optimum = literal.optimal_cost(instance.costs, instance.demands, instance.root, capacity)
    for bound in (
        degree_bound(network, capacity, linkage_of(network)),
        radial_bound(network, capacity),
        cut_bound(network, capacity, UNTIMED),
    ):
        assert bound <= optimum


def test_cuts_tighten_the_bound():
    instance = sweep.generate(8, root="corner")
    network, optimum = network_of(instance), literal.optimal_cost(instance.costs, instance.demands, 0, 3)
    assert degree_bound(network, 3, linkage_of(network)) < 0.97 * optimum < cut_bound(network, 3, UNTIMED)


@given(cases(most=25).filter(lambda case: len(case[0]) > 3))
def test_annealing_stays_feasible_and_knows_its_cost(case):
    instance, capacity = case
    trees, costs, search = walk(network_of(instance), capacity, instance.costs.mean() / 3, 20)
    for parent, cost in zip([*trees.tolist(), search.best.tolist()], [*costs, *search.best_cost], strict=True):
        assert literal.is_feasible(parent, instance.demands, instance.root, capacity)
        assert literal.cost(instance.costs, parent) == pytest.approx(cost, abs=1e-7)


@given(cases(most=8, kinds=["real", "unmetric"]).filter(lambda case: len(case[0]) > 3))
def test_recombining_a_hot_walk_gives_the_exhaustive_optimum(case):
    (instance, capacity), network = case, network_of(case[0])
    trees, costs, _ = walk(network, capacity, instance.costs.mean(), 4000)
    pool, star = Pool(network, 2000), np.full(len(instance), instance.root, np.int16)
    pool.add(trees, costs)
    star[instance.root] = -1
    parent = recombine(network, capacity, pool, star, 1000, UNTIMED).tolist()
    assert literal.is_feasible(parent, instance.demands, instance.root, capacity)
    optimum = literal.optimal_cost(instance.costs, instance.demands, instance.root, capacity)
    assert literal.cost(instance.costs, parent) == pytest.approx(optimum)


def test_the_pool_is_bounded_distinct_and_keeps_the_best_trees_subtrees():
    instance = random_instance(30)
    network = network_of(instance)
    trees, costs, _ = walk(network, 5, 20.0, 2000)
    pool = Pool(network, 200)
    pool.add(trees, costs)
    columns, size = pool.columns(), len(pool)
    sets = [frozenset(members.tolist()) for members in np.split(columns.members, columns.starts[1:-1])]
    assert 50 < len(set(sets)) == size <= 200
    assert columns.costs == pytest.approx(
        [literal.spanning_cost(instance.costs, instance.root, members) for members in sets]
    )
    cheapest = trees[[costs.argmin()]]
    pool._halve()
    size = len(pool)
    pool.add(cheapest, price(network, cheapest))
    assert len(pool) == size


@given(cases(most=6, kinds=["real", "unmetric"]).filter(lambda case: len(case[0]) > 3))
def test_widening_finds_the_subtrees_that_an_empty_pool_lacks(case):
    (instance, capacity), network = case, network_of(case[0])
    star = np.full(len(instance), instance.root, np.int16)
    star[instance.root] = -1
    parent = recombine_wider(network, capacity, Pool(network, 2000), star, UNTIMED).tolist()
    assert literal.is_feasible(parent, instance.demands, instance.root, capacity)
    costs, demands, root = network
    has_a_gain = any(
        demands[a] + demands[b] <= capacity and costs[a, b] < costs[root, b] - 1e-3
        for a, b in itertools.permutations(np.delete(np.arange(len(star)), root), 2)
    )
    assert (literal.cost(costs, parent) < literal.cost(costs, star.tolist()) - 1e-4) >= has_a_gain
