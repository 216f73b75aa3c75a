"""The cheapest partition of the terminals into pooled subtrees."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.problem import DenseNetwork
from pew_kernels.search.pool import Columns, Pool
from pew_kernels.search.spanning import span_groups
from sweep.machine.budget import Budget
from sweep.solver import highs
from sweep.solver.incumbent import cost_of
from sweep.solver.partition import cheapest_partition

_PRICED_AT_ONCE = 500
_WIDENINGS, _WIDENED_AT_ONCE, _NEIGHBOUR_ENTRIES, _WIDE_COLUMNS = 3, 500, 1 << 21, 2000
_TOLERANCE = 1e-7


def _model(network: DenseNetwork, capacity: int, budget: Budget) -> Any:
    """A row for each terminal. The root's row counts the subtrees, of which the total demand needs enough."""
    lower, upper = np.ones(len(network.demands)), np.ones(len(network.demands))
    lower[network.root], upper[network.root] = -(-int(network.demands.sum()) // capacity), highs.INFINITY
    return highs.new_model(budget, lower, upper)


def _add(model: Any, columns: Columns, root: int) -> None:
    starts = columns.starts + np.arange(len(columns.starts))
    highs.add_columns(model, columns.costs, starts, np.insert(columns.members, columns.starts[:-1], root))


def _reduced_costs(
    network: DenseNetwork, capacity: int, columns: Columns, own: np.ndarray, budget: Budget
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


class _Known(NamedTuple):
    """The tree to beat."""

    parent: np.ndarray
    cost: float
    unit: float
    """HiGHS's tolerances are absolute, so it sees costs in this unit. A power of two rounds nothing."""

    @classmethod
    def of(cls, network: DenseNetwork, parent: np.ndarray) -> "_Known":
        cost = cost_of(network, parent)
        return cls(parent, cost, math.ldexp(1, math.frexp(cost / len(parent))[1]))


def _promising(
    network: DenseNetwork, capacity: int, pool: Pool, known: _Known, most: int, budget: Budget
) -> Columns | None:
    """The tree's own subtrees and up to `most` that a cheaper tree could have, by rising reduced cost."""
    parent, cost, unit = known
    own = pool.add(parent[None], np.array([cost]))
    columns = pool.columns()
    columns = columns._replace(costs=columns.costs / unit)
    if (priced := _reduced_costs(network, capacity, columns, own, budget)) is None:
        return None
    reduced, optimum = priced
    useful = np.flatnonzero(reduced < cost / unit - optimum - _TOLERANCE)
    chosen = np.union1d(own, useful[np.argsort(reduced[useful], kind="stable")[:most]])
    return columns.take(chosen[np.argsort(reduced[chosen], kind="stable")])


def _holds(columns: Columns, size: int) -> np.ndarray:
    holds = np.zeros((len(columns.costs), size), bool)
    holds[np.repeat(np.arange(len(holds)), np.diff(columns.starts)), columns.members] = True
    return holds


def recombine(
    network: DenseNetwork, capacity: int, pool: Pool, parent: np.ndarray, most: int, budget: Budget
) -> np.ndarray:
    """A tree that is no dearer than `parent`, from up to `most` of the pool's most promising subtrees."""
    known = _Known.of(network, parent)
    if (columns := _promising(network, capacity, pool, known, most, budget)) is None or not budget.left:
        return parent
    model, holds, unit = _model(network, capacity, budget), _holds(columns, len(parent)), known.unit
    _add(model, columns, network.root)
    step = 0 if (columns.costs * unit % 1).any() else 1 / unit
    taken = cheapest_partition(model, holds, known.cost / unit, step, budget)
    if taken is None or holds[taken].sum(axis=0).max() > 1 or holds[taken].sum() != len(parent) - 1:
        return parent
    return span_groups(network, holds[taken].argmax(axis=0).astype(np.int32))


def _neighbours(network: DenseNetwork, capacity: int, held: np.ndarray) -> np.ndarray:
    """A set of terminals with one left out, one taken in, both or neither, wherever that fits."""
    # The root, which has no demand, stands for no terminal.
    is_root, demands = np.arange(len(held)) == network.root, network.demands.astype(np.int64)
    leaving, entering = np.flatnonzero(held | is_root), np.flatnonzero(~held)
    outs, ins = np.nonzero(demands[entering] - demands[leaving, None] <= capacity - demands[held].sum())
    sets, rows = np.tile(held, (len(outs), 1)), np.arange(len(outs))
    sets[rows, leaving[outs]], sets[rows, entering[ins]] = False, True
    return sets & ~is_root


def recombine_wider(network: DenseNetwork, capacity: int, pool: Pool, parent: np.ndarray, budget: Budget) -> np.ndarray:
    """For when the pool has no cheaper tree: also from subtrees that differ a little from its promising ones."""
    wider, size, known = Pool(network), len(parent), _Known.of(network, parent)
    widened: set[bytes] = set()
    for source in (pool, *[wider] * (_WIDENINGS - 1)):
        if not budget.left or (seeds := _promising(network, capacity, source, known, _WIDE_COLUMNS, budget)) is None:
            return parent
        holds, entries = _holds(seeds, size), 0
        found = [holds]
        for held in itertools.islice((held for held in holds if held.tobytes() not in widened), _WIDENED_AT_ONCE):
            widened.add(held.tobytes())
            found.append(_neighbours(network, capacity, held))
            if (entries := entries + found[-1].size) > _NEIGHBOUR_ENTRIES:
                break
        wider.add_subtrees(np.vstack(found))
    return recombine(network, capacity, wider, parent, _WIDE_COLUMNS, budget)
