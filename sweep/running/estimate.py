"""Time and disk for a sweep, from a short probe, and refusing one that cannot fit."""

import shutil
import time
from dataclasses import dataclass

import pyarrow as pa

from sweep.backends.base import Wanted
from sweep.backends.choice import Choice, backend_for
from sweep.errors import InputError
from sweep.machine.limits import size_text
from sweep.plan.chunk import Chunk
from sweep.plan.grid import Grid
from sweep.plan.keep import trees_to_keep
from sweep.plan.stage import Stage, stages_of
from sweep.problem.case import Case
from sweep.running.pools import Placement
from sweep.running.task import Outcome
from sweep.store import columns
from sweep.store.files import write_parquet
from sweep.store.folder import Folder
from sweep.store.parts import case_folder, tree_tables

_PROBE_WORK = 1 << 30
_FOOTER_BYTES = 5000
_WORST_ROW_BYTES, _WORST_ENTRY_BYTES = 48, 4


@dataclass(frozen=True)
class Estimate:
    case: Case
    points: int
    constructions: int
    seconds: float
    bytes: float


@dataclass(frozen=True)
class _Rates:
    seconds_a_unit: float
    seconds_a_row: float
    bytes_a_unit: float
    bytes_a_row: float


def _probe(case: Case, stage: Stage, wanted: Wanted, choice: Choice) -> _Rates:
    backend = backend_for(case.instance, choice)
    recipe = stage.recipe(backend.network, case.binding_capacity)
    for units in (1, max(1, min(stage.chunk_size, _PROBE_WORK // stage.size**2))):  # The first pass only warms up.
        trees, rows = pa.MockOutputStream(), pa.MockOutputStream()
        start = time.perf_counter()
        chunk = Chunk(stage, range(units))
        (built,) = backend.build(recipe, [chunk.constructions], wanted)
        outcome = Outcome(case.key, chunk, recipe, built, wanted)
        write_parquet(trees, columns.TREES, tree_tables(case.key, outcome.ids, outcome.parents), {})
        middle = time.perf_counter()
        write_parquet(rows, columns.RUNS, outcome.row_tables(), {})
        end = time.perf_counter()
    row_bytes = max(chunk.rows, rows.size() - _FOOTER_BYTES) / chunk.rows
    tree_bytes = 0 if wanted.trees else trees.size() / units
    return _Rates((middle - start) / units, (end - middle) / chunk.rows, tree_bytes, row_bytes)


def estimate(cases: list[Case], grid: Grid, keep: str, placement: Placement) -> list[Estimate]:
    """For whole sweeps. Cases of one size and kind of demand share a probe."""
    wanted, estimates = Wanted(trees_to_keep(keep)), []
    probed: dict[tuple[int, int, str], _Rates] = {}
    for case in cases:
        stages = stages_of(grid, len(case.instance))
        seconds, size = 0.0, 2.0 * min(wanted.trees or 0, sum(stage.units for stage in stages)) * len(case.instance)
        for stage in stages:
            kind = stage.size, min(2, int(case.instance.demands.max())), stage.criterion
            rates = probed[kind] = probed.get(kind) or _probe(case, stage, wanted, placement.choice)
            seconds += stage.units * rates.seconds_a_unit + stage.points * rates.seconds_a_row
            size += stage.units * rates.bytes_a_unit + stage.points * rates.bytes_a_row + stage.chunks * _FOOTER_BYTES
        counts = sum(stage.points for stage in stages), sum(stage.units for stage in stages)
        estimates.append(Estimate(case, *counts, seconds / placement.workers, size))
    return estimates


def require_disk(
    folder: Folder, cases: list[Case], grid: Grid, keep: str, placement: Placement, time_limit: float | None
) -> None:
    free = shutil.disk_usage(next(path for path in (folder.path, *folder.path.parents) if path.exists())).free
    worst = sum(
        stage.points * _WORST_ROW_BYTES + stage.units * stage.size * _WORST_ENTRY_BYTES
        for case in cases
        for stage in stages_of(grid, len(case.instance))
    )
    if worst < free:
        return
    estimates = estimate(cases, grid, keep, placement)
    whole, seconds = sum(item.bytes for item in estimates), sum(item.seconds for item in estimates)
    places = [case_folder(folder.path, dataset, case.key) for case in cases for dataset in ("runs", "trees")]
    needed = whole - sum(path.stat().st_size for place in places for path in place.glob("*"))
    if time_limit:
        needed = min(needed, whole * time_limit / seconds)
    if needed > free:
        share = 0.5 * free / whole
        largest = max(stage.points for case in cases for stage in stages_of(grid, len(case.instance)))
        options = [f"--sample {max(1, int(share * largest / 3))}", f"--time-limit {max(1, int(share * seconds))}"]
        helps = "--keep costs, " * (keep != "costs") + "a smaller --moving or fewer weights"
        raise InputError(
            f"this sweep needs about {size_text(needed)} of disk, and {size_text(free)} is free at {folder.path}. "
            f"To make it fit: {' or '.join(options)}. It also shrinks with {helps}"
        )
