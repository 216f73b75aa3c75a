"""The report's tables."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from sweep.analysis.references import References, load_references, reference_key
from sweep.analysis.rows import Rows, open_rows
from sweep.plan.grid import CRITERIA, PARAMETERS, WEIGHTS
from sweep.problem.best_known import best_known, gap_percent
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.solutions import read_solutions

Record = dict[str, Any]

_METHODS = ("esau_williams", "pew", "pew_plc", "solved")
_METRICS = WEIGHTS[:6]
_SHARES = [f"{name}_share" for name in _METRICS]
_GAPS = [f"{method}_gap" for method in _METHODS]
_CASE = {"instance": pa.string(), "capacity": pa.int64(), "criterion": pa.string()}


def _floats(*names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, pa.float64())


SCHEMAS = {
    "cases": {
        **_CASE,
        "rows": pa.int64(),
        "complete": pa.bool_(),
        **_floats(*_METHODS, "lower_bound", "best_known", *_GAPS, "improvement", *WEIGHTS),
        "moving_vertex": pa.int64(),
        "moving_id": pa.string(),
        **_floats("plc_angle", "plc_radius"),
    },
    "groups": {
        "group": pa.string(),
        "capacity": pa.int64(),
        "criterion": pa.string(),
        "cases": pa.int64(),
        **_floats(*_METHODS, *_GAPS, "improvement"),
    },
    "metrics": {"group": pa.string(), "criterion": pa.string(), "cases": pa.int64(), **_floats(*_SHARES)},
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
}


def _group_of(name: str) -> str:
    """The family that a name like te80-1 or cm50r3 belongs to."""
    return re.sub(r"(?<=.)([-_ ](seed)?|(?<=\d)r)\d+$", "", name)


def _case_records(folder: Folder, progress: CaseProgress, references: dict[tuple[str, int], float]) -> list[Record]:
    (name, capacity), baseline = progress.key, folder.cases[progress.key]["esau_williams"]
    instance, solutions = folder.instance(name), list(read_solutions(folder, progress.key))
    shared = {
        "instance": name,
        "capacity": capacity,
        "esau_williams": baseline,
        "solved": min((row["cost"] for row in solutions), default=None),
        "lower_bound": max((row["lower_bound"] for row in solutions), default=None),
        "best_known": references.get(reference_key(name, capacity), best_known(instance, capacity)),
    }
    records = []
    for criterion in dict.fromkeys(stage.stage.criterion for stage in progress.stages.values()) or [None]:
        stages = [stage for stage in progress.stages.values() if stage.stage.criterion == criterion]
        found = [stage.best for stage in stages if stage.best]
        record: Record = {**shared, "criterion": criterion, "pew": None, "pew_plc": None}
        record.update(rows=sum(stage.rows for stage in stages), complete=all(stage.complete for stage in stages))
        if found:
            winner = min(found, key=lambda summary: summary.cost)
            record.update(winner.parameters, moving_id=instance.ids[winner.parameters["moving_vertex"]])
            record["pew"] = stages[0].best.cost if stages[0].best else None
            record["pew_plc"] = winner.cost if len(stages) > 1 and stages[1].best else None
        record.update({f"{method}_gap": gap_percent(record[method], record["best_known"]) for method in _METHODS})
        best = min(summary.cost for summary in found) if found else record["solved"]
        change = gap_percent(best, baseline)
        records.append({**record, "improvement": None if change is None else 0.0 - change})
    return records


def _mean(records: Iterable[Record], column: str) -> float | None:
    values = [record[column] for record in records if record[column] is not None]
    return statistics.fmean(values) if values else None


def _averaged(records: list[Record], keys: tuple[str, ...], values: Iterable[str]) -> list[Record]:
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
    return _averaged(families, keys, values) + _averaged(overall, keys, values)


def _metric_records(rows: Rows, progress: CaseProgress) -> list[Record]:
    """For each criterion, the share of the cheapest rows in which each weight is not zero.

    Each distinct choice of b1..b6 counts once. Counting rows would favour zero weights, whose idle parameters repeat
    them many times over.
    """
    records = []
    for criterion in CRITERIA:
        parts = [part for part in progress.finished_parts() if part.stage.criterion == criterion]
        costs = [progress.least_cost(part) for part in parts]
        if not costs:
            continue
        least = min(costs)
        files = [str(part.path("runs")) for part, cost in zip(parts, costs, strict=True) if cost == least]
        shares = ", ".join(f"100 * avg(({name} > 0)::INT)" for name in _METRICS)
        sql = f"SELECT {shares} FROM (SELECT DISTINCT {', '.join(_METRICS)} FROM runs WHERE cost = $least)"
        found = dict(zip(_SHARES, rows.query(sql, files, least=least).fetchone(), strict=True))
        records.append({"instance": progress.key[0], "criterion": criterion, **found})
    return records


def _parameter_records(rows: Rows, progress: CaseProgress) -> list[Record]:
    records: list[Record] = []
    for criterion in CRITERIA:
        files = [str(part.path("runs")) for part in progress.finished_parts() if part.stage.criterion == criterion]
        if not files:
            continue
        # Two small groupings, summed up afterwards, are several times faster than one for each parameter.
        for names in PARAMETERS[:8], PARAMETERS[8:]:
            sums = "count(*) AS n, min(cost) AS least, sum(cost) AS total"
            doubles = ", ".join(f"{name}::DOUBLE AS {name}" for name in names)
            sql = f"""
                , cells AS (SELECT {", ".join(names)}, {sums} FROM runs GROUP BY ALL)
                SELECT parameter, value, sum(n)::BIGINT, min(least), sum(total) / sum(n)
                FROM (UNPIVOT cells ON {doubles} INTO NAME parameter VALUE value) GROUP BY ALL"""
            found = sorted(rows.query(sql, files).fetchall(), key=lambda row: (PARAMETERS.index(row[0]), row[1]))
            records += [
                dict(zip(SCHEMAS["parameters"], (*progress.key, criterion, *row), strict=True)) for row in found
            ]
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
        if record["parameter"] != "moving_vertex"  # A vertex's number means nothing across instances.
    ]
    return _averaged(relative, ("criterion", "parameter", "value"), ("best_excess", "mean_excess"))


def make_report(
    folder: Folder, keys: list[tuple[str, int]], references: References, tables: Iterable[str] = tuple(SCHEMAS)
) -> dict[str, pa.Table]:
    known, wanted = load_references(references), list(tables)
    found: dict[str, list[Record]] = defaultdict(list)
    with open_rows() as rows:
        for key in keys:
            progress = CaseProgress(folder, key)
            progress.warn_of_damage()
            found["cases"] += _case_records(folder, progress, known)
            if "metrics" in wanted:
                found["metrics"] += _metric_records(rows, progress)
            if "parameters" in wanted or "effects" in wanted:
                found["parameters"] += _parameter_records(rows, progress)
    averages = *_METHODS, *_GAPS, "improvement"
    found["groups"] = _by_family_and_overall(found["cases"], ("group", "capacity", "criterion"), averages)
    found["metrics"] = _by_family_and_overall(found["metrics"], ("group", "criterion"), _SHARES)
    found["effects"] = _effect_records(found["parameters"])
    return {name: pa.Table.from_pylist(found[name], pa.schema(SCHEMAS[name])) for name in wanted}
