"""The report's tables."""

import itertools
import math
import operator
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import pyarrow as pa

from sweep.analysis.tables.best_known import References, load_references, reference_key
from sweep.analysis.tables.by_parameter import Swept, singles, weight_pairs
from sweep.analysis.tables.links import link_shares
from sweep.errors import notes
from sweep.machine.threads import in_order
from sweep.plan.rule import ANGLE, MOVER, RADIUS, Rule
from sweep.problem import checks
from sweep.problem.best_known import best_known, gap_percent
from sweep.showing.tables import settings
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress, build_seconds
from sweep.store.solutions import read_solutions
from sweep.store.ties import cheapest_row

Record = dict[str, Any]

_METHODS = ("esau_williams", "pew", "pew_plc", "solved")
_GAPS = [f"{method}_gap" for method in _METHODS]
_CASE = {"instance": pa.string(), "capacity": pa.int64(), "criterion": pa.string()}
WORK = {"constructions": pa.int64(), "build_seconds": pa.float64()}
_LINKS = {
    "instance": pa.string(),
    "capacity": pa.int64(),
    "vertex": pa.int64(),
    "other": pa.int64(),
    "share": pa.float64(),
}


def _floats(*names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, pa.float64())


def _shares(rule: Rule) -> list[str]:
    return [f"{name}_share" for name in rule.parameters[: rule.metrics]]


def work_columns(rule: Rule) -> dict[str, pa.DataType]:
    """A formula's parameter of the same name keeps its column."""
    return {name: kind for name, kind in WORK.items() if name not in rule.parameters}


def schemas(rule: Rule) -> dict[str, dict[str, pa.DataType]]:
    move = {MOVER: pa.int64(), "moving_id": pa.string(), **_floats(ANGLE, RADIUS)}
    return {
        "cases": {
            **_CASE,
            "rows": pa.int64(),
            "complete": pa.bool_(),
            **_floats(*_METHODS, "lower_bound", "best_known", *_GAPS, "improvement", *rule.parameters),
            **(move if rule.has_mover else {}),
            **({} if rule.family.published_name else {"formula": pa.string()}),
            **work_columns(rule),
        },
        "groups": {
            "group": pa.string(),
            "capacity": pa.int64(),
            "criterion": pa.string(),
            "cases": pa.int64(),
            **_floats(*_METHODS, *_GAPS, "improvement"),
        },
        "metrics": {"group": pa.string(), "criterion": pa.string(), "cases": pa.int64(), **_floats(*_shares(rule))},
        "parameters": {
            **_CASE,
            "parameter": pa.string(),
            "value": pa.float64(),
            "rows": pa.int64(),
            **_floats("best_cost", "mean_cost"),
        },
        "effects": {
            "criterion": pa.string(),
            "parameter": pa.string(),
            "value": pa.float64(),
            "cases": pa.int64(),
            **_floats("best_excess", "mean_excess"),
        },
        "importance": {**_CASE, "parameter": pa.string(), "other": pa.string(), "share": pa.float64()},
    }


_THREADS, _SMALL_VERTICES = 8, 2000
HEADINGS = {
    "cases": "Cases: costs, gaps to the best known value, and improvement on Esau-Williams",
    "groups": "Groups of cases: means",
    "metrics": "Metrics: how often each weight is not zero among the best trees",
    "effects": "Parameters: best and mean cost at each value, above the case's best and averaged over the cases",
    "parameters": "Parameters: best and mean cost at each value, for each case",
    "importance": "Importance: share of the unmoved rows' variance in cost, alone and for two weights together",
}
LINKS_HEADING = "Links: the share of each case's cheapest distinct trees that use them"


def _group_of(name: str) -> str:
    """The family that a name like te80-1 or cm50r3 belongs to."""
    return re.sub(r"(?<=.)([-_ ](seed)?|(?<=\d)r)\d+$", "", name)


