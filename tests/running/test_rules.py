"""Sweeps of users' formulas, from the command to the report."""

import itertools
import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import sweep
from tests import literal
from tests.support import SMALL_GRID, TOP, WEIGHTS, contents, literal_tree, random_instance, rows_with_trees, table

FORMULA = "c(s,j) - lean*c(0,j) + share*max(c(g,j), c(g,s)) + _shake_*noise(j)"
JOB = (
    "run",
    "--generate",
    12,
    "--capacity",
    4,
    "--grow",
    FORMULA,
    "--span",
    "--set",
    "lean=-0.5:1:0.5",
    "--set",
    "draw=0:3:1",
)
DESIGN = dict(zip(WEIGHTS, np.random.default_rng(0).choice([0, 0, 0.3, 1], (8, 12)), strict=True))
GRIDS = {
    "noise": sweep.Grid(grow=FORMULA, span=True, values={"lean": "-1,0.5", "draw": "3,4"}),
    "moved": sweep.Grid(grow="a*c(m,j) + c(s,j)/q(j)", weights="-1,0,1", plc="all", angles="1,2", radii=0.5, moving=3),
    "sampled": sweep.Grid(grow="a*c(m,j) + b*c(s,j)", weights="-1:1:0.1", plc="best", sample=40),
    "savings": sweep.Grid(criterion="savings", alpha="1,2", beta=0, values={"draw": "0:2:1"}),
    "merged": sweep.Grid(merge="c(i,j) - c(0,g) + pull*(c(0,h) - c(0,g)) + b*load(g)"),
    "listed": sweep.Grid(settings=DESIGN, moving=3, angles="0,1", radii=0.6),
    "listed savings": sweep.Grid(
        criterion="savings",
        settings={"alpha": [1, 1.5, 2], "beta": 0.1, "gamma": 0, "sigma": [0, 0.2, 0.3]},
        values={"draw": "5,6"},
    ),
    "bare": sweep.Grid(grow="c(s,j)"),
    "spanned": sweep.Grid(**SMALL_GRID, span=True, sample=30),
}


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("keep", ["all", "best:2"])
def test_every_row_is_the_literal_methods_and_every_analysis_works(tmp_path, small_chunks, cli, name, keep):
    instance, grid, out = random_instance(9, "unmetric", 3, 3), GRIDS[name], tmp_path / "store"
    (result,) = sweep.run(instance, 5, grid=grid, out=out, keep=keep)
    rows, store = rows_with_trees(out), sweep.open_store(out)
    for row in rows:
        parent = literal_tree(instance, 5, row, grid)
        assert row["cost"] == literal.cost(instance.costs, parent) and row["parent"] in (
            parent,
            *[None] * (keep != "all"),
        )
    assert store.verify() == [] and store.grid == grid and store.dataset().to_table().schema == table(out).schema
    assert (result.rows, result.tree.cost) == (len(rows), min(row["cost"] for row in rows)) and result._repr_html_()
    frame, built = pd.DataFrame(rows), sweep.evaluate(instance, 5, table(out), grid=grid)
    assert built.costs.tolist() == frame.cost.tolist()
    assert keep != "all" or built.parents.tolist() == frame.parent.tolist()
    for line in store.report()["parameters"].to_pylist():
        own = frame[(frame.criterion == line["criterion"]) & (frame[line["parameter"]] == line["value"])].cost
        assert (line["rows"], line["best_cost"], line["mean_cost"]) == (len(own), own.min(), pytest.approx(own.mean()))
    if keep == "all":
        for format in "terminal", "markdown", "html", "csv":
            assert (grid.grow or grid.merge or grid.criterion[0]) in cli("report", out, "--format", format).out
        for kind in "costs", "convergence", "importance", "heatmap":
            assert cli("plot", out, "--kind", kind, "--out", "plot.svg").status == 2 * (
                (name, kind) == ("bare", "heatmap")
            )
        assert cli("export", out).status == 0 and cli("solve", out, "--work", 1, "--out", out).status == 0


def test_rows_have_the_formulas_names_and_each_point_once(cli):
    (record,) = cli(*JOB, "--out", "store", "--json").records
    rows, names = table("store"), ["lean", "share", "_shake_", "draw"]
    assert rows.column_names == ["instance", "capacity", "criterion", *names, "cost", "tree_id"]
    assert {str(rows[name].type) for name in names} == {"double"} and set(rows["criterion"].to_pylist()) == {"custom"}
    points = sorted(zip(*(rows[name].to_pylist() for name in names), strict=True))
    assert points == list(itertools.product([-0.5, 0, 0.5, 1], [0, 0.5, 1], [0, 0.5, 1], range(4)))
    assert list(record["stages"][0]["parameters"]) == names


def test_names_are_no_markup_and_the_reports_command_runs(cli):
    cli(*JOB, "--set", "share=0.25", "--out", "store")
    report = cli("report", "store").out
    assert "0.25%" not in report.partition("What matters")[0]
    assert r"\_shake\_ |" in cli("report", "store", "--format", "markdown").out
    (command,) = (line for line in report.splitlines() if "pew-sweep run" in line)
    assert cli(*shlex.split(command)[1:]).status == 0
    finer = sweep.open_store("store-finer").grid
    assert (finer.grow, finer.span, finer.values["draw"], len(finer.values["lean"])) == (FORMULA, True, (0, 1, 2, 3), 3)


def test_a_store_resumes_under_its_own_rule_alone(cli, tmp_path, small_chunks):
    cli(*JOB, "--out", "whole")
    assert not cli(*JOB, "--out", "cut", "--time-limit", 1e-9, "--json").records[0]["complete"]
    for change, cause in {
        ("--grow", FORMULA.replace("max", "min")): "another rule",
        ("--no-span",): "span is on there and off here",
        ("--set", "share=1"): "share has 0.0, 0.5 only there",
    }.items():
        status, _, errors = cli(*JOB, *change, "--out", "cut")
        assert status == 2 and cause in errors
    assert "another rule" in cli(*JOB[:5], "--out", "cut").err
    assert cli(*JOB, "--grow", f" ({FORMULA.replace(' ', '')})\n", "--out", "cut", "--time-limit", 1e-9).status == 0
    assert cli("run", "--out", "cut").status == 0 and contents("cut") == contents("whole")


def test_a_new_store_has_the_latest_format(cli, tmp_path):
    assert cli("run", "--sample=2", "--generate", 5, "--capacity", 2, "--out", "store").status == 0
    assert json.loads((tmp_path / "store/store.json").read_text())["format_version"] == 4


@pytest.mark.parametrize(
    "options", [["--grow", "exp(a)"], ["--set", "lean"], ["--set", "a=1"], ["--set=b1=1", "--set=b1=2"]]
)
def test_wrong_options_exit_with_2_and_write_nothing(cli, tmp_path, options):
    assert cli(*JOB[:5], *options, "--out", "store").status == 2 and not (tmp_path / "store").exists()


def test_a_stores_formula_is_checked_again(cli, tmp_path):
    out = shutil.copytree(TOP / "tests/fixtures/store-v3", tmp_path / "store")
    manifest = json.loads((out / "store.json").read_text())
    manifest["grid"]["grow"] = "open('proof', 'w')"
    (out / "store.json").write_text(json.dumps(manifest))
    for command in ("run", "--out", out), ("report", out):
        status, _, errors = cli(*command)
        assert status == 2 and "unknown function 'open'" in errors and not (tmp_path / "proof").exists()
