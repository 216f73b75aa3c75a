"""Reading a store while a run writes to it."""

import contextlib

import duckdb
import pyarrow.parquet as pq
import pytest

import sweep
from sweep.analysis.tables.records import Report
from sweep.store.folder import Folder
from sweep.store.local import LocalStorage
from sweep.store.placeholders import PLACEHOLDERS
from tests.support import SMALL_GRID, contents, random_instance

pytestmark = pytest.mark.usefixtures("small_chunks")
JOB = {"instances": random_instance(10), "capacity": 3, "grid": sweep.Grid(**SMALL_GRID)}
DANGLING = """
    SELECT count(*) FROM read_parquet('{0}/runs/**/*.parquet') AS runs
    ANTI JOIN read_parquet('{0}/trees/**/*.parquet') AS trees USING (instance, capacity, tree_id)
    WHERE tree_id IS NOT NULL
"""


def visible(out):
    return {path: path.read_bytes() for name in ("runs", "trees") for path in (out / name).rglob("*.parquet")}


@pytest.mark.parametrize("keep", ["costs", "best:3", "best:500"])
def test_no_visible_file_changes_or_vanishes_within_a_run(tmp_path, monkeypatch, keep):
    seen, commit = {}, LocalStorage.commit

    def look(*given):
        stamp = commit(*given)
        now = visible(tmp_path)
        assert seen.items() <= now.items()
        seen.update(now)
        return stamp

    monkeypatch.setattr(LocalStorage, "commit", look)
    monkeypatch.setattr("sweep.running.local.tasks_at_once", lambda _: 1)
    query = DANGLING.format(tmp_path)
    sweep.run(**JOB, out=tmp_path, keep=keep, on_progress=lambda *_: duckdb.sql(query).fetchall() == [(0,)] or 1 / 0)
    assert seen == visible(tmp_path) and not list(tmp_path.glob("held-*")) and not sweep.open_store(tmp_path).verify()


def killed_half_way(out):
    def stop(done, total):
        if done > total / 3:
            raise OSError

    with contextlib.suppress(sweep.SweepError):
        sweep.run(**JOB, out=out, keep="best:3", workers=1, on_progress=stop)
    assert list(out.glob("held-runs/*/*"))


def test_our_readers_see_held_parts_and_cope_with_their_going(tmp_path, caplog):
    killed_half_way(tmp_path)
    store, folder = sweep.open_store(tmp_path), Folder(tmp_path)
    dataset, before, report = store.dataset(), store.report(), Report(folder, store.cases, None)
    assert store.tree().cost == min(filter(None, before["cases"]["pew"].to_pylist()))
    assert any("not published" in problem for problem in store.verify())
    rows = dataset.count_rows()
    (result,) = sweep.run(**JOB, out=tmp_path, keep="best:3")
    assert report.tables() == before and dataset.to_table().num_rows == rows
    stale = Report(folder, store.cases, None).cases[0]
    assert stale.progress.best.cost == result.tree.cost and "damaged" not in caplog.text


def test_a_tree_that_is_dropped_while_it_is_looked_for(tmp_path):
    from sweep.analysis.cases import best_tree
    from sweep.problem.case import Case
    from sweep.store.progress import CaseProgress

    killed_half_way(tmp_path)
    case = Case(JOB["instances"], 3)
    progress = CaseProgress(Folder(tmp_path), case.key)
    (result,) = sweep.run(**JOB, out=tmp_path, keep="best:3")
    assert best_tree(progress, case).cost == result.tree.cost


def test_an_interrupt_publishes_what_is_held(tmp_path, monkeypatch):
    from sweep.running.local import LocalPool

    def interrupted(*given, drain=LocalPool.drain):
        drain(*given)
        raise KeyboardInterrupt

    sweep.run(**JOB, out=tmp_path / "whole", keep="best:3")
    monkeypatch.setattr(LocalPool, "drain", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(**JOB, out=tmp_path / "cut", keep="best:3")
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


def test_a_damaged_placeholder_is_named_and_mended(tmp_path):
    sweep.run(**JOB, out=tmp_path, keep="costs")
    (tmp_path / PLACEHOLDERS["trees"]).write_bytes(b"torn")
    assert "no-rows" in sweep.open_store(tmp_path).verify()[0]
    sweep.run(**JOB, out=tmp_path, keep="costs")
    assert not sweep.open_store(tmp_path).verify()


@pytest.mark.parametrize("options", [{}, {"sample": 900}])
def test_small_chunks_share_row_groups(tmp_path, monkeypatch, options):
    job = JOB | {"grid": sweep.Grid(**SMALL_GRID, **options)}
    monkeypatch.setattr("sweep.plan.stage._PARTS", 1)
    monkeypatch.setattr("sweep.plan.stage._MOST_WORK", 2000)
    monkeypatch.setattr("sweep.store.encoding._GATHERED_ROWS", 400)
    for name, fewest in ("shared", 1024), ("apart", 0):
        monkeypatch.setattr("sweep.plan.stage._FEWEST_ROWS", fewest)
        sweep.run(**job, out=tmp_path / name)
        assert not sweep.open_store(tmp_path / name).verify()
    shared, apart = (
        sum(pq.read_metadata(path).num_row_groups for path in tmp_path.glob(f"{name}/runs/*/*"))
        for name in ("shared", "apart")
    )
    assert shared < 0.7 * apart and contents(tmp_path / "shared") == contents(tmp_path / "apart")
