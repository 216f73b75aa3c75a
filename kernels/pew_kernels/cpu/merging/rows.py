"""What both kernels keep of each terminal: all that its score needs, in rows of lanes.

The rows are the fields of one record, at fixed offsets, so that one register reaches them all.
"""

from typing import Any

import numpy as np

from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.batch import Scorers
from pew_kernels.cpu.simd import loader, pointer, short_loop, store, where
from pew_kernels.cpu.tables import Tables, aligned
from pew_kernels.rules.program import INFINITY, WORST, ZERO

LANES = 16
load = loader(LANES)
_NO_GATE = 1 << 30

_CHANGING = {
    **dict.fromkeys(("g", "h", "j", "cursor"), "u4"),
    **dict.fromkeys(("load_g", "load_h"), "i4"),
    **dict.fromkeys(("i_to_j", "root_to_g", "root_to_h", "root_to_j", "demand_j"), "f4"),
}
"""For each lane i. Its partner is j, and their gates are g and h.

A partner that stops fitting never fits again. So i is *stale*, and needs a new one, only while their link is cheap
enough for a candidate.
"""
CHANGING_ROWS = len(_CHANGING)
_OTHERS = {
    **dict.fromkeys(("lane", "vertex", "above"), "i4"),
    **dict.fromkeys(("root_to_i", "demand_i", "noise_i", "noise_j", "score"), "f4"),
    "stale": "u4",
}
"""`above` is i's parent, and `stale` a list of lanes."""


def rows_record(length: int, **more: str) -> np.dtype:
    return np.dtype([(name, kind, length) for name, kind in (_CHANGING | _OTHERS | more).items()])


def make_rows(record: np.dtype, tables: Tables, demands: np.ndarray, scorers: Scorers) -> np.ndarray:
    """Every terminal linked to the root, and stale. Each scorer gets a *frame* of lanes, one after another."""
    (size, width), frames, rows = tables.costs.shape, len(scorers.terms), aligned((1,), record)
    t = {name: rows[name][0, : frames * width].reshape(frames, width) for name in _CHANGING | _OTHERS}
    t["lane"][:] = np.arange(frames * width).reshape(frames, width)
    lanes, vertices = t["lane"][:, : size - 1], tables.vertex[:-1]
    t["g"][:], t["h"][:], t["i_to_j"][:] = _NO_GATE, _NO_GATE, INFINITY
    t["g"][:, : size - 1], t["load_g"][:, : size - 1], t["vertex"][:, : size - 1] = lanes, demands[vertices], vertices
    t["root_to_g"][:], t["root_to_i"][:], t["demand_i"][:] = tables.costs[-1], tables.costs[-1], scorers.demands
    t["stale"].flat[: lanes.size] = lanes
    for name in t.keys() & set(scorers.terms.dtype.names or ()):
        scorers.terms[name] = [frame.ctypes.data for frame in t[name]]
    return rows


@helper
def copy_rows(source: Any, source_step: int, target: Any, target_step: int, width: int) -> None:
    """The changing ones, which begin with `g`."""
    for row in range(CHANGING_ROWS):
        for at in range(0, width, LANES):
            short_loop()
            store(target, row * target_step + at, load(source, row * source_step + at))


@helper
def begin(t: Any, noise: Any, start: int, count: int) -> None:
    """Set what is not copied, for `count` lanes from `start`. The root stands as the lane after those."""
    for i in range(np.uint32(start), np.uint32(start + count)):
        short_loop()
        t.noise_i[i], t.noise_j[i], t.above[i] = noise[i], noise[t.j[i]], start + count


@helper
def take_partner(t: Any, i: Any, j: Any, cost: Any) -> None:
    t.j[i], t.i_to_j[i], t.h[i], t.load_h[i], t.root_to_h[i] = j, cost, t.g[j], t.load_g[j], t.root_to_g[j]
    t.root_to_j[i], t.demand_j[i], t.noise_j[i] = t.root_to_i[j], t.demand_i[j], t.noise_i[j]


@helper
def hang(t: Any, root: int, lane: Any) -> None:
    """Link a lane to its partner, which turns round the path to its old gate."""
    above, i, j = pointer(t.above, 0), int64(lane), int64(t.j[lane])
    while i != root:
        above[i], i, j = j, int64(above[i]), i


@helper
def joining(t: Any, i: Any, capacity: int, least_demand: int) -> tuple[int, int, int, Any]:
    """What linking i to its partner makes: the two gates, the joint load, and the new gate's cost to the root.

    Where that leaves no room for anyone, the cost is given as 0, so that no member is a candidate or stale.
    """
    joint = t.load_g[i] + t.load_h[i]
    return int64(t.g[i]), int64(t.h[i]), joint, t.root_to_h[i] if capacity - joint >= least_demand else ZERO


@helper
def join_block(t: Any, at: int, joined: tuple[int, int, int, Any], capacity: int) -> Any:
    """Tell a block of lanes that g's subtree now hangs in h's. Return which are stale."""
    (g, h, joint, root_to_h), gate, partners_gate = joined, load(t.g, at), load(t.h, at)
    gate, partners_gate = where(gate == g, h, gate), where(partners_gate == g, h, partners_gate)
    belongs, borders = gate == h, partners_gate == h
    own_load, partners_load = where(belongs, joint, load(t.load_g, at)), where(borders, joint, load(t.load_h, at))
    to_gate = where(belongs, root_to_h, load(t.root_to_g, at))
    store(t.g, at, gate)
    store(t.h, at, partners_gate)
    store(t.load_g, at, own_load)
    store(t.load_h, at, partners_load)
    store(t.root_to_g, at, to_gate)
    store(t.root_to_h, at, where(borders, root_to_h, load(t.root_to_h, at)))
    return (load(t.i_to_j, at) < to_gate) & ((gate == partners_gate) | (capacity - own_load < partners_load))


@helper
def candidates_scores(t: Any, at: int) -> Any:
    """Of a block that has just been scored. A terminal that is no candidate gets infinity."""
    score = load(t.score, at)
    return where(load(t.i_to_j, at) < load(t.root_to_g, at), where(abs(score) < WORST, score, WORST), INFINITY)


@helper
def write_tree(t: Any, gives_gates: bool, start: int, count: int, vertex: Any, out: Any) -> None:
    out[vertex[count]] = -1
    for i in range(count):
        short_loop()
        out[vertex[i]] = vertex[(pointer(t.g, start)[i] if gives_gates else pointer(t.above, start)[i]) - start]
