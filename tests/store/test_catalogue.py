"""`cases/`, `vertices/`, and the links that the cheapest trees share."""

import csv
import io
import shutil
from collections import Counter

import duckdb
import pytest

import sweep
from tests import literal
from tests.support import SMALL_GRID, TOP, random_instance, table

GRID = sweep.Grid(criterion="savings", values={"draw": "0:2:1"})


def test_sql_sees_places_and_baselines(tmp_path):
    towns = sweep.Instance.from_coordinates(
        [[51.3, 9.5], [51.5, 9.9], [51.7, 8.8]],
        metric="great-circle",
        ids=["hub", "Ö'1", "007"],
        demands=[0, 4, 5],
        name="9319",
    )
    plane, matrix = sweep.generate(4, root_count=2), random_instance(3)
    results = sweep.run([towns, plane, matrix], 9, grid=GRID, out=tmp_path)
    store = sweep.open_store(tmp_path)

    def query(name):
        found = duckdb.sql(f"SELECT * FROM '{tmp_path}/{name}/**/*.parquet'").fetchall()
        assert sorted(found) == sorted(tuple(row.values()) for row in store.dataset(name).to_table().to_pylist())
        return found

    assert query("cases") == [
        (result.tree.instance.name, 9, count, result.esau_williams, None)
        for result, count in zip(results, (2, 4, 3), strict=True)
    ]
    vertices = {row[:2]: row[2:] for row in query("vertices")}
    assert len(vertices) == 13 and vertices["9319", 1] == ("Ö'1", False, 4, None, None, 51.5, 9.9)
    assert vertices[plane.name, 1] == (plane.ids[1], True, 0, *plane.coordinates[1], None, None)
    assert vertices["random", matrix.root][1:] == (True, 0, None, None, None, None)


def test_a_public_case_has_its_best_known_cost(data, tmp_path):
    sweep.solve(sweep.read(data / "orlib/capmst1.txt", "te40-1"), 5, time_limit=1e-6, out=tmp_path)
    assert table(tmp_path, "cases")["best_known"].to_pylist() == [830]


@pytest.mark.parametrize("dataset", ["cases", "vertices"])
def test_damage_is_found_and_mended(cli, tmp_path, dataset):
    sweep.run(sweep.generate(5), 3, grid=GRID, out=tmp_path / "store")
    (file,) = (tmp_path / "store" / dataset).iterdir()
    sound = file.read_bytes()
    for hurt in (lambda: file.write_bytes(sound[:40] + b"?" + sound[41:])), file.unlink:
        hurt()
        assert file.name in cli("verify", tmp_path / "store").out
        assert cli("run", "--out", tmp_path / "store").status == 0 and file.read_bytes() == sound


def test_an_older_store_gains_them_and_keeps_its_format(cli, tmp_path):
    old = shutil.copytree(TOP / "tests/fixtures/store-v2", tmp_path / "old")
    expected = {name: sweep.open_store(old).dataset(name).to_table() for name in ("cases", "vertices")}
    assert set(sweep.open_store(old).report()["cases"]["build_seconds"].to_pylist()) <= {None, 0}
    assert cli("run", "--out", old).status == 0 and '"format_version": 2' in (old / "store.json").read_text()
    assert all(table(old, name).num_rows == own.num_rows > 0 for name, own in expected.items())


def test_a_parameter_keeps_its_column_against_the_counts(tmp_path):
    grid = sweep.Grid(merge="constructions*c(i,j) - c(0,g)", values={"constructions": [0.5]})
    sweep.run(sweep.generate(5), 3, grid=grid, out=tmp_path)
    assert sweep.open_store(tmp_path).report()["cases"]["constructions"].to_pylist() == [0.5]


@pytest.mark.parametrize(("kind", "top"), [("real", 7), ("tied", 4), ("real", 1000)])
def test_links_are_counted_over_the_cheapest_distinct_trees(cli, tmp_path, monkeypatch, kind, top):
    monkeypatch.setattr("sweep.plan.stage._MOST_UNITS", 50)
    instance, store = random_instance(9, kind), tmp_path / "store"
    sweep.run(instance, 3, grid=sweep.Grid(**SMALL_GRID), out=store)
    distinct = set(map(tuple, table(store, "trees")["parent"].to_pylist()))
    trees = sorted(distinct, key=lambda parent: (literal.cost(instance.costs, parent), parent))[:top]
    uses = Counter((min(link), max(link)) for parent in trees for link in enumerate(parent) if link[1] >= 0)
    options = ["--top", top] * (top != 1000)
    rows = list(csv.DictReader(io.StringIO(cli("report", store, "--table", "links", "--format", "csv", *options).out)))
    found = {(int(row["vertex"]), int(row["other"])): float(row["share"]) for row in rows}
    assert found == pytest.approx({link: 100 * count / len(trees) for link, count in uses.items()})
    assert cli("plot", store, "--kind", "links", *options, "--out", tmp_path / "links.svg").status == 0
    assert f"{len(trees)} cheapest trees" in (tmp_path / "links.svg").read_text()
    assert cli("report", store, "--table", "links", "--top", 0).status == cli("report", store, "--top", 5).status == 2
