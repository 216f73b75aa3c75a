"""Importance, the overview and the page."""

import html.parser
import itertools
import shlex
import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.analysis.tables.by_parameter import Swept
from sweep.store.folder import Folder
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress
from tests.analysis.conftest import NAME
from tests.support import PARAMETERS, WEIGHTS, random_instance

PAIRS = list(itertools.combinations_with_replacement(range(len(PARAMETERS)), 2))


@settings(max_examples=settings().max_examples // 5)
@given(
    st.lists(st.sampled_from(["0", "1", "0,1", "0.5,1", "0,0.5,1"]), min_size=8, max_size=8),
    st.sampled_from([{}, {"plc": "all"}, {"sample": 40}]),
    st.sampled_from([20_000, 1 << 32]),
    st.integers(0, 99),
)
def test_summaries_equal_a_plain_computation_from_the_rows(axes, options, work, seed):
    grid = sweep.Grid(
        **dict(zip(WEIGHTS, axes, strict=True)), criterion="negated", moving=3, angles="0,2", radii="0.5,2", **options
    )
    with tempfile.TemporaryDirectory() as out, pytest.MonkeyPatch.context() as patch:
        patch.setattr("sweep.plan.stage._MOST_WORK", work)
        sweep.run(random_instance(9, seed=seed), 3, grid=grid, out=out)
        store = sweep.open_store(out)
        rows, shares = store.dataset().to_table().to_pandas(), store.report()["importance"].to_pylist()
        swept = Swept(CaseProgress(Folder(out), store.cases[0]), PAIRS)
        tables = {pair: swept.cells(None, pair) for pair in PAIRS}
    for pair, found in tables.items():
        expected = rows.groupby([PARAMETERS[place] for place in sorted(set(pair))]).cost.agg(["size", "sum", "min"])
        assert np.column_stack([each[found.rows > 0] for each in found[1:]]) == pytest.approx(expected.values)
    for each, own in zip(swept.stages, (rows[rows.plc_angle.isna()], rows.dropna()), strict=True):
        bins = np.floor(np.ldexp(own.cost.values, -each.histogram.exponent)).astype(int) - each.histogram.first
        assert np.bincount(bins).tolist() == each.histogram.counts.tolist()
    unmoved = rows[rows.plc_angle.isna()]

    def explained(*names):
        means = unmoved.groupby(list(names)).cost.transform("mean")
        return 100 * means.var(ddof=0) / unmoved.cost.var(ddof=0) if unmoved.cost.nunique() > 1 else 0

    assert len(shares) == 9 + 28
    for record in shares:
        a, b = record["parameter"], record["other"]
        assert record["share"] == pytest.approx(
            explained(a, b) - explained(a) - explained(b) if b else explained(a), abs=1e-7
        )


def test_reports_and_plots_read_no_rows(tmp_path, monkeypatch, cli):
    sweep.run(sweep.generate(40), 5, out=tmp_path / "store", keep="costs")
    monkeypatch.setattr(Part, "chunk_rows", None)
    monkeypatch.setattr("sweep.store.sealed.checked_tail", None)
    assert cli("run", "--out", "store").status == cli("export", "store").status == 0
    for kind in "costs", "heatmap", "convergence", "importance":
        assert cli("plot", "store", "--kind", kind, "--x", "moving_vertex", "-o", "picture.png").status == 0
    lines = cli("report", "store").out.splitlines()
    assert len(lines) < 42 and "estimates" not in "".join(lines)
    assert any("edge of the grid" in line for line in lines) and any("pew-sweep solve" in line for line in lines)


def test_the_finer_grid_runs_and_is_no_worse(cli):
    job = "--generate", 12, "--capacity", 3, "--weights", "0,1", "--moving", 3, "--angles", "0,1", "--radii", "1,2"
    (first,) = cli("run", *job, "--out", "my store", "--json").records
    (command,) = (line for line in cli("report", "my store").out.splitlines() if line.startswith("  pew-sweep run"))
    assert cli(*shlex.split(command)[1:], "--json").records[0]["cost"] <= first["cost"]


def test_shares_from_part_of_a_grid_are_called_estimates(cli):
    assert cli("run", "--generate", 9, "--capacity", 3, "--sample", 50, "--out", "store").status == 0
    assert (
        "estimates" in cli("report", "store").out and "estimates" in cli("report", "store", "--table", "importance").err
    )
    header = cli("report", "store", "--table", "importance", "--format", "csv").out.splitlines()[0]
    assert header == "instance,capacity,criterion,parameter,other,share"


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_needs_no_network_and_names_stay_text(store, cli, tmp_path):
    evil = "<script>alert(1)</script>"
    sweep.run(
        sweep.Instance.from_matrix(sweep.generate(4).costs, name=evil, ids=["<i>", *"abcd"]),
        2,
        grid=store.grid,
        out="evil",
    )
    for path, name, cases in (store.path, NAME, 3), ("evil", evil, 1):
        assert cli("report", path, "--format", "html", "--out", "page").status == 0
        page = Page((tmp_path / "page").read_text(encoding="utf-8"))
        assert name in page.text and not page.tags & {"script", "i", "link"}
        assert sum(address.startswith("data:image/png") for address in page.addresses) == cases
        assert all(address.startswith(("data:", "#")) for address in page.addresses)


def test_results_show_in_a_notebook(store):
    (result,) = sweep.run(store.instance(NAME), 3, grid=store.grid)
    assert result.tree._repr_png_().startswith(b"\x89PNG")
    for shown in result, sweep.solve(store.instance(NAME), 3, work=1), store:
        assert "table" in Page(shown._repr_html_()).tags
    assert NAME in Page(store._repr_html_()).text


def test_a_page_drawn_by_several_processes_equals_one_drawn_alone(cli, monkeypatch):
    cli("run", "--generate", 6, "--capacity", "2,3", "--weights", "0,1", "--sample", 30, "--out", "store")
    alone = cli("report", "store", "--format", "html").out
    monkeypatch.setattr("sweep.analysis.report.page_pictures._CASES_A_PROCESS", 1)
    monkeypatch.setattr("sweep.analysis.report.page_pictures.usable_cores", lambda: 2)
    assert alone.count("<img ") == 2 and cli("report", "store", "--format", "html").out == alone


def test_a_grid_in_which_only_the_first_axis_varies(tmp_path):
    grid = sweep.Grid(grow="c(s,j) - a*c(0,j) + b*c(g,j)", values={"a": "0:1:0.05", "b": [0.1]})
    sweep.run(sweep.generate(12), 3, grid=grid, out=tmp_path)
    store = sweep.open_store(tmp_path)
    rows = store.dataset().to_table().to_pandas()
    found = store.report()["parameters"].to_pandas()
    assert found.rows.tolist() == [1] * 21 + [21]
    assert found.mean_cost.tolist() == pytest.approx([*rows.sort_values("a").cost, rows.cost.mean()])
