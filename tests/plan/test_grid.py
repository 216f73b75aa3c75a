import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from pew_kernels.numbering import indexing, shuffling
from sweep.plan.chunk import Chunks
from sweep.plan.stage import stages_of
from tests.support import WEIGHTS


def test_the_papers_counts():
    unmoved, moved = stages_of(sweep.Grid(criterion="negated"), 81)
    assert (unmoved.points, unmoved.units, moved.points) == (518_319, 180_873, 229_635)
    assert stages_of(sweep.Grid(), 41)[0].points == 255_879


def test_values_read_as_typed():
    grid = sweep.Grid(weights="0:1:0.1", b2=[1, 0.5, 1], b3=2, alpha="1, 0:0.5:0.25")
    assert grid.b1 == (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1) == grid.beta
    assert (grid.b2, grid.b3, grid.alpha) == ((0.5, 1), (2,), (0, 0.25, 0.5, 1))
    assert grid.radii == (0.1, 0.6, 1.1, 1.6, 2.1)


@given(st.integers(1, 3000), st.integers(0, 2**63 - 1))
def test_the_shuffle_is_a_permutation(size, seed):
    assert sorted(shuffling.shuffled(0, size, size, seed)) == list(range(size))


@given(
    st.lists(st.sampled_from([(0,), (1,), (0, 1), (0.5, 1), (0, 0.5, 1)]), min_size=8, max_size=8),
    st.sampled_from(["off", "best", "all"]),
    st.integers(2, 6),
)
def test_chunks_hold_every_point_once_and_share_only_what_is_idle(axes, plc, size):
    grid = sweep.Grid(**dict(zip(WEIGHTS, axes, strict=True)), criterion="negated", plc=plc, angles="0,1", radii="1")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"stage._MOST_UNITS": 50, "chunk.ROWS_AT_ONCE": 37, "stage._RUN": 4}.items():
            patch.setattr(f"sweep.plan.{name}", value)
        stage, owner = stages_of(grid, size)[-1], {}
        for chunk in (Chunks(stage, stage.units_of(i)) for i in range(stage.chunks)):
            for digits, owners in chunk.points():
                assert digits.shape[1] <= 37
                for point, construction in zip(map(tuple, digits.T), chunk.constructions[owners], strict=True):
                    assert point not in owner
                    owner[point] = construction
    assert set(owner) == set(itertools.product(*map(range, stage.extents)))

    def effective(point):
        b1, b2, b3, b4, b5, b6, alpha, beta = (axis[digit] for axis, digit in zip(axes, point, strict=False))
        return b1, b2, b3, b4, b5, b6, b4 and alpha, b6 and beta, point[8:] if stage.moved else b6 and beta and point[8]

    assert len({(effective(point), construction) for point, construction in owner.items()}) == stage.units
    assert len({effective(point) for point in owner}) == stage.units
    digits = indexing.point_digits(stage.axes, np.arange(stage.points))
    constructions = indexing.constructions_of(stage.axes, digits)
    assert dict(zip(map(tuple, digits.T), constructions, strict=True)) == owner


@pytest.mark.parametrize(("size", "sample"), [(81, None), (1001, None), (1001, 3000)])
def test_the_first_chunk_of_a_huge_grid_is_spread_evenly(size, sample):
    stage = stages_of(sweep.Grid(weights="0.25:1:0.25", b1="0.01:1:0.01", b2="0.01:1:0.01", sample=sample), size)[0]
    digits, _ = next(Chunks(stage, stage.units_of(0)).points())
    for row, radix in zip(digits, stage.extents, strict=True):
        assert np.bincount(4 * row // radix) / len(row) == pytest.approx([0.25] * 4, abs=0.06)
