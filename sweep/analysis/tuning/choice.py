"""The greedy choice of settings: on all instances, and with each left out in turn."""

from typing import NamedTuple

import numpy as np

_SAME = 1e-13
"""Sums that differ by less than this share are tied, since their order of adding would decide."""


class _Branch(NamedTuple):
    """Choices that agree so far, and so share their work."""

    chosen: list[int]
    left_out: list[int]
    """For each choice an instance, or the count of instances where none is."""
    candidates: np.ndarray


def _totals(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each row, the sums over all instances but each one, and last over all. No sum is found by subtracting."""
    own = np.pad(np.add.reduceat(values, starts, axis=1, dtype=float), ((0, 0), (1, 1)))
    before, after = own.cumsum(axis=1), own[:, ::-1].cumsum(axis=1)[:, ::-1]
    return before[:, :-1] + np.pad(after[:, 2:], ((0, 0), (0, 1)))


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
        candidates = candidates[(excess[candidates] < least).any(axis=1)]
        reached = np.vstack([least, np.minimum(least, excess[candidates])])  # The first row adds nothing.
        is_lacking = np.isinf(reached)
        reached[is_lacking] = 0
        sums, lacking = _totals(reached, starts), _totals(is_lacking, starts) if is_lacking.any() else None
        following: dict[int, list[int]] = {}
        for which in left_out:
            own = sums[:, which]
            if lacking is not None:
                own = np.where(lacking[:, which] == lacking[:, which].min(), own, np.inf)
            if place := int((own <= own.min() * (1 + _SAME) + _SAME).argmax()):
                choices[which] = [*chosen, int(candidates[place - 1])]
                following.setdefault(choices[which][-1], []).append(which)
        if len(chosen) + 1 < size:
            branches += [_Branch([*chosen, row], alike, candidates) for row, alike in following.items()]
    return choices
