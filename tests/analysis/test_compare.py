"""`compare`, against a plain computation from the rows."""

import base64
import csv
import io
import itertools
import math
import re
import shutil
import statistics
import subprocess
import tracemalloc
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata, wilcoxon

import sweep
from sweep.analysis.comparison import budgets, significance
from sweep.showing.latex import as_latex
from tests.support import TOP, random_instance, table

GRIDS = {
    "paper": sweep.Grid(weights="0,1", b3=0, b5=0, moving=2, angles=1, radii=0.5),
    "savings": sweep.Grid(criterion="savings", alpha="0.5,1", values={"draw": "0,1"}, partners=2),
    "own": sweep.Grid(grow="c(s,j) - a*c(0,j) + b*c(g,j)", weights="-1:1:0.25", sample=60),
}
AWKWARD = '_a$x^$ & <b>%{é}[日]--|\\~#"`'


def sparse_instance(seed):
    """Many of its swept trees use a missing link."""
    random = np.random.default_rng(seed)
    costs = np.triu(random.integers(1, 9, (9, 9)), 1).astype(float)
    costs[0, random.permutation(8)[:3] + 1] = np.inf
    return sweep.Instance.from_matrix(costs + costs.T, name=f"sparse{seed}", missing="forbid")


def swept(top, instances, capacities=(3, 5)):
    for name, grid in GRIDS.items():
        sweep.run(instances, capacities, grid=grid, out=top / name, keep="costs")
    return [top / name for name in GRIDS]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    kinds = ("tied", "unmetric", "star")
    instances = [random_instance(8 + seed, kinds[seed % 3], seed, 1 + seed % 2, f"n{seed}") for seed in range(9)]
    found = swept(tmp_path_factory.mktemp("compared"), [*instances, sparse_instance(1), sparse_instance(2)])
    sweep.solve(instances[7], 5, work=1, out=found[0])
    return found


def rows_by_method(stores):
    found = {}
    for store in stores:
        rows = table(store).to_pandas()
        for criterion, own in rows.groupby("criterion"):
            found[store.name + f":{criterion}" * (rows.criterion.nunique() > 1)] = store, criterion, own
    return found


def unmoved(rows):
    return rows[rows.plc_angle.isna()] if "plc_angle" in rows else rows


def plain_expectation(costs, budget):
    """In fractions. The k-th cheapest row is the best if it is drawn, and all others from the dearer ones."""
    ways = [(cost, math.comb(len(costs) - 1 - k, budget - 1)) for k, cost in enumerate(sorted(costs))]
    if any(count and cost == math.inf for cost, count in ways):
        return math.inf
    return float(sum(Fraction(cost) * count for cost, count in ways if count) / math.comb(len(costs), budget))


def plain_costs(store, criterion, rows, budget, size):
    costs = {}
    for name, of_instance in rows.groupby("instance"):
        if size:
            others = sorted(set(rows.instance) - {name})
            chosen = sweep.open_store(store).tune(size, instance=others, criterion=criterion).to_pandas()
            of_instance = unmoved(of_instance).merge(chosen.drop(columns=["mean_excess", "held_out_excess"]))
        for capacity, own in of_instance.groupby("capacity"):
            costs[name, capacity] = plain_expectation(list(unmoved(own).cost), budget) if budget else own.cost.min()
    return costs


def plain_p_value(differences):
    """The share of all choices of signs whose ranks lean at least as far to one side."""
    differences = differences[differences != 0]
    ranks = rankdata(abs(differences))
    signs = np.array(list(itertools.product((-1, 1), repeat=len(ranks))))
    return np.mean(abs(signs @ ranks) >= abs(np.sign(differences) @ ranks))


