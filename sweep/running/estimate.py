"""Time and disk for a sweep, from a short probe, and refusing one that cannot fit."""

import functools
import math
from dataclasses import dataclass

from pew_kernels.dropping import Dropped
from pew_kernels.problem import MOST_DENSE_VERTICES
from sweep.backends.base import LargeLaunch, Wanted
from sweep.backends.choice import Choice
from sweep.backends.resident import Resident
from sweep.errors import InputError, SweepError
from sweep.machine.budget import Budget, now
from sweep.machine.limits import size_text
from sweep.plan.chunk import Chunks
from sweep.plan.grid import Grid
from sweep.plan.keep import trees_to_keep
from sweep.plan.shards import Shard, shares_of
from sweep.plan.stage import Stage, stages_of
from sweep.problem.case import Case
from sweep.problem.network import network_size
from sweep.running.outcome import Encoder
from sweep.running.pools import Placement
from sweep.store.encoding import encode_rows
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress

_PROBE_WORK = 1 << 30
_PROBE_SECONDS = 4.0
"""After this long, a large network's construction is given up, and its time follows from how far it has come."""
_CHUNK_BYTES, _FOOTER_BYTES = 1200, 2000
_WORST_VALUE_BYTES, _WORST_ENTRY_BYTES = 4, 4
_USUAL_ENTRY_BYTES = 3
_CASE_BYTES, _VERTEX_BYTES = 1000, 20
"""In the datasets `cases` and `vertices`, which have a file for each case and for each instance."""
_MOST_BYTES_A_SECOND = 2e7
"""Of a large network's trees, from one worker."""


@dataclass(frozen=True)
class Estimate:
    case: Case
    points: int
    constructions: int
    seconds: float
    bytes: float
    files: int
    launch: LargeLaunch | None


@dataclass(frozen=True)
class _Rates:
    seconds_a_unit: float
    bytes_a_unit: float
    bytes_a_part: float
    launch: LargeLaunch | None


