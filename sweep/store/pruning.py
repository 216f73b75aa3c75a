"""Cutting a case's trees down to the K cheapest, once chunks have each kept their own candidates.

A part with candidates is *held* out of readers' sight, and published once it is settled which of its trees stay. So
only the parts of an earlier run are ever replaced. Trees appear before the rows that name them and go after those, so a
row's tree exists at every moment, and a cut-off attempt can be redone.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pew_kernels.trees import first_twins, price
from sweep.plan.keep import cheapest
from sweep.problem.network import View
from sweep.store import columns, parquet
from sweep.store.encoding import encode_trees, plain_ids, result_columns
from sweep.store.footer import groups_of
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress
from sweep.store.scan import Stored
from sweep.store.sealed import SealedWriter, open_parquet

_ENTRIES_A_GROUP = 1 << 24


def _ids_if_named(file: Any, place: int, wanted: np.ndarray) -> np.ndarray | None:
    """A row group's tree ids, provided that any of them is wanted."""
    ids = columns.joined(file.read_row_group(place, ["tree_id"], use_threads=False)["tree_id"])
    return ids if np.isin(ids, wanted).any() else None


def _holds_any(ascending: np.ndarray, least: Any, most: Any) -> Any:
    return ascending.searchsorted(least) < ascending.searchsorted(most, "right")


def _names_any(file: Any, wanted: np.ndarray) -> bool:
    last = file.metadata.num_columns - 1
    known = (file.metadata.row_group(place).column(last).statistics for place in range(file.num_row_groups))
    return any(
        own.has_min_max
        and _holds_any(wanted, own.min_raw, own.max_raw)
        and _ids_if_named(file, place, wanted) is not None
        for place, own in enumerate(known)
    )


def _renamed(
    file: Any, first: int, groups: parquet.RowGroups, old: np.ndarray, new: np.ndarray
) -> Iterator[parquet.RowGroups]:
    """A file's row groups from this one on, with new ids in place of the ascending `old` ones in their last column."""
    known, done = groups.last_columns, 0
    for place in np.flatnonzero((known["bound_bytes"] > 0) & _holds_any(old, known["least"], known["most"])).tolist():
        if (ids := _ids_if_named(file, first + place, old)) is not None:
            changes = np.isin(ids, old)
            ids[changes] = new[np.searchsorted(old, ids[changes])]
            renamed = result_columns(np.ones(len(ids), np.int64), np.zeros(0), ids)
            yield groups.between(done, place)
            yield parquet.with_last_column(groups.between(place, place + 1), renamed)
            done = place + 1
    yield groups.between(done, len(groups.rows))


def _publish_rows(progress: CaseProgress, part: Part, old: np.ndarray, new: np.ndarray, trees: int) -> Stored:
    """With new ids, and a new count of trees. All other columns are copied as bytes."""
    storage, name, stored, schema = (
        part.storage,
        part.name("runs"),
        progress.stored(part),
        columns.runs(part.stage.rule),
    )
    read = functools.partial(storage.read, name)
    with open_parquet(storage, name) as file, SealedWriter(storage, part.published.name("runs"), schema) as writer:
        if trees == stored.record.trees and not part.is_held and not _names_any(file, old):
            return stored
        summary: dict[str, Any] = part.summary() | {"trees": trees}
        if layout := summary.pop("layout", None):
            texts = part.key[0].encode(), b"", part.stage.criterion.encode()
            writer.add(_renamed(file, 0, groups_of(read(*layout), len(schema), texts, read), old, new))
        else:
            for place in range(file.num_row_groups):
                writer.add(_renamed(file, place, parquet.copied_group(file.metadata.row_group(place), read), old, new))
        if statistics := summary.get("statistics"):
            summary["statistics"] = writer.attach(read(*statistics))
        staged = writer.finish(summary)
    return Stored(stored.record._replace(trees=trees), progress.folder.commit(staged), stored.trees_stamp)


def _publish_trees(progress: CaseProgress, part: Part, ids: np.ndarray, parents: np.ndarray) -> str:
    starts = [*range(0, len(ids), max(1, _ENTRIES_A_GROUP // parents.shape[1])), len(ids)]
    with SealedWriter(part.storage, part.published.name("trees"), columns.TREES) as writer:
        writer.add(encode_trees(part.key, plain_ids(ids, starts), parents))
        return progress.folder.commit(writer.finish(part.summary("trees")))


def is_beaten(progress: CaseProgress, part: Part) -> bool:
    """Whether none of its trees can be among those that are kept."""
    record = progress.stored(part).record
    return record.cost > progress.threshold or (
        progress.keep == 1 and progress.best is not None and record.tree_id != progress.best.tree_id
    )


def release(progress: CaseProgress, part: Part) -> Stored:
    """Publish a held part of this run that is beaten."""
    ids = part.read_trees()[0]
    stored = _publish_rows(progress, part, ids, np.full(len(ids), -1), 0)
    progress.remove_files(part)
    return stored._replace(trees_stamp=None)


def _new_ids(progress: CaseProgress, view: View, ids: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, float]:
    """What each candidate goes by from now on, or -1, and the cost of the dearest."""
    assert progress.best and progress.keep
    costs, is_best = price(view.network, view.to_network(parents)), ids == progress.best.tree_id
    # Where one tree is kept, only its own chunk's rows name it, so that ties cannot make every part change.
    twins = first_twins(parents) if progress.keep > 1 else np.arange(len(ids))
    for best in np.flatnonzero(is_best):
        twins[twins == twins[best]] = best
    distinct = np.unique(twins)
    survivors = ids[distinct[cheapest(costs[distinct], is_best[distinct], progress.keep)]]
    return np.where(np.isin(ids[twins], survivors), ids[twins], -1), costs.max()


def prune(progress: CaseProgress, view: View) -> None:
    if progress.keep is None:
        return
    finished = list(progress.finished_parts())
    if not (candidates := {part: part.read_trees() for part in finished if progress.stored(part).trees_stamp}):
        return
    ids, parents = (np.concatenate(arrays) for arrays in zip(*candidates.values(), strict=True))
    new_ids, dearest = _new_ids(progress, view, ids, parents)
    if not (changed := new_ids != ids).any() and not any(part.is_held for part in candidates):
        return
    stays = {part: np.isin(own, ids[~changed]) for part, (own, _) in candidates.items()}

    def cut_trees(part: Part) -> str | None:
        return (
            _publish_trees(progress, part, *(each[stays[part]] for each in candidates[part]))
            if stays[part].any()
            else None
        )

    stamps = {part: cut_trees(part) for part in candidates if part.is_held}
    for part in finished:
        if part in candidates or (progress.keep > 1 and progress.stored(part).record.cost <= dearest):
            kept = int(stays[part].sum()) if part in stays else 0
            progress.add(part, _publish_rows(progress, part, ids[changed], new_ids[changed], kept))
    for part in (part for part in candidates if part.is_held or not stays[part].all()):
        stamp = stamps[part] if part.is_held else cut_trees(part)
        if stamp is None:
            progress.folder.remove(part.published.name("trees"))
        if part.is_held:
            progress.remove_files(part)
        progress.add(part, progress.stored(part)._replace(trees_stamp=stamp))