def plain_p_values(gaps):
    raw = {}
    for one, other in itertools.combinations(gaps, 2):
        differences = [0 if a == b else np.clip(a - b, -1e9, 1e9) for a, b in zip(gaps[one], gaps[other], strict=True)]
        raw[one, other] = plain_p_value(np.array(differences, float))
    corrected, highest = {}, 0
    for done, pair in enumerate(sorted(raw, key=raw.get)):
        highest = max(highest, min(1, (len(raw) - done) * raw[pair]))
        corrected[pair] = corrected[pair[::-1]] = highest
    return corrected


@pytest.mark.parametrize(("budget", "size"), [(None, None), (1, None), (25, None), (None, 1), (None, 3)])
def test_the_tables_are_those_of_a_plain_computation(stores, budget, size):
    methods = rows_by_method(stores)
    if size:  # Where a sample lacks a setting on one case, leaving that out would change the choice.
        del methods["own"]
        stores = stores[:2]
    costs = {name: plain_costs(*method, budget, size) for name, method in methods.items()}
    cases = table(stores[0], "cases").to_pylist()
    costs["Esau-Williams"] = {(row["instance"], row["capacity"]): row["esau_williams"] or math.inf for row in cases}
    trees = [row for store in stores for row in table(store).to_pylist()] + table(stores[0], "solutions").to_pylist()
    least = dict(costs["Esau-Williams"])
    for row in trees:
        least[row["instance"], row["capacity"]] = min(least[row["instance"], row["capacity"]], row["cost"])
    gaps = {name: {key: 100 * (own[key] - least[key]) / least[key] for key in least} for name, own in costs.items()}
    names = sorted({name for name, _ in least})

    def as_tied(cost, key):
        return min(own[key] for own in costs.values() if math.isclose(own[key], cost, rel_tol=1e-12))

    def instance_gap(own, name):
        return statistics.fmean(100 * (as_tied(own[k], k) - least[k]) / least[k] for k in [(name, 3), (name, 5)])

    p_values = plain_p_values({name: [instance_gap(own, n) for n in names] for name, own in costs.items()})
    rounded = {name: np.array([as_tied(own[key], key) for key in least]) for name, own in costs.items()}

    found = {name: own.to_pylist() for name, own in sweep.compare(stores, budget, size).items()}
    assert len(found["gaps"]) == len(costs) * 22 and len(found["pairs"]) == len(costs) * (len(costs) - 1)
    assert budget != 1 or any(row["cost"] == math.inf for row in found["gaps"] if row["method"] == "own")
    for row in found["gaps"]:
        key = row["instance"], row["capacity"]
        assert row["cost"] == pytest.approx(costs[row["method"]][key], rel=1e-13)
        assert row["gap"] == pytest.approx(gaps[row["method"]][key], abs=1e-10)
    for row in found["methods"]:
        own, everyone = rounded[row["method"]], np.array(list(rounded.values()))
        ranks = (everyone < own).sum(axis=0) + ((everyone == own).sum(axis=0) + 1) / 2
        assert row["mean_rank"] == pytest.approx(ranks.mean()) and row["cases"] == 22
        assert row["mean_gap"] == pytest.approx(statistics.fmean(gaps[row["method"]].values()))
    for row in found["pairs"]:
        own, other = rounded[row["method"]], rounded[row["other"]]
        assert (row["wins"], row["ties"], row["losses"]) == (sum(own < other), sum(own == other), sum(own > other))
        assert row["p_value"] == pytest.approx(p_values[row["method"], row["other"]])
    assert any(row["ties"] for row in found["pairs"])


@pytest.mark.parametrize("instances", [2, 7, 14, 35, 60])
@pytest.mark.parametrize("decimals", [0, 9])
def test_the_test_is_scipys_with_and_without_ties(instances, decimals):
    gaps = np.random.default_rng(instances).normal([[0], [1]], 2, (2, instances)).round(decimals)
    (duel,) = significance.duels(gaps)
    assert duel.p_value == pytest.approx(wilcoxon(*gaps).pvalue)


