"""Cutting a case's trees down to the K cheapest, once chunks have each kept their own candidates.

Rows are rewritten before any tree goes, so a row's tree exists at every moment, and a cut-off attempt can be redone.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pew_kernels.problem import Network
from pew_kernels.trees import price
from sweep.plan.keep import choose
from sweep.store import columns
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress


def _renumbered(part: Part, old: np.ndarray, new: np.ndarray) -> Iterator[pa.Table]:
    for batch in part.row_batches():
        ids = columns.tree_ids(batch["tree_id"])
        ids = np.where(ids < 0, -1, new[np.searchsorted(old, ids).clip(max=len(old) - 1)])
        field = columns.RUNS.field("tree_id")
        column = columns.make_table(pa.schema([field]), len(ids), tree_id=ids)["tree_id"]
        yield pa.Table.from_batches([batch]).set_column(columns.RUNS.get_field_index("tree_id"), field, column)


def prune(progress: CaseProgress, network: Network) -> None:
    if progress.keep is None or progress.best is None:
        return
    finished = list(progress.finished_parts())
    stored = {part.label: part.read_trees() for part in finished if part.path("trees").exists()}
    ids, parents = (np.concatenate(arrays) for arrays in zip(*stored.values(), strict=True))
    costs = price(network, parents)
    places = choose(parents, costs, ids == progress.best.tree_id, progress.keep)
    new_ids = np.where(places < 0, -1, ids[places])
    survivors, changed = ids[new_ids == ids], ids[new_ids != ids]
    if not len(changed):
        return
    dearest = costs.max()
    for part in finished:
        if progress.least_cost(part) > dearest:
            continue
        if any(np.isin(columns.tree_ids(batch[0]), changed).any() for batch in part.row_batches(["tree_id"])):
            kept = int(np.isin(stored[part.label][0], survivors).sum()) if part.label in stored else 0
            part.write_rows(_renumbered(part, ids, new_ids), dataclasses.replace(part.summary(False), trees=kept))
    for part in finished:
        if part.label in stored:
            own_ids, own_parents = stored[part.label]
            if not (stays := np.isin(own_ids, survivors)).all():
                part.write_trees(own_ids[stays], own_parents[stays])
