"""What the kernel for large networks keeps of each terminal: all that its score needs, in rows of lanes.

The rows are the fields of one record, at fixed offsets, so that one register reaches them all. The lanes are repeated
in a plane for each partner. A terminal's *seat* is its lane in a plane, and holds one of its partners, in any order.
Only the first plane has the terminal's own facts.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.batch import Scorers, addresses
from pew_kernels.cpu.merging.planes import Planes, plane_count
from pew_kernels.cpu.simd import float_bits, loader, pick, pointer, shifted, short_loop, store, where
from pew_kernels.cpu.tables import Tables, uninitialised
from pew_kernels.rules.program import INFINITY, WORST, ZERO

LANES = 16
load = loader(LANES)
_NO_GATE = 1 << 30
_MAGNITUDE, _WORST_BITS = (1 << 31) - 1, int(WORST.view(np.int32))

_OF_THE_SEAT = {
    **dict.fromkeys(("h", "j"), "u4"),
    "load_h": "i4",
    **dict.fromkeys(("i_to_j", "root_to_h", "root_to_j", "demand_j"), "f4"),
}
"""j is the partner, and h its gate.

A partner that stops fitting never fits again. So a seat is *stale*, and needs a new one, only while its link is cheap
enough for a candidate.
"""
_CHANGING = _OF_THE_SEAT | {"g": "u4", "cursor": "u4", "load_g": "i4", "root_to_g": "f4"}
"""g is the terminal's gate. All its neighbours before the cursor sit in a seat, or do not fit."""
CHANGING_ROWS, _ROWS_OF_THE_SEAT = len(_CHANGING), len(_OF_THE_SEAT)
_OTHERS = {
    **dict.fromkeys(("lane", "i", "above", "stale"), "u4"),
    "vertex": "i4",
    **dict.fromkeys(("root_to_i", "demand_i", "noise_i", "noise_j", "score"), "f4"),
}
"""`i` is a seat's terminal, `above` a terminal's parent, and `stale` a list of seats."""


@functools.cache
def rows_record(length: int, **more: str) -> np.dtype:
    return np.dtype([(name, kind, length) for name, kind in (_CHANGING | _OTHERS | more).items()])


def make_rows(record: np.dtype, tables: Tables, demands: np.ndarray, scorers: Scorers) -> np.ndarray:
    """Every terminal linked to the root, and every seat stale."""
    (count, width), terms, rows = tables.neighbours.shape, scorers.terms, uninitialised((1,), record)
    lanes = np.arange(len(terms) * width, dtype=np.uint32).reshape(len(terms), width)
    rows.view(np.uint8).reshape(len(record.names or ()), -1)[:, : 4 * (lanes.size + LANES)] = 0
    t = {name: rows[name][0, : lanes.size].reshape(lanes.shape) for name in _CHANGING | _OTHERS}
    t["lane"][:] = lanes
    t["i"][:] = lanes[0]
    t["g"][:] = t["h"][:] = _NO_GATE
    t["g"][0, :count] = lanes[0, :count]
    t["i_to_j"][:] = INFINITY
    t["vertex"][0, :count] = tables.vertex[:-1]
    t["load_g"][0, :count] = t["demand_i"][0, :count] = demands[tables.vertex[:-1]]
    t["root_to_g"][0] = t["root_to_i"][0] = tables.costs[-1]
    t["stale"].flat[: len(terms) * count] = lanes[:, :count]
    for name in t.keys() & set(terms.dtype.names or ()):
        is_of_the_seat = name in _OF_THE_SEAT or name == "noise_j"
        terms[name] = addresses(t[name]) if is_of_the_seat else t[name].ctypes.data
    terms["costs"] = tables.costs.ctypes.data
    terms["width"] = width
    terms["terminals"] = count
    return rows


@helper
def terminal_of(t: Any, seat: Any, planes: Planes) -> Any:
    return seat if plane_count(planes) == 1 else t.i[seat]


@helper
def copy_rows(source: Any, source_step: int, target: Any, target_step: int, plane: int, planes: int) -> None:
    """The changing ones, which begin with `h`."""
    for row in range(CHANGING_ROWS):
        for at in range(0, plane * planes if row < _ROWS_OF_THE_SEAT else plane, LANES):
            short_loop()
            store(target, row * target_step + at, load(source, row * source_step + at))


@helper
def begin(t: Any, noise: Any, count: int, plane: int, planes: int) -> None:
    """Set what is not copied. The root stands as the lane after the terminals."""
    for i in range(np.uint32(count)):
        short_loop()
        t.noise_i[i] = noise[i]
        t.above[i] = count
        for k in range(planes):
            seats = shifted(t, k * plane)
            seats.noise_j[i] = noise[int64(seats.j[i])]


