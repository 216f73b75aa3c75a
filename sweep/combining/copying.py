"""Copying one case's files into the combined store. Their checksums are checked on the way, and no row is decoded."""

from collections import Counter
from dataclasses import replace

from sweep.combining.choice import Offer, widest_cover
from sweep.errors import notes
from sweep.machine.threads import in_order
from sweep.plan.shards import Key
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.scan import Stored
from sweep.store.sealed import DamagedFileError, copy_sealed
from sweep.store.solutions import solution_files

_THREADS = 8
"""Most of a small file's time is spent waiting for the disk or the bucket."""


def _offers(source: CaseProgress) -> list[Offer]:
    """Without the moved rows that may be of the wrong vertex."""
    open_criteria = source.folder.manifest.earlier_movers(source.key)
    parts = (
        part for part in source.finished_parts() if not (part.stage.moved and part.stage.criterion in open_criteria)
    )
    return [Offer(source, part) for part in parts]


def _copy(offer: Offer, target: CaseProgress) -> Stored | None:
    """None for a damaged part."""
    (source, part), folder = offer, target.folder
    stored, layer = source.stored(part), part.stage.piece.layer
    # Grids that differ only in how their formula is spaced have other digests.
    digests = source.folder.manifest.origin(part.key, layer)["grid"], folder.manifest.origin(part.key, layer)["grid"]
    staged = {}
    for dataset in ["trees", "runs"] if stored.trees_stamp else ["runs"]:
        try:
            staged[dataset] = copy_sealed(part.storage, folder.storage, part.name(dataset), digests)
        except DamagedFileError as error:
            notes.warning(f"{part.where(dataset)} is damaged: {error}; leaving it out")
            for each in staged.values():
                folder.storage.discard(each)
            return None
    stamps = {dataset: folder.commit(each) for dataset, each in staged.items()}
    return stored._replace(rows_stamp=stamps["runs"], trees_stamp=stamps.get("trees"))


def _filling_gaps(offers: list[Offer], target: CaseProgress) -> list[Offer]:
    chosen = []
    for name, stage in target.stages.items():
        chosen += widest_cover([offer for offer in offers if offer.part.stage.name == name], stage)
    return chosen


def copy_parts(sources: list[CaseProgress], target: CaseProgress) -> None:
    """Where only some trees are kept, a store's parts name each other's. So taking some of them leaves a doubt."""
    folder, key = target.folder, target.key
    offers, taken = [offer for source in sources for offer in _offers(source)], Counter[CaseProgress]()
    had_doubt = folder.manifest.doubts_trees(key)
    while chosen := _filling_gaps(offers, target):
        folder.manifest.set_doubt(key, True)
        folder.save()
        for offer, stored in zip(chosen, in_order(lambda offer: _copy(offer, target), chosen, _THREADS), strict=True):
            if stored is None:
                offers.remove(offer)
                continue
            stage = target.stages[offer.part.stage.name].stage
            target.add(replace(offer.part, storage=folder.storage, stage=stage), stored)
            taken[offer.source] += 1
    is_clean = all(
        source.is_settled and not source.damage and count == len(list(source.finished_parts()))
        for source, count in taken.items()
    )
    folder.manifest.set_doubt(key, had_doubt or not is_clean)


def copy_solutions(sources: list[Folder], target: Folder, key: Key) -> None:
    present = set(solution_files(target, key))
    for source in sources:
        for name in [name for name in solution_files(source, key) if name not in present]:
            try:
                target.commit(copy_sealed(source.storage, target.storage, name))
                present.add(name)
            except DamagedFileError as error:
                notes.warning(f"{source.storage.where(name)} is damaged: {error}; leaving it out")
