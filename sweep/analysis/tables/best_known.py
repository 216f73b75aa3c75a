"""A user's own table of best known costs."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.readers.points import opened_points
from sweep.readers.request import bare_name

References = str | os.PathLike[str] | Mapping[tuple[str, int], float] | Any
"""A path, a mapping from cases to costs, a table in memory, or None."""
Costs = dict[tuple[str, int], float]
_COLUMNS = ("instance", "capacity", "cost")


def reference_key(name: str, capacity: int) -> tuple[str, int]:
    return bare_name(name).casefold(), capacity


def _from_table(given: Any) -> Costs:
    with opened_points(given, "best_known", _COLUMNS, are_small=False) as table:
        names, capacities, costs = table.texts("instance"), table.numbers("capacity"), table.numbers("cost")
        table.require("instance", names, names != "", "a name")
        table.require(
            "capacity", capacities, np.isfinite(capacities) & (capacities == np.floor(capacities)), "a whole number"
        )
        table.require("cost", costs, (costs >= 0) & (costs < np.inf), "a finite number of 0 or more")
        table.note_the_rest()
        found: Costs = {}
        for row, (name, capacity, cost) in enumerate(zip(names.tolist(), capacities, costs.tolist(), strict=True)):
            if found.setdefault((name, int(capacity)), cost) != cost:
                raise InputError(f"{table.place(row)}: this case stands twice, with different costs")
    return found


def load_references(references: References, cases: Iterable[tuple[str, int]]) -> Costs:
    """By `reference_key`. A note names those that are of none of a store's `cases`."""
    if references is None:
        return {}
    if isinstance(references, Mapping) and all(isinstance(key, tuple) for key in references):
        given = {key: float(cost) for key, cost in references.items() if cost is not np.ma.masked}
    else:
        given = _from_table(references)
    present = {reference_key(*key) for key in cases}
    if unmatched := [f"{name} at capacity {q}" for name, q in given if reference_key(name, q) not in present]:
        source = references if isinstance(references, str | os.PathLike) else "best_known"
        notes.warning(f"{source}: the store has no case {listing(unmatched, most=5)}")
    return {reference_key(*key): cost for key, cost in given.items()}
