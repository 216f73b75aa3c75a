import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import sweep
from tests import literal
from tests.support import SMALL_OPTIONS, TOP, copy_kernel_sources, environment, in_own_process, table

SITES = "id,x,y,demand\nhub,0,0,\na,3,4,2\nb,3,5,2\nc,0,0,1\n"


def test_help_imports_nothing_heavy():
    program = "import sys; from sweep.cli import execute; execute(['run', '--help']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", program], env=environment(), capture_output=True, text=True).stdout
    assert "--capacity" in out and not {"numpy", "numba", "pyarrow", "dask", "rich"} & set(out.splitlines()[-1].split())


def test_a_small_run_imports_nothing_that_it_does_not_need(tmp_path):
    job = ["run", "--generate", "4", "--capacity", "2", "--weights", "1", "--backend", "cpu", "--out"]
    assert in_own_process(*job, tmp_path / "first").returncode == 0
    program = (
        f"import sys; from sweep.cli import execute; execute({[*job, str(tmp_path / 'later')]}); print(*sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", program], env=environment(), capture_output=True, text=True).stdout
    unneeded = {"dask", "yaml", "pandas", "scipy.stats", "matplotlib", "numba.np.arrayobj"}
    assert "best cost" in out and not unneeded & set(out.splitlines()[-1].split())


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles(tmp_path):
    job = "run", "--generate", 4, "--capacity", 2, "--weights", 1, "--plc", "off"
    copy_kernel_sources(tmp_path)
    fresh = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{TOP}", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)}
    first, second = (in_own_process(*job, "--out", tmp_path / name, **fresh) for name in "ab")
    assert first.stderr.count("Compiling") == 1 and "Compiling" not in second.stderr
    assert first.stdout == second.stdout != ""


def test_the_main_job(cli, data):
    status, out, errors = cli(
        "run", data / "orlib/capmst1.txt", "--instance", "te40-1", "--capacity", 3, "--out", "store"
    )
    assert status == 0 and "100%" in errors and "best known 1190" in out
    lines = [line.split()[:4] for line in out.splitlines()]
    assert ["PEW", "negated", "1238", "4.03%"] in lines and ["PEW-PLC", "reciprocal", "1218", "2.35%"] in lines
    assert lines[-1][0] == "Esau-Williams"


