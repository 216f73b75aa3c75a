"""Wrong content under a valid checksum, as a faulty writer would leave it, and files that are not this store's."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.plan.chunk import Chunks
from sweep.running import outcome
from tests.support import SMALL_GRID, contents

JOB = {"instances": sweep.generate(6), "capacity": 3, "grid": sweep.Grid(**SMALL_GRID)}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    out = tmp_path_factory.mktemp("sound")
    sweep.run(**JOB, out=out)
    return out


@pytest.fixture
def store(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "store")


def shifted_points(groups, points, chunk, *rest):
    chunk.runs.codes[:, 0] ^= 1
    return groups(points, chunk, *rest)


def dearer(groups, points, chunk, costs, *rest):
    return groups(points, chunk, costs + 1e-9, *rest)


def without_trees(groups, points, chunk, costs, tree_of, *rest):
    return groups(points, chunk, costs, np.r_[-1, tree_of[1:]].astype(np.int32), *rest)


def fewer_rows(groups, points, chunk, costs, tree_of, *rest):
    return groups(points, Chunks(chunk.stage, range(3)), costs[:3], tree_of[:3], *rest)


def with_last_tree(parent):
    return lambda encode, key, ids, parents: encode(key, ids, np.vstack([parents[:-1], parent]).astype(np.int16))


@pytest.mark.parametrize(
    ("function", "faulty", "message"),
    [
        ("encode_rows", fewer_rows, "rows for"),
        ("encode_rows", shifted_points, "column b1 does not match the grid"),
        ("encode_rows", dearer, "a row says that tree"),
        ("encode_rows", without_trees, "is missing"),
        ("encode_trees", with_last_tree([-1, 2, 1, 0, 0, 0, 0]), "does not span"),
        ("encode_trees", with_last_tree([-1, 0, 1, 2, 3, 4, 5]), "exceeds"),
    ],
)
def test_what_verify_finds_the_next_run_rebuilds(sound, tmp_path, monkeypatch, function, faulty, message):
    right = getattr(outcome, function)
    with monkeypatch.context() as patch:
        patch.setattr(outcome, function, lambda *given: faulty(right, *given))
        patch.setattr("sweep.running.results._parent_of", lambda *_: sweep.open_store(sound).tree().parent)
        sweep.run(**JOB, out=tmp_path)
    assert message in sweep.open_store(tmp_path).verify()[0]
    sweep.run(**JOB, out=tmp_path)
    assert contents(tmp_path) == contents(sound) and not (tmp_path / "damaged.json").exists()


def test_a_wrong_summary(tmp_path, monkeypatch):
    right = outcome.summarise_chunks
    with monkeypatch.context() as patch:
        patch.setattr(
            outcome,
            "summarise_chunks",
            lambda chunk, costs, pairs: (right(chunk, costs[::-1].copy(), pairs)[0], *right(chunk, costs, pairs)[1:]),
        )
        sweep.run(**JOB, out=tmp_path)
    assert "its summary is not that of its rows" in sweep.open_store(tmp_path).verify()[0]


def test_rot_that_leaves_size_and_time_alone(sound, store):
    sweep.run(**JOB, out=store)
    victim = max(store.glob("runs/*/*"))
    before, content = victim.stat(), bytearray(victim.read_bytes())
    content[100] ^= 1
    victim.write_bytes(content)
    os.utime(victim, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "checksum" in sweep.open_store(store).verify()[0]
    sweep.run(**JOB, out=store)
    assert contents(store) == contents(sound)


def test_stray_files_are_named_and_never_read(store, cli):
    rows, part = sweep.open_store(store).dataset().count_rows(), min(store.glob("runs/*/*"))
    part.with_name(f"._{part.name}").write_bytes(b"resource fork")
    assert cli("verify", store).status == 0
    shutil.copy(part, part.with_name(f"{part.stem} copy.parquet"))
    status, out, _ = cli("verify", store)
    assert status == 1 and "copy.parquet does not belong" in out
    assert sweep.open_store(store).dataset().to_table().num_rows == rows


@pytest.mark.parametrize(
    "other", [{"grid": sweep.Grid(**SMALL_GRID, b1="0,7")}, {"keep": "best:2"}, {"instances": "moved"}]
)
def test_another_sweeps_parts_are_set_aside(sound, store, tmp_path, caplog, other):
    if "instances" in other:
        other = {"instances": sweep.Instance.from_matrix(JOB["instances"].costs * 2, name=JOB["instances"].name)}
    sweep.run(**JOB | other, out=tmp_path / "other")
    for dataset in "runs", "trees", "index":
        shutil.copytree(tmp_path / "other" / dataset, store / dataset, dirs_exist_ok=True)
    assert sweep.open_store(store).dataset().count_rows() == 0
    sweep.run(**JOB, out=store)
    assert "another grid or instance" in caplog.text and contents(store) == contents(sound)
    assert len(list(store.glob("set-aside/runs/*/*"))) == 4


@pytest.mark.parametrize("name", ["back\\slash [1]", os.fsdecode(b"caf\xe9")])
def test_odd_paths_and_litter(tmp_path, cli, name):
    out = tmp_path / name
    (out / "lost+found").mkdir(parents=True)
    (out / ".DS_Store").touch()
    (result,) = sweep.run(**JOB, out=out)
    store = sweep.open_store(out)
    assert store.dataset().count_rows() == result.rows and store.verify() == [] and store.tree() == store.tree()
    assert cli("report", out, "-o", "report.html").status == cli("report", out).status == 0


@pytest.mark.parametrize("place", ["gs://bucket/x", "file:///tmp/x", "hdfs://x"])
def test_other_schemes_are_refused_by_name(cli, place):
    status, _, errors = cli("run", "--generate", 5, "--capacity", 2, "--out", place)
    assert status == 2 and f"{place.partition(':')[0]}:// is not supported" in errors and not list(Path().iterdir())
