"""A grid that has grown: each later grid adds a *layer* of stages, which hold only the points that are new.

So no stored part changes when a grid is extended. A layer's stages are *pieces* of the *whole* stages, which are those
of a plain sweep of the last grid. How the new points are cut into pieces is part of the store's format.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import listing
from sweep.plan.axes import Axes
from sweep.plan.chunk import Chunks
from sweep.plan.grid import Grid, values_of, varied
from sweep.plan.rule import ANGLE, MOVER, RADIUS
from sweep.plan.settings import CRITERION, MOST_SETTINGS
from sweep.plan.stage import Piece, Stage, stages_of

_SETTINGS = "the settings"
_Box = dict[str, Sequence[Any]]
"""The points with every combination of these values. Listed settings are one axis, and movers go by their places."""


def _settings_of(stage: Stage) -> list[tuple[float, ...]]:
    axes = [np.array(stage.grid.values[name]) for name in stage.rule.setting_names]
    if stage.settings is None:
        return list(itertools.product(*(axis.tolist() for axis in axes)))
    return list(zip(*(axis[places].tolist() for axis, places in zip(axes, stage.settings, strict=True)), strict=True))


def _box_of(stage: Stage, as_listed: bool) -> _Box:
    box: _Box = {_SETTINGS: _settings_of(stage)} if as_listed else {}
    for name, extent in zip(stage.columns, stage.extents, strict=True):
        if not (as_listed and name in stage.rule.setting_names):
            box[name] = range(extent) if name == MOVER else values_of(stage.grid, name)
    return box


def _boxes_of(old: Stage, new: Stage) -> tuple[_Box, _Box]:
    as_listed = old.settings is not None or new.settings is not None
    return _box_of(old, as_listed), _box_of(new, as_listed)


def _without(values: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    known = set(others)
    return [value for value in values if value not in known]


def _stage_of(box: _Box, whole: Stage) -> Stage:
    grid, settings = whole.grid, None
    if _SETTINGS in box:
        columns = zip(whole.rule.setting_names, zip(*box[_SETTINGS], strict=True), strict=True)
        settings = Axes({CRITERION: (whole.criterion,) * len(box[_SETTINGS]), **dict(columns)})
    movers = box[MOVER] if MOVER in box and not whole.needs_best_mover else range(whole.mover_count)
    own = varied(
        grid,
        values=Axes({name: tuple(box.get(name, axis)) for name, axis in grid.values.items()}),
        settings=settings,
        moving=movers[-1] + 1,
        angles=tuple(box.get(ANGLE, grid.angles)),
        radii=tuple(box.get(RADIUS, grid.radii)),
        sample=None,
    )
    return replace(whole, grid=own, piece=Piece(first_mover=movers[0]))


def _new_points(old: Stage, new: Stage) -> Iterator[Stage]:
    """The rest of a sample, and then a box for each axis that has grown: its new values with the old ones before it."""
    if old.points < (sample := min(new.points, old.whole_grid)):
        yield replace(old, grid=varied(old.grid, sample=sample), piece=Piece(skipped=old.points))
    before, box = _boxes_of(old, new)
    for name, values in before.items():
        if added := _without(box[name], values):
            yield _stage_of(box | {name: added}, new)
        box[name] = values


def layered_stages(grids: Sequence[Grid], size: int) -> list[Stage]:
    """Each grid holds the one before. Rows moved by the best mover alone give way to those of all movers."""
    stages = wholes = stages_of(grids[0], size)
    next_id = sum(stage.units for stage in stages)
    for layer, (before, grid) in enumerate(itertools.pairwise(grids), 1):
        covered = {stage.kind: stage for stage in wholes}
        if before.plc != grid.plc:
            stages = [stage for stage in stages if not stage.moved]
            covered = {kind: stage for kind, stage in covered.items() if not stage.moved}
        wholes = stages_of(grid, size)
        for whole in wholes:
            pieces = _new_points(covered[whole.kind], whole) if whole.kind in covered else [whole]
            for number, stage in enumerate(pieces):
                piece = stage.piece._replace(layer=layer, number=number)
                stages = [*stages, replace(stage, first_id=next_id, piece=piece)]
                next_id += stage.units
    return stages


def _stage_shortfalls(old: Stage, new: Stage) -> Iterator[str]:
    if (old.settings is None) != (new.settings is None):
        combined = old if old.settings is None else new
        if math.prod(combined.extents[: len(old.rule.setting_names)]) > MOST_SETTINGS:
            yield f"listed settings go only with a grid of up to {MOST_SETTINGS:,} settings"
            return
    before, after = _boxes_of(old, new)
    for name, values in before.items():
        if lacking := _without(values, after[name]):
            what = {_SETTINGS: f"{len(lacking):,} of the settings", MOVER: "some moving vertices"}
            yield f"it lacks {what.get(name) or f'{name} {listing(lacking, most=12)}'}"
    if not new.sampled:
        return
    is_alike = before == after and (old.settings is None) == (new.settings is None)
    if not is_alike or old.grid.seed != new.grid.seed or old.points > new.points:
        yield "a sample holds only a smaller sample of the same values, with the same seed"


def shortfalls(stored: Grid, asked: Grid, size: int) -> list[str]:
    """Why a grid does not hold another of its rule, for a network of this size."""
    found = [f"{name} differs" for name in ("span", "partners") if getattr(stored, name) != getattr(asked, name)]
    found += [f"it lacks the criterion {name}" for name in stored.criterion if name not in asked.criterion]
    moves = ["off", "best", "all"]
    found += [f"it lacks the moves of --plc {stored.plc}"] * (moves.index(stored.plc) > moves.index(asked.plc))
    wholes = {stage.kind: stage for stage in stages_of(asked, size)}
    for old in [] if found else stages_of(stored, size):
        found += _stage_shortfalls(old, wholes[old.kind])
    return list(dict.fromkeys(found))


def places_in(whole: Stage, piece: Stage) -> list[np.ndarray]:
    """For each column, where a piece's values stand among those of its whole."""
    return [
        piece.piece.first_mover + np.arange(extent)
        if name == MOVER
        else np.searchsorted(values_of(whole.grid, name), values_of(piece.grid, name))
        for name, extent in zip(piece.columns, piece.extents, strict=True)
    ]


class Located(NamedTuple):
    """A chunk's points, as far as its whole stage tells them apart."""

    digits: np.ndarray
    """Those of the whole stage, with a column for each point."""
    entries: np.ndarray
    rows: np.ndarray
    """The entry and the row of each, within the chunk."""


def located_in(whole: Stage, chunk: Chunks) -> Located:
    entries = np.arange(len(chunk.counts))
    if whole.goes_by_points and not chunk.stage.goes_by_points:
        digits = np.hstack([digits for digits, _ in chunk.points()])
        entries, rows = entries.repeat(chunk.counts), np.arange(chunk.rows)
    else:
        digits, rows = chunk.codes_of(entries).T, chunk.counts.cumsum() - chunk.counts
    lifted = [places[row] for places, row in zip(places_in(whole, chunk.stage), digits, strict=True)]
    return Located(np.array(lifted, np.int64).reshape(digits.shape), entries, rows)
