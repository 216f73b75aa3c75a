import errno
import itertools
import json
import os
import shutil

import pytest

import sweep
from sweep.store.folder import Folder
from tests.support import SMALL_GRID, TOP, contents, random_instance, rows_with_trees, untimed

GRID = sweep.Grid(**SMALL_GRID)
INSTANCE = random_instance(10, "tied")
pytestmark = pytest.mark.usefixtures("small_chunks")


def run(out, capacity=3, instance=INSTANCE, **options):
    return sweep.run(instance, capacity, out=out, **{"grid": GRID, **options})[0]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.parquet")}


@pytest.mark.parametrize("keep", ["all", "best:3", "costs"])
def test_a_run_cut_short_again_and_again_ends_as_a_whole_one(tmp_path, keep):
    whole, rows = run(tmp_path / "whole", keep=keep), [0]
    while rows[-1] < whole.rows:
        result = run(tmp_path / "cut", keep=keep, time_limit=1e-9, workers=1 + len(rows) % 2)
        assert result.rows > rows[-1] and result.complete == (result.rows == whole.rows)
        assert result.tree.cost == min(row["cost"] for row in rows_with_trees(tmp_path / "cut") if row["parent"])
        rows.append(result.rows)
    assert len(rows) > 4 and result == whole and contents(tmp_path / "cut") == contents(tmp_path / "whole")


def test_nothing_is_written_twice_and_cases_can_be_added(tmp_path):
    first, before = run(tmp_path), stamps(tmp_path)
    assert run(tmp_path) == first and stamps(tmp_path) == before
    run(tmp_path, [3, 4], [INSTANCE, random_instance(4, name="other")])
    assert before.items() < stamps(tmp_path).items()
    store = sweep.open_store(tmp_path)
    assert len(store.cases) == 4 and store.verify() == []


@pytest.mark.parametrize("keep", ["all", "best:3"])
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, monkeypatch, keep):
    grid = sweep.Grid(**SMALL_GRID, moving=3, criterion="negated")
    run(tmp_path / "whole", keep=keep, grid=grid)
    for failing in itertools.count():
        out, writes = tmp_path / str(failing), itertools.count()

        def fsync(_, writes=writes, failing=failing):
            if next(writes) >= failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                run(out, keep=keep, grid=grid, workers=1)
                break
            except sweep.SweepError as error:
                assert "No space left" in str(error)
        before = stamps(out / "runs")
        assert all("no-rows" in str(path) for path in before) or rows_with_trees(out)
        run(out, keep=keep, grid=grid)
        assert keep != "all" or before.items() <= stamps(out).items()
        assert contents(out) == contents(tmp_path / "whole")
    assert failing > 6


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 9] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "flipped": flip,
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-30]),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": lambda path: path.unlink(),
    "overwritten": lambda path: shutil.copy(max(path.parent.iterdir()), path),
}


@pytest.mark.parametrize("harm", DAMAGE)
@pytest.mark.parametrize("dataset", ["runs", "trees"])
@pytest.mark.parametrize("keep", ["all", "best:30"])
def test_a_damaged_part_is_named_and_rebuilt(tmp_path, caplog, harm, dataset, keep):
    run(tmp_path, keep=keep)
    before, victim = contents(tmp_path), min((tmp_path / dataset).rglob("*-pew-*.parquet"))
    DAMAGE[harm](victim)
    assert any(str(victim) in problem for problem in sweep.open_store(tmp_path).verify())
    run(tmp_path, keep=keep)
    assert str(victim) in caplog.text or (harm, dataset) == ("deleted", "runs")
    assert contents(tmp_path) == before and sweep.open_store(tmp_path).verify() == []


