"""The report's tables as people read them. Programs get every row, under the columns' released names."""

from sweep.analysis.tables.records import Record
from sweep.plan.formula import DRAW
from sweep.plan.rule import Rule

_COST_COLUMNS = {"pew": "", "pew_plc": "-PLC", "pew_gap": " gap", "pew_plc_gap": "-PLC gap"}
"""They are named after PEW whatever the rule. Each has what follows a rule's own name in its heading."""
OWN_COLUMNS = "The columns `pew` and `pew_plc` hold this rule's cheapest unmoved row, and its cheapest of all."


def without_draws(table: str, records: list[Record]) -> list[Record]:
    """A draw's number means nothing across cases, and there are hundreds."""
    return [record for record in records if table != "effects" or record["parameter"] != DRAW]


def under_own_name(rule: Rule, records: list[Record]) -> list[Record]:
    """With the costs of another rule than PEW under a heading that no parameter can have."""
    if rule.family.published_name:
        return records
    headings = {column: f"best swept{ending}" for column, ending in _COST_COLUMNS.items()}
    return [{headings.get(column, column): value for column, value in record.items()} for record in records]


def for_readers(rule: Rule, table: str, records: list[Record]) -> list[Record]:
    return under_own_name(rule, without_draws(table, records))
