"""The optimum for few terminals, as the cheapest partition into any sets within capacity.

Prices on the terminals, from the linear relaxation, rule out nearly all sets. They only prune, so however inexact they
are, the result is exact.
"""

import math
from collections.abc import Callable

import numpy as np

from pew_kernels.problem import DenseNetwork, terminals
from pew_kernels.search.spanning import span_groups
from pew_kernels.search.subsets import HALF_BITS, Covers, Subtrees, cover, span_subsets
from pew_kernels.trees import gates_of
from sweep.machine.budget import Budget
from sweep.solver import highs
from sweep.solver.incumbent import Incumbent

MOST_TERMINALS = 2 * HALF_BITS
_PRICED_AT_ONCE, _PRICING_ROUNDS, _TOLERANCE = 200, 40, 1e-7
_SHARES_OF_THE_GAP = (0.03, 0.15, 0.4, 1.0)
"""A search under a low ceiling is quick, and whatever it finds is optimal."""
_SLICE_WORK, _ROUNDING = 1 << 23, 2.0**-44


def _by_subset(
    values: np.ndarray, empty: np.ndarray | float = 0, join: Callable[..., np.ndarray] = np.add
) -> np.ndarray:
    table = np.empty((1 << len(values), *values.shape[1:]), values.dtype)
    table[0] = empty
    for bit, value in enumerate(values):
        join(table[: 1 << bit], value, out=table[1 << bit : 2 << bit])
    return table


def spanning_costs(network: DenseNetwork) -> np.ndarray:
    order = terminals(network)
    links, to_root, costs = (
        network.costs[np.ix_(order, order)],
        network.costs[network.root, order],
        np.empty(1 << len(order)),
    )
    span_subsets(*(_by_subset(half, to_root, np.minimum) for half in np.split(links, [HALF_BITS])), costs)
    return costs


def _prices(
    sets: np.ndarray, costs: np.ndarray, start: np.ndarray, count: int, fewest: int, budget: Budget
) -> np.ndarray:
    """For each of `count` terminals and last for a subtree. The sets at the places `start` cover all terminals."""
    model = highs.new_model(budget, np.r_[np.ones(count), fewest], np.r_[np.ones(count), highs.INFINITY])
    prices, entering = np.zeros(count + 1), start
    for _ in range(_PRICING_ROUNDS):
        columns, rows = np.nonzero((sets[entering, None] | 1 << count) >> np.arange(count + 1) & 1)
        highs.add_columns(model, costs[entering], columns.searchsorted(np.arange(len(entering))), rows)
        if (solution := highs.solve_relaxation(model, budget)) is None:
            break
        prices = np.r_[solution[1][:-1], max(0.0, solution[1][-1])]
        reduced = costs - _by_subset(prices[:-1], prices[-1])[sets]
        if not len(entering := np.flatnonzero(reduced < -_TOLERANCE)):
            break
        entering = entering[
            np.argpartition(reduced[entering], min(_PRICED_AT_ONCE, len(entering)) - 1)[:_PRICED_AT_ONCE]
        ]
    return prices


def _own_sets(incumbent: Incumbent) -> np.ndarray:
    order = terminals(incumbent.network)
    gates = gates_of(incumbent.parent, incumbent.network.root)[order]
    return (np.unique(gates)[:, None] == gates) @ (1 << np.arange(len(order)))


def _labels(network: DenseNetwork, last: np.ndarray) -> np.ndarray:
    order, labels, rest = terminals(network), np.zeros(len(network.demands), np.int32), 0
    while rest < len(last) - 1:
        members = order[last[rest] >> np.arange(len(order)) & 1 > 0]
        labels[members], rest = members[0], rest | last[rest]
    return labels


def search_exhaustively(incumbent: Incumbent, budget: Budget) -> None:
    """Unless the budget runs out first, leave the incumbent optimal."""
    network, capacity, upper = incumbent.dense, incumbent.capacity, incumbent.cost
    loads, spanning = _by_subset(network.demands[terminals(network)].astype(np.int64)), spanning_costs(network)
    count, fewest, unit = (
        len(network.demands) - 1,
        -(-loads // capacity),
        math.ldexp(1, math.frexp(upper / len(network.demands))[1]),
    )
    sets = np.flatnonzero((loads <= capacity) & (spanning <= upper * (1 + _ROUNDING)))[1:]
    costs = spanning[sets]
    prices = unit * _prices(sets, costs / unit, sets.searchsorted(_own_sets(incumbent)), count, fewest[-1], budget)
    paid = _by_subset(prices[:-1])
    reduced = costs - paid[sets] - prices[-1]
    rounding = _ROUNDING * (upper + np.abs(prices).sum() + count * prices[-1])
    priced = paid + prices[-1] * fewest + count * min(0.0, reduced.min()) - rounding
    floor, lower = np.maximum(priced, spanning - rounding), max(priced[-1], spanning[-1] - rounding)
    incumbent.prove(lower)
    for share in _SHARES_OF_THE_GAP:
        if incumbent.optimal:
            return
        ceiling = upper - (1 - share) * (upper - lower)
        useful = np.flatnonzero(reduced < ceiling - priced[-1])
        lowest = np.bitwise_count((sets[useful] & -sets[useful]) - 1)
        useful = useful[np.lexsort((reduced[useful], lowest))]
        subtrees = Subtrees(
            np.sort(lowest).searchsorted(np.arange(count + 1)), sets[useful], costs[useful], reduced[useful]
        )
        covers = Covers(np.full(len(floor), np.inf), np.zeros(len(floor), np.int64), priced, floor)
        covers.spent[rest := len(floor) - 1] = 0
        while rest := cover(subtrees, covers, ceiling, rest, _SLICE_WORK):
            if not budget.left:
                return
        if covers.spent[0] < math.inf:
            incumbent.offer(span_groups(network, _labels(network, covers.last)), "recombination")
            break
        incumbent.prove(ceiling - rounding)
    incumbent.prove(incumbent.cost)
