"""The cheapest *branches* under given prices: subtrees within capacity in which a vertex may stand more than once,
much as Uchoa et al.'s q-arbs. Every real subtree is one. Where the capacity is small enough to afford it, a vertex's
children along *core* arcs are kept distinct, which makes the bound stronger.

Each terminal earns a price for being covered, and each cut for being served. Loads are small positive whole numbers,
so branches are found by rising load, with a knapsack over each vertex's children.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.bounds.cuts import Cuts, Flow
from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.simd import loader, lowest, pointer, store, where
from pew_kernels.cpu.tables import padded

LANES = 8
_load = loader(LANES)


class Graph(NamedTuple):
    root: int
    capacity: int
    distinct: bool
    loads: np.ndarray
    root_costs: np.ndarray
    first_arc: np.ndarray
    """The core arcs out of vertex i are first_arc[i] to first_arc[i + 1]. The root has none."""
    heads: np.ndarray
    costs: np.ndarray
    inner_starts: np.ndarray
    inner: np.ndarray
    """The core arcs inside each cut's set."""
    ceilings: np.ndarray
    floors: np.ndarray
    """Each cut's coefficients, by load."""


class Tables(NamedTuple):
    """`earned` and `owed` are by vertex and load. The other tables are by load first."""

    earned: np.ndarray
    """What an arc earns at its head."""
    owed: np.ndarray
    """What an arc pays at its tail."""
    charged: np.ndarray
    """Each core arc's cost, with what it pays for lying inside cuts."""
    refund: np.ndarray
    """How much of that it is spared at each load."""
    refunded: np.ndarray
    """The loads at which any arc is."""
    value: np.ndarray
    """The cheapest branch below each vertex, less what its arc earns."""
    child: np.ndarray
    """The cheapest single child of each vertex, with its arc and its branch, among those that may repeat."""
    loose: np.ndarray
    """The cheapest set of those."""
    children: np.ndarray
    """The cheapest set of any children: `loose` itself, unless they are kept distinct."""
    item: np.ndarray
    """By core arc: that arc with the cheapest branch below it. Loads descend along these rows."""
    packed: np.ndarray
    """Row first_arc[i] + i + k: the cheapest set of vertex i's loose children and first k core arcs."""
    pending: np.ndarray
    gate_load: np.ndarray


def make_tables(graph: Graph) -> Tables:
    size, arcs, width = len(graph.loads), len(graph.heads), graph.ceilings.shape[1]
    by_load = graph.capacity + 1, padded(size, 2 * LANES)
    loose, by_arc = np.full(by_load, np.inf), ((arcs + size) * graph.distinct, graph.capacity + LANES + 1)
    tables = Tables(
        earned=np.zeros((size, width)),
        owed=np.zeros((size, width)),
        charged=np.zeros(arcs),
        refund=np.zeros((graph.capacity + 1, arcs)),
        refunded=np.zeros(graph.capacity, np.int64),
        value=np.full(by_load, np.inf),
        child=np.full(by_load, np.inf),
        loose=loose,
        children=loose.copy() if graph.distinct else loose,
        item=np.full(by_arc, np.inf),
        packed=np.full(by_arc, np.inf),
        pending=np.zeros(size + 2 * arcs),
        gate_load=np.zeros((3, size), np.int64),
    )
    tables.loose[0] = tables.children[0] = tables.packed[:, 0] = 0
    return tables


