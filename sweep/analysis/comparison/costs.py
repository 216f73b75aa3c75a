"""What each method costs on each case, by one of three measures, and what its gaps are measured against."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweep.analysis.comparison.budgets import expected_costs
from sweep.analysis.comparison.methods import Field, Method
from sweep.analysis.tables.best_known import Costs, reference_key
from sweep.analysis.tuning.costs import setting_count
from sweep.analysis.tuning.tuned import Tuned
from sweep.errors import InputError
from sweep.machine.threads import in_order
from sweep.plan.shards import Key
from sweep.problem import checks
from sweep.store.catalogue import stored_best_known
from sweep.store.progress import WholeProgress
from sweep.store.solutions import read_solutions


class Measure(NamedTuple):
    """With neither a budget nor a size, a method's cost is that of its cheapest row."""

    budget: int | None
    size: int | None

    @classmethod
    def checked(cls, budget: int | None, size: int | None) -> "Measure":
        if budget is not None and size is not None:
            raise InputError("give --budget or --size, not both")
        return cls(
            None if budget is None else checks.whole_number(budget, "the budget"),
            None if size is None else checks.whole_number(size, "the number of settings"),
        )

    def __str__(self) -> str:
        if self.budget:
            return f"the expected best of {self.budget:,} random row{'s' * (self.budget > 1)}"
        if self.size:
            return f"the best of {self.size:,} setting{'s' * (self.size > 1)} tuned on the other instances"
        return "the cheapest row"

    def costs(self, method: Method, keys: list[Key]) -> list[float]:
        if self.budget:
            return costs_by_budget(method, keys, [self.budget])[0].tolist()
        if self.size:
            return _held_out_costs(method, keys, self.size)
        return [_cheapest(method.stages(key)) for key in keys]

    def rows(self, method: Method, key: Key) -> int:
        """How many a method's cost on a case is the best of, at most."""
        if self.budget:
            return self.budget
        if self.size:
            stage = method.unmoved(key).stage
            settings = setting_count(stage)
            return min(method.unmoved(key).rows, min(self.size, settings) * (stage.whole_grid // settings))
        return sum(whole.rows for whole in method.stages(key))

    def require_enough(self, field: Field) -> None:
        if self.size and len(dict(field.keys)) < 2:
            raise InputError("--size tunes on the other instances, and these cases are all of one")
        rows = {(method, key): method.unmoved(key).rows for method in field.methods for key in field.keys}
        (method, (name, capacity)), fewest = min(rows.items(), key=lambda item: item[1])
        if self.budget and fewest < self.budget:
            raise InputError(
                f"{method.name} has only {fewest:,} unmoved rows of {name} at capacity {capacity}, fewer than the "
                f"budget of {self.budget:,}. Lower the budget, or give the store more rows with `run --extend`"
            )


def _cheapest(stages: Iterable[WholeProgress]) -> float:
    return min((whole.best.cost for whole in stages if whole.best), default=math.inf)


def costs_by_budget(method: Method, keys: list[Key], budgets: list[int]) -> np.ndarray:
    """A row for each budget, and a column for each case."""
    found = in_order(lambda key: expected_costs(method.cases[key], method.unmoved(key), budgets), keys)
    return np.array(list(found)).T


def _held_out_costs(method: Method, keys: list[Key], size: int) -> list[float]:
    feasible = [key for key in keys if _cheapest([method.unmoved(key)]) < math.inf]
    costs = {}
    if len(dict(feasible)) > 1:
        tuned = Tuned(method.folder, feasible, method.criterion, size)
        costs = dict(zip(tuned.keys, tuned.least_held_out.tolist(), strict=True))
    return [costs.get(key, math.inf) for key in keys]


def baseline_cost(field: Field, key: Key) -> float:
    """That of Esau and Williams. A store records it before a case's first row."""
    known = (folder.manifest.baseline(key) for folder in field.folders)
    return min((cost for cost in known if cost is not None), default=math.inf)


def known_cost(field: Field, key: Key, given: Costs) -> float | None:
    """The user's best known cost of a case, or else the built-in one."""
    cost = given.get(reference_key(*key))
    return stored_best_known(field.folders[0], key) if cost is None else cost


def cheapest_stored(field: Field, key: Key) -> float:
    """The cost of a case's cheapest tree in any store: swept, solved, or that of Esau and Williams."""
    swept = (_cheapest(method.stages(key)) for method in field.methods)
    solved = (row["cost"] for folder in field.folders for row in read_solutions(folder, key))
    return min(baseline_cost(field, key), *swept, *solved)
