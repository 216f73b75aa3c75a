"""The bounds without a matrix, before any clamping, against exhaustive search and against literal versions."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

import sweep
from pew_kernels.bounds.linkage import linkage_of
from pew_kernels.bounds.sparse.branches import find_branches
from pew_kernels.bounds.sparse.certificate import find_shortfalls
from pew_kernels.bounds.sparse.nests import make_nests
from sweep.problem.instance import spatial_network
from sweep.problem.network import network_of
from sweep.solver import sparse_relaxation
from sweep.solver.bounds import degree_bound, radial_bound
from sweep.solver.loads import coarse_loads
from tests import sites
from tests.solver import subsets


def optimum_of(instance, capacity):
    dense = network_of(instance)
    return subsets.optimum(sweep.Instance.from_matrix(dense.costs, root=dense.root, demands=dense.demands), capacity)


def binding(instance, capacity):
    return max(1, min(capacity, int(instance.demands.sum())))


def thin_relaxation(network, capacity, finest=50):
    """Its core has only the one nearest arc into every other terminal."""
    relaxation = sparse_relaxation.SparseRelaxation(
        network, capacity, coarse_loads(network, capacity, finest), linkage_of(network)
    )
    lanes = len(network.demands) - 1
    heads = np.arange(0, lanes, 2)
    relaxation._arcs = relaxation._arcs[:0]
    relaxation._add_to_core(sparse_relaxation._nearest_lanes(network.in_lanes)[heads, 0], heads)
    return relaxation


def members_of(nests, lanes):
    """A row for each node."""
    return (nests.start[:, None] <= nests.start[:lanes]) & (nests.start[:lanes] < nests.end[:, None])


@given(sites.cases(st.integers(2, 12)), st.sampled_from([3, 50]), st.sampled_from([0.01, 0.3]))
def test_no_bound_passes_the_optimum_wherever_it_stops(case, finest, length):
    network, capacity = spatial_network(case[0]), binding(*case)
    optimum = optimum_of(case[0], capacity)
    assert radial_bound(network, capacity) <= optimum
    assert degree_bound(network, capacity, linkage_of(network)) <= optimum
    relaxation = thin_relaxation(network, capacity, finest)
    for steps in 0, 1, 30, 30, 100:
        for _ in range(steps):
            relaxation.ascend(length, 0.2)
        assert relaxation.certify() <= optimum


def test_the_arcs_that_are_left_out_count():
    """Over its core alone, the bound would be no proof. Over all arcs it comes near the optimum."""
    instance = sweep.generate(13, root="corner", seed=3)
    relaxation, optimum = thin_relaxation(spatial_network(instance), 4), optimum_of(instance, 4)
    for _ in range(500):
        relaxation.ascend(0.03, 0.05)
    prices, own = relaxation._prices.mean, relaxation._sites
    gates = find_branches(own, relaxation._core, prices, relaxation._tables)
    assert prices @ own.needed + gates[gates < 0].sum() > optimum > relaxation.certify()
    for length in np.geomspace(0.03, 0.001, 30):
        for _ in range(50):
            relaxation.ascend(length, 0.05)
        bound = relaxation.certify()
    assert 0.93 * optimum < bound <= optimum


@given(sites.cases(st.sampled_from([5, 16, 40, 300])), st.sampled_from([0, 20]))
def test_the_boxes_hide_no_arc(case, steps):
    network, capacity = spatial_network(case[0]), binding(*case)
    relaxation = thin_relaxation(network, capacity, finest=12)
    for _ in range(steps):
        relaxation.ascend(0.2, 0.5)
    own, tables, prices = relaxation._sites, relaxation._tables, relaxation._prices.mean
    lanes = len(own.loads)
    find_branches(own, relaxation._core, prices, tables)
    children = tables.children.transpose(0, 2, 1).reshape(-1, own.most_load)[:lanes].copy()
    costs = network.among(network.in_lanes.vertex[:lanes])
    within = members_of(own.nests, lanes)[lanes:]
    charged = costs + (within.T * prices[lanes:]) @ within - tables.earned[:lanes]
    charged[(costs >= own.to_root) | np.eye(lanes, dtype=bool)] = np.inf
    expected = np.zeros(lanes)
    for load in range(own.most_load):
        branches = np.where(own.loads <= load, children[np.arange(lanes), np.maximum(0, load - own.loads)], np.inf)
        excesses = (charged + branches - children[:, load, None])[own.loads + load <= own.most_load]
        expected = np.minimum(expected, excesses.min(axis=0, initial=0))
    found = find_shortfalls(network.in_lanes.atlas, own, prices, tables)
    assert found.excesses == pytest.approx(expected, abs=1e-11 * (costs.max() + np.abs(children).max()))


@given(sites.cases(st.sampled_from([1, 2, 17, 40, 300])))
def test_the_clusters_come_from_a_minimum_spanning_tree(case):
    network = spatial_network(case[0])
    linkage, lanes = linkage_of(network), network.in_lanes.vertex[:-1]
    costs = network.among(lanes)
    ranks = np.unique(costs, return_inverse=True)[1].reshape(costs.shape) + 1  # SciPy takes 0 for no link.
    assert linkage.links.costs.tolist() == sorted(costs[minimum_spanning_tree(ranks).nonzero()])
    assert linkage.links.costs.tolist() == network.between(linkage.links.tails, linkage.links.heads).tolist()
    nests, _ = make_nests(network.in_lanes, linkage)
    members = members_of(nests, len(lanes))
    assert members[-1].all() and (members[: len(lanes)] == np.eye(len(lanes))).all()
    assert (members <= members[nests.above]).all()
    assert (
        members[len(lanes) :].sum(axis=1) == np.bincount(nests.above[:-1], members[:-1].sum(axis=1))[len(lanes) :]
    ).all()


@given(sites.cases(st.integers(1, 30)))
def test_the_degree_bound_is_the_best_that_any_discount_at_the_root_gives(case):
    spatial, dense, capacity = spatial_network(case[0]), network_of(case[0]), binding(*case)
    gates = math.ceil(dense.demands.sum() / capacity)

    def at_a_discount(discount):
        costs = dense.costs + (shift := 1 + 2 * dense.costs.max())
        costs[dense.root] -= discount
        return minimum_spanning_tree(costs).sum() - shift * (len(costs) - 1) + discount * gates

    low, high = 0, dense.costs.max()
    for _ in range(60):
        a, b = np.linspace(low, high, 4)[1:3]
        low, high = (a, high) if at_a_discount(a) < at_a_discount(b) else (low, b)
    for network in spatial, dense:
        bound = degree_bound(network, capacity, linkage_of(network))
        assert bound == pytest.approx(at_a_discount(low), abs=1e-8 * (1 + dense.costs.max()))
