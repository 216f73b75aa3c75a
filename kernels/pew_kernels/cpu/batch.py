"""A batch of constructions as the CPU's kernels take it, and the weights and the noise of each."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.functions import Functions
from pew_kernels.compiling.jit import helper, int64, stay_apart, subroutine
from pew_kernels.cpu.simd import pointer, short_loop
from pew_kernels.cpu.tables import Tables, aligned, padded
from pew_kernels.numbering.indexing import Axis
from pew_kernels.problem import Recipe
from pew_kernels.recording.entries import Runs, codes_of, decode_runs, fastest_axis
from pew_kernels.rules.noise import NOISE_UNIT, noise_units, seed_of
from pew_kernels.rules.plc import Moves
from pew_kernels.rules.program import vertices_of

_LINE = 16
"""The floats in a cache line."""


class Batch(NamedTuple):
    link: int
    own: int
    """The addresses of the functions for the two parts of the score."""
    values: np.ndarray
    codes: np.ndarray
    """Weight k of construction i is values[k, codes[i, k]]."""
    has_noise: bool
    moving: np.ndarray
    """Each construction's moving vertex, as a lane."""
    moves: np.ndarray
    """Its row of the patch, or -1."""
    families: np.ndarray
    """A *family* is a run of constructions that differ only in the score's own part."""
    first: int
    capacity: int
    gives_gates: bool
    """Whether each terminal's gate is wanted in place of its parent."""


def _families(recipe: Recipe, runs: Runs) -> np.ndarray:
    mover = recipe.score.weight_count
    shaping = {*recipe.score.link_weights, mover + 1, mover + 2}  # The last two are a move's angle and radius.
    shaping |= {mover} if "m" in vertices_of(recipe.score.link) else set()
    depth = max((k + 1 for k, axis in enumerate(recipe.axes.tolist()) if Axis(*axis).column in shaping), default=0)
    is_new = np.full(len(runs.counts), fastest_axis(recipe.axes) < depth)
    is_new[runs.starts[:-1]] = runs.agreeing < depth
    return np.cumsum(is_new, dtype=np.int32)


def make_batch(tables: Tables, recipe: Recipe, constructions: np.ndarray, moves: Moves, functions: Functions) -> Batch:
    score, mover = recipe.score, recipe.score.weight_count
    runs = decode_runs(recipe.axes, fastest_axis(recipe.axes), constructions)
    codes, has_mover = codes_of(runs), len(recipe.axes) > mover
    codes[:, 1 : recipe.listed] = codes[:, :1]
    return Batch(
        link=functions.addresses["link"],
        own=functions.addresses.get("own", 0),
        values=recipe.values,
        codes=codes,
        has_noise=score.has_noise,
        moving=tables.row[recipe.movers].take(codes[:, mover] if has_mover else np.zeros(len(codes), np.int32)),
        moves=moves.of_construction,
        families=_families(recipe, runs),
        first=int(tables.row[recipe.first]),
        capacity=recipe.capacity,
        gives_gates=recipe.span,
    )


class Scorers(NamedTuple):
    """The terms of each construction that is under way, and the arrays that they point to. Those go by row."""

    terms: np.ndarray
    weights: np.ndarray
    noise: np.ndarray
    demands: np.ndarray
    numbers: np.ndarray
    """What each row's vertex is called in `noise`."""


def addresses(rows: np.ndarray) -> np.ndarray:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))


def make_scorers(tables: Tables, demands: np.ndarray, recipe: Recipe, record: np.dtype, count: int) -> Scorers:
    """For `count` constructions at once, each with terms for each of its partners."""
    terminals, root, width = tables.vertex[:-1], tables.vertex[-1], padded(len(tables.vertex), _LINE)
    terms = np.zeros(count * recipe.score.partners, record)
    weights = np.zeros((count, recipe.score.weight_count), np.float32)
    noise, by_row = aligned((count, width), np.float32), aligned((width,), np.float32)
    by_row[: len(terminals)] = demands[terminals]
    terms["weights"] = np.tile(addresses(weights), recipe.score.partners)
    terms["capacity"] = recipe.given_capacity
    numbers = np.append(terminals + (terminals < root), 0).astype(np.int32)
    return Scorers(terms, weights, noise, by_row, numbers)


@subroutine
def _fill_noise(draw: int, numbers: Any, count: int, noise: Any) -> None:
    stay_apart()
    seed = seed_of(draw)
    for j in range(count):
        noise[j] = np.float32(np.int32(noise_units(seed, numbers[j]))) * NOISE_UNIT


@helper
def noise_of(scorers: Scorers, k: int) -> Any:
    return pointer(scorers.noise, k * len(scorers.demands))


@helper
def weight_of(batch: Batch, i: int, place: int) -> Any:
    return batch.values[place, np.uint32(batch.codes[i, place])]


@helper
def load_weights(scorers: Scorers, k: int, batch: Batch, i: int) -> None:
    """Give scorer k the weights and the noise of construction i."""
    weights = pointer(scorers.weights, k * len(batch.values))
    for place in range(len(batch.values)):
        short_loop()
        weights[place] = weight_of(batch, i, place)
    if batch.has_noise:
        draw = int64(weights[len(batch.values) - 1])
        _fill_noise(draw, pointer(scorers.numbers, 0), len(scorers.numbers), noise_of(scorers, k))
