"""The cheapest partition of the terminals into pooled subtrees."""

import math
from typing import Any

import numpy as np

from pew_kernels.problem import Network
from pew_kernels.search.pool import Columns, Pool
from pew_kernels.search.spanning import span_groups
from sweep.solver import highs
from sweep.solver.budget import Budget
from sweep.solver.incumbent import cost_of
from sweep.solver.partition import cheapest_partition

_PRICED_AT_ONCE = 500
_TOLERANCE = 1e-7


def _model(network: Network, capacity: int, budget: Budget) -> Any:
    """A row for each terminal. The root's row counts the subtrees, of which the total demand needs enough."""
    lower, upper = np.ones(len(network.demands)), np.ones(len(network.demands))
    lower[network.root], upper[network.root] = -(-int(network.demands.sum()) // capacity), highs.INFINITY
    return highs.new_model(budget, lower, upper)


def _add(model: Any, columns: Columns, root: int) -> None:
    starts = columns.starts + np.arange(len(columns.starts))
    highs.add_columns(model, columns.costs, starts, np.insert(columns.members, columns.starts[:-1], root))


def _reduced_costs(
    network: Network, capacity: int, columns: Columns, own: np.ndarray, budget: Budget
) -> tuple[np.ndarray, float] | None:
    """Solve the linear relaxation by pricing the pool. Return every subtree's reduced cost, and the optimum."""
    model, entering, inside = _model(network, capacity, budget), own, np.zeros(len(columns.costs), bool)
    while len(entering):
        _add(model, columns.take(entering), network.root)
        inside[entering] = True
        if (solution := highs.solve_relaxation(model, budget)) is None:
            return None
        duals = solution[1]
        reduced = columns.costs - np.add.reduceat(duals[columns.members], columns.starts[:-1]) - duals[network.root]
        entering = np.flatnonzero((reduced < -_TOLERANCE) & ~inside)
        entering = entering[np.argsort(reduced[entering], kind="stable")[:_PRICED_AT_ONCE]]
    return reduced, model.getInfo().objective_function_value


def recombine(network: Network, capacity: int, pool: Pool, parent: np.ndarray, most: int, budget: Budget) -> np.ndarray:
    """A tree that is no dearer than `parent`, from up to `most` of the pool's most promising subtrees."""
    cost = cost_of(network, parent)
    own = pool.add(parent[None], np.array([cost]))
    columns = pool.columns()
    # HiGHS's tolerances are absolute. A power of two rounds nothing.
    unit = math.ldexp(1, math.frexp(cost / len(parent))[1])
    columns = columns._replace(costs=columns.costs / unit)
    if (priced := _reduced_costs(network, capacity, columns, own, budget)) is None:
        return parent
    reduced, optimum = priced
    useful = np.flatnonzero(reduced < cost / unit - optimum - _TOLERANCE)
    chosen = np.union1d(own, useful[np.argsort(reduced[useful], kind="stable")[:most]])
    if len(chosen) == len(own) or not budget.left:
        return parent
    model, columns = _model(network, capacity, budget), columns.take(chosen)
    _add(model, columns, network.root)
    holds = np.zeros((len(chosen), len(parent)), bool)
    holds[np.repeat(np.arange(len(chosen)), np.diff(columns.starts)), columns.members] = True
    step = 0 if (columns.costs * unit % 1).any() else 1 / unit
    taken = cheapest_partition(model, holds, cost / unit, step, budget)
    if taken is None or holds[taken].sum(axis=0).max() > 1 or holds[taken].sum() != len(parent) - 1:
        return parent
    return span_groups(network, holds[taken].argmax(axis=0).astype(np.int32))
