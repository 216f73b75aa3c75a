"""The greedy choice of settings: on all instances, and with each left out in turn."""

import itertools
from typing import NamedTuple

import numpy as np

_SAME = 1e-13
"""Sums that differ by less than this share are tied, since their order of adding would decide."""
_COSTS_AT_ONCE = 1 << 15


class _Branch(NamedTuple):
    """Choices that agree so far, and so share their work."""

    chosen: list[int]
    left_out: list[int]
    """For each choice an instance, or the count of instances where none is."""
    candidates: np.ndarray


class _Totals(NamedTuple):
    """As `_totals` gives them: of the finite excesses, and of the cases without a feasible tree."""

    sums: np.ndarray
    lacking: np.ndarray


def _totals(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each row, the sums over all instances but each one, and last over all. No sum is found by subtracting."""
    own = np.pad(np.add.reduceat(values, starts, axis=1, dtype=float), ((0, 0), (1, 1)))
    before, after = own.cumsum(axis=1), own[:, ::-1].cumsum(axis=1)[:, ::-1]
    return before[:, :-1] + np.pad(after[:, 2:], ((0, 0), (0, 1)))


def _pieces(rows: np.ndarray, cases: int) -> list[np.ndarray]:
    """So that the copies which each step makes stay small."""
    return np.array_split(rows, 1 + len(rows) * cases // _COSTS_AT_ONCE)


def _totals_with(excess: np.ndarray, rows: np.ndarray, least: np.ndarray, starts: np.ndarray) -> _Totals:
    """For `least` alone, and then with each of these rows added to the choice."""
    shape = len(rows) + 1, len(starts) + 1
    found, at = _Totals(np.empty(shape), np.zeros(shape, np.int32)), 0
    with_rows = (np.minimum(least, excess[some]) for some in _pieces(rows, len(least)))
    for reached in itertools.chain([least[None]], with_rows):
        is_lacking, places = np.isinf(reached), slice(at, at + len(reached))
        found.sums[places] = _totals(np.where(is_lacking, 0, reached), starts)
        if is_lacking.any():
            found.lacking[places] = _totals(is_lacking, starts)
        at = places.stop
    return found


def _best_places(totals: _Totals, left_out: list[int]) -> list[int]:
    """For each of these choices, the first row with the fewest lacking cases and then the least sum."""
    places = []
    for which in left_out:
        lacking = totals.lacking[:, which]
        sums = np.where(lacking == lacking.min(), totals.sums[:, which], np.inf)
        places.append(int((sums <= sums.min() * (1 + _SAME) + _SAME).argmax()))
    return places


def choose(excess: np.ndarray, starts: np.ndarray, size: int) -> list[list[int]]:
    """Rows of `excess`, whose columns are cases. Those of an instance stand together, from its place in `starts` on.

    Return the choice without each instance, and last the one with all. Fewer cases without a feasible tree come
    before a lower mean.
    """
    choices: list[list[int]] = [[] for _ in range(len(starts) + 1)]
    branches = [_Branch([], list(range(len(choices))), np.arange(len(excess)))]
    while branches:
        chosen, left_out, candidates = branches.pop()
        least = excess[chosen].min(axis=0, initial=np.inf)
        helping = [some[(excess[some] < least).any(axis=1)] for some in _pieces(candidates, len(least))]
        candidates = np.concatenate(helping)
        places = _best_places(_totals_with(excess, candidates, least, starts), left_out)
        following: dict[int, list[int]] = {}
        for which, place in zip(left_out, places, strict=True):
            if place:
                choices[which] = [*chosen, int(candidates[place - 1])]
                following.setdefault(choices[which][-1], []).append(which)
        if len(chosen) + 1 < size:
            branches += [_Branch([*chosen, row], alike, candidates) for row, alike in following.items()]
    return choices
