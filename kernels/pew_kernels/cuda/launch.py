"""One launch: its arguments, its memory and its geometry."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cuda.construction import STATE_TYPES, Job, State
from pew_kernels.plc import moves_of
from pew_kernels.problem import PARENT, Network, Recipe

SHARED_BYTES = 48 * 1024
"""What a block gets on every GPU without asking for more."""
THREAD_PREFERRED = 256
THREAD_LIMIT = 2048
"""Beyond this many vertices, one thread's construction outlasts a display's watchdog."""

_WARP = 32
_SLOTS_A_THREAD = 8


class Geometry(NamedTuple):
    kernel: str
    blocks: int
    threads: int
    shared_bytes: int


def geometry(mapping: str, size: int, count: int, most_threads: int) -> Geometry:
    if mapping == "block" or (mapping == "auto" and size > THREAD_PREFERRED):
        warps = -(-size // (_WARP * _SLOTS_A_THREAD))
        return Geometry("block", count, min(most_threads, _WARP * warps), 0)
    blocks = -(-count // most_threads)
    if 4 * size**2 <= SHARED_BYTES:
        return Geometry("thread_shared", blocks, most_threads, 4 * size**2)
    return Geometry("thread_global", blocks, most_threads, 0)


def bytes_a_construction(size: int) -> int:
    """State, its tree twice (once selected), a moved row at worst, and room to sort the costs."""
    return size * (sum(np.dtype(kind).itemsize for kind in STATE_TYPES) + 2 * np.dtype(PARENT).itemsize + 4) + 64


def make_job(arrays: Any, network: Network, recipe: Recipe, constructions: np.ndarray) -> tuple[Job, State]:
    """A launch's arguments, as arrays of the module `arrays`."""
    size, count, moves = len(network.demands), len(constructions), moves_of(network, recipe, constructions)
    job = Job(
        size=size,
        root=int(network.root),
        first=int(recipe.first),
        capacity=int(recipe.capacity),
        least_demand=int(np.delete(network.demands, network.root).min()),
        negated=int(recipe.negated),
        batch=count,
        shape=recipe.shape,
        demands=arrays.asarray(network.demands.copy()),
        values=arrays.asarray(recipe.values),
        movers=arrays.asarray(recipe.movers.astype(np.int32)),
        constructions=arrays.asarray(constructions),
        move_of=arrays.asarray(moves.of_construction),
        move_vertices=arrays.asarray(moves.vertices),
        move_rows=arrays.asarray(moves.rows.ravel()),
        parents=arrays.empty((count, size), PARENT),
    )
    return job, State(*(arrays.empty(count * size, kind) for kind in STATE_TYPES))
