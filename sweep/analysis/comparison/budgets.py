"""The exact expected cost of the cheapest of so many rows, drawn at random without repeats.

That cheapest row costs more than c if the draw misses every row up to c. So the rows are met by rising cost, until the
chance of missing them all no longer counts. They are read in passes, so that memory does not grow with them.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sweep.store.progress import CaseProgress, WholeProgress

_COSTS_A_PASS = 1 << 19
_FIRST_ROWS, _MOST_ROWS = 1 << 10, 1 << 17
"""Whose chances are multiplied in one step."""
_NEGLIGIBLE = 2.0**-56
"""A share of a cost that is lost in its rounding."""


class _Tally(NamedTuple):
    """Distinct costs, ascending, and how many rows have each."""

    costs: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, costs: np.ndarray) -> "_Tally":
        return cls(*np.unique(costs, return_counts=True))

    def merged(self, others: list["_Tally"]) -> "_Tally":
        """With only the cheapest costs that one pass holds."""
        costs, rows = map(np.concatenate, zip(self, *others, strict=True))
        order = costs.argsort(kind="stable")
        costs = costs[order]
        starts = np.flatnonzero(np.diff(costs, prepend=-np.inf))
        return _Tally(costs[starts][:_COSTS_A_PASS], np.add.reduceat(rows[order], starts)[:_COSTS_A_PASS])


class _Pass(NamedTuple):
    cheapest: _Tally
    dearest: float
    """Of all finite costs."""
    infinite_rows: int


def _read_pass(batches: Iterable[np.ndarray], above: float) -> _Pass:
    found, waiting = _Tally.of(np.zeros(0)), list[_Tally]()
    dearest, infinite_rows, below = 0.0, 0, math.inf
    for costs in batches:
        are_finite = costs < math.inf
        dearest = costs.max(where=are_finite, initial=dearest)
        infinite_rows += len(costs) - int(np.count_nonzero(are_finite))
        waiting.append(_Tally.of(costs[(above < costs) & (costs < below)]))
        if sum(len(each.costs) for each in waiting) > _COSTS_A_PASS // 2:
            found, waiting = found.merged(waiting), []
            if len(found.costs) == _COSTS_A_PASS:
                below = math.nextafter(found.costs[-1], math.inf)
    return _Pass(found.merged(waiting), dearest, infinite_rows)


class _Draw:
    """Of `budget` rows among `rows`, as far as those have been met by rising cost."""

    def __init__(self, rows: int, budget: int) -> None:
        self._rows, self._budget = rows, budget
        self._met, self._last_cost = 0, 0.0
        self._chance = 1.0
        """That the draw misses all rows so far."""
        self.expected = 0.0

    def is_settled(self, dearest: float) -> bool:
        return self._chance * (dearest - self._last_cost) <= _NEGLIGIBLE * self.expected

    def _miss_more(self, count: int) -> np.ndarray:
        """The chance of missing all rows so far, before each of so many more."""
        left = self._rows - self._met - np.arange(count, dtype=float)
        chances = np.cumprod(np.append(self._chance, np.maximum(0, left - self._budget) / left))
        self._met, self._chance = self._met + count, chances[-1]
        return chances[:-1]

    def meet(self, tally: _Tally, dearest: float) -> None:
        """Each rise to a next cost is paid with the chance of missing all cheaper rows."""
        ends = self._met + np.cumsum(tally.rows)
        firsts, rises = ends - tally.rows, np.diff(tally.costs, prepend=self._last_cost)
        step = _FIRST_ROWS
        while self._met < ends[-1] and not self.is_settled(dearest):
            start = self._met
            chances = self._miss_more(min(step, int(ends[-1]) - start))
            reached = slice(*firsts.searchsorted([start, self._met]))
            self.expected += float(rises[reached] @ chances[firsts[reached] - start])
            self._last_cost = tally.costs[reached.stop - 1]
            step = min(2 * step, _MOST_ROWS)


def expected_costs(case: CaseProgress, stage: WholeProgress, budgets: Iterable[int]) -> list[float]:
    """For each budget, of at most the stage's rows. Infinite where a draw may hold no feasible tree."""

    def batches() -> Iterator[np.ndarray]:
        for part in case.parts_of(stage):
            yield from part.costs()

    found, budgets = _read_pass(batches(), -math.inf), list(budgets)
    draws = {budget: _Draw(stage.rows, budget) for budget in budgets if budget > found.infinite_rows}
    while len(found.cheapest.costs):
        for draw in draws.values():
            draw.meet(found.cheapest, found.dearest)
        if all(draw.is_settled(found.dearest) for draw in draws.values()):
            break
        found = _read_pass(batches(), found.cheapest.costs[-1])
    return [draws[budget].expected if budget in draws else math.inf for budget in budgets]
