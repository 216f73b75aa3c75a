"""The cheapest row of a whole stage. Of several, it is the one that a plain sweep would have met first."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sweep.machine.threads import in_order
from sweep.plan.layers import located_in
from sweep.store import columns
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, WholeProgress
from sweep.store.sealed import DamagedFileError


class Row(NamedTuple):
    cost: float
    parameters: dict[str, Any]
    tree_id: int
    """That of its tree, or where that is not kept, of the cheapest row whose tree is."""


class _Tie(NamedTuple):
    rank: tuple[int, ...]
    row: int
    """Within the part."""
    part: Part


def _first_tie(part: Part, stop: int, whole: WholeProgress, cost: float) -> _Tie:
    ties, done = [], 0
    for chunk, tables, _ in part.chunk_rows(stop, ["cost"]):
        is_tied = chunk.by_entry(columns.joined(table["cost"]) for table in tables) == cost
        if is_tied.any():
            digits, entries, rows = located_in(whole.stage, chunk)
            ranks = whole.stage.ranks_of(digits[:, is_tied[entries]])
            first = np.lexsort(ranks[::-1])[0]
            ties.append(_Tie(tuple(ranks[:, first].tolist()), done + int(rows[is_tied[entries]][first]), part))
        done += chunk.rows
    if not ties:
        raise DamagedFileError("its summary is not that of its rows")
    return min(ties)


def cheapest_row(progress: CaseProgress, whole: WholeProgress) -> Row | None:
    """None where every tree uses a missing link. Only a store that was extended or sharded has rows read for this."""
    if (best := whole.best) is None or best.cost == math.inf:
        return None
    parts = progress.parts_of(whole)
    if all(part.stage is whole.stage and part.has_whole_chunks(progress.stored(part).record.stop) for part in parts):
        return Row(best.cost, progress.parameters(best), best.tree_id)

    def first_tie(part: Part) -> _Tie:
        return part.steadily(lambda found: _first_tie(found, progress.stored(part).record.stop, whole, best.cost))

    tied = [part for part in parts if progress.stored(part).record.rank[:2] == best.rank[:2]]
    _, place, part = min(in_order(first_tie, tied))
    row = part.steadily(lambda found: found.row(place))
    tree_id = best.tree_id if row["tree_id"] is None else row["tree_id"]
    return Row(best.cost, {name: row[name] for name in whole.stage.rule.columns}, tree_id)


def cheapest_tree_id(progress: CaseProgress, rows: Iterable[Row | None] | None = None) -> int | None:
    """That of a case's cheapest feasible row. Among ties, the earliest whole stage wins.

    `rows` has each whole stage's cheapest, where the caller has found those already.
    """
    if (best := progress.best) is None or best.cost == math.inf:
        return None
    if progress.keep is not None:  # Its tree is kept for certain, and another of that cost need not be.
        return best.tree_id
    if rows is None:
        winners = (whole for whole in progress.wholes.values() if whole.best and whole.best.cost == best.cost)
        rows = (cheapest_row(progress, whole) for whole in winners)
    return next(row.tree_id for row in rows if row and row.cost == best.cost)
