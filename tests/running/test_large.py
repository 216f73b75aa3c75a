"""Sweeps without a matrix, from the file to the store and back."""

import json
import shutil
import tracemalloc

import duckdb
import numpy as np
import pytest

import sweep
from pew_kernels.problem import DenseNetwork
from sweep.backends.choice import Choice
from sweep.backends.resident import Resident
from sweep.plan.stage import stages_of
from tests import literal, sites
from tests.support import TOP, contents, rows_with_trees

SAVINGS = sweep.Grid(criterion="savings", partners=2, sample=3)
PAST_16_BITS = 66_000


@pytest.fixture(scope="module")
def large():
    return sweep.generate(PAST_16_BITS, layout="clustered", root_count=30, max_demand=3)


@pytest.mark.parametrize("grid", [SAVINGS, sweep.Grid(sample=4, span=True)], ids=["savings", "pew"])
@pytest.mark.parametrize("metric", ["euclidean:nearest", "great-circle"])
def test_a_store_is_the_same_without_a_matrix(tmp_path, monkeypatch, grid, metric):
    instance = sites.random_sites(200, "clusters", metric, 1, (0, 4), roots=3)
    (expected,) = sweep.run(instance, 12, grid=grid, out=tmp_path / "dense")
    monkeypatch.setattr("sweep.problem.network.ALWAYS_DENSE", 0)
    monkeypatch.setattr(Resident, "_is_worth_a_matrix", lambda *_: False)
    assert sweep.run(instance, 12, grid=grid, out=tmp_path / "spatial") == [expected]
    assert contents(tmp_path / "spatial") == contents(tmp_path / "dense")
    assert sweep.open_store(tmp_path / "dense").verify() == []


@pytest.mark.parametrize("keep", ["all", "best:2"])
def test_trees_past_16_bits_are_stored_whole(tmp_path, large, keep):
    (result,) = sweep.run(large, 30, grid=SAVINGS, out=tmp_path, keep=keep)
    store, rows = sweep.open_store(tmp_path), [row for row in rows_with_trees(tmp_path) if row["parent"]]
    assert (
        store.verify() == [] and store.tree().parent == result.tree.parent and len(rows) == (3 if keep == "all" else 2)
    )
    for row in rows:
        parent = np.array(row["parent"])
        steps = (large.coordinates - large.coordinates[parent])[parent >= 0]
        assert np.flatnonzero(parent < 0).tolist() == list(large.roots) and parent.max() >= 2**16
        assert row["cost"] == np.sqrt((steps**2).sum(axis=1)).cumsum()[-1]
    found = duckdb.sql(f"SELECT parent FROM read_parquet('{tmp_path}/trees/**/*.parquet')").fetchall()
    assert sorted(parent for (parent,) in found) == sorted(row["parent"] for row in rows)
    evaluated = sweep.evaluate(large, 30, {name: [row[name] for row in rows] for name in SAVINGS.values}, SAVINGS)
    assert evaluated.parents.tolist() == [row["parent"] for row in rows]


def test_every_command_takes_a_large_store(cli, tmp_path):
    assert cli("generate", 33_000, "--layout", "clustered", "--root-count", 9, "--out", "big.vrp").status == 0
    job = "run", "big.vrp", "--capacity", "20,30", "--criterion", "savings", "--sample", 4, "--out", "store"
    assert cli(*job, "--dry-run").status == 0 and not (tmp_path / "store").exists()
    best = cli(*job, "--json").records[0]
    for command in "verify", "report", "tune":
        assert cli(command, "store").status == 0
    assert cli("report", "store", "--out", "page.html").status == 0
    assert cli("export", "store", "--capacity", 20, "--out", "tree.json").status == 0
    tree = json.loads((tmp_path / "tree.json").read_text())
    assert tree["cost"] == best["cost"] == pytest.approx(sum(edge["cost"] for edge in tree["edges"]))
    assert len(tree["edges"]) == 33_000 and max(edge["load"] for edge in tree["edges"]) == 20
    assert sum(edge["load"] for edge in tree["edges"] if edge["parent"] < 9) == 33_000


