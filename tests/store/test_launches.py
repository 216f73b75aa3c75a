"""Chunks that are built together, as on a GPU, give the store that they give one by one."""

import numpy as np
import pytest

import sweep
from sweep.analysis.verify import _agree
from sweep.backends.cpu import CpuBackend
from sweep.plan.chunk import Chunks
from sweep.plan.stage import stages_of
from sweep.store.statistics import Statistics, total, usual_pairs
from tests.support import SMALL_GRID, contents, random_instance

GRIDS = {
    "whole": SMALL_GRID,
    "sampled": SMALL_GRID | {"sample": 900},
    "long axis": {"grow": "c(s,j) - lean*c(0,j)", "values": {"lean": "0:2:0.004"}},
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for name, value in {"_MOST_UNITS": 50, "_RUN": 4, "_PARTS": 2, "_FEWEST_ROWS": 0}.items():
        monkeypatch.setattr(f"sweep.plan.stage.{name}", value)


def assert_alike(folder, monkeypatch, instance, **job):
    sweep.run(instance, 3, out=folder / "alone", backend="cpu", **job)
    monkeypatch.setattr(CpuBackend, "least_batch", 230)
    sweep.run(instance, 3, out=folder / "together", backend="cpu", **job)
    assert contents(folder / "together") == contents(folder / "alone")
    assert not sweep.open_store(folder / "together").verify()


@pytest.mark.parametrize("keep", ["all", "costs", "best:4"])
@pytest.mark.parametrize("kind", ["tied", "real"])
@pytest.mark.parametrize("name", GRIDS)
def test_every_kind_of_grid(tmp_path, monkeypatch, name, kind, keep):
    assert_alike(tmp_path, monkeypatch, random_instance(9, kind), grid=sweep.Grid(**GRIDS[name]), keep=keep)


@pytest.mark.parametrize("limit", ["sweep.plan.chunk.ROWS_AT_ONCE", "sweep.plan.stage._FEWEST_ROWS"])
def test_row_groups_that_split_or_join_chunks(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limit, 37 if "ONCE" in limit else 1000)
    assert_alike(tmp_path, monkeypatch, random_instance(9, "tied"), grid=sweep.Grid(**SMALL_GRID))


@pytest.mark.parametrize("sample", [None, 300])
def test_each_piece_is_what_it_would_be_alone(sample):
    for stage in stages_of(sweep.Grid(**SMALL_GRID, sample=sample), 9):
        alone = [stage.indices(stage.units_of(chunk)) for chunk in range(stage.chunks)]
        assert np.array_equal(stage.indices(range(stage.units), stage.chunk_size), np.concatenate(alone))


@pytest.mark.parametrize("seed", range(5))
def test_the_summary_is_that_of_each_chunk_added_up(seed):
    """With chunks whose costs lie far apart, and one without a tree."""
    stage, random = stages_of(sweep.Grid(**SMALL_GRID), 9)[-1], np.random.default_rng(seed)
    each, pairs = [Chunks(stage, stage.units_of(k)) for k in range(3)], usual_pairs(stage)
    costs = [random.integers(9, size=len(own.counts)) * random.choice([0.1, 1]) + random.integers(99) for own in each]
    costs[seed % 3][:] = np.inf
    expected = total(Statistics.of(*own, pairs) for own in zip(each, costs, strict=True))
    found = Statistics.of(Chunks(stage, stage.units_of(0, 3)), np.concatenate(costs), pairs)
    assert _agree(found, expected) and found.histogram.exponent == expected.histogram.exponent