def _case_records(folder: Folder, progress: CaseProgress, references: dict[tuple[str, int], float]) -> list[Record]:
    (name, capacity), baseline = progress.key, folder.manifest.baseline(progress.key)
    instance, solutions = folder.instance(name), list(read_solutions(folder, progress.key))
    rule = folder.manifest.rule
    shared = {
        "instance": name,
        "capacity": capacity,
        **({} if rule.family.published_name else {"formula": rule.formula}),
        "esau_williams": None if baseline == math.inf else baseline,
        "solved": min((row["cost"] for row in solutions), default=None),
        "lower_bound": max((row["lower_bound"] for row in solutions), default=None),
        "best_known": references.get(reference_key(name, capacity), best_known(instance, capacity)),
    }
    records = []
    for criterion in dict.fromkeys(criterion for criterion, _ in progress.wholes) or [None]:
        stages = [whole for whole in progress.wholes.values() if whole.stage.criterion == criterion]
        costs = [whole.best.cost if whole.best else math.inf for whole in stages]
        record: Record = {**dict.fromkeys(schemas(rule)["cases"]), **shared, "criterion": criterion}
        is_complete = progress.is_settled and all(whole.complete for whole in stages)
        record.update(rows=sum(whole.rows for whole in stages), complete=is_complete)
        work = {"constructions": sum(whole.constructions for whole in stages), "build_seconds": build_seconds(stages)}
        record.update({name: work[name] for name in work_columns(rule)})
        if winner := stages and cheapest_row(progress, stages[costs.index(min(costs))]):
            record.update(settings(winner.parameters), pew=costs[0] if costs[0] < math.inf else None)
            record.update({"moving_id": instance.ids[record[MOVER]]} if MOVER in record else {})
            record["pew_plc"] = winner.cost if len(stages) > 1 and stages[1].best else None
        record.update({f"{method}_gap": gap_percent(record[method], record["best_known"]) for method in _METHODS})
        best = winner.cost if winner else record["solved"]
        change = gap_percent(best, baseline)
        records.append({**record, "improvement": None if change is None else 0.0 - change})
    return records


def best_swept(record: Record) -> float | None:
    """The cheapest row of a record of `cases`."""
    return record["pew" if record["pew_plc"] is None else "pew_plc"]


def _mean(records: Iterable[Record], column: str) -> float | None:
    values = [record[column] for record in records if record[column] is not None]
    return statistics.fmean(values) if values else None


def averaged(records: list[Record], keys: tuple[str, ...], values: Iterable[str]) -> list[Record]:
    groups: dict[tuple[Any, ...], list[Record]] = defaultdict(list)
    for record in records:
        groups[tuple(record[key] for key in keys)].append(record)
    return [
        {**dict(zip(keys, key, strict=True)), "cases": len(own), **{name: _mean(own, name) for name in values}}
        for key, own in groups.items()
    ]


def _by_family_and_overall(records: list[Record], keys: tuple[str, ...], values: Iterable[str]) -> list[Record]:
    families = [{**record, "group": _group_of(record["instance"])} for record in records]
    overall = [{**record, "group": "all", "capacity": None} for record in records]
    return averaged(families, keys, values) + averaged(overall, keys, values)


class CaseReport:
    """One case's rows of each table. Only what is asked for is computed."""

    def __init__(
        self, folder: Folder, key: tuple[str, int], references: dict[tuple[str, int], float], pairs: bool
    ) -> None:
        self.progress, self.rule, self._with_pairs = CaseProgress(folder, key), folder.manifest.rule, pairs
        self._key, self.records = (
            {"instance": key[0], "capacity": key[1]},
            _case_records(folder, self.progress, references),
        )

    @cached_property
    def swept(self) -> Swept:
        return Swept(self.progress, singles(self.rule) + (weight_pairs(self.progress) if self._with_pairs else []))

    @property
    def winners(self) -> list[Record]:
        """The records of the criteria that have a feasible row."""
        return [record for record in self.records if best_swept(record) is not None]

    @property
    def winner(self) -> Record | None:
        """The record of the criterion with the cheapest row."""
        return min(self.winners, key=lambda record: best_swept(record) or 0, default=None)

    @property
    def marks(self) -> dict[str, float | None]:
        """Costs to compare the rows with."""
        first = self.records[0]
        return {"Esau–Williams": first["esau_williams"], "best known": first["best_known"], "solved": first["solved"]}

    @cached_property
    def importance(self) -> list[Record]:
        return [
            {**self._key, "criterion": name, **record}
            for name in self.swept.criteria
            for record in self.swept.importance(name)
        ]

    @property
    def metrics(self) -> list[Record]:
        """For each criterion, the share of the cheapest rows in which each weight is not zero.

        Each distinct choice of the weights counts once. Counting rows would favour zero weights, whose idle parameters
        repeat them many times over.
        """
        records = []
        for criterion in filter(self.swept.of, self.swept.criteria if self.rule.metrics else ()):
            shares = (100 * (self.swept.winning_weights(criterion) != 0).mean(axis=1)).tolist()
            records.append({**self._key, "criterion": criterion, **dict(zip(_shares(self.rule), shares, strict=True))})
        return records

    def links(self, top: int) -> list[Record]:
        found = link_shares(self.progress, top)
        if found.trees < top:
            name, capacity = self.progress.key
            notes.info(f"{name} at {capacity}: the shares are of all {found.trees:,} distinct stored trees")
        rows = zip(found.vertices.tolist(), found.others.tolist(), found.shares.tolist(), strict=True)
        return [dict(zip(_LINKS, (*self.progress.key, *row), strict=True)) for row in rows]

    @cached_property
    def parameters(self) -> list[Record]:
        records, names = [], schemas(self.rule)["parameters"]
        for criterion in self.swept.criteria:
            for name, pair in zip(self.rule.columns, singles(self.rule), strict=True):
                if cells := self.swept.cells(criterion, pair):
                    columns = (
                        cells.values[0].astype(float),
                        cells.rows.astype(int),
                        cells.least,
                        cells.sums / cells.rows,
                    )
                    for row in zip(*(column.tolist() for column in columns), strict=True):
                        records.append(dict(zip(names, (*self._key.values(), criterion, name, *row), strict=True)))
        return records


