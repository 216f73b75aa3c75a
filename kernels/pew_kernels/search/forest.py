"""A tree under change. Its one primitive move cuts a branch and hangs it elsewhere, by any of its vertices."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, lean_kernel
from pew_kernels.cpu.simd import pointer
from pew_kernels.problem import DenseNetwork

NONE = -1


class Forest(NamedTuple):
    root: int
    size: int
    costs: Any
    demands: np.ndarray
    parent: np.ndarray
    edge: np.ndarray
    """The cost of each vertex's edge to its parent."""
    load: np.ndarray
    """The demand of each vertex's branch."""
    gate: np.ndarray
    first_child: np.ndarray
    next_sibling: np.ndarray
    previous_sibling: np.ndarray
    queue: np.ndarray
    """Where `list_branch` leaves its result."""


@helper
def by_pointers(f: Forest) -> Forest:
    """What the other helpers take. Each index of an array would be tested for a negative value."""
    return Forest(
        f.root,
        f.size,
        pointer(f.costs, 0),
        pointer(f.demands, 0),
        pointer(f.parent, 0),
        pointer(f.edge, 0),
        pointer(f.load, 0),
        pointer(f.gate, 0),
        pointer(f.first_child, 0),
        pointer(f.next_sibling, 0),
        pointer(f.previous_sibling, 0),
        pointer(f.queue, 0),
    )


@helper
def link_cost(f: Forest, a: int, b: int) -> float:
    return f.costs[a * f.size + b]


@helper
def _hang(f: Forest, v: int, parent: int) -> None:
    first = f.first_child[parent]
    f.parent[v], f.next_sibling[v], f.previous_sibling[v], f.first_child[parent] = parent, first, NONE, v
    if first != NONE:
        f.previous_sibling[first] = v


@helper
def _cut(f: Forest, v: int) -> None:
    before, after = f.previous_sibling[v], f.next_sibling[v]
    if before == NONE:
        f.first_child[f.parent[v]] = after
    else:
        f.next_sibling[before] = after
    if after != NONE:
        f.previous_sibling[after] = before


@helper
def list_branch(f: Forest, top: int) -> int:
    """Put a branch's vertices in `queue`, parents before children, and return their count."""
    f.queue[0], done, count = top, 0, 1
    while done < count:
        child = f.first_child[f.queue[done]]
        while child != NONE:
            f.queue[count], count, child = child, count + 1, f.next_sibling[child]
        done += 1
    return count


@helper
def _add_load(f: Forest, v: int, load: int) -> None:
    while v != f.root:
        f.load[v] += load
        v = f.parent[v]


@helper
def rehang(f: Forest, top: int, handle: int, target: int) -> None:
    """Cut the edge above `top`, and hang its branch from `target` by the vertex `handle`."""
    load, old_gate = f.load[top], f.gate[top]
    _add_load(f, f.parent[top], -load)
    v, parent, edge, below = handle, target, link_cost(f, handle, target), 0
    while True:
        above, old_edge, old_load = f.parent[v], f.edge[v], f.load[v]
        _cut(f, v)
        _hang(f, v, parent)
        f.edge[v], f.load[v] = edge, load - below
        if v == top:
            break
        v, parent, edge, below = above, v, old_edge, old_load
    _add_load(f, target, load)
    gate = handle if target == f.root else f.gate[target]
    if gate != old_gate:
        for i in range(list_branch(f, handle)):
            f.gate[f.queue[i]] = gate


@lean_kernel
def _link_up(forest: Forest) -> None:
    f = by_pointers(forest)
    for v in range(f.size):
        if v != f.root:
            _hang(f, v, f.parent[v])
            f.edge[v] = link_cost(f, v, f.parent[v])
    count = list_branch(f, f.root)
    for i in range(1, count):
        v = f.queue[i]
        f.gate[v] = v if f.parent[v] == f.root else f.gate[f.parent[v]]
    for i in range(count - 1, 0, -1):
        v = f.queue[i]
        if f.parent[v] != f.root:
            f.load[f.parent[v]] += f.load[v]


def make_forest(network: DenseNetwork, parent: np.ndarray) -> Forest:
    size = len(parent)
    links = [np.full(size, NONE, np.int32) for _ in range(4)]
    forest = Forest(
        network.root,
        size,
        network.costs,
        network.demands,
        parent.astype(np.int32),
        np.zeros(size),
        network.demands.astype(np.int64),
        np.full(size, network.root, np.int32),
        *links,
    )
    _link_up(forest)
    return forest
