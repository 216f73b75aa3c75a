"""Sweeps through the API, read back with other people's tools."""

import itertools

import dask.dataframe
import duckdb
import pandas as pd
import polars as pl
import pytest

import sweep
from scripts.check_expected import compare
from tests import literal
from tests.support import (
    PARAMETERS,
    SMALL_GRID,
    WEIGHTS,
    contents,
    literal_tree,
    random_instance,
    rows_with_trees,
    table,
)

GRID = sweep.Grid(**SMALL_GRID)


@pytest.mark.parametrize(
    ("plc", "terminals", "max_demand"), [("best", 6, 1), ("all", 4, 3), ("off", 5, 1), ("best", 1, 1)]
)
def test_every_row_is_the_literal_methods(tmp_path, small_chunks, plc, terminals, max_demand):
    instance, grid = random_instance(terminals, "unmetric", 3, max_demand), sweep.Grid(**SMALL_GRID, plc=plc)
    (result,) = sweep.run(instance, 3, grid=grid, out=tmp_path)
    rows, movers = rows_with_trees(tmp_path), literal.moving_vertices(instance.costs, instance.root)
    for row in rows:
        assert row["parent"] == literal_tree(instance, 3, row)
        assert row["cost"] == literal.cost(instance.costs, row["parent"])
    for criterion in grid.criterion:
        own = [row for row in rows if row["criterion"] == criterion]
        best = min((row["cost"], movers.index(row["moving_vertex"])) for row in own if row["plc_angle"] is None)
        moved = {"off": [], "best": [movers[best[1]]], "all": movers}[plc]
        places = [(m, None, None) for m in movers] + list(itertools.product(moved, grid.angles, grid.radii))
        expected = [
            (*w, *place) for w in itertools.product(*(getattr(grid, name) for name in WEIGHTS)) for place in places
        ]
        assert len(own) == len(expected)
        assert {tuple(row[name] for name in PARAMETERS) for row in own} == set(expected)
    assert (result.rows, result.complete, result.tree.cost) == (len(rows), True, min(row["cost"] for row in rows))
    for stage in result.stages:
        parent = literal_tree(instance, 3, {"criterion": stage.criterion, **stage.parameters})
        assert literal.cost(instance.costs, parent) == stage.cost


def test_expected_results_of_public_instances(data, tmp_path):
    for name, capacity in ("tc40-1", 3), ("te40-3", 10), ("te80-2", 5):
        sweep.run(sweep.read(data / "orlib/capmst1.txt", name), capacity, out=tmp_path, keep="costs")
    assert [same for _, same in compare(sweep.open_store(tmp_path), data / "expected.csv")] == [True] * 6


@pytest.mark.parametrize(("criterion", "span"), [("reciprocal,negated", True), ("savings", True), ("savings", False)])
def test_expected_results_of_other_rules(data, tmp_path, criterion, span):
    grid = sweep.Grid(criterion=criterion, span=span, plc="off")
    for name, capacity in ("tc40-1", 3), ("te40-3", 10), ("te80-2", 5):
        sweep.run(sweep.read(data / "orlib/capmst1.txt", name), capacity, grid=grid, out=tmp_path, keep="costs")
    matches = [same for _, same in compare(sweep.open_store(tmp_path), data / "expected_rules.csv")]
    assert matches == [True] * 3 * len(grid.criterion)


@pytest.mark.parametrize("keep", ["all", "best:4"])
def test_the_number_of_workers_changes_nothing(tmp_path, small_chunks, keep):
    for workers in 1, 3:
        sweep.run(
            random_instance(20, "tied"), [3, 5], grid=GRID, out=tmp_path / str(workers), workers=workers, keep=keep
        )
    assert contents(tmp_path / "1") == contents(tmp_path / "3")


