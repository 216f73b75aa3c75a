"""Data frames, series, masks and graphs."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import sweep
from sweep import Instance

SITES = {"lon": [5.0, 5.016, 5.0], "lat": [60.0, 60.0, 60.1]}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("metric", [None, "great-circle"])
def test_columns_go_by_their_names(frame, metric):
    instance = Instance.from_coordinates(frame({"demand": [0, 4, 2], **SITES, "name": list("abc")}), metric=metric)
    assert instance.costs[0, 1] == pytest.approx(890, abs=1)
    assert (instance.ids, instance.demands.tolist()) == (("a", "b", "c"), [0, 4, 2])


def test_demands_and_matrices_go_by_their_labels(caplog):
    costs = pd.DataFrame([[4, 0, 3], [5, 3, 0], [0, 4, 5]], index=list("abc"), columns=list("cab"))
    for demands in pd.Series({"c": 7, "a": 0, "b": 1}), {"c": 7, "b": 1}:
        instance = Instance.from_matrix(costs, demands=demands, root="a")
        assert (instance.costs[0].tolist(), instance.demands.tolist()) == ([0, 3, 4], [0, 1, 7])
    shuffled = pd.DataFrame(SITES).iloc[[0, 2, 1]]
    assert Instance.from_coordinates(shuffled, demands=pd.Series([0, 1, 2])).demands.tolist() == [0, 2, 1]
    assert not caplog.text
    Instance.from_matrix(costs, demands=pd.Series([0, 1, 2], index=list("xyz")))
    assert "by position" in caplog.text


def test_masked_entries_are_missing_links():
    costs = np.ma.masked_equal([[0, 2, 0], [2, 0, 5], [0, 5, 0]], 0)
    with pytest.raises(sweep.InputError, match="--missing"):
        Instance.from_matrix(costs)
    assert Instance.from_matrix(costs, missing="forbid").costs[0].tolist() == [0, 2, np.inf]


def weighted(graph):
    nx.set_edge_attributes(graph, 1, "weight")
    return graph


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (lambda: Instance.from_networkx(weighted(nx.complete_graph(3)), demand="kw"), "no node has the attribute 'kw'"),
        (lambda: Instance.from_coordinates([(0, 0, 1), (3, 4, 2)]), "x, y and z"),
        (lambda: Instance.from_coordinates(pd.DataFrame(SITES), metric="euclidean"), "hold degrees"),
        (lambda: sweep.Grid(alpha="0:1:11"), "a step, not a count"),
    ],
)
def test_notes(caplog, make, note):
    make()
    assert note in caplog.text


def test_a_graphs_own_nodes_come_back():
    graph = weighted(nx.grid_2d_graph(2, 3))
    tree = sweep.solve(Instance.from_networkx(graph, roots=[(0, 0), (1, 2)], missing="forbid"), 2, work=1).tree
    found = tree.to_networkx(original_nodes=True)
    assert set(found) == set(graph) and all(graph.has_edge(*edge) for edge in found.edges) and tree.cost == 4
    assert set(tree.to_networkx()) == set(map(str, graph))
