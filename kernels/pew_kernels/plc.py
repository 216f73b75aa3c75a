"""The PLC move. Always computed on the host, because a GPU's cosine rounds differently."""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.indexing import Axis
from pew_kernels.jit import lean_kernel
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
    costs: np.ndarray, root: int, vertices: np.ndarray, angles: np.ndarray, radii: np.ndarray, rows: np.ndarray
) -> None:
    for move in range(len(vertices)):
        b = vertices[move]
        ob = costs[root, b]
        od = radii[move] * ob
        for e in range(len(costs)):
            oe, be = costs[root, e], costs[b, e]
            boe = 0.0
            if oe * ob > 0:
                boe = math.acos(min(1.0, max(-1.0, (oe * oe + ob * ob - be * be) / (2 * oe * ob))))
            rows[move, e] = math.sqrt(max(0.0, od * od + oe * oe - 2 * od * oe * math.cos(angles[move] - boe)))
        rows[move, b] = 0


def moves_of(network: Network, recipe: Recipe, constructions: np.ndarray) -> Moves:
    size = len(network.demands)
    if not len(recipe.angles):
        return Moves(np.zeros(1, np.int32), np.zeros((1, size), np.float32), np.full(len(constructions), -1, np.int32))
    _, _, radius_axis = map(Axis._make, recipe.axes[:3])
    moves = constructions // radius_axis.step
    starts = np.flatnonzero(np.diff(moves, prepend=-1))
    distinct, places = np.unique(moves[starts], return_inverse=True)
    of_construction = np.repeat(places.astype(np.int32), np.diff(starts, append=len(moves)))
    mover, angle, radius = np.unravel_index(distinct, (len(recipe.movers), len(recipe.angles), len(recipe.radii)))
    vertices, rows = recipe.movers[mover].astype(np.int32), np.empty((len(distinct), size), np.float32)
    _fill_rows(network.costs, network.root, vertices, recipe.angles[angle], recipe.radii[radius], rows)
    return Moves(vertices, rows, of_construction)
