"""`solve` on networks without a matrix, and the regions of any large one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from pew_kernels.choosing import baseline_tree, spanned_tree
from pew_kernels.problem import DenseNetwork, with_matrix
from pew_kernels.search import neighbours
from pew_kernels.trees import gates_of, price
from sweep.problem.case import Case
from sweep.problem.instance import spatial_network
from sweep.problem.network import View
from sweep.problem.tree import checked_tree
from sweep.solver import api, carving
from sweep.solver.incumbent import Incumbent
from tests import sites


@pytest.fixture(autouse=True)
def briefly_and_without_a_matrix(monkeypatch):
    prove = Incumbent.prove

    def unclamped(self, bound):
        assert bound <= self.cost * (1 + 1e-12)
        prove(self, bound)

    def small_matrix(view):
        assert isinstance(view.network, DenseNetwork)
        return view.network

    monkeypatch.setattr(Incumbent, "prove", unclamped)
    monkeypatch.setattr(View, "dense", property(small_matrix))
    monkeypatch.setattr("sweep.solver.regions._TEMPERATURES", 3)


def assert_sound(solution):
    tree = solution.tree
    assert checked_tree(Case(tree.instance, tree.capacity), tree.parent) == tree
    assert 0 <= solution.lower_bound <= tree.cost <= solution.esau_williams
    assert solution.esau_williams - sum(solution.gains.values()) == pytest.approx(tree.cost)


@pytest.mark.slow
def test_a_limit_on_work_gives_a_good_tree_and_a_near_bound_under_any_workers():
    instance = sweep.generate(1200, layout="clustered", root_count=3)
    one, other = (sweep.solve(instance, 15, work=1, seed=2, workers=workers) for workers in (1, 3))
    assert_sound(one)
    assert (one.tree, one.lower_bound, one.gains) == (other.tree, other.lower_bound, other.gains)
    assert one.tree.cost < 0.985 * one.esau_williams
    assert one.tree.cost < 1.08 * one.lower_bound


@pytest.mark.parametrize(("shape", "metric"), list(zip(sites.SHAPES * 2, sites.METRICS, strict=False)))
@pytest.mark.parametrize(("capacity", "seconds"), [(3, 0.4), (40, 0.4), (40, 1e-6), (5000, 0.2)])
def test_any_shape_and_limit_give_a_sound_tree(shape, metric, capacity, seconds):
    instance = sites.random_sites(1100, shape, metric, seed=capacity, demands=(0, 3), roots=1 + capacity % 3)
    assert_sound(sweep.solve(instance, capacity, time_limit=seconds))


@pytest.mark.parametrize("unit", [pytest.param(1e-60, marks=pytest.mark.slow), 1e60])
def test_costs_beyond_float32_are_solved_too(unit):
    instance = sweep.Instance.from_coordinates(np.random.default_rng(0).random((1100, 2)) * unit)
    solution = sweep.solve(instance, 10, work=1)
    assert_sound(solution)
    assert solution.tree.cost < min(0.995 * solution.esau_williams, 1.08 * solution.lower_bound)


def test_past_16_bits_a_store_seeds_the_search_and_takes_its_tree(tmp_path, monkeypatch):
    instance = sweep.generate(33_000, layout="clustered", root_count=80)
    (swept,) = sweep.run(instance, 30, grid=sweep.Grid(criterion="savings", sample=1), out=tmp_path)
    monkeypatch.setattr(api, "few_trees", None)
    solution = sweep.solve(instance, 30, time_limit=2, out=tmp_path)
    assert_sound(solution)
    assert solution.tree.cost <= swept.tree.cost
    store = sweep.open_store(tmp_path)
    assert store.verify() == [] and store.tree().cost == solution.tree.cost
    assert sweep.solve(instance, 30, time_limit=1e-6, start=tmp_path).tree.cost == solution.tree.cost


def test_ctrl_c_amid_the_regions_keeps_what_they_have_gained(monkeypatch):
    cut, cuts = carving.Region.cut, []

    def interrupting(*given):
        if len(cuts) == 9:  # The first five are for calibration.
            raise KeyboardInterrupt
        cuts.append(cut(*given))
        return cuts[-1]

    monkeypatch.setattr(carving.Region, "cut", interrupting)
    solution = sweep.solve(sweep.generate(3000, layout="clustered", root_count=7), 30, work=1, workers=1)
    assert_sound(solution)
    assert solution.interrupted and solution.gains["annealing"] > 0


@given(sites.cases(st.sampled_from([2, 130, 700])), st.integers(1, 3), st.sampled_from([150, 4096]))
def test_regions_are_whole_subtrees_and_leave_out_only_what_cannot_change(case, workers, most):
    network, capacity = spatial_network(case[0]), case[1]
    parent = baseline_tree(network, min(capacity, max(1, int(network.demands.sum()))))
    gate = gates_of(parent, network.root)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(carving, "MOST_VERTICES", most)
        patch.setattr(carving, "_FEWEST_TO_SORT", 1)
        regions = carving.carve(network, parent, np.random.default_rng(workers), workers)
    pasted, taken = parent.copy(), np.zeros(len(parent), int)
    for members in regions:
        assert len(members) < most and np.isin(gate, gate[members]).sum() == len(members)
        region = carving.Region.cut(network, parent, members)
        assert (region.network.costs == network.between(region.vertices[:, None], region.vertices)).all()
        region.paste(region.parent, pasted)
        taken[members] += 1
    assert (pasted == parent).all() and taken.max() <= 1
    sizes = np.bincount(gate)[gate[taken == 0]]
    assert ((sizes == 1) | (sizes >= most)).all()


def test_regions_keep_villages_whole():
    random = np.random.default_rng(0)
    middles = np.repeat(random.uniform(0, 1e6, (8, 2)), 200, axis=0)
    instance = sweep.Instance.from_coordinates(np.vstack([[5e5, 5e5], middles + random.normal(size=middles.shape)]))
    network = spatial_network(instance)
    regions = carving.carve(network, baseline_tree(network, 20), random)
    assert sorted(len(set((members - 1) // 200)) for members in regions) == [1] * 8


@given(sites.cases(st.sampled_from([1, 20, 100])))
def test_spanning_agrees_with_the_matrix(case):
    spatial = spatial_network(case[0])
    dense = with_matrix(spatial)
    parent = baseline_tree(spatial, min(case[1], max(1, int(spatial.demands.sum()))))
    trees = [spanned_tree(network, parent).astype(np.int32) for network in (spatial, dense)]
    one, other = price(spatial, np.array(trees))
    assert one == pytest.approx(other, rel=1e-6)


@given(sites.cases(st.sampled_from([2, 10, 150])))
def test_neighbours_are_other_terminals_and_begin_with_the_nearest(case):
    spatial = spatial_network(case[0])
    network = with_matrix(spatial)
    near, costs = neighbours.nearest_terminals(network)
    for v in np.delete(np.arange(len(near)), network.root):
        assert len(set(near[v]) - {v, network.root}) == near.shape[1] == min(16, len(near) - 2)
        assert costs[v, :13] == pytest.approx(np.sort(np.delete(network.costs[v], [v, network.root]))[:13], rel=1e-12)