def _effect_records(parameters: list[Record]) -> list[Record]:
    """Each value's best and mean cost in percent above its case's best, averaged over the cases."""
    least: dict[tuple[Any, ...], float] = {}
    for record in parameters:
        key = tuple(record[name] for name in _CASE)
        least[key] = min(least.get(key, math.inf), record["best_cost"])
    relative = [
        {
            **record,
            "best_excess": gap_percent(record["best_cost"], least[tuple(record[name] for name in _CASE)]),
            "mean_excess": gap_percent(record["mean_cost"], least[tuple(record[name] for name in _CASE)]),
        }
        for record in parameters
        if record["parameter"] != MOVER  # A vertex's number means nothing across instances.
    ]
    return averaged(relative, ("criterion", "parameter", "value"), ("best_excess", "mean_excess"))


class Report:
    def __init__(
        self,
        folder: Folder,
        keys: list[tuple[str, int]],
        references: References,
        pairs: bool = True,
        top: int | None = None,
    ) -> None:
        """Without `pairs`, no table of two parameters is gathered, which only `importance` needs.

        With `top`, there is also the table `links`, which reads trees.
        """
        manifest = folder.manifest
        self.known, self.grid, self.rule = load_references(references, manifest.cases), manifest.grid, manifest.rule
        self._top = 0 if top is None else checks.whole_number(top, "the number of trees")
        self.schemas = schemas(self.rule) | ({"links": _LINKS} if self._top else {})
        self.headings = HEADINGS | {"links": LINKS_HEADING}
        if manifest.shard:
            notes.warning(f"{folder.path} is shard {manifest.shard}, and holds only its share of the grid")
        # Waiting for a bucket needs no core. A large instance needs memory.
        self._threads = (
            _THREADS if all(folder.manifest.network_size(name) <= _SMALL_VERTICES for name, _ in keys) else 1
        )

        def reports_of(own: list[tuple[str, int]]) -> list[CaseReport]:
            _loaded = folder.instance(own[0][0])  # It stays so while it is held.
            return [CaseReport(folder, key, self.known, pairs) for key in own]

        by_instance = [list(own) for _, own in itertools.groupby(keys, lambda key: key[0])]
        self.cases = self._gathered(reports_of, by_instance)
        for case in self.cases:
            case.progress.warn_of_damage()

    def _gathered(self, work: Callable[[Any], list[Any]], items: list[Any]) -> list[Any]:
        found = in_order(work, items, self._threads) if self._threads > 1 else map(work, items)
        return list(itertools.chain.from_iterable(found))

    def _of_all(self, table: str) -> list[Record]:
        return self._gathered(operator.attrgetter(table), self.cases)

    def records(self, table: str) -> list[Record]:
        if table == "groups":
            averages = *_METHODS, *_GAPS, "improvement"
            return _by_family_and_overall(self._of_all("records"), ("group", "capacity", "criterion"), averages)
        if table == "metrics":
            return _by_family_and_overall(self._of_all("metrics"), ("group", "criterion"), _shares(self.rule))
        if table == "links":
            return self._gathered(lambda case: case.links(self._top), self.cases)
        if table == "effects":
            return _effect_records(self._of_all("parameters"))
        return self._of_all("records" if table == "cases" else table)

    def note_estimates(self) -> None:
        rough = [
            case for case in self.cases if not all(case.swept.is_exact(each["criterion"]) for each in case.importance)
        ]
        if rough:
            which = f" in {len(rough)} of {len(self.cases)} cases" * (len(self.cases) > 1)
            notes.warning(f"The shares of importance are estimates{which}, since the rows are only a part of the grid")

    def tables(self) -> dict[str, pa.Table]:
        return {
            name: pa.Table.from_pylist(self.records(name), pa.schema(schema)) for name, schema in self.schemas.items()
        }
