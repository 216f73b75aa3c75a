"""Cutting a case's trees down to the K cheapest, once chunks have each kept their own candidates.

Rows are rewritten before any tree goes, so a row's tree exists at every moment, and a cut-off attempt can be redone.
"""

import functools
from typing import Any

import numpy as np

from pew_kernels.trees import first_twins, price
from sweep.plan.keep import cheapest
from sweep.problem.network import View
from sweep.store import columns, parquet
from sweep.store.encoding import result_columns, tree_group
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress
from sweep.store.sealed import SealedWriter, open_parquet


def _renamed_groups(file: Any, old: np.ndarray, new: np.ndarray) -> dict[int, parquet.RowGroup]:
    """The new column of ids for each row group that names one of the ascending `old` ones. It is the last column."""
    renamed = {}
    for i in range(file.num_row_groups):
        known = file.metadata.row_group(i).column(file.metadata.num_columns - 1).statistics
        if known.has_min_max and ((known.min_raw <= old) & (old <= known.max_raw)).any():
            ids = columns.joined(file.read_row_group(i, ["tree_id"], use_threads=False)["tree_id"])
            if (changes := np.isin(ids, old)).any():
                ids[changes] = new[np.searchsorted(old, ids[changes])]
                renamed[i] = result_columns(np.ones(len(ids), np.int64), np.zeros(0), ids)
    return renamed


def _rename(progress: CaseProgress, part: Part, old: np.ndarray, new: np.ndarray, trees: int) -> None:
    """All other columns are copied as bytes."""
    storage, name, stored = part.storage, part.name("runs"), progress.stored(part)
    read = functools.partial(storage.read, name)
    with open_parquet(storage, name) as file, SealedWriter(storage, name, columns.runs(part.stage.rule)) as writer:
        if not (renamed := _renamed_groups(file, old, new)) and trees == stored.record.trees:
            return
        for i in range(file.num_row_groups):
            writer.add(parquet.with_last_column(file.metadata.row_group(i), read, renamed.get(i)))
        summary: dict[str, Any] = part.summary() | {"trees": trees}
        if place := summary.get("statistics"):
            summary["statistics"] = writer.attach(storage.read(name, *place))
        staged = writer.finish(summary)
    progress.add(
        part, stored._replace(record=stored.record._replace(trees=trees), rows_stamp=progress.folder.commit(staged))
    )


def _cut_trees(progress: CaseProgress, part: Part, ids: np.ndarray, parents: np.ndarray) -> None:
    stamp = None
    if len(ids):
        with SealedWriter(part.storage, part.name("trees"), columns.TREES) as writer:
            writer.add(tree_group(part.key, ids, parents))
            stamp = progress.folder.commit(writer.finish(part.summary("trees")))
    else:
        progress.folder.remove(part.name("trees"))
    progress.add(part, progress.stored(part)._replace(trees_stamp=stamp))


def prune(progress: CaseProgress, view: View) -> None:
    """Where one tree is kept, only its own chunk's rows name it, so that ties cannot make every part change."""
    if progress.keep is None or progress.best is None:
        return
    finished = list(progress.finished_parts())
    if not (stored := {part: part.read_trees() for part in finished if progress.stored(part).trees_stamp}):
        return
    ids, parents = (np.concatenate(arrays) for arrays in zip(*stored.values(), strict=True))
    costs, is_best = price(view.network, view.to_network(parents)), ids == progress.best.tree_id
    twins = first_twins(parents) if progress.keep > 1 else np.arange(len(ids))
    for best in np.flatnonzero(is_best):
        twins[twins == twins[best]] = best
    distinct = np.unique(twins)
    survivors = ids[distinct[cheapest(costs[distinct], is_best[distinct], progress.keep)]]
    new_ids = np.where(np.isin(ids[twins], survivors), ids[twins], -1)
    if not (changed := new_ids != ids).any():
        return
    for part in finished:
        if part in stored or (progress.keep > 1 and progress.stored(part).record.cost <= costs.max()):
            kept = int(np.isin(stored[part][0], survivors).sum()) if part in stored else 0
            _rename(progress, part, ids[changed], new_ids[changed], kept)
    for part, (own_ids, own_parents) in stored.items():
        if not (stays := np.isin(own_ids, survivors)).all():
            _cut_trees(progress, part, own_ids[stays], own_parents[stays])
