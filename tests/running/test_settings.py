"""Sweeps of listed settings, and `evaluate`."""

import gc
import io
import itertools
import weakref

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.backends import resident
from tests.readers.test_layouts import as_workbook
from tests.support import WEIGHTS, contents, literal_tree, random_instance, table

FORMULA = "c(s,j) - lean*c(0,j) + shake*noise(j)"
CLEAN = "lean,shake\n0.125,0\n-0.5,1500\n1.25,2\n"
SAVINGS = sweep.Grid(criterion="savings")


@pytest.fixture
def grid_of(tmp_path):
    def from_content(content, **options):
        (tmp_path / "s.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return sweep.Grid(settings=tmp_path / "s.csv", **{"grow": FORMULA, **options})

    return from_content


def test_only_the_listed_settings_are_swept_and_a_run_resumes(cli, tmp_path, small_chunks):
    (tmp_path / "s.csv").write_text(CLEAN)
    job = "run", "--generate", 30, "--capacity", 4, "--grow", FORMULA, "--settings", "s.csv", "--set", "draw=0:19:1"
    assert cli(*job, "--out", "whole").status == 0
    points = sorted(zip(*(table("whole")[name].to_pylist() for name in ("lean", "shake", "draw")), strict=True))
    assert points == [
        (*each, draw) for each, draw in itertools.product([(-0.5, 1500), (0.125, 0), (1.25, 2)], range(20))
    ]
    assert not cli(*job, "--out", "cut", "--time-limit", 1e-9, "--json").records[0]["complete"]
    (tmp_path / "s.csv").write_text(CLEAN + "3,3\n")
    assert "settings differ, with 3 there and 4 here" in cli(*job, "--out", "cut").err
    assert cli("run", "--out", "cut").status == 0 and contents("cut") == contents("whole")


def test_a_design_with_more_combinations_than_can_be_numbered(tmp_path):
    design, instance = pd.DataFrame(np.random.default_rng(1).random((3000, 8)), columns=WEIGHTS), sweep.generate(12)
    grid = sweep.Grid(settings=design.assign(criterion="negated"), moving=2, plc="off")
    (result,) = sweep.run(instance, 4, grid=grid, out=tmp_path)
    store, best = sweep.open_store(tmp_path), {"criterion": "negated", **result.stages[0].parameters}
    assert result.rows == 6000 and store.verify() == [] and list(result.tree.parent) == literal_tree(instance, 4, best)
    report = store.report()
    assert report["importance"]["parameter"].to_pylist() == ["moving_vertex"]
    assert report["metrics"]["b1_share"].to_pylist() == [100, 100]


def test_a_file_as_a_spreadsheet_saves_it(grid_of, caplog):
    pd.read_csv(io.StringIO(CLEAN)).to_parquet(parquet := io.BytesIO())
    for content in (
        "\ufeffMy design;;\r\n\r\nShake;LEAN;note\r\n0;0,125;\r\n1500;-0,5;odd\r\n2;1,250;\r\n;;\r\n",
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN + "1.25,2\n",
        as_workbook(one=[["lean", "shake"], [0.125, 0], [-0.5, 1500], [1.25, 2]]),
        parquet.getvalue(),
    ):
        assert grid_of(content) == grid_of(CLEAN)
    assert "ignoring the column 'note'" in caplog.text and "more than once" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("lean\n1\n", {}, "s.csv: there is no column shake"),
        ("lean,shake\n1,2\n3,x\n", {}, "line 3, column shake: 'x' is not a number"),
        ("lean,shake\n1,\n", {}, "line 2, column shake: expected a finite number, and found nothing"),
        ("lean,shake\n", {}, "0 settings"),
        ("a,b\n1,2\n", {}, "no header with the columns"),
        ("criterion,lean,shake\nsavings,1,2\n", {}, "line 2, column criterion: expected custom"),
        (CLEAN, {"values": {"lean": 1}}, "lean cannot be set"),
        (",".join(WEIGHTS) + "\n1,1,1,1,1,1,1,-1\n", {"grow": None}, "column beta: .* 0 or more, and found -1"),
    ],
)
def test_what_is_wrong_with_settings_is_named(grid_of, content, options, message):
    with pytest.raises(sweep.InputError, match=message):
        grid_of(content, **options)


def test_evaluate_with_several_roots_forbidden_links_and_threads(tmp_path):
    costs = random_instance(40, "unmetric", 2).costs
    instance = sweep.Instance.from_matrix(np.where(costs > 500, np.inf, costs), roots=[1, 5], missing="forbid")
    grid = sweep.Grid(grow="c(s,j) + a*c(m,j)", weights="-1:1:0.05", span=True)
    sweep.run(instance, 9, grid=grid, out=tmp_path)
    rows = table(tmp_path).to_pandas().merge(table(tmp_path, "trees").to_pandas()).sample(frac=1, random_state=0)
    built = sweep.evaluate(instance, 9, rows, grid=grid, workers=2)
    assert built.costs.tolist() == rows.cost.tolist() and np.array_equal(built.parents, np.stack(rows.parent))
    assert np.isinf(built.costs).any() and sweep.evaluate(instance, 9, rows[:0], grid=grid).parents.shape == (0, 41)


def test_evaluate_keeps_the_tables_while_the_instance_lives(monkeypatch):
    made, make = [], resident.make_backend
    monkeypatch.setattr(resident, "make_backend", lambda *arguments: made.append(1) or make(*arguments))
    instance, point = sweep.generate(20), {"alpha": 1, "beta": 0, "gamma": 0, "sigma": 0}
    first, second = (sweep.evaluate(instance, capacity, point, grid=SAVINGS).costs[0] for capacity in (3, 9))
    alive = weakref.ref(instance)
    del instance
    gc.collect()
    assert first > second and made == [1] and alive() is None


@pytest.mark.parametrize(
    ("points", "grid", "message"),
    [
        ({"alpha": [1]}, SAVINGS, "no column beta"),
        ({"alpha": [1, 2], "beta": [1, 2, 3], "gamma": 0, "sigma": 0}, SAVINGS, "differ in length"),
        ({"alpha": [1, np.nan], "beta": 0, "gamma": 0, "sigma": 0}, SAVINGS, "row 2, column alpha"),
        (dict.fromkeys(WEIGHTS, 1), None, "give a column criterion"),
        (dict.fromkeys(WEIGHTS, 1e38), sweep.Grid(criterion="negated"), "too large for float32"),
        ({"moving_vertex": [0]}, sweep.Grid(grow="c(m,j)"), "position of a terminal"),
        (np.ones((3, 4)), SAVINGS, "a table or a mapping"),
    ],
)
def test_what_is_wrong_with_points_is_named(points, grid, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.evaluate(sweep.generate(6), 3, points, grid=grid)
