"""Replacing each main subtree by the minimum spanning tree of its terminals and the root, with Prim's algorithm.

Links are ordered by their float32 cost, then by their lower end and then by their higher one, all in one integer.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.simd import pick, pointer
from pew_kernels.cpu.tables import Tables

_END = -1
_NUMBER_BITS = 16
_NUMBER = (1 << _NUMBER_BITS) - 1
_NO_LINK = np.iinfo(np.int64).max


class _Scratch(NamedTuple):
    first_member: np.ndarray
    next_member: np.ndarray
    """Each subtree's terminals, as a list that starts at its gate's entry."""
    gates: np.ndarray
    lanes: np.ndarray
    numbers: np.ndarray
    links: np.ndarray
    """The terminals of one subtree that still wait, and the best link of each."""


@helper
def _order(cost_bits: int, a: int, b: int) -> int:
    return cost_bits << 2 * _NUMBER_BITS | min(a << _NUMBER_BITS | b, b << _NUMBER_BITS | a)


@helper
def _span_subtree(tables: Tables, cost_bits: np.ndarray, s: _Scratch, gate: int, out: Any) -> None:
    lanes, numbers, links = pointer(s.lanes, 0), pointer(s.numbers, 0), pointer(s.links, 0)
    root = len(cost_bits) - 1
    count, member = 0, int64(pointer(s.first_member, 0)[gate])
    while member != _END:
        lanes[count], numbers[count], links[count] = pointer(tables.row, 0)[member], member + 1, _NO_LINK
        count, member = count + 1, int64(pointer(s.next_member, 0)[member])
    newest, number = root, 0
    while count:
        row, least, place = pointer(cost_bits, newest * cost_bits.shape[1]), _NO_LINK, 0
        for k in range(count):
            offered = _order(int64(row[lanes[k]]), number, numbers[k])
            link = links[k] = pick(offered < links[k], offered, links[k])
            place, least = pick(link < least, k, place), pick(link < least, link, least)
        newest, number, count = lanes[place], numbers[place], count - 1
        parent = (least >> _NUMBER_BITS & _NUMBER) + (least & _NUMBER) - number
        out[number - 1] = pick(parent == 0, tables.vertex[root], parent - 1)
        lanes[place], numbers[place], links[place] = lanes[count], numbers[count], links[count]


@lean_kernel
def _span(tables: Tables, cost_bits: np.ndarray, s: _Scratch, trees: np.ndarray) -> None:
    first, following, gates = pointer(s.first_member, 0), pointer(s.next_member, 0), pointer(s.gates, 0)
    for tree in range(len(trees)):
        own, count = pointer(trees, tree * trees.shape[1]), 0
        for lane in range(len(tables.neighbours)):
            v = tables.vertex[lane]
            following[v], first[own[v]], gates[count] = first[own[v]], v, v
            count += own[v] == v
        for k in range(count):
            _span_subtree(tables, cost_bits, s, gates[k], own)
            first[gates[k]] = _END


def span_gates(tables: Tables, trees: np.ndarray) -> None:
    """Turn rows that hold each terminal's gate into the spanned trees' parents."""
    size = trees.shape[1]
    lists = (np.full(size, _END, np.int32) for _ in range(3))
    _span(tables, tables.costs.view(np.int32), _Scratch(*lists, *np.empty((3, size), np.int64)), trees)
