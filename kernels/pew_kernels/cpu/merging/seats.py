"""What the kernel for small networks keeps of each terminal, mostly as bytes.

The rows are the fields of one record, at fixed offsets, so that one register reaches them all. Each construction that
is under way has a *frame* of lanes, and the frames are repeated in a *plane* for each partner. A terminal's *seat* is
its lane in a plane, and holds one of its partners, in any order. Only the first plane has the terminal's own facts.
"""

import functools
from typing import NamedTuple

import numpy as np

from pew_kernels.cpu import argmin
from pew_kernels.cpu.bytewise import GROUP, MOST_PLACES
from pew_kernels.cpu.tables import Tables, aligned, padded, uninitialised
from pew_kernels.rules.score import MOST_PARTNERS

FRAMES, FRAME = 8, MOST_PLACES
PLANE = FRAMES * FRAME
WAITING, NO_GATE = 255, 254
"""In place of a partner's gate: where the next link is too dear for a candidate, and where none will ever come."""

LOAD_KINDS = ("u1", "u2", "i4")
LEADERS = np.dtype(argmin.FIELDS)


def load_kind(capacity: int) -> str:
    """The narrowest that holds any load, since a step compares them all."""
    return next((kind for kind in LOAD_KINDS if capacity <= np.iinfo(kind).max), LOAD_KINDS[-1])


@functools.cache
def rows_record(load: str, has_one_plane: bool) -> np.dtype:
    """g is a terminal's gate, j a seat's partner, and h the partner's gate.

    `above` is a terminal's parent. All its neighbours before its `cursor` sit in a seat, or do not fit.
    """
    seats, stagger = PLANE * (1 if has_one_plane else MOST_PARTNERS), 192  # Rows must not meet in the cache.
    of_terminals = {"g": "u1", "load_g": load, "cursor": "u1", "above": "u1"}
    of_seats = {"j": "u1", "h": "u1", "load_h": load, "i_to_j": "f4", "score": "f4", "listed": "u2"}
    return np.dtype(
        [(name, kind, PLANE + stagger) for name, kind in of_terminals.items()]
        + [(name, kind, seats + stagger) for name, kind in of_seats.items()]
    )


class Neighbours(NamedTuple):
    """A row for each terminal, in which it stands last itself, at an infinite cost."""

    ranks: np.ndarray
    """By lane."""
    lanes: np.ndarray
    costs: np.ndarray
    """By rank."""


def make_neighbours(tables: Tables) -> Neighbours:
    count = len(tables.neighbours)
    nearest_first, shape = tables.neighbours[:, :count], (count, padded(count, GROUP))
    found = Neighbours(aligned(shape, np.uint8), aligned(shape, np.uint8), aligned(shape, np.float32))
    found.ranks[:] = count - 1
    found.ranks[:, :count] = nearest_first.argsort(axis=1)
    found.lanes[:, :count] = nearest_first
    found.costs[:, :count] = np.take_along_axis(tables.costs[:count], nearest_first, axis=1)
    return found


class Scratch(NamedTuple):
    rows: np.ndarray
    start: np.ndarray
    """The rows as every construction begins, in the first frame."""
    leaders: np.ndarray
    marks: np.ndarray
    """Two lists of groups of seats: a word with a bit for each seat that is marked, and the group's first seat."""
    least_demand: int


def make_scratch(tables: Tables, demands: np.ndarray, capacity: int, partners: int) -> Scratch:
    """Every terminal is linked to the root, and every seat waits."""
    own, record = demands[tables.vertex[:-1]], rows_record(load_kind(capacity), partners == 1)
    rows, start = uninitialised((1,), record), uninitialised((1,), record)
    for first in range(0, partners * PLANE, PLANE):
        seats = slice(first, first + FRAME)
        start["h"][0, seats] = np.where(np.arange(FRAME) < len(own), WAITING, NO_GATE)
        start["load_h"][0, seats] = 0
        start["score"][0, seats] = np.inf
    start["g"][0, :FRAME] = np.where(np.arange(FRAME) < len(own), np.arange(FRAME), NO_GATE - 1)
    start["load_g"][0, :FRAME] = np.pad(own, (0, FRAME - len(own)))
    start["cursor"][0, :FRAME] = 0
    start["above"][0, :FRAME] = len(own)
    marks = np.zeros((2, partners * PLANE // GROUP + 2, 2), np.int64)
    return Scratch(rows, start, aligned((FRAMES,), LEADERS), marks, int(own.min()))
