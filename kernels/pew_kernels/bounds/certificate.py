"""The bound of given prices over all arcs, and by how much using any one arc would raise it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pew_kernels.bounds import branches
from pew_kernels.bounds.branches import LANES, Graph, Tables
from pew_kernels.bounds.cuts import Cuts, Flow
from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.simd import loader, lowest, pointer, short_loop
from pew_kernels.dropping import steps

_load = loader(LANES)
_STEP_WORK = 1 << 25
"""Arcs times loads between two chances to give up."""


class Model(NamedTuple):
    graph: Graph
    cuts: Cuts
    tables: Tables
    prices: np.ndarray
    costs: np.ndarray
    """A dense matrix from tails to heads, with infinity for arcs that no optimal tree needs. It is overwritten."""


class Excesses(NamedTuple):
    least: np.ndarray
    listed: Flow
    around: np.ndarray
    """By load and vertex: what the rest of a tree adds at least, around an arc into it."""
    best_gate: np.ndarray


@helper
def _charge(costs: np.ndarray, cuts: Cuts, prices: np.ndarray, load: int, sign: float) -> None:
    """Add prices to the arcs inside cuts: of all cuts for load 0, and else of those that spare this load."""
    for cut in range(len(cuts.least)):
        price = sign * prices[len(costs) + cut]
        if price and load % cuts.ratio[cut, 1] == 0:
            members = cuts.members[cuts.starts[cut] : cuts.starts[cut + 1]]
            for i in members:
                for j in members:
                    short_loop()
                    costs[i, j] += price


@helper
def _swap_core(g: Graph, costs: np.ndarray, held: np.ndarray) -> None:
    """Take out the arcs that are priced one by one, or put them back."""
    for i in range(len(costs) * g.distinct):
        for arc in range(g.first_arc[i], g.first_arc[i + 1]):
            costs[i, g.heads[arc]], held[arc] = held[arc], costs[i, g.heads[arc]]


@lean_kernel
def _price_branches(
    m: Model, held: np.ndarray, first: int, end: int, reward: float, step: float
) -> tuple[float, float]:
    """For these loads. With the last of all, return the bound and the reward."""
    (g, cuts, t, prices, costs), width = m, m.costs.shape[1]
    earned = branches.set_prices(g, cuts, prices, t)
    if first == 1:
        _charge(costs, cuts, prices, int64(0), 1.0)
    for load in range(first, end):
        branches.fill_values(g, t, load)
        _charge(costs, cuts, prices, load, -1.0)
        _swap_core(g, costs, held)
        value = pointer(t.value, load * t.value.shape[1])
        for i in range(len(costs)):
            least = _load(costs, i * width) + _load(value, 0)
            for j in range(LANES, width, LANES):
                least = branches.lesser(_load(costs, i * width + j) + _load(value, j), least)
            t.child[load, i] = lowest(least) + t.owed[i, load]
        _swap_core(g, costs, held)
        _charge(costs, cuts, prices, load, 1.0)
        branches.pack_loose(t, load)
        if g.distinct:
            branches.price_core(g, t, load)
            branches.pack_distinct(g, t, load, True)
    if end <= g.capacity:
        return -np.inf, reward
    cost, reward, _ = branches.choose_gates(g, t, reward, step)
    return earned + cost, reward


def _load_steps(model: Model) -> Iterator[slice]:
    return steps(model.graph.capacity, max(1, _STEP_WORK // model.costs.size))


def certify(model: Model, reward: float, step: float) -> tuple[float, float]:
    """Return the bound, and the reward for load that proves it."""
    held = np.full(len(model.graph.heads), np.inf)
    return [_price_branches(model, held, some.start + 1, some.stop + 1, reward, step) for some in _load_steps(model)][
        -1
    ]


@lean_kernel
def _find_excesses(m: Model, found: Excesses, reward: float, limit: float, first: int, end: int, count: int) -> int:
    """For these loads, which descend. `count` arcs are listed so far."""
    (g, cuts, t, prices, costs), (least, out, around, best), size = m, found, len(m.costs)
    for load in range(first, end, -1):
        _charge(costs, cuts, prices, load, -1.0)
        value, here = t.value[load], around[load]
        for j in range(size):
            here[j] = np.inf
        for i in range(size):
            rest = np.inf
            for whole in range(load + g.loads[i], g.capacity + 1):
                siblings = t.children[whole - load - g.loads[i], i]
                rest = min(rest, around[whole, i] - t.earned[i, whole] + siblings)
            rest, row, lows = rest + t.owed[i, load], costs[i], least[i]
            if i == g.root:
                rest = -reward * load
                for j in range(size):
                    row[j] = g.root_costs[j] - best[j]
            within = 0
            for j in range(size):
                total = rest + row[j]
                here[j] = total if total < here[j] else here[j]
                total += value[j]
                lows[j], within = total if total < lows[j] else lows[j], within + (total < limit)
            for j in range(size if within else 0):
                if rest + row[j] + value[j] < limit:
                    if count < len(out.tail):
                        out.tail[count], out.head[count], out.load[count] = i, j, load
                        out.share[count] = rest + row[j] + value[j]
                    count += 1
        _charge(costs, cuts, prices, load, 1.0)
    return count


def excesses(model: Model, reward: float, least: np.ndarray, limit: float, out: Flow) -> int:
    """After `certify`, set `least` to how far a tree with each arc must cost above the bound.

    List in `out` the arcs and loads whose excess is below `limit`, with that excess. Return how many there are.
    """
    g, size, count = model.graph, len(least), 0
    gates = g.root_costs + model.tables.value[1:, :size] - reward * np.arange(1, g.capacity + 1)[:, None]
    found = Excesses(least, out, np.empty((g.capacity + 1, size)), np.fmin.reduce(gates, initial=0.0))
    for some in _load_steps(model):
        count = _find_excesses(model, found, reward, limit, g.capacity - some.start, g.capacity - some.stop, count)
    return count
