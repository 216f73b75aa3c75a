"""A batch of constructions as the CPU's kernels take it, and setting up the terms of each."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, stay_apart, subroutine
from pew_kernels.cpu.scoring import compiled, terms_record
from pew_kernels.cpu.simd import address, pointer, short_loop
from pew_kernels.cpu.tables import Tables, aligned
from pew_kernels.numbering.indexing import Axis
from pew_kernels.problem import Recipe
from pew_kernels.recording.entries import Runs, codes_of, decode_runs, fastest_axis
from pew_kernels.rules.noise import NOISE_UNIT, noise_units, seed_of
from pew_kernels.rules.plc import Moves
from pew_kernels.rules.program import ZERO, leaves
from pew_kernels.rules.terms import GrowTerms, MergeTerms

_TERMS = {
    "grow": terms_record(GrowTerms._fields, shared=("g_to_s", "root_to_s", "capacity")),
    "merge": terms_record(MergeTerms._fields, shared=("capacity",), whole=("load_g", "load_h")),
}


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
    shaping |= {mover} if "m_to_j" in leaves(recipe.score.link, "term") else set()
    depth = max((k + 1 for k, axis in enumerate(recipe.axes.tolist()) if Axis(*axis).column in shaping), default=0)
    is_new = np.full(len(runs.counts), fastest_axis(recipe.axes) < depth)
    is_new[runs.starts[:-1]] = runs.agreeing < depth
    return np.cumsum(is_new, dtype=np.int32)


def make_batch(tables: Tables, recipe: Recipe, constructions: np.ndarray, moves: Moves, *shape: int) -> Batch:
    """`shape` is that of the scoring functions: their lanes, and the width of any whole row."""
    score, mover = recipe.score, recipe.score.weight_count
    runs = decode_runs(recipe.axes, fastest_axis(recipe.axes), constructions)
    codes, has_mover = codes_of(runs), len(recipe.axes) > mover
    codes[:, 1 : recipe.listed] = codes[:, :1]
    return Batch(
        link=compiled(score.link, _TERMS[score.scheme], *shape),
        own=compiled(score.own, _TERMS[score.scheme], *shape),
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
    """The terms of each construction that is under way, and the arrays that they point to."""

    terms: np.ndarray
    weights: np.ndarray
    noise: np.ndarray
    demands: np.ndarray
    numbers: np.ndarray
    """What each lane's terminal is called in `noise`."""


def make_scorers(tables: Tables, demands: np.ndarray, recipe: Recipe, count: int) -> Scorers:
    vertices, root, width = tables.vertex[:-1], tables.vertex[-1], tables.costs.shape[1]
    terms, weights = (
        np.zeros(count, _TERMS[recipe.score.scheme]),
        np.zeros((count, recipe.score.weight_count), np.float32),
    )
    noise, lane_demands = aligned((count, width), np.float32), aligned((width,), np.float32)
    lane_demands[: len(vertices)] = demands[vertices]
    scored = "j" if recipe.score.scheme == "grow" else "i"
    terms["weights"], terms[f"noise_{scored}"] = ([row.ctypes.data for row in rows] for rows in (weights, noise))
    terms[f"demand_{scored}"], terms["capacity"] = lane_demands.ctypes.data, recipe.given_capacity
    return Scorers(terms, weights, noise, lane_demands, vertices + (vertices < root))


@subroutine
def _fill_noise(draw: int, numbers: Any, count: int, noise: Any) -> None:
    stay_apart()
    seed = seed_of(draw)
    for j in range(count):
        noise[j] = np.float32(np.int32(noise_units(seed, numbers[j]))) * NOISE_UNIT


@helper
def load_weights(scorers: Scorers, k: int, batch: Batch, i: int) -> None:
    """Give scorer k the weights and the noise of construction i."""
    weights, noise = pointer(scorers.weights, k * len(batch.values)), pointer(scorers.noise, k * len(scorers.demands))
    for place in range(len(batch.values)):
        short_loop()
        weights[place] = batch.values[place, np.uint32(batch.codes[i, place])]
    if batch.has_noise:
        _fill_noise(int64(weights[len(batch.values) - 1]), pointer(scorers.numbers, 0), len(scorers.numbers), noise)


@helper
def aim_at_root(terms: Any, root_row: Any, first_row: Any, moving_row: Any) -> None:
    """Set the terms for a link to the root, which is its own gate."""
    terms.root_to_j, terms.f_to_j, terms.m_to_j = address(root_row), address(first_row), address(moving_row)
    aim_at(terms, root_row, root_row, ZERO, ZERO)


@helper
def aim_at(terms: Any, source_row: Any, gate_row: Any, gate_to_source: Any, root_to_source: Any) -> None:
    terms.s_to_j, terms.g_to_j = address(source_row), address(gate_row)
    terms.g_to_s, terms.root_to_s = gate_to_source, root_to_source
