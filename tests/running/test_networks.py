"""Several roots, missing links and terminals without demand, from the instance to the export."""

import itertools
import json
import math
import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.solver import exhaustive
from tests import literal
from tests.support import literal_tree, random_instance, rows_with_trees

GRID = sweep.Grid(weights="0,1", b3=0, b5=1, alpha=1, moving=2, angles="1.5", radii="0.6", sample=12)
RULES = [sweep.Grid(grow="a*c(m,j) + c(s,j) + b*noise(j)*(q(j) + Q)", plc="all", span=True, sample=12)]
RULES += [sweep.Grid(criterion="savings", sample=6), sweep.Grid(merge="c(i,j) - a*c(0,g) + noise(i)*load(h)")]


@st.composite
def networks(draw):
    size, seed = draw(st.integers(4, 8)), draw(st.integers(0, 999))
    base, random = (
        random_instance(size - 1, draw(st.sampled_from(["real", "tied", "unmetric"])), seed),
        np.random.default_rng(seed),
    )
    missing, absent = draw(st.sampled_from([None, "forbid", "route"])), np.triu(random.random((size, size)) < 0.5, 2)
    costs = np.where((absent | absent.T) & bool(missing), np.inf, base.costs)
    roots = random.permutation(size)[: draw(st.integers(1, 3))].tolist()
    return sweep.Instance.from_matrix(
        costs, roots=roots, demands=random.integers(0, draw(st.sampled_from([1, 3])), size), missing=missing
    )


def merged(instance):
    """The literal network with one root, its vertices, and each one's nearest root."""
    vertices, costs = [v for v in range(len(instance)) if v not in instance.roots[1:]], instance.costs.copy()
    nearest = [min(instance.roots, key=lambda root: (costs[root, v], root)) for v in range(len(instance))]
    costs[instance.root] = costs[:, instance.root] = instance.costs[nearest, range(len(instance))]
    return costs[np.ix_(vertices, vertices)], vertices, nearest


@settings(max_examples=settings().max_examples // 2)
@given(networks(), st.integers(2, 4), st.booleans())
def test_solve_matches_exhaustive_search(instance, capacity, searches):
    costs, vertices, _ = merged(instance)
    optimum = literal.optimal_cost(costs, instance.demands[vertices], instance.root, capacity)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exhaustive, "MOST_TERMINALS", 2 if searches else 12)
        if optimum == math.inf:
            with pytest.raises(sweep.SweepError, match="no feasible tree"):
                sweep.solve(instance, capacity, work=1)
            return
        solution = sweep.solve(instance, capacity, work=1)
    assert solution.tree.cost == literal.cost(instance.costs, solution.tree.parent) == pytest.approx(optimum)
    assert solution.lower_bound <= optimum * (1 + 1e-15)
    assert tuple(v for v, parent in enumerate(solution.tree.parent) if parent < 0) == instance.roots


@given(networks(), st.integers(2, 4), st.sampled_from(["all", "best:2"]), st.sampled_from([GRID, *RULES]))
def test_run_matches_the_literal_method(instance, capacity, keep, grid):
    costs, vertices, nearest = merged(instance)
    dearest = sum(max(cost for cost in row if cost < math.inf) for row in instance.costs)
    stand_in = next(2.0**power for power in itertools.count() if 2.0**power > 1.5 * dearest)
    seen = sweep.Instance.from_matrix(
        np.minimum(costs, stand_in), root=instance.root, demands=instance.demands[vertices]
    )
    with tempfile.TemporaryDirectory() as out:
        try:
            best = sweep.run(instance, capacity, grid=grid, out=out, keep=keep)[0].tree.cost
        except sweep.SweepError as error:
            assert "no feasible tree" in str(error)
            best = math.inf
        assert sweep.open_store(out).verify() == []
        rows = rows_with_trees(out) if best < math.inf or keep == "all" else []
        assert sweep.open_store(out).report()["cases"].num_rows == len(grid.criterion)
    for row in rows:
        mover = {"moving_vertex": vertices.index(row["moving_vertex"])} if "moving_vertex" in row else {}
        inner, parent = literal_tree(seen, capacity, row | mover, grid), [-1] * len(instance)
        for v, above in zip(vertices, inner, strict=True):
            parent[v] = -1 if above < 0 else nearest[v] if above == instance.root else vertices[above]
        assert row["cost"] == literal.cost(instance.costs, parent) >= best and row["parent"] in (None, parent)


def test_exports_and_plots(cli, tmp_path):
    (tmp_path / "net.csv").write_text("from,to,cost\nhub,a,1\na,b,1\nb,c,1\nc,other,9\n")
    job = "net.csv", "--roots", "hub,other", "--capacity", 1, "--missing"
    status, _, errors = cli("solve", *job, "forbid", "--work", 1)
    assert status == 1 and "There is none" in errors
    assert cli("run", *job, "route", "--weights", "0,1", "--out", "store").status == 0
    (tree,) = cli("export", "store", "--format", "json").records
    assert (tree["parent"], tree["roots"], tree["edges"][2]["path"]) == (
        [-1, 0, 0, 0, -1],
        [0, 4],
        ["c", "b", "a", "hub"],
    )
    assert json.dumps(["b", "a", "hub"]).replace('"', '""') in cli("export", "store").out
    record = cli("run", *job[:4], 3, "--missing", "forbid", "--weights", "0,1", "--out", "strict", "--json").records[0]
    assert record["cost"] == 3 and cli("report", "strict", "-o", "page.html").status == 0
    assert (
        cli("plot", "store", "-o", "tree.png").status
        == cli("plot", "strict", "--kind", "costs", "-o", "costs.png").status
        == 0
    )