@helper
def take_partner(t: Any, seat: Any, j: Any, cost: Any) -> None:
    t.j[seat], t.i_to_j[seat] = j, cost
    t.h[seat], t.load_h[seat], t.root_to_h[seat] = t.g[j], t.load_g[j], t.root_to_g[j]
    t.root_to_j[seat], t.demand_j[seat], t.noise_j[seat] = t.root_to_i[j], t.demand_i[j], t.noise_i[j]


@helper
def _rank(t: Any, i: Any, seat: Any) -> int:
    """Orders a terminal's seats by score and then by cost, in one integer. A seat that is no candidate comes last."""
    score = float_bits(t.score[seat] + ZERO)  # Adding zero ends any -0.
    size = score & _MAGNITUDE
    ordered = pick(size < _WORST_BITS, pick(score < 0, -size, size), _WORST_BITS)
    cost = float_bits(t.i_to_j[seat]) & _MAGNITUDE
    return pick(t.i_to_j[seat] < t.root_to_g[i], ordered, _MAGNITUDE) << 31 | cost


@helper
def best_seat(t: Any, i: Any, plane: int, planes: int) -> Any:
    """That of a candidate's least score. Among ties, the nearer partner wins, and then the earlier."""
    best, least = i, _rank(t, i, i)
    for k in range(1, planes):
        seat = np.uint32(i + k * plane)
        rank = _rank(t, i, seat)
        wins = (rank < least) | ((rank == least) & (t.vertex[t.j[seat]] < t.vertex[t.j[best]]))
        best, least = np.uint32(pick(wins, seat, best)), pick(wins, rank, least)
    return best


@helper
def hang(t: Any, root: int, lane: Any, seat: Any) -> None:
    """Link a lane to the partner in a seat, which turns round the path to its old gate."""
    above, i, j = pointer(t.above, 0), int64(lane), int64(t.j[seat])
    while i != root:
        above[i], i, j = j, int64(above[i]), i


class Joined(NamedTuple):
    """What a link makes, once g's subtree hangs in h's."""

    g: int
    h: int
    load: int
    root_to_h: Any
    """0 where there is no room for anyone, so that no member is a candidate or stale."""


@helper
def joining(t: Any, i: Any, seat: Any, capacity: int, least_demand: int) -> Joined:
    joint = t.load_g[i] + t.load_h[seat]
    has_room = capacity - joint >= least_demand
    return Joined(int64(t.g[i]), int64(t.h[seat]), joint, t.root_to_h[seat] if has_room else ZERO)


class Terminals(NamedTuple):
    """A block of them, as vectors."""

    gate: Any
    room: Any
    root_to_gate: Any


@helper
def join_terminals(t: Any, at: int, joined: Joined, capacity: int) -> Terminals:
    """Tell a block of terminals of a link."""
    gate = load(t.g, at)
    gate = where(gate == joined.g, joined.h, gate)
    belongs = gate == joined.h
    own_load = where(belongs, joined.load, load(t.load_g, at))
    root_to_gate = where(belongs, joined.root_to_h, load(t.root_to_g, at))
    store(t.g, at, gate)
    store(t.load_g, at, own_load)
    store(t.root_to_g, at, root_to_gate)
    return Terminals(gate, capacity - own_load, root_to_gate)


@helper
def join_seats(t: Any, at: int, joined: Joined, own: Terminals) -> Any:
    """Tell a block of those terminals' seats of it. Return which are stale."""
    gate = load(t.h, at)
    gate = where(gate == joined.g, joined.h, gate)
    borders = gate == joined.h
    partners_load = where(borders, joined.load, load(t.load_h, at))
    store(t.h, at, gate)
    store(t.load_h, at, partners_load)
    store(t.root_to_h, at, where(borders, joined.root_to_h, load(t.root_to_h, at)))
    return (load(t.i_to_j, at) < own.root_to_gate) & ((gate == own.gate) | (own.room < partners_load))


@helper
def _seats_scores(t: Any, at: int, root_to_g: Any) -> Any:
    score = load(t.score, at)
    return where(load(t.i_to_j, at) < root_to_g, where(abs(score) < WORST, score, WORST), INFINITY)


@helper
def candidates_scores(t: Any, at: int, plane: int, planes: int) -> Any:
    """The least of each terminal in a block that has been scored. One that is no candidate gets infinity."""
    root_to_g = load(t.root_to_g, at)
    least = _seats_scores(t, at, root_to_g)
    for k in range(1, planes):
        scores = _seats_scores(t, k * plane + at, root_to_g)
        least = where(scores < least, scores, least)
    return least
