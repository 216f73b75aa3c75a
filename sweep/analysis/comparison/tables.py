"""A comparison's figures, and its tables."""

import itertools
import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pyarrow as pa

from sweep.analysis.comparison import significance
from sweep.analysis.comparison.costs import Measure, baseline_cost, cheapest_stored, known_cost
from sweep.analysis.comparison.methods import BASELINE, Field, Method, open_stores
from sweep.analysis.tables.best_known import References, load_references
from sweep.analysis.tables.records import WORK, Record
from sweep.errors import listing, notes
from sweep.plan.shards import Key
from sweep.problem.best_known import SUMMING_ERROR
from sweep.problem.case import Capacities
from sweep.store.location import Location
from sweep.store.progress import build_seconds

SCHEMAS = {
    "gaps": {
        **dict.fromkeys(("method", "instance"), pa.string()),
        **dict.fromkeys(("capacity", "terminals"), pa.int64()),
        **dict.fromkeys(("cost", "gap"), pa.float64()),
        **WORK,
    },
    "methods": {
        **dict.fromkeys(("method", "rule"), pa.string()),
        "cases": pa.int64(),
        **dict.fromkeys(("mean_gap", "mean_rank"), pa.float64()),
        **WORK,
    },
    "pairs": {
        **dict.fromkeys(("method", "other"), pa.string()),
        **dict.fromkeys(("wins", "ties", "losses"), pa.int64()),
        "p_value": pa.float64(),
    },
}
HEADINGS = {
    "methods": "Methods: means over the cases, and the work that their stores took",
    "pairs": "Pairs: the cases won, tied and lost, and the corrected p-value",
    "gaps": "Gaps: each method on each case",
}
_ROUGH_COLUMNS = ("mean_rank", "build_seconds", "p_value")
_BASELINE_RULE = "merge c(i,j) - c(0,g)"


