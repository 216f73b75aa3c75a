"""The PLC move. Always computed on the host, because a GPU's cosine rounds differently."""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import lean_kernel
from pew_kernels.numbering.indexing import Axis
from pew_kernels.problem import Network, Recipe


class Moves(NamedTuple):
    """The distinct moves of a batch of constructions."""

    vertices: np.ndarray
    rows: np.ndarray
    """Each moved vertex's new float32 costs."""
    of_construction: np.ndarray
    """Each construction's move in this table, or -1 where nothing moves."""


@lean_kernel
def _fill_rows(
    from_root: np.ndarray,
    costs: np.ndarray,
    own_rows: np.ndarray,
    vertices: np.ndarray,
    angles: np.ndarray,
    radii: np.ndarray,
    rows: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """`own_rows` says which row of `costs` is each vertex's.

    Neighbouring moves of one vertex share its angles to the others, and those of one turn their cosines too.
    """
    between, cosines = scratch[0], scratch[1]
    for move in range(len(vertices)):
        b = vertices[move]
        ob, is_new = from_root[b], move == 0 or b != vertices[move - 1]
        for e in range(len(from_root) if is_new else 0):
            oe, be = from_root[e], costs[own_rows[move], e]
            between[e] = (
                math.acos(min(1.0, max(-1.0, (oe * oe + ob * ob - be * be) / (2 * oe * ob)))) if oe * ob > 0 else 0.0
            )
        for e in range(len(from_root) if is_new or angles[move] != angles[move - 1] else 0):
            cosines[e] = math.cos(angles[move] - between[e])
        od = radii[move] * ob
        for e in range(len(from_root)):
            oe = from_root[e]
            rows[move, e] = math.sqrt(max(0.0, od * od + oe * oe - 2 * od * oe * cosines[e]))
        rows[move, b] = 0


def distinct_moves(recipe: Recipe, constructions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their numbers, ascending, and each construction's place among them."""
    _, _, radius_axis = map(Axis._make, recipe.axes[:3].tolist())
    moves = constructions // radius_axis.step
    starts = np.flatnonzero(np.diff(moves, prepend=-1))
    distinct, places = np.unique(moves[starts], return_inverse=True)
    return distinct, np.repeat(places.astype(np.int32), np.diff(starts, append=len(moves)))


def moved_rows(network: Network, recipe: Recipe, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertex of each of these moves, and its new float32 costs."""
    mover, angle, radius = np.unravel_index(moves, (len(recipe.movers), len(recipe.angles), len(recipe.radii)))
    vertices, rows = recipe.movers[mover].astype(np.int32), np.empty((len(moves), len(network.demands)), np.float32)
    scratch = np.empty((2, len(network.demands)))
    distinct, own_rows = np.unique(vertices, return_inverse=True)
    costs = network.between(distinct[:, None], np.arange(len(network.demands)))
    _fill_rows(
        network.to_root.copy(), costs, own_rows, vertices, recipe.angles[angle], recipe.radii[radius], rows, scratch
    )
    return vertices, rows


def moves_of(network: Network, recipe: Recipe, constructions: np.ndarray) -> Moves:
    if not recipe.move_count:
        return Moves(np.zeros(0, np.int32), np.zeros((0, 0), np.float32), np.full(len(constructions), -1, np.int32))
    distinct, of_construction = distinct_moves(recipe, constructions)
    return Moves(*moved_rows(network, recipe, distinct), of_construction)
