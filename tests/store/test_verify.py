"""Wrong content under a valid checksum, as a faulty writer would leave it."""

import shutil

import pyarrow as pa
import pytest

import sweep
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from tests.support import SMALL_GRID


@pytest.fixture
def part(tmp_path):
    sweep.run(sweep.generate(6), 3, grid=sweep.Grid(**SMALL_GRID), out=tmp_path)
    folder = Folder(tmp_path)
    return next(CaseProgress(folder, *folder.cases).finished_parts())


def problems(part):
    return "\n".join(sweep.open_store(part.store).verify())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[1:], "rows for"),
        (lambda rows: [rows[1], *rows[1:]], "does not match the grid"),
        (lambda rows: [{**rows[0], "cost": rows[0]["cost"] + 1e-9}, *rows[1:]], "a row says that tree"),
        (lambda rows: [{**rows[0], "tree_id": 10**9}, *rows[1:]], "is missing"),
        (lambda rows: [{**rows[0], "tree_id": None}, *rows[1:]], "is missing"),
    ],
)
def test_wrong_rows(part, change, message):
    (batch,) = part.row_batches()
    part.write_rows([pa.Table.from_pylist(change(batch.to_pylist()), batch.schema)], part.summary())
    assert message in problems(part)


@pytest.mark.parametrize(
    ("parent", "message"), [([-1, 2, 1, 0, 0, 0, 0], "does not span"), ([-1, 0, 1, 2, 3, 4, 5], "exceeds")]
)
def test_wrong_trees(part, parent, message):
    ids, parents = part.read_trees()
    parents[0] = parent
    part.write_trees(ids, parents)
    assert f"tree {ids[0]} {message}" in problems(part)


def test_a_copied_part(part, cli):
    assert cli("verify", part.store).status == 0
    shutil.copy(part.path("runs"), part.path("runs").with_name("copy.parquet"))
    status, out, _ = cli("verify", part.store)
    assert status == 1 and "copy.parquet does not belong" in out
