"""The exact step: an integer program over the few arcs and loads that a cheaper tree could still have.

Each terminal takes one arc in, whose load is its own and that of its arcs out. The priced cuts tighten the program.
"""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.bounds import ascent
from pew_kernels.bounds.cuts import Flow
from pew_kernels.problem import PARENT
from sweep.machine.budget import Budget
from sweep.solver import highs
from sweep.solver.relaxation import Relaxation

_UNTIMED_NODES = 200
_TYPICAL_EDGE, _DEAREST_EDGE, _TOLERANCE = 2.0**12, 2.0**30, 2e-6
"""HiGHS's tolerances are absolute, so it sees costs at this scale. Its bound is lowered by the last."""


class Outcome(NamedTuple):
    bound: float
    """No tree of these arcs costs less, up to the ceiling."""
    parent: np.ndarray | None
    """The best solution. With coarse loads it may exceed the true capacity."""


def _rows(relaxation: Relaxation, arcs: Flow) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix, with a row for each constraint, and the rows' lower and upper bounds."""
    loads, cuts, size = relaxation.loads, relaxation.cuts.arrays, len(relaxation.paid)
    terminals = np.flatnonzero(loads.of_vertex)[:, None]
    priced = np.flatnonzero(relaxation.cuts.state[ascent.MEAN_PRICE] > 1e-5)
    inside = np.zeros((len(cuts.least), size), bool)
    inside[np.repeat(np.arange(len(cuts.least)), np.diff(cuts.starts)), cuts.members] = True
    heads, tails = inside[priced][:, arcs.head], inside[priced][:, arcs.tail]
    up, down = (
        table[priced].astype(np.float32)[:, arcs.load] for table in relaxation.cuts.coefficients(loads.capacity + 1)
    )
    enters, leaves = (arcs.head == terminals).astype(np.float32), arcs.tail == terminals
    matrix = np.vstack(
        [enters, (enters - leaves) * arcs.load.astype(np.float32), up * (heads & ~tails) - down * (tails & ~heads)]
    )
    fixed = np.r_[np.ones(len(terminals)), loads.of_vertex[terminals[:, 0]]]
    return matrix, np.r_[fixed, cuts.least[priced]], np.r_[fixed, np.full(len(priced), highs.INFINITY)]


def solve_exactly(relaxation: Relaxation, arcs: Flow, ceiling: float, budget: Budget) -> Outcome:
    """Look for the cheapest tree of these arcs that costs at most `ceiling`."""
    network, paid, unit = relaxation.network, math.fsum(relaxation.paid), relaxation.unit / _TYPICAL_EDGE
    if len(np.unique(arcs.head)) < len(network.demands) - 1:
        return Outcome(math.inf, None)
    matrix, lower, upper = _rows(relaxation, arcs)
    model = highs.new_model(budget, lower, upper)
    columns, rows = np.nonzero(matrix.T)
    costs = np.minimum((network.costs[arcs.tail, arcs.head] - relaxation.paid[arcs.head]) / unit, _DEAREST_EDGE)
    highs.add_columns(model, costs, np.searchsorted(columns, np.arange(len(costs))), rows, matrix[rows, columns])
    taken, bound = highs.solve_binary(model, budget, _UNTIMED_NODES, cutoff=(ceiling - paid) / unit + 2 * _TOLERANCE)
    parent = None
    if taken is not None:
        parent = np.full(len(network.demands), -1, PARENT)
        parent[arcs.head[taken]] = arcs.tail[taken]
    return Outcome(paid + (bound - _TOLERANCE) * unit if math.isfinite(bound) else bound, parent)
