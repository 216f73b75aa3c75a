"""Giving a store a larger grid, and keeping its moved rows in step with the best mover."""

from collections.abc import Collection

from sweep.errors import notes
from sweep.plan.grid import Grid, differences
from sweep.problem.network import View
from sweep.running.restoring import restore_trees
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress

_UNKNOWN_MOVER = -1


def _drop_moved_rows(progress: CaseProgress, criteria: Collection[str]) -> None:
    folder = progress.folder
    if parts := [part for part in progress.finished_parts() if part.stage.moved and part.stage.criterion in criteria]:
        folder.manifest.set_doubt(progress.key, True)
        folder.save()
    for part in parts:
        progress.remove_files(part)
    folder.files.look_again(progress.key)


def _current_movers(progress: CaseProgress) -> dict[str, int]:
    """By criterion, the place of the vertex that its moved rows have."""
    movers = {
        each.stage.criterion: progress.best_mover(each.stage)
        for each in progress.stages.values()
        if each.stage.moved and each.rows
    }
    return {criterion: _UNKNOWN_MOVER if mover is None else mover for criterion, mover in movers.items()}


def extend_grid(folder: Folder, grid: Grid) -> None:
    """The grid holds the store's. One write of the manifest makes it the store's own."""
    manifest = folder.manifest
    if manifest.grid is None or not differences(manifest.grid, grid):
        return
    movers = {}
    for key in manifest.swept if manifest.grid.plc == "best" else ():
        progress = CaseProgress(folder, key)
        progress.clear_damage()
        if grid.plc == "best":
            movers[key] = _current_movers(progress) | manifest.earlier_movers(key)
        else:
            _drop_moved_rows(progress, grid.criterion)
            movers[key] = {}
        folder.files.look_again(key)
    for key, own in movers.items():
        manifest.set_earlier_movers(key, own)
    manifest.extend(grid)
    folder.save()


def settle(progress: CaseProgress, view: View) -> CaseProgress:
    """Drop the moved rows whose vertex is no longer the best, and choose the kept trees anew where they are in doubt.

    The manifest says what is left to do at every moment, so this can be cut off and begun again.
    """
    folder, key = progress.folder, progress.key
    movers, outdated = folder.manifest.earlier_movers(key), []
    for criterion, mover in list(movers.items()):
        if (chosen := progress.chosen_mover(criterion)) is not None:
            outdated += [criterion] * (chosen != mover)
            del movers[criterion]
    if outdated:
        notes.info(f"{key[0]} at {key[1]}: --plc best now moves another vertex, so its moved rows are built anew")
        progress.save_index()
        _drop_moved_rows(progress, outdated)
        progress = CaseProgress(folder, key)
        progress.clear_damage()
    if folder.manifest.doubts_trees(key):
        restore_trees(progress, view)
    folder.manifest.set_earlier_movers(key, movers)
    folder.manifest.set_doubt(key, False)
    folder.save()
    return progress
