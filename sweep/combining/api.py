"""`combine`: one store with the rows, trees and solutions of several."""

import os
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable

from sweep.analysis.store import Store
from sweep.combining.copying import copy_parts, copy_solutions
from sweep.errors import InputError, listing, notes
from sweep.plan.grid import Grid, differences
from sweep.plan.shards import Key
from sweep.problem.network import View
from sweep.running.engine import failures_named
from sweep.running.extending import settle
from sweep.store.catalogue import update_catalogue
from sweep.store.compatibility import require_combinable
from sweep.store.folder import Folder
from sweep.store.location import Location
from sweep.store.manifest import FORMAT_VERSION
from sweep.store.placeholders import mend_placeholders
from sweep.store.progress import CaseProgress
from sweep.store.pruning import prune
from sweep.store.storage import HELD

_MOST_NAMED = 8


def _require_fit(sources: list[Folder], target: Folder) -> None:
    for source in sources:
        if target.real_path.startswith(source.real_path):
            raise InputError(f"{source.path} is to stay as it is, so --out must lie outside it")
    if target.manifest.shard:
        raise InputError(f"{target.path} is shard {target.manifest.shard} of a sweep. Use a new --out folder")
    require_combinable([target, *sources])


def _is_alike(one: tuple[Grid, ...], other: tuple[Grid, ...]) -> bool:
    return len(one) == len(other) and not any(map(differences, one, other))


def _progress_in(sources: list[Folder], key: Key) -> list[CaseProgress]:
    """Of the stores that have any part of the case."""
    with_parts = (
        source for source in sources if source.files.of_case("runs", key) or source.files.of_case(f"{HELD}runs", key)
    )
    return [CaseProgress(source, key, check_seals=False) for source in with_parts]


def _fullest_history(sources: list[Folder], key: Key) -> tuple[Grid, ...]:
    """Stores that came to their grid by other extensions cut it otherwise, so only one way of cutting can stay."""
    rows = Counter({source.manifest.history(key): 0 for source in sources})
    for progress in _progress_in(sources, key) if len(rows) > 1 else ():
        rows[progress.folder.manifest.history(key)] += progress.rows
    return max(rows, key=rows.__getitem__)


def _take_manifests(sources: list[Folder], target: Folder) -> dict[Key, list[Folder]]:
    """Return the stores that have each case."""
    manifest, holders = target.manifest, defaultdict(list)
    for source in sources:
        for name in [name for name in source.manifest.instances if name not in manifest.instances]:
            target.add_instance(source.instance(name))
        for key in source.manifest.cases:
            holders[key].append(source)
    manifest.version = FORMAT_VERSION
    manifest.has_format_1_parts |= any(source.manifest.has_format_1_parts for source in sources)
    for source in sources:
        if source.manifest.grid and not manifest.grid:
            manifest.grid, manifest.keep = source.manifest.grid, source.manifest.keep
    for key, own in holders.items():
        swept = [source for source in own if source.manifest.history(key)]
        is_new = key not in manifest.cases or not manifest.history(key)
        manifest.add_case(key, bool(swept))
        if is_new and swept and (history := _fullest_history(swept, key)) != (manifest.grid,):
            manifest.set_history(key, history)
        for baseline in (source.manifest.baseline(key) for source in own):
            if baseline is not None:
                manifest.set_baseline(key, baseline)
    target.save()
    return holders


def _take_rows(sources: list[Folder], target: Folder, key: Key) -> None:
    progress, history, fitting = CaseProgress(target, key), target.manifest.history(key), []
    progress.clear_damage()
    for found in _progress_in([source for source in sources if source.manifest.history(key)], key):
        found.warn_of_damage()
        if _is_alike(found.folder.manifest.history(key), history):
            fitting.append(found)
        else:
            notes.warning(
                f"{found.folder.path} came to the grid by other extensions, so its rows of {key[0]} at {key[1]} do not "
                "fit among the others; leaving them out"
            )
    copy_parts(fitting, progress)
    if progress.keep or not progress.is_settled:
        view = View(target.instance(key[0]))
        progress = settle(progress, view)
        prune(progress, view)
    progress.save_index()


def _absent_shards(sources: list[Folder]) -> list[str]:
    """Where all are of one sweep in shards."""
    shards = {source.manifest.shard for source in sources}
    if len(totals := {shard and shard.total for shard in shards}) > 1 or (total := totals.pop()) is None:
        return []
    numbers = sorted(shard.number for shard in shards if shard)
    gaps = [(a + 1, b - 1) for a, b in zip([-1, *numbers], [*numbers, total], strict=True) if b - a > 1]
    return [str(first) if first == last else f"{first} to {last}" for first, last in gaps]


def _say_what_is_missing(sources: list[Folder], target: Folder) -> None:
    missing = []
    for key in target.manifest.swept:
        for whole in CaseProgress(target, key).wholes.values():
            if lacking := whole.stage.points - whole.rows:
                kind = f"{'moved ' * whole.stage.moved}rows of {whole.stage.criterion}"
                missing.append(f"{lacking:,} of the {whole.stage.points:,} {kind} for {key[0]} at {key[1]}")
    if not missing:
        return
    if absent := _absent_shards(sources):
        notes.warning(f"These shards were not given: {listing(absent)}")
    lines = missing[:_MOST_NAMED] + [f"and rows of {len(missing) - _MOST_NAMED:,} more stages"] * (
        len(missing) > _MOST_NAMED
    )
    notes.warning("\n  ".join(["Still missing:", *lines]))
    notes.warning(f"This builds them: pew-sweep run --out {shlex.quote(str(target.path))}")


def combine(stores: Location | Iterable[Location], out: Location) -> Store:
    """Join shards, or stores of other cases, which have one rule and one grid. They stay as they are.

    `out` may hold an earlier combination, and gains what it lacks. Notes name what is missing, which `run` builds.
    """
    locations = [stores] if isinstance(stores, str | os.PathLike) else list(stores)
    if not locations:
        raise InputError("there is no store to combine")
    sources = list({folder.real_path: folder for folder in map(Folder.existing, locations)}.values())
    target = Folder(out)
    _require_fit(sources, target)
    with failures_named(target), target.writing():
        _require_fit(sources, target)  # Another run may have written meanwhile.
        holders = _take_manifests(sources, target)
        update_catalogue(target)
        mend_placeholders(target, any(source.files.of_dataset("runs").get("no-rows") for source in sources))
        for key, own in holders.items():
            _take_rows(own, target, key)
            copy_solutions(own, target, key)
        target.save()
    target.reload()
    _say_what_is_missing(sources, target)
    return Store(target)