def percent_above(costs: np.ndarray, references: np.ndarray) -> np.ndarray:
    """An infinite cost is infinitely far above any reference."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.where(costs == references, 0, 100 * (costs - references) / references)
    return np.where(costs == math.inf, math.inf, gaps)


def _with_near_ties_equal(costs: np.ndarray) -> np.ndarray:
    """In each column, costs that differ only by the order of their sums become the least of them."""
    order = costs.argsort(axis=0, kind="stable")
    rising, equalled = np.take_along_axis(costs, order, axis=0), np.empty_like(costs)
    for cheaper, own in itertools.pairwise(rising):
        np.copyto(own, cheaper, where=own <= cheaper * (1 + SUMMING_ERROR))
    np.put_along_axis(equalled, order, rising, axis=0)
    return equalled


def _work(method: Method, key: Key) -> Record:
    stages = method.stages(key)
    return {"constructions": sum(whole.constructions for whole in stages), "build_seconds": build_seconds(stages)}


def _total(records: list[Record], name: str) -> float | None:
    values = [record[name] for record in records]
    return None if None in values else sum(values)


class Comparison:
    """Its arrays have a row for each of `names`, with Esau-Williams last, and a column for each of `keys`."""

    def __init__(self, field: Field, measure: Measure, references: References) -> None:
        measure.require_enough(field)
        self.field, self.measure, self.keys = field, measure, field.keys
        self.names = [*(method.name for method in field.methods), BASELINE]
        self.terminals = np.array([field.folders[0].manifest.network_size(name) - 1 for name, _ in self.keys])
        given = load_references(references, (key for folder in field.folders for key in folder.manifest.cases))
        known = {key: known_cost(field, key, given) for key in self.keys}
        self.known_count = sum(cost is not None for cost in known.values())
        """How many cases have a best known cost."""
        self.references = np.array(
            [cheapest_stored(field, key) if cost is None else cost for key, cost in known.items()]
        )
        swept = [measure.costs(method, self.keys) for method in field.methods]
        self.costs = np.array([*swept, [baseline_cost(field, key) for key in self.keys]], float)
        self.gaps = percent_above(self.costs, self.references)
        self.tied_costs = _with_near_ties_equal(self.costs)
        """For ranks, wins and tests."""

    @property
    def instances(self) -> list[str]:
        return list(dict(self.keys))

    @cached_property
    def duels(self) -> list[significance.Duel]:
        """On each instance's mean gap, since its capacities are not independent."""
        gaps = percent_above(self.tied_costs, self.references)
        owners = np.array([name for name, _ in self.keys], object)
        return significance.duels(np.column_stack([gaps[:, owners == name].mean(axis=1) for name in self.instances]))

    def cautions(self) -> list[str]:
        """Sentences on what makes the comparison unfair or inconclusive."""
        found, methods = [], self.field.methods
        rows = np.array([[self.measure.rows(method, key) for key in self.keys] for method in methods])
        if (rows != rows[0]).any():
            means = (f"{method.name} {own.mean():,.0f}" for method, own in zip(methods, rows, strict=True))
            found.append(
                f"The methods had unequal numbers of rows, which favours those with more. For an average case: "
                f"{listing(means, most=6)}. --budget N gives each the same."
            )
        count, needed = len(self.instances), significance.fewest_instances(len(self.names))
        if count < needed:
            found.append(
                f"There are too few instances for a test: with {count}, no difference can be told from chance. "
                f"For {len(self.names)} methods that takes {needed} or more."
            )
        return found

    @cached_property
    def _gap_records(self) -> list[list[Record]]:
        """For each method."""
        baseline_work = [{"constructions": 1, "build_seconds": None}] * len(self.keys)
        works = [*([_work(method, key) for key in self.keys] for method in self.field.methods), baseline_work]
        cases = [
            {"instance": name, "capacity": capacity, "terminals": terminals}
            for (name, capacity), terminals in zip(self.keys, self.terminals.tolist(), strict=True)
        ]
        return [
            [
                {"method": name, **case, "cost": cost, "gap": gap, **work}
                for case, cost, gap, work in zip(cases, *own, strict=True)
            ]
            for name, *own in zip(self.names, self.costs.tolist(), self.gaps.tolist(), works, strict=True)
        ]

    def _method_records(self) -> list[Record]:
        rules = [*(method.rule for method in self.field.methods), _BASELINE_RULE]
        gaps, ranks = self.gaps.mean(axis=1), significance.shared_ranks(self.tied_costs).mean(axis=1)
        return [
            {"method": name, "rule": rule, "cases": len(self.keys), "mean_gap": gap, "mean_rank": rank}
            | {column: _total(records, column) for column in WORK}
            for name, rule, gap, rank, records in zip(
                self.names, rules, gaps.tolist(), ranks.tolist(), self._gap_records, strict=True
            )
        ]

    def _pair_records(self) -> list[Record]:
        p_values = {frozenset((duel.leader, duel.other)): duel.p_value for duel in self.duels}
        records = []
        for one, other in itertools.permutations(range(len(self.names)), 2):
            own, theirs = self.tied_costs[one], self.tied_costs[other]
            outcomes = {"wins": own < theirs, "ties": own == theirs, "losses": own > theirs}
            counts = {name: int(cases.sum()) for name, cases in outcomes.items()}
            p_value = p_values[frozenset((one, other))]
            records.append({"method": self.names[one], "other": self.names[other], **counts, "p_value": p_value})
        return records

    def records(self, table: str) -> list[Record]:
        if table == "gaps":
            return list(itertools.chain.from_iterable(self._gap_records))
        return self._method_records() if table == "methods" else self._pair_records()

    def rounded(self, table: str) -> list[Record]:
        """For people to read."""
        return [
            record | {name: float(f"{record[name]:.3g}") for name in _ROUGH_COLUMNS if record.get(name)}
            for record in self.records(table)
        ]


def comparison_of(
    stores: Location | Iterable[Location],
    budget: int | None,
    size: int | None,
    instance: str | Iterable[str] | None,
    capacity: Capacities,
    best_known: References,
) -> Comparison:
    """Its cautions are given as notes."""
    measure = Measure.checked(budget, size)
    comparison = Comparison(Field(open_stores(stores), instance, capacity), measure, best_known)
    for caution in comparison.cautions():
        notes.warning(caution)
    return comparison


def compare(
    stores: Location | Iterable[Location],
    budget: int | None = None,
    size: int | None = None,
    *,
    instance: str | Iterable[str] | None = None,
    capacity: Capacities = None,
    best_known: References = None,
) -> dict[str, pa.Table]:
    """The tables "gaps", "methods" and "pairs", for each store's criteria and Esau-Williams on the cases that all have.

    A method's cost on a case is that of its cheapest row. With `budget`, it is the expected cost of the cheapest of so
    many unmoved rows, drawn at random. With `size`, it is that of the cheapest unmoved row among so many settings,
    which `Store.tune` chooses on the other instances. The keywords are those of `Store.report`.
    """
    comparison = comparison_of(stores, budget, size, instance, capacity, best_known)
    return {name: pa.Table.from_pylist(comparison.records(name), pa.schema(kinds)) for name, kinds in SCHEMAS.items()}
