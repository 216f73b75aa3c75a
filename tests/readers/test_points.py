"""Settings and best known costs come from any table that sites do, and from tuners."""

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.analysis.tables.best_known import load_references
from tests.readers.test_layouts import as_workbook

RULE, SETTINGS = "a*c(i,j) - b*c(0,g)", [(0.8, 0.25), (1.4, 0.1)]


@pytest.fixture
def save(tmp_path):
    def to_file(content):
        (path := tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to_file


def settings_in(given, rule=RULE):
    return list(zip(*list(sweep.Grid(merge=rule, settings=given).settings.values())[1:], strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "# Best configurations (first number is the ID)\n    a    b\n12 0.8 0.25\n40 1.4 0.10\n",
        '"a" "b"\n"12" 0.8 0.25\n"40" 1.4 0.1\n',
        "number,value,params_a,params_b,state\n0,3,0.8,0.25,COMPLETE\n1,,0.5,,FAIL\n2,4,1.4,0.1,PRUNED\n",
        "a,trial_id,config/a,config/b,logdir\n7,ab_0,0.8,0.25,ab_0\n8,ab_1,1.4,0.1,ab_1\n",
        "A [-];B (share)\n0,8;0,25\n1,4;0,1\n",
        as_workbook(notes=[["Made in May"]], design=[["a", "b"], *SETTINGS]),
    ],
    ids=["irace", "R", "Optuna", "Ray Tune", "units", "workbook"],
)
def test_settings(save, content):
    assert settings_in(save(content)) == SETTINGS


def test_trials_in_memory():
    trials = pd.DataFrame({("value", ""): [5, 6], ("params", "value"): [0.8, 1.4], ("params", "b"): [0.25, 0.1]})
    assert settings_in(trials, RULE.replace("a*", "value*")) == SETTINGS
    assert settings_in({"value": [5], "params_value": [2]}, "value*c(i,j)") == [(2,)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_workbook(design=[["a", "b"], [1, 2], ["=A2+1", "=B2+1"]]), "line 3: a formula has no result"),
        ("x,y\n1,2\n", "the columns a, b$"),
        ("a b\n5 1 2\n9 3 4\n", "one word$"),
    ],
    ids=["formulas", "no header", "shifted"],
)
def test_refusals_give_only_remedies_that_apply(save, content, message):
    with pytest.raises(sweep.InputError, match=message):
        settings_in(save(content))


def test_a_masked_value_is_missing():
    masked = np.ma.array([1.0, 2.0], mask=[False, True])
    with pytest.raises(sweep.InputError, match=r"row 2, column a: .*nothing"):
        settings_in({"a": masked, "b": [1, 2]})
    with pytest.raises(sweep.InputError, match=r"row 2, column a: .*nothing"):
        sweep.evaluate(sweep.generate(4), 2, {"a": masked, "b": 1}, sweep.Grid(merge=RULE))
    with pytest.raises(sweep.InputError, match="a must be finite"):
        sweep.Grid(merge=RULE, values={"a": masked})


def test_best_known_costs(save, caplog):
    frame = pd.DataFrame({"Instance": ["farm", "farm.csv"], "Capacity": [5, 5], "cost": [2310.5, 7]})
    book = as_workbook(best=[["Our costs"], ["instance", "capacity", "Cost (EUR)"], *frame.values.tolist()])
    for given in frame, book, frame.to_parquet(), frame.to_csv(sep=";", decimal=","):
        caplog.clear()
        assert load_references(given if given is frame else save(given), [("farm", 5)])["farm", 5] == 2310.5
        assert "no case farm.csv at capacity 5" in caplog.text
    with pytest.raises(sweep.InputError, match="decimal or thousands: write"):
        load_references(save('instance,capacity,cost\na,5,"1,190"\n'), [])


def test_the_tables_that_were_misread(data, caplog):
    folder = data / "misread"
    assert settings_in(folder / "irace.txt") == settings_in(folder / "optuna.csv") == SETTINGS
    with pytest.raises(sweep.InputError, match=r"line \d+: a formula"):
        settings_in(folder / "uncalculated.xlsx")
    assert load_references(folder / "best.xlsx", [("farm", 5)]) == {("farm", 5): 2310.5}
    assert load_references(folder / "best-unmatched.csv", [("farm", 5)]) and "farm.csv" in caplog.text
