"""Points that are listed one by one, in place of every combination of values."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.plan.formula import DRAW
from sweep.plan.rule import Rule
from sweep.readers.points import Points

CRITERION = "criterion"
LAST_DRAW = 1 << 24
MOST_SETTINGS = 1_000_000


def criteria_column(points: Points, allowed: Collection[str]) -> np.ndarray:
    named = np.strings.lower(np.strings.strip(points.texts(CRITERION)))
    points.require(CRITERION, named, np.isin(named, list(allowed)), " or ".join(allowed))
    return named


def parameter_column(points: Points, rule: Rule, name: str) -> np.ndarray:
    values = points.numbers(name) + 0.0
    if name == DRAW:
        are_right = (values >= 0) & (values <= LAST_DRAW) & (values == np.floor(values))
        points.require(name, values, are_right, f"a whole number from 0 to {LAST_DRAW:,}")
    else:
        is_signed = rule.family.takes_negative_values
        are_right = np.isfinite(values) & (is_signed | (values >= 0))
        points.require(name, values, are_right, "a finite number" if is_signed else "a finite number of 0 or more")
    return values


def equally_long(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A single value stands for a whole column."""
    if len(lengths := {len(column) for column in columns.values()} - {1}) > 1:
        raise InputError(f"the columns differ in length: {listing(f'{k} has {len(v)}' for k, v in columns.items())}")
    count = next(iter(lengths), 1)
    return {name: column if len(column) == count else column.repeat(count) for name, column in columns.items()}


def listed_settings(
    points: Points, rule: Rule, criteria: tuple[str, ...], named: np.ndarray | None
) -> dict[str, tuple[Any, ...]]:
    """Distinct, and sorted by criterion and values. Unless each row's criterion is `named`, it serves all."""
    columns = {name: parameter_column(points, rule, name) for name in rule.setting_names}
    columns = equally_long(columns if named is None else {**columns, CRITERION: named})
    rows, named = np.column_stack([columns[name] for name in rule.setting_names]), columns.get(CRITERION)
    if not 0 < len(rows) <= MOST_SETTINGS:
        raise InputError(f"there are {len(rows):,} settings, and a sweep takes 1 to {MOST_SETTINGS:,}")
    points.note_the_rest()
    own = [rows if named is None else rows[named == name] for name in criteria]
    distinct = [np.unique(each, axis=0) for each in own]
    if not any(map(len, own)):
        raise InputError(f"no setting has the criterion {' or '.join(criteria)}")
    if named is not None and (others := len(rows) - sum(map(len, own))):
        notes.warning(f"{points.source}: leaving out {others:,} settings of another criterion")
    if any(len(each) < len(given) for each, given in zip(distinct, own, strict=True)):
        notes.warning(f"{points.source}: some settings stand more than once, and are swept once")
    values = dict(zip(rule.setting_names, map(tuple, np.vstack(distinct).T.tolist()), strict=True))
    return {CRITERION: tuple(np.repeat(criteria, list(map(len, distinct))).tolist()), **values}
