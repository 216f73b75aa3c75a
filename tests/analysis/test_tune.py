"""`tune`, against a plain computation from the rows."""

import shlex
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.analysis.tuning import costs
from sweep.analysis.tuning.choice import choose
from tests.support import random_instance, table

GRIDS = {
    "paper": sweep.Grid(weights="0,1", b3=0, moving=3, angles=1, radii=0.5),
    "savings": sweep.Grid(criterion="savings", alpha="0.5,1", values={"draw": "0,1,5"}, span=False),
    "own": sweep.Grid(grow="c(s,j) - a*c(0,j) + b*c(m,j)", weights="-1:1:0.5", span=True, moving=2),
    "sampled": sweep.Grid(
        merge="a*c(i,j) - c(0,g) + b*noise(i)", weights="0:90:10", values={"draw": "0:9:1"}, sample=99
    ),
    "listed": sweep.Grid(
        grow="c(s,j) + a*c(0,j) + b*c(g,j)", settings={"a": np.linspace(-1, 1, 9), "b": [0, 1, 2] * 3}
    ),
    "bare": sweep.Grid(grow="c(s,j)"),
}


def plain_choice(excess, size):
    chosen, least = [], np.full(excess.shape[1], np.inf)
    while len(chosen) < size:
        means = np.minimum(excess, least).mean(axis=1).round(9)
        if means.min() >= least.mean().round(9):
            break
        chosen.append(int(means.argmin()))
        least = np.minimum(least, excess[chosen[-1]])
    return chosen


def plain_tune(store, names, size):
    rows = table(store).to_pandas()
    rows = rows[rows.plc_angle.isna()] if "plc_angle" in rows else rows
    found = rows.groupby(["criterion", *names, "instance", "capacity"]).cost.min().unstack(["instance", "capacity"])
    found = found.sort_index(key=lambda level: level != "reciprocal" if level.name == "criterion" else level)
    frame = (100 * (found / found.min() - 1)).dropna()
    excess, owners = frame.to_numpy(), frame.columns.get_level_values("instance")
    chosen, lines = plain_choice(excess, size), []
    others = {name: plain_choice(excess[:, owners != name], size) for name in set(owners)}
    for count, row in enumerate(chosen, 1):
        held_out = np.mean([excess[others[name][:count], case].min() for case, name in enumerate(owners)])
        means = {"mean_excess": excess[chosen[:count]].min(axis=0).mean(), "held_out_excess": held_out}
        lines.append(frame.index.to_frame().iloc[row].to_dict() | {name: pytest.approx(x) for name, x in means.items()})
    return lines


def swept(out, grid, count=4, **options):
    instances = [random_instance(11 + seed, "unmetric", seed, 1 + seed % 2, f"n{-seed}") for seed in range(count)]
    sweep.run(instances, [3, 5], grid=grid, out=out, **options)
    return sweep.open_store(out)


@pytest.mark.parametrize("name", GRIDS)
def test_tune_equals_a_plain_computation(tmp_path, caplog, name):
    found = swept(tmp_path, GRIDS[name], keep="costs").tune(6).to_pylist()
    assert found == plain_tune(tmp_path, [key for key in GRIDS[name].values if key != "draw"], 6)
    assert ("store is sampled" in caplog.text) == (name == "sampled")


@pytest.mark.parametrize("seed", range(20))
def test_the_shared_choices_equal_separate_ones(seed):
    random = np.random.default_rng(seed)
    excess, owners = random.integers(6, size=(30, 12)) / 3, np.sort(random.integers(5, size=12))
    names, starts = np.unique(owners, return_index=True)
    assert choose(excess, starts, 5) == [plain_choice(excess[:, owners != name], 5) for name in [*names, -1]]


def test_a_feasible_tree_comes_before_a_low_excess():
    excess = np.array([[0, np.inf, np.inf], [9, 9, np.inf], [np.inf, np.inf, 1]])
    assert choose(excess, np.arange(3), 5)[-1] == [1, 2, 0]


@pytest.mark.parametrize(("name", "file"), [("paper", "it's.csv"), ("savings", "s.parquet"), ("own", "s.csv")])
def test_the_printed_command_reaches_the_printed_excess(cli, tmp_path, name, file):
    store = swept("store", GRIDS[name], keep="costs")
    status, out, _ = cli("tune", "store", "--size", 2, "--out", file, "--plot", "plot.svg")
    assert status == 0 and "Esau-Williams gap" in out and "left out" in (tmp_path / "plot.svg").read_text()
    command = [{"INPUT": "store"}.get(word, word) for word in shlex.split(out.splitlines()[-1])]
    reached = pd.DataFrame(cli(*command[1:], "--json").records).set_index(["instance", "capacity"]).cost
    least = store.report()["cases"].to_pandas().groupby(["instance", "capacity"]).pew.min()
    assert (100 * (reached / least - 1)).mean() == pytest.approx(store.tune(2)["mean_excess"][-1].as_py())


def test_what_a_store_cannot_give_is_said(cli, small_chunks, monkeypatch):
    store = swept("store", GRIDS["paper"], count=1, time_limit=1e-9)
    status, _, errors = cli("tune", "store")
    assert status == 0 and "store is unfinished" in errors and "one instance" in errors
    assert store.tune()["held_out_excess"].null_count == len(store.tune()) > 0
    assert [cli("tune", "store", *odd).status for odd in (["--size=0"], ["--criterion=savings"], ["-o", "a"])] == [
        2
    ] * 3
    monkeypatch.setattr(costs, "available_memory", lambda: 100)
    assert "Take fewer with --instance" in cli("tune", "store").err


def test_the_guard_on_memory_covers_what_is_taken(tmp_path):
    instances, grid = (
        [sweep.generate(5, seed=seed) for seed in range(12)],
        sweep.Grid(merge="a*c(i,j) + b*c(0,h)", weights="0:2:0.01"),
    )
    sweep.run(instances, 2, grid=grid, keep="costs", out=tmp_path)
    store = sweep.open_store(tmp_path)
    store.tune(1)
    tracemalloc.start()
    store.tune(2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 201**2 * (costs._BYTES_A_COST * 12 + costs._BYTES_A_SETTING)
