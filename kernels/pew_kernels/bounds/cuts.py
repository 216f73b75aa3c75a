"""Extended capacity cuts (Uchoa et al. 2008), over arcs that each carry a load.

For a set S of terminals and a ratio r, the arcs into S count ceil(r * load) and those out of it -floor(r * load). In
every tree they add up to at least ceil(r * demand of S). A *plain* cut has r = 1 / (capacity + 1): it counts the arcs
into S, which must be enough for its true demand.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, kernel


class Cuts(NamedTuple):
    starts: np.ndarray
    members: np.ndarray
    ratio: np.ndarray
    """A numerator and a denominator for each cut, in lowest terms."""
    least: np.ndarray
    """The right-hand sides."""


class Flow(NamedTuple):
    """Arcs with their loads, each taken to some extent."""

    tail: np.ndarray
    head: np.ndarray
    load: np.ndarray
    share: np.ndarray


@kernel
def inner_arcs(cuts: Cuts, first_arc: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cut, the arcs with both ends in its set, as (starts, arcs)."""
    mark, starts = np.full(len(first_arc), -1), np.zeros(len(cuts.starts), np.int64)
    room = 0
    for i in cuts.members:
        room += first_arc[i + 1] - first_arc[i]
    arcs, count = np.empty(room, np.uint32), 0
    for cut in range(len(cuts.least)):
        members = cuts.members[cuts.starts[cut] : cuts.starts[cut + 1]]
        for i in members:
            mark[i] = cut
        for i in members:
            for arc in range(first_arc[i], first_arc[i + 1]):
                arcs[count] = arc
                count += mark[heads[arc]] == cut
        starts[cut + 1] = count
    return starts, arcs[:count]


@helper
def _link_ends(flow: Flow, count: int, first: np.ndarray, following: np.ndarray) -> None:
    """Chain the arcs at each vertex. Entry 2e stands for arc e at its head, and 2e + 1 at its tail."""
    for v in range(len(first)):
        first[v] = -1
    for e in range(count):
        following[2 * e], first[flow.head[e]] = first[flow.head[e]], 2 * e
        following[2 * e + 1], first[flow.tail[e]] = first[flow.tail[e]], 2 * e + 1


@helper
def _other_end(flow: Flow, entry: int) -> int:
    return int64(flow.head[entry >> 1] if entry & 1 else flow.tail[entry >> 1])


@kernel
def separate(
    flow: Flow,
    loads: np.ndarray,
    demands: np.ndarray,
    capacity: int,
    root: int,
    ratios: np.ndarray,
    seeds: np.ndarray,
    guides: np.ndarray,
    largest: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Grow a set from each seed, by the vertex that most helps its guide ratio. Ratio 0 is the plain one.

    Return each seed's vertices in the order taken. For its first violated set and its most violated one, also return
    the size, the ratio and the violation.
    """
    size, count = len(loads), len(ratios)
    first, following = np.empty(size, np.int64), np.empty(2 * len(flow.tail), np.int64)
    _link_ends(flow, len(flow.tail), first, following)
    alone, inner = np.zeros((size, count)), np.empty((len(flow.tail), count))
    for e in range(len(flow.tail)):
        for r in range(count):
            down, rest = divmod(ratios[r, 0] * flow.load[e], ratios[r, 1])
            inner[e, r] = flow.share[e] * (rest > 0)
            alone[flow.head[e], r] += flow.share[e] * down + inner[e, r]
            alone[flow.tail[e], r] -= flow.share[e] * down
    orders, shape = np.zeros((len(seeds), largest), np.int32), (len(seeds), 2)
    sizes, chosen, violations = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(shape)
    inside, seen, pull, border = np.full(size, -1), np.full(size, -1), np.zeros(size), np.empty(size, np.int64)
    fractions, total = np.empty(count), np.empty(count)
    for r in range(count):
        fractions[r] = ratios[r, 0] / ratios[r, 1]
    for s in range(len(seeds)):
        v, guide, waiting, load, demand = int64(seeds[s]), guides[s], 0, 0, 0
        for r in range(count):
            total[r] = 0
        for taken in range(1, largest + 1):
            orders[s, taken - 1], inside[v], load, demand = v, s, load + loads[v], demand + demands[v]
            for r in range(count):
                total[r] += alone[v, r]
            entry = first[v]
            while entry >= 0:
                other = _other_end(flow, entry)
                if inside[other] == s:
                    for r in range(count):
                        total[r] -= inner[entry >> 1, r]
                elif other != root:
                    if seen[other] != s:
                        seen[other], border[waiting], waiting = s, other, waiting + 1
                        pull[other] = (fractions[guide] * loads[other] if guide else 1.0) - alone[other, guide]
                    pull[other] += inner[entry >> 1, guide]
                entry = following[entry]
            for r in range(count if taken > 1 else 0):
                needed = np.ceil(fractions[r] * load - 1e-9) if r else float(max(1, -(-demand // capacity)))
                if needed - total[r] > violations[s, 1]:
                    sizes[s, 1], chosen[s, 1], violations[s, 1] = taken, r, needed - total[r]
            if violations[s, 0] < 0.1:
                sizes[s, 0], chosen[s, 0], violations[s, 0] = sizes[s, 1], chosen[s, 1], violations[s, 1]
            if waiting == 0:
                break
            best = 0
            for place in range(waiting):
                if pull[border[place]] > pull[border[best]]:
                    best = place
            waiting -= 1
            v, border[best] = border[best], border[waiting]
    return orders, sizes, chosen, violations