@helper
def set_prices(g: Graph, cuts: Cuts, prices: np.ndarray, t: Tables) -> float:
    """`prices` has the vertices', then the cuts'. Return what every tree earns at least."""
    size, width = t.earned.shape
    total = 0.0
    for v in range(size):
        total += prices[v]
        for p in range(width):
            t.earned[v, p], t.owed[v, p] = prices[v], 0.0
    for arc in range(len(g.heads)):
        t.charged[arc] = g.costs[arc]
    for p in range(g.capacity):
        refund = pointer(t.refund, p * len(g.heads))
        for arc in range(len(g.heads) * t.refunded[p]):
            refund[arc] = 0.0
        t.refunded[p] = 0
    for cut in range(len(cuts.least)):
        price, period = prices[size + cut], cuts.ratio[cut, 1]
        if price == 0:
            continue
        total += price * cuts.least[cut]
        for p in range(0, width, LANES):
            up, down = _load(g.ceilings, cut * width + p) * price, _load(g.floors, cut * width + p) * price
            for k in range(cuts.starts[cut], cuts.starts[cut + 1]):
                at = pointer(cuts.members, k)[0] * width + p
                store(t.earned, at, _load(t.earned, at) + up)
                store(t.owed, at, _load(t.owed, at) + down)
        inner = g.inner[g.inner_starts[cut] : g.inner_starts[cut + 1]]
        for arc in inner:
            t.charged[arc] += price
        for p in range(period, g.capacity, period):
            refund, t.refunded[p] = pointer(t.refund, p * len(g.heads)), 1
            for arc in inner:
                refund[arc] += price
    return total


