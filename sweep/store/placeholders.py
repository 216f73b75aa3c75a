"""Files without rows, so that a query finds each dataset's columns while all of its parts are still held."""

from collections.abc import Iterator

from sweep.store import columns
from sweep.store.folder import Folder
from sweep.store.sealed import DamagedFileError, SealedWriter, checked_tail

PLACEHOLDERS = {dataset: f"{dataset}/no-rows/columns.parquet" for dataset in ("trees", "runs")}


def _present(folder: Folder) -> Iterator[str]:
    return (
        name for dataset, name in PLACEHOLDERS.items() if name in folder.files.of_dataset(dataset).get("no-rows", ())
    )


def damaged_placeholders(folder: Folder) -> dict[str, DamagedFileError]:
    damage = {}
    for name in _present(folder):
        try:
            checked_tail(folder.storage, name)
        except DamagedFileError as error:
            damage[name] = error
    return damage


def mend_placeholders(folder: Folder, are_needed: bool) -> None:
    faulty, present = damaged_placeholders(folder), set(_present(folder))
    for name, schema in zip(PLACEHOLDERS.values(), (columns.TREES, columns.runs(folder.manifest.rule)), strict=True):
        if name in faulty or (are_needed and name not in present):
            with SealedWriter(folder.storage, name, schema) as writer:
                folder.commit(writer.finish({}))
