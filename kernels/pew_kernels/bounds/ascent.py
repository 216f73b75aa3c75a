"""Raising the prices' bound by subgradient steps, with momentum and a step length for each price."""

from typing import Any

import numpy as np

from pew_kernels.bounds import branches
from pew_kernels.bounds.branches import Graph, Tables
from pew_kernels.bounds.cuts import Cuts, Flow
from pew_kernels.compiling.jit import helper, int64, kernel
from pew_kernels.cpu.simd import pointer, trailing_zeros

PRICE, MEAN_PRICE, MOMENTUM, SPREAD = range(4)
"""The rows of the state, which has a column for each vertex and then for each cut."""


_INERTIA, _MEMORY, _LEAST_SPREAD = 0.9, 0.98, 0.05


@helper
def _add_to_each(short: Any, cuts: int, coefficients: Any, stride: int, share: float) -> None:
    while cuts:
        cut = int64(trailing_zeros(cuts))
        short[cut] += share * coefficients[cut * stride]
        cuts &= cuts - 1


@helper
def _slopes(g: Graph, cuts: Cuts, flow: Flow, count: int, sets: np.ndarray, out: np.ndarray) -> None:
    """By how much the flow falls short at each vertex and in each cut. `sets` has a bit for each of a vertex's cuts."""
    size, width = len(g.loads), g.floors.shape[1]
    for v in range(size):
        out[v] = v != g.root
    for cut in range(len(cuts.least)):
        out[size + cut] = cuts.least[cut]
    for e in range(count):
        out[flow.head[e]] -= flow.share[e]
        for word in range(sets.shape[1]):
            tails, heads = sets[flow.tail[e], word], sets[flow.head[e], word]
            if tails != heads:
                short, at = pointer(out, size + 64 * word), 64 * word * width + flow.load[e]
                _add_to_each(short, heads & ~tails, pointer(g.ceilings, at), width, -flow.share[e])
                _add_to_each(short, tails & ~heads, pointer(g.floors, at), width, flow.share[e])


@kernel
def ascend(
    g: Graph, cuts: Cuts, t: Tables, state: np.ndarray, length: float, steps: int, reward: float, usage: np.ndarray
) -> tuple[float, float]:
    """Take some steps, and add each one's arcs to `usage`, by arc and load.

    Return the best bound on trees of core arcs, and the last reward for load.
    """
    size = len(g.loads)
    room = 2 * size * g.capacity
    flow = Flow(np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room))
    arcs, slopes, best = np.empty(room, np.int64), np.empty(state.shape[1]), -np.inf
    sets = np.zeros((size, len(cuts.least) // 64 + 1), np.int64)
    for cut in range(len(cuts.least)):
        for k in range(cuts.starts[cut], cuts.starts[cut + 1]):
            sets[cuts.members[k], cut // 64] |= 1 << (cut % 64)
    for _ in range(steps):
        earned = branches.set_prices(g, cuts, state[PRICE], t)
        for load in range(1, g.capacity + 1):
            branches.fill_values(g, t, load)
            branches.price_core(g, t, load)
            if g.distinct:
                branches.pack_distinct(g, t, load, False)
            else:
                branches.loosen_core(g, t, load)
                branches.pack_loose(t, load)
        cost, reward, share = branches.choose_gates(g, t, reward, length / g.capacity)
        best, count = max(best, earned + cost), branches.trace(g, t, share, flow, arcs)
        for e in range(count):
            usage[arcs[e], flow.load[e]] += flow.share[e]
        _slopes(g, cuts, flow, count, sets, slopes)
        for k in range(len(slopes)):
            state[MEAN_PRICE, k] += 2 / (steps + 1) * (state[PRICE, k] - state[MEAN_PRICE, k])
            state[MOMENTUM, k] += (1 - _INERTIA) * (slopes[k] - state[MOMENTUM, k])
            state[SPREAD, k] += (1 - _MEMORY) * (slopes[k] * slopes[k] - state[SPREAD, k])
            price = state[PRICE, k] + length * state[MOMENTUM, k] / np.sqrt(state[SPREAD, k] + _LEAST_SPREAD)
            state[PRICE, k] = price if k < size else max(price, 0.0)
    return best, reward
