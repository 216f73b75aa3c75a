import contextlib
import dataclasses
import json
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.numbering.shuffling import places_in_shuffle, shuffled
from sweep.backends.cpu import CpuBackend
from tests.store.growing import assert_same_sweep, growing_grids
from tests.support import SMALL_GRID, TOP, random_instance, table

KEEPS = "all", "best:3", "costs"


@contextlib.contextmanager
def counting_constructions():
    counts, build = [], CpuBackend.build

    def counted(self, recipe, constructions, *rest):
        counts.append(len(constructions))
        return build(self, recipe, constructions, *rest)

    with mock.patch.object(CpuBackend, "build", counted):
        yield counts


def files_of(store):
    return {path: path.read_bytes() for name in ("runs", "trees") for path in store.glob(f"{name}/*/*")}


@settings(max_examples=settings().max_examples // 3, phases=[Phase.generate])
@given(growing_grids(), st.sampled_from(["real", "tied"]), st.sampled_from(["all", *KEEPS]), st.sampled_from([7, 256]))
def test_any_chain_of_extensions_is_one_plain_sweep(grids, kind, keep, most_units):
    """One case is there from the start, one is left out of the later commands, and one comes last."""
    instance = random_instance(6, kind, len(grids))
    with tempfile.TemporaryDirectory() as folder, mock.patch("sweep.plan.stage._MOST_UNITS", most_units):
        grown, plain = Path(folder, "grown"), Path(folder, "plain")
        for turn, grid in enumerate(grids):
            capacities = [2, 3] if turn == 0 else [2, 4] if grid is grids[-1] else [2]
            limit = 1e-9 if turn == 1 and grid is not grids[-1] else None
            found = sweep.run(instance, capacities, grid=grid, keep=keep, out=grown, extend=True, time_limit=limit)
        expected = sweep.run(instance, [2, 3, 4], grid=grids[-1], keep=keep, out=plain)
        assert [(each.stages, each.rows, each.constructions, each.complete) for each in found] == [
            (each.stages, each.rows, each.constructions, True) for each in expected[::2]
        ]
        assert_same_sweep(grown, plain, keep)


@given(st.integers(1, 3000), st.integers(0, 2**62))
def test_the_shuffle_can_be_undone(size, seed):
    assert places_in_shuffle(shuffled(0, size, size, seed), size, seed).tolist() == list(range(size))


@pytest.mark.parametrize(
    ("first", "later", "new"),
    [
        ({"values": {"a": "0:9:1"}}, {"values": {"a": "0:10:1"}}, 3),
        ({"sample": 4}, {"sample": 6}, 2),
        ({"settings": {"a": [1, 2], "b": [3, 4]}}, {"settings": {"a": [2, 1, 1], "b": [4, 3, 4]}}, 1),
    ],
)
def test_only_the_new_points_are_built_and_no_file_changes(tmp_path, first, later, new):
    instance, rule = sweep.generate(8), {"grow": "c(s,j) - a*c(0,j) + b*c(g,j)"}
    (old,) = sweep.run(instance, 3, grid=sweep.Grid(**rule, **first), out=tmp_path)
    before = files_of(tmp_path)
    with counting_constructions() as counts:
        for _ in range(2):
            (result,) = sweep.run(instance, 3, grid=sweep.Grid(**rule, **later), out=tmp_path, extend=True)
    assert sum(counts) == new == result.constructions - old.constructions
    assert before.items() <= files_of(tmp_path).items() and result.build_seconds > old.build_seconds > 0


@pytest.mark.parametrize("keep", KEEPS)
def test_the_moved_rows_follow_the_best_mover(tmp_path, keep):
    instance, grid = sweep.generate(12, seed=2), sweep.Grid(**SMALL_GRID, criterion="negated")
    sweep.run(instance, 3, grid=dataclasses.replace(grid, moving=1), out=tmp_path / "grown", keep=keep)
    before = set(table(tmp_path / "grown").to_pandas().dropna(subset="plc_angle").moving_vertex)
    sweep.run(instance, 3, grid=grid, out=tmp_path / "grown", keep=keep, extend=True)
    sweep.run(instance, 3, grid=grid, out=tmp_path / "plain", keep=keep)
    assert before != set(table(tmp_path / "grown").to_pandas().dropna(subset="plc_angle").moving_vertex)
    assert_same_sweep(tmp_path / "grown", tmp_path / "plain", keep)


@pytest.mark.parametrize("name", sorted(path.name for path in (TOP / "tests/fixtures").glob("store-*")))
def test_a_store_of_every_format_is_extended_and_combined(tmp_path, name):
    grown, plain = shutil.copytree(TOP / "tests/fixtures" / name, tmp_path / "grown"), tmp_path / "plain"
    shutil.rmtree(grown / "solutions", ignore_errors=True)
    old, keep = sweep.open_store(grown), json.loads((grown / "store.json").read_text())["keep"]
    swept = {(row["instance"], row["capacity"]) for row in table(grown).to_pylist()}
    sweep.combine(grown, tmp_path / "copy")
    assert (
        table(tmp_path / "copy").num_rows == table(grown).num_rows and not sweep.open_store(tmp_path / "copy").verify()
    )
    axis, values = next(iter(old.grid.values.items()))
    grid = dataclasses.replace(
        old.grid, sample=None, **({} if old.grid.settings else {"values": {**old.grid.values, axis: [*values, 7]}})
    )
    for case in sorted(swept):
        (result,) = sweep.run(old.instance(case[0]), case[1], grid=grid, keep=keep, out=grown, extend=True)
        (expected,) = sweep.run(old.instance(case[0]), case[1], grid=grid, keep=keep, out=plain)
        assert (
            result.complete and result.rows == expected.rows and (result.build_seconds is None) == (name < "store-v4")
        )
    order = [(column, "ascending") for column in table(plain).column_names[:-2]]
    assert np.allclose(*(table(store).sort_by(order)["cost"] for store in (grown, plain)), rtol=1e-9, atol=0)
    assert sweep.open_store(grown).verify() == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--alpha", "0:20:1"], ["alpha has 20.0 only here", "Give --extend"]),
        (["--alpha", "1:20:1", "--extend"], ["alpha has 0.0 only there and 20.0 only here", "it lacks alpha 0.0"]),
        (["--alpha", "0:19:1", "--sample", 5, "--extend"], ["a sample holds only"]),
        (["--alpha", "0:20:1", "--keep", "costs", "--extend"], ["keep is all there and costs here"]),
        (["--alpha", "0:19:1", "--span", "--extend"], ["span differs"]),
        (["--alpha", "0:19:1", "--plc", "off", "--extend"], ["lacks the moves"]),
        (["--alpha", "0:19:1", "--moving", 2, "--extend"], ["some moving vertices"]),
    ],
)
def test_a_refusal_shows_what_differs_and_changes_nothing(cli, tmp_path, options, words):
    job = "run", "--generate", 5, "--capacity", 2, "--weights", 1, "--radii", 1, "--out", tmp_path / "store"
    assert cli(*job, "--alpha", "0:19:1").status == 0
    before = (tmp_path / "store/store.json").read_bytes()
    status, _, errors = cli(*job, *options)
    assert status == 2 and all(word in errors for word in words), errors
    assert (tmp_path / "store/store.json").read_bytes() == before