def test_a_large_sweep_makes_no_matrix(tmp_path):
    instance = sites.random_sites(20_000, metric="great-circle", seed=1)
    sweep.run(sites.random_sites(1100, metric="great-circle", seed=1), 9, grid=SAVINGS)  # Whatever has to be compiled.
    tracemalloc.start()
    try:
        sweep.run(instance, 9, grid=SAVINGS, out=tmp_path, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(instance) ** 2 / 4 and next(tmp_path.glob("instances/*")).stat().st_size < 50 * len(instance)


def test_costs_that_would_not_fit_are_refused(large, monkeypatch):
    monkeypatch.setattr("sweep.machine.limits.available_memory", lambda: 10**9)
    with pytest.raises(sweep.InputError, match="GB of memory"):
        _ = large.costs


def test_too_many_workers_for_the_memory_are_refused_with_a_number(large, monkeypatch):
    monkeypatch.setattr("sweep.machine.limits.available_memory", lambda: 35 * 10**6)
    with pytest.raises(sweep.InputError, match="Give --workers 2"):
        sweep.run(large, 30, grid=SAVINGS, workers=3)


def test_only_a_long_sweep_gets_a_matrix():
    instance, cpu = sweep.generate(1200), Choice("cpu", "")
    resident, method = Resident(instance), stages_of(SAVINGS, len(instance))[0].method
    asked = [(3, np.inf), (10_000, 1e-3), (10_000, np.inf), (3, np.inf)]
    has_matrix = [isinstance(resident.backend(method, cpu, *each).network, DenseNetwork) for each in asked]
    assert has_matrix == [False, False, True, True]


def test_a_time_limit_stops_within_a_first_construction(tmp_path, large, monkeypatch):
    grid = sweep.Grid(criterion="negated", sample=1, plc="off")
    monkeypatch.setattr("sweep.running.queue.grace_for_a_first_tree", lambda size: 0.0)
    with pytest.raises(sweep.SweepError, match="before a first tree was finished"):
        sweep.run(large, 30, grid=grid, out=tmp_path, time_limit=1e-3)
    assert sweep.run(large, 30, grid=grid, out=tmp_path)[0].complete


def test_a_cluster_builds_the_same_rows(tmp_path, large):
    from distributed import Client, LocalCluster

    sweep.run(large, 30, grid=SAVINGS, out=tmp_path / "local")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **loopback) as cluster,
        Client(cluster) as client,
    ):
        sweep.run(large, 30, grid=SAVINGS, out=tmp_path / "cluster", client=client, backend="cpu")
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")


def test_a_released_store_refuses_a_larger_instance(tmp_path, large):
    out = shutil.copytree(TOP / "tests/fixtures/store-v3-sphere", tmp_path / "store")
    before = (out / "store.json").read_bytes()
    with pytest.raises(sweep.InputError, match=r"at most 32,767 vertices.*Use a new --out"):
        sweep.run(large, 30, grid=sweep.Grid(criterion="savings", sample=6), out=out)
    assert (out / "store.json").read_bytes() == before


def test_a_released_store_keeps_its_own_great_circle_costs(tmp_path):
    out, grid = (
        shutil.copytree(TOP / "tests/fixtures/store-v3-sphere", tmp_path / "old"),
        sweep.Grid(criterion="savings", sample=6),
    )
    stored = sweep.open_store(out).instance("a/b'c")
    about = {"metric": "great-circle", "name": stored.name, "root": stored.root, "demands": stored.demands}
    fresh = sweep.Instance.from_coordinates(stored.coordinates, **about)
    assert (fresh.costs != stored.costs).any() and fresh.costs == pytest.approx(stored.costs, rel=1e-12)
    for instance, place, costs in (fresh, out, stored.costs), (stored, tmp_path / "new", fresh.costs):
        for result in sweep.run(instance, [3, 4], grid=grid, out=place):
            assert result.tree.cost == literal.cost(costs, result.tree.parent)
        assert sweep.open_store(place).verify() == []
    assert json.loads((out / "store.json").read_text())["format_version"] == 3
    assert "matrix" not in np.load(next(tmp_path.glob("new/instances/*")))


EXPECTED = {
    "Valle-D-Aosta": [11_163_035, 11_105_230, 11_485_332, 11_151_352],
    "Molise": [56_583_704, 56_699_508, 58_790_311, 56_760_538],
    "Trentino-Alto-Adige": [53_146_221, 53_275_431, 55_030_640, 53_445_414],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_italian_regions_cost_what_an_independent_implementation_gives(data, name):
    points = {"alpha": [1, 1, 1.5, 1.5], "beta": [0, 0.3, 0, 0.3], "gamma": [0, 0.3, 0, 0.3], "sigma": [0, 0, 0, 0.2]}
    instance = sweep.read(data / f"large/{name}.vrp")
    assert sweep.evaluate(instance, None, points, sweep.Grid(criterion="savings")).costs.tolist() == EXPECTED[name]
