"""A small network's tables with a byte for each key, and those tables as a PLC move leaves them."""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, stay_apart, subroutine
from pew_kernels.cpu.bytewise import GROUP, MOST_PLACES, PLACE_OF_LANE, by_place, load_group
from pew_kernels.cpu.simd import row_at, short_loop, store, where
from pew_kernels.cpu.tables import Patch, Tables, aligned_copy, padded

LINKED, NO_KEY = 0, 255
"""The keys that are nearer than any, and farther than any. Spare lanes count as linked."""
_ALL_KEYS = np.arange(MOST_PLACES + 1).astype(np.uint8)


class Ranks(NamedTuple):
    costs: np.ndarray
    keys: np.ndarray
    """For each row, by place: its rank among that terminal's neighbours, from 1."""
    sources: np.ndarray
    """For each lane, the row that has each key."""


def make_ranks(tables: Tables) -> Ranks:
    count = len(tables.neighbours)
    sources = np.zeros((count, padded(count + 2, GROUP) + 1), np.uint8)
    sources[:, 1 : count + 2] = tables.neighbours
    keys = by_place(tables.keys[:, :count] // 2 + 1, np.uint8, LINKED)
    return Ranks(tables.costs, aligned_copy(keys), sources)


@helper
def _set_costs(target: np.ndarray, lane: int, to_rows: np.ndarray) -> None:
    count = len(target) - 1
    for t in range(count):
        short_loop()
        target[t, lane] = to_rows[t]
        target[lane, t] = to_rows[t]
    target[count, lane] = to_rows[count]


@helper
def _make_room_for_a_key(plain: Ranks, own: Ranks, nearer_counts: np.ndarray) -> None:
    """In each lane, the keys after so many go up by one."""
    for t in range(len(plain.keys)):
        for at in range(0, plain.keys.shape[1], GROUP):
            short_loop()
            keys = load_group(row_at(plain.keys, t), at)
            store(row_at(own.keys, t), at, where(keys <= load_group(nearer_counts, at), keys, keys + 1))
    for j in range(len(plain.sources)):
        sources, nearer = row_at(plain.sources, j), nearer_counts[PLACE_OF_LANE[j]]
        for key in range(1, len(plain.sources) + 3, GROUP):
            short_loop()
            stays = load_group(_ALL_KEYS, key) <= nearer
            store(row_at(own.sources, j), key, where(stays, load_group(sources, key), load_group(sources, key - 1)))


@subroutine
def set_move(plain: Ranks, own: Ranks, patch: Patch, old: int, new: int, nearer_counts: np.ndarray) -> None:
    """Change `own` from one of the patch's moves, or from none at -1, to another. `nearer_counts` is scratch."""
    stay_apart()
    count, moved = len(plain.sources), int64(patch.lane[new])
    if old >= 0:
        _set_costs(own.costs, int64(patch.lane[old]), plain.costs[:, patch.lane[old]])
    _set_costs(own.costs, moved, patch.costs[new])
    for j in range(count):
        short_loop()
        nearer_counts[PLACE_OF_LANE[j]] = patch.row_keys[new, j] >> 1
    _make_room_for_a_key(plain, own, nearer_counts)
    for j in range(count):
        short_loop()
        key = (patch.row_keys[new, j] >> 1) + 1
        own.keys[moved, PLACE_OF_LANE[j]] = key
        own.sources[j, key] = moved
    for rank in range(count + 1):
        short_loop()
        t = patch.neighbours[new, rank]
        own.keys[t, PLACE_OF_LANE[moved]] = rank + 1
        own.sources[moved, rank + 1] = t