def _probe(case: Case, resident: Resident, stage: Stage, wanted: Wanted, choice: Choice) -> _Rates:
    backend, view = resident.backend(stage.method, choice, stage.units), resident.view
    encoder = Encoder(case.key, stage, view, stage.recipe(view.network, case.capacity), wanted)
    enough = max(backend.least_batch, min(stage.chunk_size, _PROBE_WORK // stage.size**2))
    launch = backend.large_launch
    is_large = launch is not None or stage.size > MOST_DENSE_VERTICES
    patience = _PROBE_SECONDS if is_large else math.inf
    passes = [backend.least_batch] if is_large else [1, enough]  # The first of two only warms up.
    for units in (min(stage.units, count) for count in passes):
        start, chunks = now(), Chunks(stage, range(units))
        try:
            with Budget.of(patience).dropping():
                built = backend.build(encoder.recipe, chunks.constructions, wanted, chunks.construction_starts)
        except Dropped as stop:
            tree_bytes = 0 if wanted.trees else _USUAL_ENTRY_BYTES * stage.size
            seconds = (now() - start) / max(stop.share, 1 / stage.size)
            return _Rates(seconds / units, tree_bytes, _FOOTER_BYTES, launch)
        outcome = encoder.encode(chunks, built)
        seconds = now() - start
    groups = outcome.rows if isinstance(outcome.rows, list) else encode_rows(encoder.columns, *outcome.rows)
    size = sum(len(each.content) for each in (*groups, *([] if wanted.trees else outcome.trees)))
    return _Rates(seconds / units, size / units, len(outcome.statistics.to_bytes()) + _FOOTER_BYTES, launch)


def estimate(
    cases: list[Case], grid: Grid, keep: str, placement: Placement, shard: Shard | None = None
) -> list[Estimate]:
    """For whole sweeps, or for one shard of them. Cases of one size and kind of demand share a probe."""
    wanted, estimates = Wanted(trees_to_keep(keep)), list[Estimate]()
    probed: dict[tuple[int, int, str], _Rates] = {}
    resident_of = functools.lru_cache(1)(Resident)
    stages = {case.key: stages_of(grid, network_size(case.instance)) for case in cases}
    shares = shares_of(stages, shard or Shard(0, 1))
    for case in cases:
        points = units = parts = 0
        seconds, size, launch = 0.0, 0.0, None
        for stage in (stage for stage in stages[case.key] if shares[case.key, stage.name]):
            kind = stage.size, min(2, int(case.instance.demands.max())), stage.name
            if kind not in probed:
                probed[kind] = _probe(case, resident_of(case.instance), stage, wanted, placement.choice)
            rates, own_units = probed[kind], len(shares[case.key, stage.name])
            own_parts = math.ceil(stage.parts * (own_units / stage.units))
            points += stage.points * own_units // stage.units
            units += own_units
            parts += own_parts
            seconds += own_units * rates.seconds_a_unit
            size += own_units * (rates.bytes_a_unit + _CHUNK_BYTES / stage.chunk_size) + own_parts * rates.bytes_a_part
            launch = rates.launch
        size += 2.0 * min(wanted.trees or 0, units) * len(case.instance)
        is_first_of_its_instance = not estimates or estimates[-1].case.instance is not case.instance
        size += _CASE_BYTES + is_first_of_its_instance * _VERTEX_BYTES * len(case.instance)
        files = parts + min(parts, wanted.trees or parts) + 1 + is_first_of_its_instance
        estimates.append(Estimate(case, points, units, seconds / placement.workers, size, files, launch))
    return estimates


def _most_bytes(stage: Stage, kept: int | None) -> int:
    trees = stage.units if kept is None else min(stage.units, stage.chunks * kept)
    return stage.points * _WORST_VALUE_BYTES * (len(stage.columns) + 3) + trees * stage.size * _WORST_ENTRY_BYTES


def require_disk(
    folder: Folder,
    cases: list[Case],
    grid: Grid,
    keep: str,
    placement: Placement,
    time_limit: float | None,
    shard: Shard | None,
) -> None:
    free = folder.storage.free_bytes()
    stages = [stage for case in cases for stage in stages_of(grid, network_size(case.instance))]
    most = sum(_most_bytes(stage, trees_to_keep(keep)) for stage in stages)
    if time_limit and min(stage.size for stage in stages) > MOST_DENSE_VERTICES:  # A probe would use up the time.
        most = min(most, int(_MOST_BYTES_A_SECOND * time_limit * placement.workers))
    if most < free:
        return
    estimates = [item for item in estimate(cases, grid, keep, placement, shard) if item.points]
    whole, seconds = sum(item.bytes for item in estimates), sum(item.seconds for item in estimates)
    stored = {
        case.key: CaseProgress(folder, case.key, check_seals=False).rows
        for case in cases
        if case.key in folder.manifest.cases
    }
    needed = sum(item.bytes * (1 - stored.get(item.case.key, 0) / item.points) for item in estimates)
    if time_limit and estimates:
        needed = min(needed, whole * time_limit / seconds)
    if needed <= free:
        return
    share = 0.5 * free / whole
    lack = f"needs about {size_text(needed)} of disk, and {size_text(free)} is free at {folder.path}"
    limit = f"--time-limit {max(1, int(share * seconds))}"
    if folder.manifest.grid:  # Its grid is settled, so the options below would be refused.
        raise SweepError(f"the rest of this sweep {lack}. Free some, move the store, or go on for a while with {limit}")
    sample = max(1, int(share * max(stage.points for stage in stages) / 3))
    helps = "--keep costs, " * (keep != "costs") + "a smaller --moving or fewer weights"
    raise InputError(f"this sweep {lack}. To make it fit: --sample {sample} or {limit}. It also shrinks with {helps}")
