"""Replacing each main subtree by the minimum spanning tree of its terminals and the root, with Prim's algorithm.

Links are ordered by their float32 cost, then by their lower end and then by their higher one, all in one integer.
A batch's trees share most of their subtrees, so those that were spanned lately are looked up.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.simd import pick, pointer
from pew_kernels.cpu.tables import Tables
from pew_kernels.numbering.shuffling import GOLDEN
from pew_kernels.problem import PARENT

_END = -1
_NUMBER_BITS = 16
_NUMBER = (1 << _NUMBER_BITS) - 1
_NO_LINK = np.iinfo(np.int64).max
_PLACE_BITS, _REMEMBERED = 14, 1 << 18


class _Scratch(NamedTuple):
    first_member: np.ndarray
    next_member: np.ndarray
    """Each subtree's terminals, as a list that starts at its gate's entry."""
    gates: np.ndarray
    lanes: np.ndarray
    numbers: np.ndarray
    links: np.ndarray
    """The terminals of one subtree that still wait, and the best link of each."""


class _Memory(NamedTuple):
    digests: np.ndarray
    """Of the members of each gate's subtree, in the tree at hand."""
    starts: np.ndarray
    """By a digest's first bits, where the latest such subtree stands. At 0 stands an empty one."""
    members: np.ndarray
    parents: np.ndarray
    """Spanned subtrees, each followed by `_END`."""


@helper
def _recall(s: _Scratch, memory: _Memory, at: int, gate: int, out: Any) -> bool:
    """Whether the subtree that stands here is this gate's. If so, it has been copied."""
    members, parents, member = pointer(memory.members, 0), pointer(memory.parents, 0), pointer(s.first_member, 0)[gate]
    while member != _END and member == members[at]:
        out[member], member, at = parents[at], pointer(s.next_member, 0)[member], at + 1
    return member == members[at]


@helper
def _remember(s: _Scratch, memory: _Memory, at: int, gate: int, own: Any) -> int:
    """Return where the next subtree goes."""
    members, parents, member = pointer(memory.members, 0), pointer(memory.parents, 0), pointer(s.first_member, 0)[gate]
    while member != _END:
        members[at], parents[at], member, at = member, own[member], pointer(s.next_member, 0)[member], at + 1
    members[at] = _END
    return at + 1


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
def _span(tables: Tables, cost_bits: np.ndarray, s: _Scratch, memory: _Memory, trees: np.ndarray) -> int:
    """Go on until the memory is full, and return how many trees are done."""
    first, following, gates = pointer(s.first_member, 0), pointer(s.next_member, 0), pointer(s.gates, 0)
    digests, starts, tree, end = pointer(memory.digests, 0), pointer(memory.starts, 0), 0, 1
    while tree < len(trees) and end < _REMEMBERED:
        own, count, tree = pointer(trees, tree * trees.shape[1]), 0, tree + 1
        for lane in range(len(tables.neighbours)):
            v = tables.vertex[lane]
            following[v], first[own[v]], gates[count] = first[own[v]], v, v
            digests[own[v]], count = (digests[own[v]] + np.uint64(v + 1)) * GOLDEN, count + (own[v] == v)
        for k in range(count):
            gate = int64(gates[k])
            place = int64(digests[gate] >> np.uint64(64 - _PLACE_BITS))
            if not _recall(s, memory, int64(starts[place]), gate, own):
                _span_subtree(tables, cost_bits, s, gate, own)
                starts[place], end = end, _remember(s, memory, end, gate, own)
            first[gate], digests[gate] = _END, 0
    return tree


def span_gates(tables: Tables, trees: np.ndarray) -> None:
    """Turn rows that hold each terminal's gate into the spanned trees' parents."""
    size = trees.shape[1]
    scratch = _Scratch(*np.full((3, size), _END, np.int32), *np.empty((3, size), np.int64))
    members, parents = np.empty((2, _REMEMBERED + 2 * size), PARENT)
    members[0] = _END
    while len(trees):
        memory = _Memory(np.zeros(size, np.uint64), np.zeros(1 << _PLACE_BITS, np.int32), members, parents)
        trees = trees[_span(tables, tables.costs.view(np.int32), scratch, memory, trees) :]