@pytest.mark.parametrize(("keep", "count"), [("costs", 1), ("best:1", 1), ("best:7", 7)])
@pytest.mark.parametrize("kind", ["real", "tied"])
def test_keep_stores_exactly_the_cheapest_distinct_trees(tmp_path, small_chunks, keep, count, kind):
    instance = random_instance(14, kind)
    sweep.run(instance, 4, grid=GRID, out=tmp_path / "all")
    (result,) = sweep.run(instance, 4, grid=GRID, out=tmp_path / "some", keep=keep)
    everything = {tuple(row["parent"]): row["cost"] for row in rows_with_trees(tmp_path / "all")}
    kept = [tuple(parent) for parent in table(tmp_path / "some", "trees")["parent"].to_pylist()]
    assert sorted(everything[parent] for parent in set(kept)) == sorted(everything.values())[:count]
    assert len(kept) == count and result.tree.parent in kept
    assert contents(tmp_path / "some")[0].drop_columns("tree_id") == contents(tmp_path / "all")[0].drop_columns(
        "tree_id"
    )
    for row in rows_with_trees(tmp_path / "some"):
        if row["parent"] or row["cost"] < max(everything[parent] for parent in kept):
            assert row["parent"] == literal_tree(instance, 4, row)
    assert sweep.open_store(tmp_path / "some").verify() == []


def test_a_sample_is_a_reproducible_subset(tmp_path, small_chunks):
    instance = random_instance(12)
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        grid = sweep.Grid(weights="0:1:0.1", criterion="negated", plc="all", sample=150, seed=seed)
        sweep.run(instance, 4, grid=grid, out=tmp_path / name)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")
    rows = rows_with_trees(tmp_path / "a")
    assert len({tuple(row[name] for name in PARAMETERS) for row in rows}) == len(rows) == 300
    assert all(row["parent"] == literal_tree(instance, 4, row) for row in rows)
    assert sweep.open_store(tmp_path / "a").verify() == []


@pytest.mark.parametrize("names", [["9319"], ["a/b'c", "A/B'C", "..", "é=%20*[x]"]])
def test_other_tools_read_the_store(tmp_path, names):
    instances = [random_instance(5, name=name) for name in names]
    results = sweep.run(instances, [2, 3], grid=sweep.Grid(weights=1, alpha="0:0.3:0.1"), out=tmp_path)
    total = sum(result.rows for result in results)
    runs, trees = (f"read_parquet('{tmp_path}/{name}/**/*.parquet')" for name in ("runs", "trees"))
    assert duckdb.sql(f"SELECT count(*) FROM {runs} JOIN {trees} USING (instance, capacity, tree_id)").fetchall()[
        0
    ] == (total,)
    assert duckdb.sql(f"SELECT count(*) FROM {runs} WHERE alpha = 0.3").fetchall()[0] == (total // 4,)
    frames = (
        pd.read_parquet(tmp_path / "runs"),
        pl.read_parquet(tmp_path / "runs"),
        dask.dataframe.read_parquet(tmp_path / "runs").compute(),
    )
    for frame in frames:
        assert len(frame) == total and set(frame["instance"]) == set(names)
    assert pl.read_parquet(tmp_path / "trees")["parent"].to_list() == table(tmp_path, "trees")["parent"].to_pylist()
    assert sweep.open_store(tmp_path).dataset().count_rows() == total


def test_without_a_store_and_with_a_capacity_past_32_bits():
    instance = random_instance(9, max_demand=5)
    (result,) = sweep.run(instance, 10**12, grid=sweep.Grid(weights="0,1", plc="off"))
    others = [j for j in range(10) if j != instance.root]
    assert result.tree.cost == pytest.approx(literal.spanning_cost(instance.costs, instance.root, others))


def test_instances_too_large_to_stay_loaded_together(tmp_path, monkeypatch):
    instances = [random_instance(8, seed=seed, name=str(seed)) for seed in range(3)]
    sweep.run(instances, 3, grid=GRID, out=tmp_path / "together")
    monkeypatch.setattr("sweep.running.groups.RESIDENT_BYTES", 1)
    sweep.run(instances, 3, grid=GRID, out=tmp_path / "apart")
    assert contents(tmp_path / "together") == contents(tmp_path / "apart")
