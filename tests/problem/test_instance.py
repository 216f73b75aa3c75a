import pickle

import networkx as nx
import numpy as np
import pytest

import sweep
from sweep.problem.best_known import best_known

TRIANGLE = [[0, 3, 4], [3, 0, 5], [4, 5, 0]]


@pytest.mark.parametrize(
    ("costs", "options", "message"),
    [
        ([[0, 1, 2], [1, 0, 3]], {}, "square"),
        ([[0]], {}, "at least one terminal"),
        ([[0, "x"], ["x", 0]], {}, "real numbers"),
        ([[0, np.nan], [1, 0]], {}, "row 1, column 2.*nan"),
        ([[0, -1], [-1, 0]], {}, "negative"),
        ([[0, 5], [7, 0]], {}, "asymmetric"),
        (TRIANGLE, {"root": 3}, "the vertices are 0 to 2"),
        (TRIANGLE, {"demands": [0, 1]}, "one demand for each"),
        (TRIANGLE, {"demands": [0, 1.5, 1]}, "demand 1.5"),
        (TRIANGLE, {"demands": [0, -1, 1]}, "demand -1"),
        (TRIANGLE, {"demands": [0, 2**31, 1]}, "add up"),
        (TRIANGLE, {"ids": "aab"}, "duplicate id 'a'"),
        (TRIANGLE, {"capacity": 0}, "capacity"),
    ],
)
def test_bad_matrices(costs, options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.Instance.from_matrix(costs, **options)


def test_the_callers_matrix_is_left_alone_and_the_diagonal_is_ignored():
    costs = np.array([[np.inf, 2], [2 + 1e-9, 7]])
    assert sweep.Instance.from_matrix(costs).costs.tolist() == [[0, 2], [2, 0]]
    assert costs[1, 1] == 7 and costs.flags.writeable


def test_great_circle_metres():
    costs = sweep.Instance.from_coordinates([(0, 0), (90, 0), (0, 180), (0, -179)], metric="great-circle").costs
    assert [costs[0, 1], costs[0, 2], costs[2, 3]] == pytest.approx([10_007_557, 20_015_114, 111_195], abs=1)
    assert np.array_equal(costs, costs.T)


def test_networkx_in_and_out():
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "hub", 3), ("b", "hub", 4), ("a", "b", 1)])
    nx.set_node_attributes(graph, {"a": 2, "b": 3}, "demand")
    tree = sweep.solve(sweep.Instance.from_networkx(graph, root="hub"), 5, work=1).tree.to_networkx()
    assert {frozenset(edge): load for *edge, load in tree.edges(data="load")} == {
        frozenset(("a", "hub")): 5,
        frozenset("ab"): 3,
    }
    graph.remove_edge("a", "b")
    with pytest.raises(sweep.InputError, match="no edge from 'a' to 'b'"):
        sweep.Instance.from_networkx(graph)


def test_generated_instances_are_seeded_and_pickle():
    instance = sweep.generate(5, root="corner", seed=3, max_demand=9)
    assert instance.coordinates[:2].tolist() == [[0, 0], [237.9646, 544.2292]]
    assert sweep.generate(5).coordinates[0].tolist() == [500, 500]
    costs = instance.costs
    assert np.array_equal(pickle.loads(pickle.dumps(instance)).costs, costs)


def test_best_known_values_go_by_the_data(data):
    import csv

    instances = {item.name: item for item in sweep.read_all(sorted((data / "orlib").iterdir()))}
    for row in csv.DictReader((data / "best_known.csv").read_text().splitlines()):
        assert best_known(instances[row["instance"]], int(row["capacity"])) == int(row["cost"])
    costs = instances["tc40-1"].costs
    assert best_known(sweep.Instance.from_matrix(np.roll(costs, 1, (0, 1)), name="renamed"), 3) == 742
    assert best_known(sweep.Instance.from_matrix(costs + 1, name="tc40-1", root=40), 3) is None


def test_the_public_names():
    assert all(getattr(sweep, name) for name in sweep.__all__)
    assert not hasattr(sweep, "Folder")


def test_clustered_sites_lie_in_villages_with_empty_land_between():
    instance = sweep.generate(17_000, layout="clustered", root_count=40, seed=3)
    counts, *_ = np.histogram2d(*instance.coordinates[40:].T, bins=100, range=[(0, 1000)] * 2)
    assert counts.sum() == 17_000 and (counts == 0).mean() > 0.7 and instance.roots == tuple(range(40))
    assert np.array_equal(sweep.generate(17_000, layout="clustered", seed=3).coordinates[1:], instance.coordinates[40:])