class Rows:
    """Stands for a case, its stage and its one part."""

    def __init__(self, make_batches):
        self.costs, self.rows = make_batches, sum(map(len, make_batches()))

    def parts_of(self, _):
        return [self]


@given(st.lists(st.sampled_from([0, 1, 2.5, 7, 1e30, math.inf]) | st.floats(0, 9), min_size=1, max_size=60), st.data())
def test_an_expectation_is_exact_in_any_number_of_passes(costs, data):
    wanted = data.draw(st.lists(st.integers(1, len(costs)), min_size=1, max_size=3))
    rows = Rows(lambda: np.array_split(np.array(costs, float), min(4, len(costs))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(budgets, "_COSTS_A_PASS", data.draw(st.sampled_from([1, 3, 100])))
        patch.setattr(budgets, "_FIRST_ROWS", data.draw(st.sampled_from([1, 5, 100])))
        found = budgets.expected_costs(rows, rows, wanted)
    assert found == pytest.approx([plain_expectation(costs, budget) for budget in wanted], rel=1e-13)


def test_memory_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr(budgets, "_COSTS_A_PASS", 1 << 14)
    peaks = []
    for batches in 10, 100:
        rows = Rows(lambda count=batches: (np.random.default_rng(k).random(10_000) for k in range(count)))
        tracemalloc.start()
        assert budgets.expected_costs(rows, rows, [999]) == [pytest.approx(0.001, rel=0.2)]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_the_work_is_that_of_the_report(stores):
    found, names = sweep.compare(stores[:1]), ("instance", "capacity", "constructions", "build_seconds")
    cases = sweep.open_store(stores[0]).report()["cases"].to_pylist()
    expected = [[row[name] for name in names] for row in cases if row["criterion"] == "negated"]
    negated = [row for row in found["gaps"].to_pylist() if "negated" in row["method"]]
    assert [[row[name] for name in names] for row in negated] == expected
    assert found["methods"]["rule"].to_pylist() == ["reciprocal", "negated", "merge c(i,j) - c(0,g)"]
    assert found["methods"]["constructions"].to_pylist() == [sum(row[2] for row in expected)] * 2 + [22]


def test_the_terminal_says_what_holds_up(stores, cli):
    status, out, err = cli("compare", *stores[1:], "--budget", 3, "--instance", "n*")
    assert status == 0 and not err and len(out.splitlines()) < 20
    assert "18 cases of 9 instances, by the expected best of 3 random rows" in out
    assert "hold up (p < 0.05): savings beats own.\nThese may be chance: savings against Esau-Williams;" in out
    _, out, err = cli("compare", *stores, "--instance", "n1,n2")
    assert "unequal numbers of rows" in err and "too few instances" in err and "No difference holds up" in out


def test_many_methods_fit_a_screen_and_keep_their_names_apart(stores, cli, tmp_path):
    copies = [shutil.copytree(stores[1], tmp_path / str(k) / "out") for k in range(6)]
    copies.append(shutil.copytree(stores[2], tmp_path / "mine" / "Esau-Williams"))
    status, out, err = cli("compare", *copies, copies[0] / ".." / "out", "--instance", "n1,n2,n3")
    assert status == 0 and "named twice" in err and len(out.splitlines()) < 22 and "differences among the other" in out
    names = sweep.compare(copies, instance="n1")["methods"]["method"].to_pylist()
    assert names == [*(f"{k}/out" for k in range(6)), "mine/Esau-Williams", "Esau-Williams"]


def test_only_shared_cases_count_and_any_store_may_give_the_reference(stores, cli):
    instance = sweep.open_store(stores[0]).instance("n8")
    sweep.run(instance, [3, 4], grid=GRIDS["own"], out="few")
    solved = sweep.solve(instance, 3, work=1, out="solved").tree.cost
    status, out, err = cli("compare", stores[2], "few", "solved", "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert status == 0 and [row["method"] for row in rows] == ["own", "few", "Esau-Williams"]
    assert "n0 at 3" in err and "holds no sweep" in err
    assert float(rows[0]["gap"]) == pytest.approx(100 * (float(rows[0]["cost"]) / solved - 1))
    own = sweep.compare("few", best_known={("n8", 3): 1.0})["gaps"].to_pylist()[0]
    assert own["gap"] == pytest.approx(100 * (own["cost"] - 1))


def test_refusals(stores, cli):
    sweep.run(random_instance(8, name="n0"), 3, grid=GRIDS["own"], out="other")
    sweep.run(random_instance(8, name="apart"), 3, grid=GRIDS["own"], out="apart")
    for arguments, cause in {
        (*stores, "--budget", 61): "own has only 60 unmoved rows",
        (*stores, "--budget", 0): "the budget must be",
        (*stores, "--budget", 1, "--size", 1): "not both",
        (*stores, "--size", 2, "--instance", "n1"): "all of one",
        (stores[0], "other"): "other data under the name 'n0'",
        (stores[0], "apart"): "no swept case in common",
        (stores[0], "nowhere"): "not a pew-sweep store",
    }.items():
        status, _, err = cli("compare", *arguments)
        assert status == 2 and cause in err


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v3-sphere", "v4"])
def test_a_store_of_any_format(version, tmp_path):
    old = sweep.open_store(TOP / f"tests/fixtures/store-{version}")
    for name, capacity in old.cases:
        sweep.run(old.instance(name), capacity, grid=GRIDS["own"], out=tmp_path / "new")
    rows = unmoved(old.dataset().to_table().to_pandas())
    means = rows.groupby(["criterion", "instance", "capacity"]).cost.mean()
    found = [
        row for row in sweep.compare([old.path, tmp_path / "new"], 1)["gaps"].to_pylist() if "store-" in row["method"]
    ]
    assert sorted(row["cost"] for row in found) == pytest.approx(sorted(means))
    assert all((row["build_seconds"] is None) == (version != "v4") for row in found)


def test_the_page_needs_no_network_and_names_stay_text(stores, cli, tmp_path):
    odd = shutil.copytree(stores[1], tmp_path / AWKWARD)
    status, out, _ = cli("compare", odd, stores[2], "--budget", 10, "--out", "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert status == 0 and "mean_rank" in out and "&lt;b&gt;%" in page and "<b>%" not in page
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page)
    files = {name: base64.b64decode(data) for name, data in re.findall(r'download="(.*?)" href=".*?,(.*?)"', page)}
    assert len(files) == 8
    for name, content in files.items():
        if name.endswith(".pdf"):
            assert content.startswith(b"%PDF")
        else:
            texts = list(ElementTree.fromstring(content).itertext())
            assert AWKWARD in texts and not any("mathdefault" in text for text in texts)


def test_latex_and_markdown_keep_names_as_text(stores, cli, tmp_path):
    odd = shutil.copytree(stores[1], tmp_path / AWKWARD)
    assert cli("compare", odd, "--out", "table.tex").status == 0
    text = (tmp_path / "table.tex").read_text(encoding="ascii")
    assert r"\_a\$x\texttt{\char94}\$ \& \textless{}b\textgreater{}\%\{\'{e}\}[[U+65E5]]-\kern0pt -" in text
    assert r"\<b\>" in cli("compare", odd, "--format", "markdown").out


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_on_its_own_and_within_a_document(tmp_path):
    names = [AWKWARD, "[x]", "*", "Łódź ąę ß", "\\end{tabular}", "a\nb"] * 300
    (tmp_path / "table.tex").write_text(as_latex([{"method": name, "mean_gap": -math.inf} for name in names]))
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}After.\end{document}")
    for name in "table", "paper":
        done = subprocess.run(["pdflatex", "-halt-on-error", name], cwd=tmp_path, capture_output=True, input=b"")
        assert done.returncode == 0 and (tmp_path / f"{name}.pdf").exists(), done.stdout
