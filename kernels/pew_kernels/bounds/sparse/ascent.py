"""One subgradient step on the prices, with momentum and a step length for each."""

from typing import NamedTuple

import numpy as np

from pew_kernels.bounds.sparse.branches import Core, Sites, Tables, children_of
from pew_kernels.compiling.jit import helper, int64, kernel, lean_kernel
from pew_kernels.spatial.atlas import at

_NO_ARC = -1
_INERTIA, _MEMORY, _LEAST_SPREAD = 0.8, 0.98, 0.05


class Prices(NamedTuple):
    """Each by node."""

    latest: np.ndarray
    mean: np.ndarray
    momentum: np.ndarray
    spread: np.ndarray
    """The mean square of the recent slopes."""
    scale: np.ndarray
    """The cost in which a step's length counts."""


def make_prices(first: np.ndarray, scale: np.ndarray) -> Prices:
    return Prices(first, first.copy(), np.zeros(len(first)), np.ones(len(first)), scale)


@helper
def _single_child(sites: Sites, core: Core, tables: Tables, lane: int, most: int) -> int:
    """The arc whose branch alone is the cheapest set of children, if there is one."""
    least = children_of(sites, tables, lane, most)
    for arc in range(at(core.first_arc, lane), at(core.first_arc, lane + 1)):
        head = int64(at(core.heads, arc))
        if at(core.charged, arc) + children_of(sites, tables, head, most - at(sites.loads, head)) == least:
            return arc
    return _NO_ARC


@helper
def _lighter_part(sites: Sites, tables: Tables, lane: int, most: int) -> int:
    """The load of the lighter of two sets that make up the cheapest."""
    least, part = children_of(sites, tables, lane, most), 1
    while part < most // 2:
        if children_of(sites, tables, lane, part) + children_of(sites, tables, lane, most - part) == least:
            break
        part += 1
    return part


@helper
def _wait(waiting: np.ndarray, count: int, lane: int, most: int) -> int:
    """Stack up a set of children that is yet to be followed, and return the new count."""
    waiting[count, 0], waiting[count, 1] = lane, most
    return count + 1


@helper
def _follow_branch(
    sites: Sites, core: Core, tables: Tables, gate: int, waiting: np.ndarray, served: np.ndarray
) -> None:
    """Count its terminals in `served`, and take each of its arcs off the least nest that holds it."""
    served[gate] += 1
    count = _wait(waiting, 0, gate, sites.most_load - sites.loads[gate])
    while count:
        count -= 1
        lane, most = waiting[count, 0], waiting[count, 1]
        if not children_of(sites, tables, lane, most) < 0:
            continue
        arc = _single_child(sites, core, tables, lane, most)
        if arc == _NO_ARC:
            part = _lighter_part(sites, tables, lane, most)
            count = _wait(waiting, count, lane, part)
            count = _wait(waiting, count, lane, most - part)
        else:
            head = int64(core.heads[arc])
            served[head] += 1
            served[core.nest[arc]] -= 1
            count = _wait(waiting, count, head, most - sites.loads[head])


@kernel
def find_slopes(sites: Sites, core: Core, tables: Tables, gates: np.ndarray) -> np.ndarray:
    """By how much each node falls short of what it needs, under the cheapest branches of these lanes."""
    served, waiting = np.zeros(len(sites.needed)), np.empty((sites.most_load, 2), np.int64)
    for gate in gates:
        _follow_branch(sites, core, tables, gate, waiting, served)
    above, lanes = sites.nests.above, len(sites.loads)
    for lane in range(lanes):
        served[above[lane]] += served[lane] * sites.spare[lane]
    for nest in range(lanes, len(served) - 1):
        served[above[nest]] += served[nest]
    for node in range(len(served)):
        served[node] = sites.needed[node] - served[node]
    return served


@lean_kernel
def step(prices: Prices, slopes: np.ndarray, lanes: int, length: float, weight: float) -> None:
    """The new prices enter the mean at this `weight`."""
    for node in range(len(slopes) - 1):
        prices.momentum[node] += (1 - _INERTIA) * (slopes[node] - prices.momentum[node])
        prices.spread[node] += (1 - _MEMORY) * (slopes[node] ** 2 - prices.spread[node])
        direction = prices.momentum[node] / np.sqrt(prices.spread[node] + _LEAST_SPREAD)
        price = prices.latest[node] + length * prices.scale[node] * direction
        prices.latest[node] = price if node < lanes else max(price, 0.0)
        prices.mean[node] += weight * (prices.latest[node] - prices.mean[node])
