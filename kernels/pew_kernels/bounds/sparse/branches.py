"""The cheapest branches over a core of arcs, under prices on the terminals and on the nests.

A terminal earns its price whenever an arc enters it. A nest earns its own for the spare capacity that enters it: one
whole capacity for each arc from outside, less the demand of each terminal that is covered within it. Every tree brings
a nest at least the capacity that its demand leaves over, so no price of zero or more can make the bound too high.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.bounds.branches import lesser
from pew_kernels.bounds.sparse.nests import Nests, least_nest_of
from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.simd import pointer, short_loop, store
from pew_kernels.cpu.tables import aligned, padded
from pew_kernels.dropping import steps
from pew_kernels.spatial.atlas import LANE_BITS, LANES, at, load, put

_ENTRIES_AT_ONCE = 1 << 21


class Sites(NamedTuple):
    nests: Nests
    most_load: int
    loads: np.ndarray
    """By lane, like the next two. They are small positive whole numbers."""
    spare: np.ndarray
    """The share of the capacity that a terminal's own demand leaves."""
    to_root: np.ndarray
    needed: np.ndarray
    """By node, what every tree earns for each unit of its price."""


class Core(NamedTuple):
    first_arc: np.ndarray
    """The arcs out of lane i are first_arc[i] to first_arc[i + 1]."""
    heads: np.ndarray
    costs: np.ndarray
    nest: np.ndarray
    """The least nest that holds both ends."""
    charged: np.ndarray
    """The cost, less what the arc earns."""


class Tables(NamedTuple):
    children: np.ndarray
    """By leaf, load and lane: the cheapest set of branches below a terminal, with at most that load in all."""
    around: np.ndarray
    """By node, the summed prices of the nests that hold all of it."""
    earned: np.ndarray
    """By lane, what an arc earns that comes from outside all its nests."""
    below: np.ndarray
    """By lane, `children` for what is left of the load in hand."""
    child: np.ndarray
    """By lane, the cheapest single branch of the load in hand."""


def make_tables(sites: Sites) -> Tables:
    lanes = padded(len(sites.loads) + 1, LANES)
    children = aligned((lanes // LANES, sites.most_load, LANES), np.float64)
    return Tables(children, np.zeros(len(sites.needed)), *np.zeros((3, lanes)))


@lean_kernel
def find_nests(nests: Nests, tails: np.ndarray, core: Core) -> None:
    for arc in range(len(tails)):
        core.nest[arc] = least_nest_of(nests, int64(tails[arc]), int64(core.heads[arc]))


@helper
def children_of(sites: Sites, tables: Tables, lane: int, most: int) -> float:
    """The table's entry, which is infinite for a negative load."""
    place = ((lane >> LANE_BITS) * sites.most_load + max(most, 0)) * LANES + (lane & LANES - 1)
    return at(tables.children, place) if most >= 0 else np.inf


@lean_kernel
def _charge(sites: Sites, core: Core, prices: np.ndarray, tables: Tables) -> None:
    above, lanes, around = sites.nests.above, len(sites.loads), tables.around
    for nest in range(len(above) - 2, lanes - 1, -1):
        put(around, nest, at(around, at(above, nest)) + at(prices, nest))
    for lane in range(lanes):
        put(tables.earned, lane, at(prices, lane) + at(around, at(above, lane)) * at(sites.spare, lane))
    for arc in range(len(core.heads)):
        earned = at(tables.earned, at(core.heads, arc)) - at(around, at(core.nest, arc))
        put(core.charged, arc, at(core.costs, arc) - earned)


@helper
def _find_single_children(sites: Sites, core: Core, tables: Tables, most: int) -> None:
    for lane in range(len(sites.loads)):
        put(tables.below, lane, children_of(sites, tables, lane, most - at(sites.loads, lane)))
    for lane in range(len(sites.loads)):
        least = 0.0
        for arc in range(at(core.first_arc, lane), at(core.first_arc, lane + 1)):
            short_loop()
            cost = at(core.charged, arc) + at(tables.below, at(core.heads, arc))
            least = cost if cost < least else least
        put(tables.child, lane, least)


@helper
def _pack(sites: Sites, tables: Tables, most: int) -> None:
    """A set of children is one child, or two lighter sets."""
    for leaf in range(len(tables.children)):
        rows = pointer(tables.children, leaf * sites.most_load * LANES)
        least = load(tables.child, leaf * LANES)
        for part in range(1, most // 2 + 1):
            short_loop()
            least = lesser(load(rows, part * LANES) + load(rows, (most - part) * LANES), least)
        store(rows, most * LANES, least)


@lean_kernel
def _fill(sites: Sites, core: Core, tables: Tables, start: int, stop: int) -> None:
    for most in range(start, stop):
        _find_single_children(sites, core, tables, most)
        _pack(sites, tables, most)


@lean_kernel
def _price_gates(sites: Sites, tables: Tables, gates: np.ndarray) -> None:
    for lane in range(len(gates)):
        below = children_of(sites, tables, lane, sites.most_load - sites.loads[lane])
        gates[lane] = sites.to_root[lane] - tables.earned[lane] + below


def find_branches(sites: Sites, core: Core, prices: np.ndarray, tables: Tables) -> np.ndarray:
    """Fill the tables. Return what each lane's cheapest branch costs with its link to the root, less what they earn."""
    gates = np.empty(len(sites.loads))
    _charge(sites, core, prices, tables)
    for loads in steps(sites.most_load, max(1, _ENTRIES_AT_ONCE // len(gates))):
        _fill(sites, core, tables, loads.start, loads.stop)
    _price_gates(sites, tables, gates)
    return gates
