"""Which differences between methods hold up: Wilcoxon's signed-rank test, with Holm's correction."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
"""A difference holds up where its corrected p-value is below this."""
_MOST_TRIED_OUT = 13
"""Up to so many instances, all choices of signs are tried. `wilcoxon` does the same, but takes a second for ties."""


class Duel(NamedTuple):
    """Two methods, by their places. The first is the one that the test leans to."""

    leader: int
    other: int
    p_value: float

    @property
    def holds_up(self) -> bool:
        return self.p_value < LEVEL


def _differences(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Two infinite gaps are tied. The test goes by ranks, so an infinite difference only has to be the largest."""
    with np.errstate(invalid="ignore"):
        differences = np.where(one == other, 0, one - other)
    largest = 1 + 2 * np.abs(differences).max(where=np.isfinite(differences), initial=0)
    return differences.clip(-largest, largest)


def _p_value(differences: np.ndarray, signed_ranks: np.ndarray) -> float:
    if len(signed_ranks) < 2:
        return 1.0
    if len(differences) > _MOST_TRIED_OUT:
        return float(stats.wilcoxon(differences).pvalue)
    return float(stats.permutation_test((signed_ranks,), np.sum, permutation_type="samples", vectorized=True).pvalue)


def _duel(gaps: np.ndarray, one: int, other: int) -> Duel:
    differences = _differences(gaps[one], gaps[other])
    unequal = differences[differences != 0]
    signed_ranks = np.sign(unequal) * stats.rankdata(np.abs(unequal))
    p_value = _p_value(differences, signed_ranks)
    return Duel(other, one, p_value) if signed_ranks.sum() > 0 else Duel(one, other, p_value)


def _holm_corrected(p_values: np.ndarray) -> np.ndarray:
    order, corrected = p_values.argsort(kind="stable"), np.empty_like(p_values)
    tests_left = np.arange(len(p_values), 0, -1)
    corrected[order] = np.maximum.accumulate(p_values[order] * tests_left)
    return np.minimum(1, corrected)


def duels(gaps: np.ndarray) -> list[Duel]:
    """For every two methods. `gaps` has a row for each method, and a column for each instance."""
    found = [_duel(gaps, *pair) for pair in itertools.combinations(range(len(gaps)), 2)]
    corrected = _holm_corrected(np.array([duel.p_value for duel in found]))
    return [duel._replace(p_value=p_value) for duel, p_value in zip(found, corrected.tolist(), strict=True)]


def fewest_instances(methods: int) -> int:
    """With fewer, not even a method that wins on all of them can be told from chance."""
    tests = math.comb(methods, 2)
    return next(count for count in itertools.count(1) if tests * 2 / 2**count < LEVEL)


def shared_ranks(costs: np.ndarray) -> np.ndarray:
    """Of the methods on each case, from 1. Ties get the mean of their ranks."""
    return stats.rankdata(costs, axis=0)