def test_a_damaged_instance_is_restored(tmp_path):
    run(tmp_path)
    (victim,) = (tmp_path / "instances").iterdir()
    DAMAGE["cut"](victim)
    assert str(victim) in sweep.open_store(tmp_path).verify()[0]
    run(tmp_path)
    assert sweep.open_store(tmp_path).verify() == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": sweep.Grid(**SMALL_GRID, b5="0,2")}, "b5 has 1.0 only there and 2.0 only here"),
        ({"grid": sweep.Grid(**SMALL_GRID, plc="off")}, "plc is best there and off here. Use"),
        ({"keep": "costs"}, "keep is all there and costs here"),
        ({"instance": random_instance(9)}, "number of vertices is 11 there and 10 here"),
        (
            {"instance": sweep.Instance.from_matrix(INSTANCE.costs * 2, name="random", root=INSTANCE.root)},
            "the cost 0 to 1 is",
        ),
    ],
)
def test_something_else_is_refused_with_the_difference(tmp_path, options, message):
    run(tmp_path)
    before = stamps(tmp_path)
    with pytest.raises(sweep.InputError, match=message):
        run(tmp_path, **options)
    assert stamps(tmp_path) == before


def test_a_second_run_is_turned_away(tmp_path):
    with Folder(tmp_path).writing(), pytest.raises(sweep.InputError, match="another run"):
        run(tmp_path)
    assert run(tmp_path).complete


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "store.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(sweep.InputError, match="format version is 99"):
        sweep.open_store(tmp_path)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_format_opens_whole_and_resumes(tmp_path, monkeypatch, cli, version):
    monkeypatch.undo()
    out = shutil.copytree(TOP / f"tests/fixtures/store-v{version}", tmp_path / "store")
    store, before = sweep.open_store(out), contents(out)
    assert store.verify() == [] and store.cases == [("a/b'c", 3), ("centre-5-seed0", 3)]
    assert store.report()["cases"]["rows"].to_pylist() == [40, 40]
    assert store.tree("centre-5-seed0").cost == store.dataset("solutions").to_table()["cost"][0].as_py()
    report = untimed(store.report())
    assert (
        cli("run", "--out", out).status == 0
        and json.loads((out / "store.json").read_text())["format_version"] == version
    )
    min((out / "runs").rglob("*.parquet")).unlink()
    assert cli("run", "--out", out).status == 0 and json.loads((out / "store.json").read_text())[
        "format_version"
    ] == max(2, version)
    assert contents(out) == before and store.verify() == [] and untimed(store.report()) == report


def test_a_part_of_format_1_from_another_grid_is_not_taken(tmp_path, monkeypatch):
    monkeypatch.undo()
    out = shutil.copytree(TOP / "tests/fixtures/store-v1", tmp_path / "store")
    (out / "store.json").write_text((out / "store.json").read_text().replace("0.3", "0.7"))
    assert sweep.open_store(out).dataset().count_rows() == 0


def test_a_part_ends_when_its_time_is_over_and_the_rows_stay_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.plan.stage._PARTS", 1)
    run(tmp_path / "whole")
    monkeypatch.setattr("sweep.running.queue.PART_SECONDS", 0)
    run(tmp_path / "cut")
    assert len(stamps(tmp_path / "whole")) == 10 < len(stamps(tmp_path / "cut")) and contents(
        tmp_path / "cut"
    ) == contents(tmp_path / "whole")
    for path in (tmp_path / "whole").glob("*/*/*-000000.parquet"):  # Two writers, who cut the parts differently.
        shutil.copy(path, tmp_path / "cut" / path.relative_to(tmp_path / "whole"))
    run(tmp_path / "cut")
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


def test_a_resume_reads_only_the_parts_that_changed(tmp_path, monkeypatch):
    from sweep.store import sealed

    run(tmp_path)
    read, whole = [], sealed.checked_tail
    monkeypatch.setattr(sealed, "checked_tail", lambda storage, name: read.append(name) or whole(storage, name))
    os.utime(max(tmp_path.glob("runs/*/*")), (0, 0))
    for _ in range(2):
        run(tmp_path)
    assert [name.partition("/")[0] for name in read] == ["runs", "trees"]


def test_format_1_cuts_large_grids_as_it_always_has(monkeypatch):
    """The fixture is too small to show the cut, which a resumed store relies on."""
    from sweep.plan.stage import stages_of

    monkeypatch.undo()
    found = [stages_of(sweep.Grid(), size)[-1 if size < 100 else 0] for size in (81, 1001)]
    assert [(s.first_id, s.chunk_size, s.indices(s.units_of(1))[[0, 999]].tolist()) for s in found] == [
        (500661, 27783, [64, 4391]),
        (0, 4279, [885, 520057]),
    ]