@helper
def lesser(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


@helper
def fill_values(g: Graph, t: Tables, load: int) -> None:
    """The sets of children of all lighter loads are known."""
    for v in range(len(g.loads)):
        if g.loads[v] <= load and v != g.root:
            t.value[load, v] = t.children[np.uint64(load - g.loads[v]), v] - t.earned[v, load]


@helper
def price_core(g: Graph, t: Tables, load: int) -> None:
    """Put in `pending` what each core arc costs with its branch, before its tail pays."""
    value, refund = pointer(t.value, load * t.value.shape[1]), pointer(t.refund, load * len(g.heads))
    for arc in range(len(g.heads)):
        t.pending[arc] = t.charged[arc] - refund[arc] + value[g.heads[arc]]


@helper
def loosen_core(g: Graph, t: Tables, load: int) -> None:
    priced = pointer(t.pending, 0)
    for i in range(len(g.loads)):
        least = np.inf
        for arc in range(g.first_arc[i], g.first_arc[i + 1]):
            least = priced[arc] if priced[arc] < least else least
        t.child[load, i] = least + t.owed[i, load]


@helper
def pack_loose(t: Tables, load: int) -> None:
    """A set of children is one child, or two lighter sets."""
    width = t.child.shape[1]
    for v in range(0, width, 2 * LANES):
        least, other = _load(t.child, load * width + v), _load(t.child, load * width + v + LANES)
        for part in range(1, load // 2 + 1):
            a, b = part * width + v, (load - part) * width + v
            least = lesser(_load(t.loose, a) + _load(t.loose, b), least)
            other = lesser(_load(t.loose, a + LANES) + _load(t.loose, b + LANES), other)
        store(t.loose, load * width + v, least)
        store(t.loose, load * width + v + LANES, other)


@helper
def pack_distinct(g: Graph, t: Tables, load: int, with_loose: bool) -> None:
    width, at = t.item.shape[1], g.capacity - load
    item, packed, alone, shared = (
        pointer(t.item, 0),
        pointer(t.packed, 0),
        pointer(t.pending, 0),
        pointer(t.pending, len(g.heads)),
    )
    for i in range(len(g.loads)):
        first, end, owed = int64(g.first_arc[i]), int64(g.first_arc[i + 1]), t.owed[i, load]
        # Two loops, since a vector load would stall on the stores. Rows of `item` go on with infinities.
        for arc in range(first, end):
            before, own = (arc + i) * width + 1, arc * width + at + 1
            lanes = _load(packed, before) + _load(item, own)
            for k in range(LANES, load - 1, LANES):
                lanes = lesser(_load(packed, before + k) + _load(item, own + k), lanes)
            shared[arc] = lowest(lanes)
        least = packed[(first + i) * width + load] = t.loose[load, i] if with_loose else np.inf
        for arc in range(first, end):
            cost = item[arc * width + at] = alone[arc] + owed
            cost = shared[arc] if shared[arc] < cost else cost
            least = packed[(arc + i + 1) * width + load] = cost if cost < least else least
        t.children[load, i] = least


@helper
def _gates_at(g: Graph, t: Tables, reward: float, chosen: np.ndarray) -> tuple[float, int]:
    """Take each gate's best branch if it pays, at this reward for a unit of load. Return their cost and load."""
    size = len(g.loads)
    least = pointer(t.pending, 0)
    for v in range(size):
        least[v], chosen[v] = -g.root_costs[v], 0
    for load in range(1, g.capacity + 1):
        value = pointer(t.value, load * t.value.shape[1])
        for v in range(size):
            net = value[v] - reward * load
            chosen[v] = load if net < least[v] else chosen[v]
            least[v] = net if net < least[v] else least[v]
    cost, carried = 0.0, 0
    for v in range(size):
        if chosen[v]:
            cost, carried = cost + g.root_costs[v] + t.value[chosen[v], v], carried + chosen[v]
    return cost, carried


@helper
def choose_gates(g: Graph, t: Tables, reward: float, step: float) -> tuple[float, float, float]:
    """Carry the whole load at least cost, by a mix of a light and a heavy choice (rows 0 and 1 of `gate_load`).

    Return a lower bound on that cost, the reward for load that proves it, and the heavy choice's share.
    """
    needed, light, heavy, bound, proof = 0, (0.0, 0), (0.0, 0), -np.inf, reward
    for v in range(len(g.loads)):
        needed, t.gate_load[0, v] = needed + g.loads[v], 0
    for attempt in range(200):
        cost, carried = _gates_at(g, t, reward, t.gate_load[2])
        if cost + reward * (needed - carried) > bound:
            bound, proof = cost + reward * (needed - carried), reward
        if heavy[1] and (carried == heavy[1] or carried == light[1] or attempt > 50):
            break
        if carried >= needed:
            heavy = cost, carried
        else:
            light = cost, carried
        for v in range(len(g.loads)):
            t.gate_load[int64(carried >= needed), v] = t.gate_load[2, v]
        if heavy[1]:
            reward = (heavy[0] - light[0]) / (heavy[1] - light[1])
        else:
            reward, step = reward + step, 4 * step
    return bound, proof, (needed - light[1]) / (heavy[1] - light[1])


@helper
def _loose_child(g: Graph, t: Tables, i: int, load: int) -> tuple[int, int]:
    """The arc and the load of one child in the cheapest set of this load."""
    while t.loose[load, i] != t.child[load, i]:
        part = 1
        while t.loose[part, i] + t.loose[load - part, i] != t.loose[load, i]:
            part += 1
        load = part
    best, least = 0, np.inf
    for arc in range(g.first_arc[i], g.first_arc[i + 1]):
        cost = t.charged[arc] - t.refund[load, arc] + t.value[load, g.heads[arc]]
        if cost < least:
            best, least = arc, cost
    return best, load


@helper
def _distinct_child(g: Graph, t: Tables, i: int, total: int, end: int) -> tuple[int, int]:
    """Likewise for the last child among the arcs before `end`."""
    arc, load = end - 1, total
    while t.packed[arc + i + 1, total] == t.packed[arc + i, total]:
        arc -= 1
    while t.packed[arc + i, total - load] + t.item[arc, g.capacity - load] != t.packed[arc + i + 1, total]:
        load -= 1
    return arc, load


@helper
def trace(g: Graph, t: Tables, heavy_share: float, flow: Flow, arcs: np.ndarray) -> int:
    """List the arcs of the chosen branches, and return their count. The root's arcs follow the core's."""
    count = 0
    for v in range(len(g.loads)):
        light, heavy = t.gate_load[0, v], t.gate_load[1, v]
        for load, share in (
            (light * (light != heavy), 1 - heavy_share),
            (heavy, 1.0 if light == heavy else heavy_share),
        ):
            if load:
                flow.tail[count], flow.head[count], flow.load[count], flow.share[count] = g.root, v, load, share
                arcs[count], count = len(g.heads) + v, count + 1
    done = 0
    while done < count:
        i, share = int64(flow.head[done]), flow.share[done]
        below, arc = flow.load[done] - g.loads[i], int64(g.first_arc[i + 1])
        while below:
            arc, load = _distinct_child(g, t, i, below, arc) if g.distinct else _loose_child(g, t, i, below)
            flow.tail[count], flow.head[count], flow.load[count], flow.share[count] = i, g.heads[arc], load, share
            arcs[count], count, below = arc, count + 1, below - load
        done += 1
    return count
