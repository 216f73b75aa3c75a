"""Annealing with ejection chains.

A step hangs a piece of one subtree from a near vertex. Where that overloads the receiver, the step goes on: the
receiver's best piece moves out in turn, and so on, while the summed change stays under the step's threshold. A chain
that does not end within capacity is undone. This finds the swaps and cyclic exchanges that tight capacities call for.

A piece is a branch, hung by any of its vertices, or one vertex lifted out from between its parent and children.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.simd import pointer
from pew_kernels.numbering.shuffling import GOLDEN, mix
from pew_kernels.search.forest import NONE, Forest, by_pointers, link_cost, list_branch, rehang
from pew_kernels.search.neighbours import NEIGHBOURS

_LONGEST_CHAIN = 8
_NOISE = 4.0
"""In units of heat, how far chance may reorder the pieces that would carry a chain on."""
_OVERLOAD_WEIGHT = 15.0
_LARGE_PIECE_SHARE = 0.05
"""How often a chain starts with a large piece that does not fit. Such chains are dear, and seldom end well."""
_LIFT = -2
"""In place of a branch's top: the vertex alone."""


class Search(NamedTuple):
    capacity: int
    neighbours: np.ndarray
    """Terminals near each vertex, by rising cost."""
    near_costs: np.ndarray
    random: np.ndarray
    mark: np.ndarray
    dearest: np.ndarray
    undo: np.ndarray
    """The current chain's moves, reversed. Row 0 holds their count."""
    best: np.ndarray
    best_cost: np.ndarray


def make_search(forest: Forest, capacity: int, near: tuple[np.ndarray, np.ndarray], seed: int) -> Search:
    size, total = len(forest.parent), forest.edge.sum()
    scratch = np.zeros(size, np.int64), np.zeros(size), np.zeros((_LONGEST_CHAIN * (size + 2), 3), np.int32)
    return Search(capacity, *near, np.array([seed], np.uint64), *scratch, forest.parent.copy(), np.array([total]))


@helper
def _draw(s: Search) -> np.uint64:
    s.random[0] += GOLDEN
    return mix(s.random[0])


@helper
def _below(s: Search, bound: int) -> int:
    return (int64(_draw(s) >> np.uint64(32)) * bound) >> 32


@helper
def _uniform(s: Search) -> float:
    return (int64(_draw(s) >> np.uint64(11)) + 1) * 2.0**-53


@helper
def _move(f: Forest, s: Search, top: int, handle: int, target: int) -> None:
    count = s.undo[0, 0] = s.undo[0, 0] + 1
    s.undo[count, 0], s.undo[count, 1], s.undo[count, 2] = handle, top, f.parent[top]
    rehang(f, top, handle, target)


@helper
def _room(f: Forest, s: Search, target: int) -> int:
    return s.capacity - f.load[f.gate[target]]


@helper
def _joining_cost(f: Forest, handle: int, target: int, link: float) -> float:
    """The new edge, less what is saved where the handle then takes over the target's edge upwards."""
    if target == f.root:
        return link
    return link + min(0.0, link_cost(f, handle, f.parent[target]) - f.edge[target])


@helper
def _heir(f: Forest, v: int) -> int:
    """The child that takes a lifted vertex's place."""
    heir, child, above = int64(f.first_child[v]), int64(f.first_child[v]), f.parent[v]
    while child != NONE:
        if link_cost(f, above, child) < link_cost(f, above, heir):
            heir = child
        child = int64(f.next_sibling[child])
    return heir


@helper
def _foster_parent(f: Forest, child: int, heir: int, above: int) -> int:
    return heir if child != heir and link_cost(f, child, heir) < link_cost(f, child, above) else above


@helper
def _lifting_gain(f: Forest, v: int) -> float:
    gain, heir, child = f.edge[v], _heir(f, v), int64(f.first_child[v])
    while child != NONE:
        gain += f.edge[child] - link_cost(f, child, _foster_parent(f, child, heir, int64(f.parent[v])))
        child = int64(f.next_sibling[child])
    return gain


@helper
def _transfer(f: Forest, s: Search, top: int, handle: int, target: int) -> None:
    """Move a piece to another subtree, at the price that `_joining_cost` and `_lifting_gain` name."""
    if top == _LIFT:
        heir, above, top = _heir(f, handle), int64(f.parent[handle]), handle
        _move(f, s, heir, heir, above)
        while f.first_child[handle] != NONE:
            child = int64(f.first_child[handle])
            _move(f, s, child, child, _foster_parent(f, child, heir, above))
    _move(f, s, top, handle, target)
    if target != f.root and link_cost(f, handle, f.parent[target]) < f.edge[target]:
        _move(f, s, target, handle, int64(f.parent[target]))


