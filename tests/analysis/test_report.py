import csv
import re

import pytest

import sweep
from tests.analysis.conftest import NAME
from tests.support import PARAMETERS, SMALL_GRID, WEIGHTS


@pytest.fixture(scope="module")
def report(store):
    tables = store.report(best_known={("net-1", 3): 1000, ("NET-2.txt", 3): 2000})
    return {name: table.to_pandas() for name, table in tables.items()}


@pytest.fixture(scope="module")
def rows(store):
    return dict(list(store.dataset().to_table().to_pandas().groupby(["instance", "criterion"])))


def test_cases_and_groups(report, rows):
    for case in report["cases"].itertuples():
        own = rows[case.instance, case.criterion]
        assert (case.rows, case.pew, case.pew_plc) == (len(own), own[own.plc_angle.isna()].cost.min(), own.cost.min())
        assert case.improvement == pytest.approx(100 * (1 - case.pew_plc / case.esau_williams))
        winners = own[own.cost == case.pew_plc][list(PARAMETERS)].fillna(-1).values.tolist()
        assert report["cases"].loc[case.Index, list(PARAMETERS)].astype(float).fillna(-1).tolist() in winners
    first, second = (rows[name, "negated"].cost.min() for name in ("net-1", "net-2"))
    (group,) = report["groups"].query("group == 'net' and criterion == 'negated'").itertuples()
    assert group.cases == 2 and group.pew_plc_gap == pytest.approx((first / 10 + second / 20) / 2 - 100)


def test_each_case_and_each_tied_choice_of_weights_counts_once(report, rows):
    cases = [rows[name, "negated"] for name in ("net-1", "net-2")]
    shares = [100 * (own[own.cost == own.cost.min()][list(WEIGHTS[:6])].drop_duplicates() > 0).mean() for own in cases]
    found = report["metrics"].query("group == 'net' and criterion == 'negated'").filter(like="share")
    assert found.values[0] == pytest.approx(((shares[0] + shares[1]) / 2).values)


def test_best_and_mean_at_each_value(report, rows):
    for (name, criterion), own in rows.items():
        found = report["parameters"].query(f"instance == {name!r} and criterion == {criterion!r}")
        for parameter in PARAMETERS:
            expected = own.groupby(parameter).cost.agg(["size", "min", "mean"]).reset_index().values
            assert found[found.parameter == parameter].iloc[:, -4:].values == pytest.approx(expected)
    assert report["effects"].query("parameter == 'b3'").best_excess.tolist() == [0, 0]


def test_formats_keep_text_as_text(store, cli, tmp_path):
    (tmp_path / "known.csv").write_text("Best values\nInstance;Capacity;Cost\nnet-1;3;1000,5\n", encoding="utf-16")
    cases = list(
        csv.DictReader(cli("report", store.path, "--format", "csv", "--best-known", "known.csv").out.splitlines())
    )
    assert [case["best_known"] for case in cases[::2]] == ["", "1000.5", ""] and cases[0]["instance"] == NAME
    assert NAME in cli("report", store.path).out
    assert cli("report", store.path, "--instance", NAME, "-o", "report.md").status == 0
    assert r"| \$a/b'c\_{\$ |" in (tmp_path / "report.md").read_text(encoding="utf-8")


def test_an_incomplete_and_damaged_store(tmp_path, small_chunks, caplog):
    (result,) = sweep.run(sweep.generate(9), 3, grid=sweep.Grid(**SMALL_GRID), out=tmp_path, time_limit=1e-9)
    cases = sweep.open_store(tmp_path).report()["cases"].to_pydict()
    assert (cases["rows"], cases["complete"], cases["pew"]) == ([result.rows, 0], [False] * 2, [result.tree.cost, None])
    next(tmp_path.glob("runs/*/*")).write_bytes(b"torn")
    assert sweep.open_store(tmp_path).report()["cases"]["rows"].to_pylist() == [0, 0] and "damaged" in caplog.text


def test_another_rule_is_shown_under_its_own_name_and_without_its_draws(cli, tmp_path):
    rule = "--merge", "a*c(i,j) - c(0,g) + noise(i)", "--set", "draw=0:49:1"
    assert cli("run", "--generate", "8,9", "--capacity", "3,4", *rule, "--out", "own").status == 0
    for options in [], ["--table", "cases"], ["--table", "groups"], ["--format", "html"]:
        shown = cli("report", "own", *options).out
        assert "best swept" in shown and not re.search(r"[ >]pew(_gap)?[ <\n]", shown)
    assert "draw" not in cli("report", "own", "--table", "effects").out
    assert ",pew,pew_plc," in cli("report", "own", "--format", "csv").out
    assert (
        "| pew |" in (markdown := cli("report", "own", "--format", "markdown").out) and "| draw | 7 |" not in markdown
    )
    report = sweep.open_store("own").report()
    assert report["effects"]["parameter"].to_pylist().count("draw") == 50 and "pew_gap" in report["groups"].column_names


def test_the_importance_of_several_cases_is_their_mean(store, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.analysis.plots.drawing.draw_importance", lambda _, ranking: drawn.extend(ranking))
    drawn, shares = [], store.report("net-*")["importance"].to_pandas()
    store.plot(tmp_path / "mean.svg", "importance", instance="net-*", criterion="negated")
    expected = shares[(shares.criterion == "negated") & shares.other.isna()].groupby("parameter").share.mean()
    assert drawn[0] == {"parameter": expected.idxmax(), "negated share": pytest.approx(expected.max())}
    assert "2 cases, negated: what matters on average" in (tmp_path / "mean.svg").read_text()
