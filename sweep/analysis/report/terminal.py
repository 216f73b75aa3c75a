"""The report for a terminal: about one screen, which says what won, what mattered and where to look next."""

import textwrap
from typing import Any

from sweep.analysis.report.advice import edges, finer_command
from sweep.analysis.report.headings import under_own_name
from sweep.analysis.tables.records import CaseReport, Record, Report, best_swept
from sweep.plan.grid import Grid, rule_of
from sweep.plan.rule import CUSTOM, MOVER, Rule
from sweep.showing.tables import as_terminal, number_text, printable

_WIDTH = 110
_PAIRS_SHOWN = 3
_MOST_IN_FULL = 3
_OTHER_TABLES = (
    "More: --table cases, groups, metrics, parameters, effects, importance or links; --format html --out FILE for a "
    "page with pictures."
)


def rule_line(grid: Grid | None, form: str = "{}") -> str:
    """What was swept, unless it is the paper's method as it stands. `form` wraps the formula."""
    if grid is None:
        return ""
    rule, spanned = rule_of(grid), ", spanned" * grid.span
    if published := rule.family.published_name:
        return f"Rule: {published}{spanned}" * grid.span
    partners = f", {grid.partners} partners" * (grid.partners > 1)
    name = "Rule" if rule.criterion == CUSTOM else f"Rule {rule.criterion}"
    return f"{name} ({rule.score.scheme}{partners}{spanned}): {form.format(rule.formula)}"


def method_name(rule: Rule, moved: bool) -> str:
    return (rule.family.published_name or rule.score.scheme) + "-PLC" * moved


def title(case: CaseReport) -> str:
    progress, first = case.progress, case.records[0]
    rows = f"{progress.rows:,} rows" if progress.complete else f"{progress.rows:,} of {progress.points:,} rows so far"
    return f"{printable(first['instance'])}, capacity {first['capacity']}" + f": {rows}" * bool(progress.stages)


def costs(case: CaseReport) -> list[Record]:
    """The methods, the cheapest first."""
    first = case.records[0]
    lines = [
        {"method": label, "criterion": record["criterion"], "cost": record[method], "gap": record[f"{method}_gap"]}
        for record in case.records
        for label, method in ((method_name(case.rule, False), "pew"), (method_name(case.rule, True), "pew_plc"))
    ]
    for label, method in (
        ("Esau-Williams", "esau_williams"),
        ("solved", "solved"),
        ("best known", "best_known"),
        ("lower bound", "lower_bound"),
    ):
        lines.append({"method": label, "criterion": None, "cost": first[method], "gap": first.get(f"{method}_gap")})
    return sorted((line for line in lines if line["cost"] is not None), key=lambda line: line["cost"])


def winners(case: CaseReport) -> list[Record]:
    return [
        {name: record["moving_id" if name == MOVER else name] for name in ("criterion", *case.rule.columns)}
        for record in case.winners
        if case.rule.columns
    ]


def ranking(case: CaseReport) -> list[Record]:
    return ranked_shares(case.importance, case.winner["criterion"] if case.winner else None)


def ranked_shares(importance: list[Record], criterion: str | None) -> list[Record]:
    """Each parameter that varies and the strongest pairs, by their share under this criterion, or else the first."""
    shares: dict[tuple[str, Any], Record] = {}
    for record in importance:
        name = " with ".join(filter(None, (record["parameter"], record["other"])))
        shares.setdefault((record["parameter"], record["other"]), {"parameter": name})[
            f"{record['criterion']} share"
        ] = record["share"]
    columns = list(dict.fromkeys(f"{record['criterion']} share" for record in importance))
    leading = f"{criterion} share"
    leading = leading if leading in columns or not columns else columns[0]
    ranked = sorted(shares.items(), key=lambda item: -item[1].get(leading, 0))
    ranked = [(key, line) for key, line in ranked if any(line.get(column) for column in columns)]
    pairs = [line for (_, other), line in ranked if other][:_PAIRS_SHOWN]
    return [dict.fromkeys(["parameter", *columns]) | line for (_, other), line in ranked if not other or line in pairs]


def importance_heading(case: CaseReport) -> str:
    exact = all(map(case.swept.is_exact, {record["criterion"] for record in case.importance}))
    return "What matters: share of the unmoved rows' variance in cost" + " (estimates, from part of the grid)" * (
        not exact
    )


def advice(case: CaseReport) -> list[str]:
    """Sentences, and last of all a command."""
    if not (winner := case.winner):
        return []
    lines, improvement = [], winner["improvement"]
    if improvement is not None and improvement < 0 and winner["solved"] is None:
        lines.append(f"The best row costs {-improvement:.2g}% more than Esau-Williams: try `pew-sweep solve`.")
    if found := edges(case.swept, winner["criterion"]):
        at = ", ".join(f"{name} = {number_text(value)}" for name, value in found.items())
        lines.append(f"The cheapest rows lie on the edge of the grid at {at}, so cheaper ones may lie beyond.")
    return [
        *lines,
        "For a finer grid around the best row:",
        printable(finer_command(case.swept, winner["criterion"], winner)),
    ]


def _case_text(case: CaseReport) -> str:
    sections = [f"{title(case)}\n{as_terminal(costs(case))}"]
    for heading, records in ("Winning parameters", winners(case)), (importance_heading(case), ranking(case)):
        if records:
            sections.append(f"{heading}\n{as_terminal(records)}")
    if lines := advice(case):
        sections.append("".join(f"{textwrap.fill(line, _WIDTH)}\n" for line in lines[:-1]) + f"  {lines[-1]}\n")
    return "\n".join(sections)


def brief(case: CaseReport) -> Record:
    """A case in one line."""
    record, ranked = case.winner or case.records[0], ranking(case)
    return {
        **{name: record[name] for name in ("instance", "capacity")},
        "complete": None if case.progress.complete else False,
        "best swept": best_swept(record),
        "criterion": record["criterion"],
        **{name: record[name] for name in ("esau_williams", "solved", "best_known")},
        "matters most": ", ".join(line["parameter"] for line in ranked[:3]) or None,
    }


def overview(report: Report) -> str:
    line = rule_line(report.grid)
    return f"{line}\n\n" * bool(line) + _cases_text(report)


def _cases_text(report: Report) -> str:
    if len(report.cases) <= _MOST_IN_FULL:
        return "\n".join([*map(_case_text, report.cases), textwrap.fill(_OTHER_TABLES, _WIDTH) + "\n"])
    overall = [record for record in report.records("groups") if record["group"] == "all"]
    means = [{name: value for name, value in record.items() if name not in ("group", "capacity")} for record in overall]
    means_text = as_terminal(under_own_name(report.rule, means))
    more = textwrap.fill(f"--instance and --capacity show one case in full. {_OTHER_TABLES}", _WIDTH)
    return f"{as_terminal(list(map(brief, report.cases)))}\nMeans over all cases\n{means_text}\n{more}\n"
