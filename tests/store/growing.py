"""Random grids that hold each other, and holding a grown store to a plain sweep."""

import dataclasses
import itertools
from random import Random

import pytest
from hypothesis import strategies as st

import sweep
from tests.support import rows_with_trees, table

RULES = {
    "paper": ({"b1": [1], "b2": [0], "b3": [0], "b5": [0.5]}, ("b4", "alpha", "b6", "beta")),
    "savings": ({"beta": [0.3], "gamma": [0]}, ("alpha", "sigma")),
    "formula": ({}, ("a", "b")),
}
FORMULA = "c(s,j) - a*c(0,j) + b*c(m,j)*(1 + noise(j))"


def _grid(random, name, sizes, orders):
    """Each axis has the first so many of its values. Each option has its turn in a list of ever larger ones."""
    fixed, varying = RULES[name]
    own = {axis: orders[axis][: sizes[axis]] for axis in varying}
    options = {"criterion": "savings"} if name == "savings" else {"grow": FORMULA} if name == "formula" else {}
    if name == "paper":
        options["criterion"] = ["negated", "negated", "negated,reciprocal"][sizes["criteria"] - 1]
    if name != "savings":
        options |= {"moving": [1, 3, None][sizes["moving"] - 1], "plc": orders["plc"][sizes["plc"] - 1]}
        options |= {axis: orders[axis][: sizes[axis]] for axis in ("angles", "radii")}
    draws = {} if name == "paper" else {"draw": orders["draw"][: sizes["draw"]]}
    if random.random() < 0.3:
        rows = list(itertools.product(*(fixed | own).values()))
        return sweep.Grid(
            **options, values=draws, settings=dict(zip(fixed | own, zip(*rows, strict=True), strict=True))
        )
    return sweep.Grid(**options, values=fixed | own | draws)


@st.composite
def growing_grids(draw):
    random = Random(draw(st.integers(0, 10**6)))
    name = random.choice(list(RULES))
    orders = {axis: random.sample([0, 0.5, 1], 3) for axis in (*RULES[name][1], "angles")}
    orders |= {"radii": [0.6, 1.5, 0.1], "draw": random.sample(range(3), 3)}
    orders["plc"] = random.choice([["best"] * 3, ["off", "best", "best"], ["off", "best", "all"], ["all"] * 3])
    sizes, grids = {axis: random.randint(1, 2) for axis in (*orders, "criteria", "moving")}, []
    for _ in range(random.randint(2, 3)):
        grids.append(_grid(random, name, sizes, orders))
        sizes = {axis: min(3, size + (random.random() < 0.3)) for axis, size in sizes.items()}
    samples = sorted(random.sample(range(1, 40), random.choice([0, 0, 1, 2])))
    sampled = [dataclasses.replace(grids[0], sample=sample, seed=5) for sample in samples]
    return sampled if len(sampled) == 2 and random.random() < 0.5 else sampled + grids


def _points(store):
    rows = rows_with_trees(store)
    points = {tuple(row.values())[:-3]: row for row in rows}
    assert len(points) == len(rows)
    return points


def _tree_costs(store, instance):
    trees = table(store, "trees").to_pylist()
    assert len({(tree["capacity"], tuple(tree["parent"])) for tree in trees}) == len(trees)
    costs = instance.costs
    return sorted(
        (tree["capacity"], sum(costs[v, p] for v, p in enumerate(tree["parent"]) if p >= 0)) for tree in trees
    )


def assert_same_sweep(grown, plain, keep):
    """Where only some trees are kept, others of the same cost may stand for them."""
    one, other = sweep.open_store(grown), sweep.open_store(plain)
    assert one.verify() == [] and sorted(one.cases) == sorted(other.cases)
    found, expected = _points(grown), _points(plain)
    for name in ["cost", "parent"] if keep == "all" else ["cost"]:
        assert {point: row[name] for point, row in found.items()} == {
            point: row[name] for point, row in expected.items()
        }
    if keep == "all":
        assert all(one.tree(*case).parent == other.tree(*case).parent for case in one.cases)
    else:
        instance = one.instance(one.cases[0][0])
        assert _tree_costs(grown, instance) == _tree_costs(plain, instance)
    top = 5 if keep == "all" else None
    reports = one.report(top=top), other.report(top=top)
    for tables in [*zip(*(report.values() for report in reports), strict=True), (one.tune(3), other.tune(3))]:
        rows, expected_rows = (each.to_pylist() for each in tables)
        for row, expected_row in zip(rows, expected_rows, strict=True):
            untimed = {"build_seconds": 0}
            assert row | untimed == pytest.approx(expected_row | untimed, abs=1e-7), (row, expected_row)
