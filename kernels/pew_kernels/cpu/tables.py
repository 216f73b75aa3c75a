"""A network rearranged for vector code.

Terminals sit in *lanes*, padded to whole vectors. Tables have a row for each lane's terminal, then one for the root.
`keys[t, j]` is t's place among j's neighbours sorted by cost and number, so "nearer" is one comparison with the tie
rule built in. Keys are odd, which leaves a gap everywhere for a vertex that PLC has moved.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.dropping import steps
from pew_kernels.problem import DenseNetwork

_ROWS_AT_ONCE = 64


class Tables(NamedTuple):
    costs: np.ndarray
    keys: np.ndarray
    neighbours: np.ndarray
    """For each lane, the rows in the order of their keys."""
    vertex: np.ndarray
    """The vertex of each row."""
    row: np.ndarray
    """The row of each vertex."""
    number: np.ndarray
    """What breaks ties between rows: the root first, then the input's order."""


def _on_a_cache_line(allocate: Any, shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def aligned(shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    """Zeros that start on a cache line."""
    return _on_a_cache_line(np.zeros, shape, dtype)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = uninitialised(array.shape, array.dtype)
    copy[...] = array
    return copy


def uninitialised(shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    """As `aligned`, for an array of which little is used. Pages that are never written take no memory."""
    return _on_a_cache_line(np.empty, shape, dtype)


def rounded_up_division(count: int, size: int) -> int:
    return -(-count // size)


def padded(count: int, lanes: int) -> int:
    return rounded_up_division(count, lanes) * lanes


def neighbours_together(costs: np.ndarray, vertices: np.ndarray, lanes: int) -> np.ndarray:
    """Order vertices so that each block of lanes lies close together, by halving between far-apart pairs."""
    if len(vertices) <= lanes:
        return vertices
    one = vertices[costs[vertices[0], vertices].argmax()]
    other = vertices[costs[one, vertices].argmax()]
    along = vertices[np.argsort(costs[one, vertices] ** 2 - costs[other, vertices] ** 2, kind="stable")]
    halves = np.split(along, [padded(len(along), 2 * lanes) // 2])
    return np.concatenate([neighbours_together(costs, half, lanes) for half in halves])


def _sort_neighbours(costs: np.ndarray, number: np.ndarray, row: np.ndarray, root: int) -> np.ndarray:
    # Non-negative floats order as their bits do, and sorting plain integers is several times faster than argsort.
    packed = costs.view(np.int32).astype(np.int64) << 16 | number
    packed.sort(axis=1)
    numbers = packed & 0xFFFF
    return row[np.where(numbers == 0, root, numbers - 1)]


def _without_order(network: DenseNetwork, lane_order: np.ndarray, lanes: int) -> Tables:
    count, nothing = len(lane_order), np.zeros((0, 0), np.uint16)
    vertex = np.append(lane_order, network.root).astype(np.int32)
    costs = aligned((count + 1, padded(count, lanes)), np.float32)
    for some in steps(count + 1, _ROWS_AT_ONCE):
        costs[some, :count] = network.costs[vertex[some]].astype(np.float32).take(lane_order, axis=1)
    row, number = np.argsort(vertex).astype(np.int32), np.append(lane_order + 1, 0).astype(np.int32)
    return Tables(costs, nothing, nothing, vertex, row, number)


def build_tables(network: DenseNetwork, lane_order: np.ndarray, lanes: int) -> Tables:
    tables, count = _without_order(network, lane_order, lanes), len(lane_order)
    keys, neighbours = aligned(tables.costs.shape, np.uint16), np.empty((count, count + 1), np.uint16)
    odd = np.arange(1, 2 * count + 2, 2, dtype=np.uint16)
    for some in steps(count, _ROWS_AT_ONCE):
        block = np.column_stack([tables.costs[some, :count], tables.costs[count, some]])
        neighbours[some] = _sort_neighbours(block, tables.number, tables.row, network.root)
        places = np.empty(block.shape, np.uint16)
        np.put_along_axis(places, neighbours[some], odd, axis=1)
        keys[:, some] = places.T
    return tables._replace(keys=keys, neighbours=neighbours)


def build_merging_tables(network: DenseNetwork, lane_order: np.ndarray, lanes: int) -> Tables:
    """Without keys. A list of neighbours lacks the root, and ends in the terminal itself, at an infinite cost."""
    tables, count = _without_order(network, lane_order, lanes), len(lane_order)
    np.fill_diagonal(tables.costs[:count], np.inf)
    neighbours = np.zeros((count, tables.costs.shape[1]), np.uint16)
    for some in steps(count, _ROWS_AT_ONCE):
        neighbours[some, :count] = _sort_neighbours(
            tables.costs[some, :count], tables.number[:-1], tables.row, network.root
        )
    return tables._replace(neighbours=neighbours)


class Patch(NamedTuple):
    """What a batch's PLC moves replace in the tables, with a row for each move."""

    lane: np.ndarray
    costs: np.ndarray
    """Between the moved terminal and each row."""
    row_keys: np.ndarray
    """The moved terminal's key in each lane."""
    lane_keys: np.ndarray
    """Each row's key in the moved terminal's lane."""
    neighbours: np.ndarray


@lean_kernel
def _place_moved(tables: Tables, patch: Patch) -> None:
    count = len(tables.neighbours)
    for move in range(len(patch.lane)):
        moved = patch.lane[move]
        for j in range(count):
            low, high, new = 0, count + 1, patch.costs[move, j]
            while low < high:
                middle = (low + high) // 2
                t = tables.neighbours[j, middle]
                old = tables.costs[count, j] if t == count else tables.costs[j, t]
                if old < new or (old == new and tables.number[t] < tables.number[moved]):
                    low = middle + 1
                else:
                    high = middle
            patch.row_keys[move, j] = 2 * low
        for place in range(count + 1):
            patch.lane_keys[move, patch.neighbours[move, place]] = 2 * place + 1


def build_patch(tables: Tables, vertices: np.ndarray, rows: np.ndarray) -> Patch:
    size, width = tables.costs.shape
    costs = np.zeros((len(rows), width + 1), np.float32)
    costs[:, :size] = rows[:, tables.vertex]
    neighbours = _sort_neighbours(costs[:, :size], tables.number, tables.row, tables.vertex[-1])
    row_keys, lane_keys = np.zeros((len(rows), width), np.uint16), np.zeros((len(rows), size), np.uint16)
    patch = Patch(tables.row[vertices], costs, row_keys, lane_keys, neighbours.astype(np.uint16, order="C"))
    _place_moved(tables, patch)
    return patch


@helper
def row_of_key(tables: Tables, patch: Patch, move: int, lane: int, key: int) -> int:
    """The row that has this key in this lane."""
    if move >= 0:
        if lane == patch.lane[move]:
            return int64(patch.neighbours[move, key >> 1])
        if key & 1 == 0:
            return int64(patch.lane[move])
    return int64(tables.neighbours[lane, key >> 1])


@helper
def write_tree(above: Any, vertex: Any, count: int, out: Any) -> None:
    """From each lane's parent or gate as a row, to each vertex's as a vertex."""
    out[vertex[count]] = -1
    for j in range(count):
        out[vertex[j]] = vertex[above[j]]