@helper
def _eject(f: Forest, s: Search, gate: int, budget: float, noise: float, step: int) -> tuple[float, int, int, int]:
    """The best piece to move out of an overloaded subtree, as (change, top, handle, target).

    A piece that fits its target beats any that does not. The handle is NONE where nothing is within the budget.
    """
    excess = f.load[gate] - s.capacity
    fitting, overloading = (budget, NONE, NONE, NONE), (budget, NONE, NONE, NONE)
    least_rank, count, dearest_above = np.inf, s.neighbours.shape[1], pointer(s.dearest, 0)
    for i in range(list_branch(f, gate)):
        handle = int64(f.queue[i])
        dearest = dearest_above[f.parent[handle]] if i else -np.inf
        if excess <= f.load[handle] <= s.capacity:
            dearest = max(dearest, f.edge[handle])
        dearest_above[handle] = dearest
        if s.mark[handle] == step:
            continue
        lifting = -np.inf
        if f.demands[handle] >= excess and f.first_child[handle] != NONE:
            lifting = _lifting_gain(f, handle)
        most = max(dearest, lifting)
        neighbours, near_costs = pointer(s.neighbours, handle * count), pointer(s.near_costs, handle * count)
        for k in range(-1, count):
            target = f.root if k < 0 else int64(neighbours[k])
            link = link_cost(f, f.root, handle) if k < 0 else near_costs[k]
            if link - most >= fitting[0]:
                if k < 0:
                    continue
                break
            if f.gate[target] == gate:
                continue
            link, room = _joining_cost(f, handle, target, link), _room(f, s, target)
            top, change, load = _LIFT, link - lifting, int64(f.demands[handle])
            while load <= s.capacity:
                if change < fitting[0] and load >= excess:
                    if load <= room:
                        fitting = change, top, handle, target
                    elif change < least_rank:
                        rank = change + noise * (_uniform(s) + _OVERLOAD_WEIGHT * (load - room) / s.capacity)
                        if rank < least_rank:
                            least_rank, overloading = rank, (change, top, handle, target)
                top = handle if top == _LIFT else int64(f.parent[top])
                change, load = link - f.edge[top], f.load[top]
    return fitting if fitting[2] != NONE else overloading


@helper
def _rewire(f: Forest, s: Search, handle: int, target: int, link: float, threshold: float, step: int) -> float:
    """Within a subtree, let the new edge replace the dearest on the handle's side of its cycle."""
    v = target
    while v != f.root:
        s.mark[v], v = step, int64(f.parent[v])
    v, top = handle, handle
    while s.mark[v] != step:
        if f.edge[v] >= f.edge[top]:
            top = v
        v = int64(f.parent[v])
    change = link - f.edge[top]
    if v == handle or change >= threshold:
        return np.inf
    _move(f, s, top, handle, target)
    return change


@helper
def _exchange(
    f: Forest, s: Search, handle: int, target: int, link: float, threshold: float, heat: float, step: int
) -> float:
    """Try to hang a piece from a target in another subtree. Return the change, which is infinite on failure."""
    link, room = _joining_cost(f, handle, target, link), _room(f, s, target)
    top, change, load = _LIFT, np.inf, int64(f.demands[handle])
    if f.first_child[handle] != NONE:
        change = link - _lifting_gain(f, handle)
    chosen, chosen_change, seen = NONE, 0.0, 0
    while top != f.root:
        modest = load <= room or 2 * load <= s.capacity or load == f.demands[handle]
        if change < threshold and (modest or _uniform(s) < _LARGE_PIECE_SHARE):
            seen += 1
            if _below(s, seen) == 0:
                chosen, chosen_change = top, change
        top = handle if top == _LIFT else int64(f.parent[top])
        change, load = link - f.edge[top], f.load[top]
    if chosen == NONE:
        return np.inf
    top, total = chosen, chosen_change
    for depth in range(_LONGEST_CHAIN):
        _transfer(f, s, top, handle, target)
        s.mark[handle] = step
        gate = int64(f.gate[handle])
        if f.load[gate] <= s.capacity:
            return total
        if depth == _LONGEST_CHAIN - 1:
            break
        if depth == 0:
            s.mark[target] = step
        change, top, handle, target = _eject(f, s, gate, threshold - total, _NOISE * heat, step)
        if handle == NONE:
            break
        total += change
    return np.inf


@lean_kernel
def anneal(forest: Forest, s: Search, heat: float, steps: int, snapshots: np.ndarray, costs: np.ndarray) -> int:
    """At one temperature, take `steps` steps before each row of `snapshots`, which gets the tree of that moment.

    Return how many steps made the tree dearer by moving a piece between subtrees.
    """
    f, size, count, step = by_pointers(forest), forest.size, s.neighbours.shape[1], 0
    total, climbs = 0.0, 0
    for v in range(size):
        total, s.mark[v] = total + f.edge[v], 0
    for snapshot in range(len(snapshots)):
        for _ in range(steps):
            step += 1
            handle, k = _below(s, size), int(_uniform(s) * _uniform(s) * count) if _below(s, NEIGHBOURS) else count
            target = int64(s.neighbours[handle, k]) if k < count else f.root
            if handle == f.root or target == f.parent[handle] or handle == f.parent[target]:
                continue
            link, threshold = link_cost(f, handle, target), -heat * np.log(_uniform(s))
            s.undo[0, 0] = 0
            within = f.gate[handle] == f.gate[target]
            if within:
                change = _rewire(f, s, handle, target, link, threshold, step)
            else:
                change = _exchange(f, s, handle, target, link, threshold, heat, step)
            if change == np.inf:
                for i in range(s.undo[0, 0], 0, -1):
                    rehang(f, int64(s.undo[i, 0]), int64(s.undo[i, 1]), int64(s.undo[i, 2]))
                continue
            total += change
            climbs += change > 1e-9 * heat and not within
            if total < s.best_cost[0]:
                s.best_cost[0] = total
                for v in range(size):
                    s.best[v] = f.parent[v]
        costs[snapshot] = total
        for v in range(size):
            snapshots[snapshot, v] = f.parent[v]
    return climbs