def test_json_then_resuming_from_the_store_alone(cli, tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    records = cli("run", "sites.csv", "--capacity", "2,4", *SMALL_OPTIONS, "--out", "store", "--json").records
    assert [(r["instance"], r["capacity"], r["complete"]) for r in records] == [("sites", 2, True), ("sites", 4, True)]
    assert (records[1]["cost"], records[1]["parent"]) == (6, [-1, 0, 1, 0])
    assert sum(record["rows"] for record in records) == len(table("store"))
    (tmp_path / "sites.csv").unlink()
    shutil.move("store", "moved")
    again = in_own_process("run", "--out", "moved", "--json")
    assert list(map(json.loads, again.stdout.splitlines())) == records and "Nothing left to do" in again.stderr


def test_a_dry_run_counts_and_writes_nothing(cli, tmp_path):
    job = (
        "run",
        "--generate",
        80,
        "--capacity",
        5,
        "--criterion",
        "negated",
        "--plc",
        "off",
        "--out",
        "store",
        "--dry-run",
    )
    (record,) = cli(*job, "--json").records
    assert (record["points"], record["constructions"]) == (518_319, 180_873) and record["seconds"] > 0
    assert "180,873" in cli(*job).out and not list(tmp_path.iterdir())
    assert cli(*job[:-1]).status == 0
    assert record["files"] == len(list(tmp_path.rglob("*.parquet")))
    assert record["bytes"] == pytest.approx(sum(path.stat().st_size for path in tmp_path.rglob("*.parquet")), rel=0.3)


@pytest.mark.parametrize("name", ["made.vrp", "made.csv"])
def test_generated_files_read_back(cli, name):
    assert cli("generate", 12, "--root", "corner", "--seed", 4, "--max-demand", 5, "-o", name).status == 0
    made, expected = sweep.read(name), sweep.generate(12, root="corner", seed=4, max_demand=5)
    assert np.array_equal(made.costs, expected.costs) and np.array_equal(made.demands, expected.demands)


def test_solve_plots_and_exports_with_no_store(cli, tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    job = "solve", "sites.csv", "--time-limit", 60, "--capacity"
    (record,) = cli(*job, 4, "--plot", "tree.png", "--export", "tree.json", "--json").records
    assert (record["cost"], record["lower_bound"], record["optimal"]) == (6, 6, True)
    assert literal.is_feasible(json.loads((tmp_path / "tree.json").read_text())["parent"], [0, 2, 2, 1], 0, 4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sites.csv", "tree.json", "tree.png"]
    assert cli(*job, "2,4", "--export", "edges.csv").out.count("is optimal") == len(list(tmp_path.glob("edges-*"))) == 2
    assert cli(*job, 4, "--export", "sites.csv").status == 2 and (tmp_path / "sites.csv").read_text() == SITES


def test_a_store_of_solved_trees_takes_a_sweep_later(cli):
    assert cli("solve", "--generate", 6, "--capacity", 3, "--work", 1, "--out", "store").status == 0
    assert "solved" in cli("report", "store").out and cli("verify", "store").status == 0
    assert cli("run", "store", *SMALL_OPTIONS, "--out", "store").status == 0
    assert cli("solve", "store", "--work", 1, "--json").records[0]["optimal"] and cli("verify", "store").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run sites.csv", "no capacity"),
        ("run sites.csv --capacity 1", "'a' has demand 2, which is above the capacity 1"),
        ("run sites.csv --capacity 2.5", "whole number"),
        ("run absent.csv --capacity 3", "absent.csv: No such file"),
        ("run --capacity 3", "no input"),
        ("run sites.csv --capacity 3 --instance other", "Present: sites"),
        ("run sites.csv --capacity 3 --root nowhere", "neither an id"),
        ("run sites.csv --capacity 3 --b2 ,", "the grid is empty"),
        ("run sites.csv --capacity 3 --b2 1:0:0.5", "is empty"),
        ("run sites.csv --capacity 3 --weights -1,0", "must not be negative"),
        ("run sites.csv --capacity 3 --alpha nan", "finite"),
        ("run sites.csv --capacity 3 --weights 0:1:0.0001", "past the limit"),
        ("run sites.csv --capacity 3 --criterion best", "reciprocal or negated"),
        ("run sites.csv --capacity 3 --moving 0", "moving"),
        ("run sites.csv --capacity 3 --keep best:0", "best:K"),
        ("run sites.csv --capacity 3 --workers 0", "workers"),
        ("run sites.csv --capacity 3 --time-limit -1", "time limit"),
        ("run sites.csv --capacity 3 --seed 1", "needs --sample"),
        ("run sites.csv --capacity 3 --plc some", "--plc"),
        ("run huge.csv --capacity 3", "too large for float32"),
        ("run tiny.csv --capacity 3", "too small for float32"),
        ("run --generate 2000000 --capacity 3", "past the limit of 2,000,000"),
        ("run sites.csv --capacity 3 --out .", "holds something other"),
        ("run sites.csv --capacity 3 --out sites.csv", "is a file"),
        ("run sites.csv --capacity 3 --out sites.csv/below", "cannot write"),
        ("solve sites.csv --capacity 3", "--time-limit"),
        ("solve sites.csv --capacity 3 --work 1 --export tree.geojson", "no lat and lon"),
    ],
)
def test_bad_input_exits_2_before_anything_is_written(cli, tmp_path, arguments, message):
    files = {"sites.csv": SITES, "huge.csv": "0,1e38\n1e38,0", "tiny.csv": "0,1e-40\n1e-40,0"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command, *rest = arguments.split()
    status, out, errors = cli(command, "--out", "store", *rest)
    assert (status, out) == (2, "") and message in errors
    assert {path.name for path in tmp_path.iterdir()} == set(files)


def test_a_run_that_cannot_fit_is_refused_with_a_way_out(cli, tmp_path, monkeypatch):
    job = "run", "--generate", 20, "--capacity", 4, "--weights", "0:1:0.1", "--out", "store"
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**8))
    status, _, errors = cli(*job)
    assert status == 2 and "of disk" in errors and "--sample" in errors and not list(tmp_path.iterdir())
    assert not cli(*job, "--time-limit", 0.01, "--json").records[0]["complete"]
    status, _, errors = cli(*job)
    assert status == 1 and "the rest of this sweep" in errors and "--sample" not in errors
    monkeypatch.setattr("sweep.machine.limits.available_memory", lambda: 1000)
    status, _, errors = cli(*job)
    assert status == 2 and "of memory" in errors


def test_a_hundred_billion_rows_take_few_files(cli):
    (record,) = cli(
        "run",
        "--generate",
        80,
        "--capacity",
        5,
        "--weights",
        "0:1.3:0.1",
        "--plc",
        "off",
        "--criterion",
        "negated",
        "--dry-run",
        "--json",
    ).records
    assert record["points"] > 10**11 and record["files"] < 50_000


def test_a_sweep_that_ends_above_esau_williams_says_so(cli):
    assert (
        "above Esau-Williams. For a cheaper tree, try --span"
        in cli("run", "--generate", 30, "--capacity", 4, "--weights", 0, "--out", "store").err
    )


def test_notes_on_repeated_options_and_on_parameters_left_to_the_weights(cli):
    rules = "--merge", "c(i,j)", "--merge", "a*c(i,j)/n - c(0,g)", "--set", "a=1", "--set", "a=1"
    outcome = cli("run", "--generate", 5, "--capacity", 2, "--capacity=3", *rules, "--dry-run", "--json")
    assert [record["capacity"] for record in outcome.records] == [3] and "--set" not in outcome.err
    assert "--capacity is given 2 times, and only the last counts: 3" in outcome.err and "--merge is" in outcome.err
    assert "The parameter n takes the values of --weights: 0, 0.5, 1" in outcome.err
