"""Quick lower bounds that hold for every feasible tree, whatever the search has seen."""

import math
from fractions import Fraction
from typing import cast

import numpy as np

from pew_kernels.bounds.linkage import NOTHING, Linkage
from pew_kernels.bounds.simple import root_distances, violated_sets
from pew_kernels.metric import UNROUNDED
from pew_kernels.problem import DenseNetwork, Network
from pew_kernels.spatial.network import SpatialNetwork
from sweep.machine.budget import Budget
from sweep.solver import highs

_ROUNDING = 1e-12
_DISTANCE_ERROR = 1e-7
"""A great circle's length is least exact between opposite ends of the earth."""
_FIRST_ARCS = 6
_UNTIMED_ROUNDS = 60
_IDLE_ROUNDS = 3


def less_rounding(bound: float) -> float:
    return max(0.0, bound * (1 - _ROUNDING))


def degree_bound(network: Network, capacity: int, linkage: Linkage) -> float:
    """The cheapest spanning tree with as many links at the root as the total demand needs.

    Each link between two clusters can stand in for the dearer of their links to the root, whatever the others do.
    """
    size, is_top = len(network.demands), linkage.above == NOTHING
    replaced = np.zeros(len(linkage.above))
    np.maximum.at(replaced, linkage.above[~is_top], linkage.to_root[~is_top])
    replaced, costs = replaced[size:], linkage.links.costs
    fewest_gates = math.ceil(Fraction(int(network.demands.sum()), capacity))
    taken = np.argsort(costs - replaced, kind="stable")[: size - 1 - fewest_gates]
    replaced[taken] = np.minimum(replaced[taken], costs[taken])
    return less_rounding(float(replaced.sum() + linkage.to_root[is_top].sum()))


def radial_bound(network: Network, capacity: int) -> float:
    """Every unit of demand travels to the root, over edges that each carry at most the capacity."""
    if isinstance(network, DenseNetwork):
        return less_rounding(float((network.demands * root_distances(network)).sum()) / capacity)
    # No path is shorter than the direct link, except that rounding may add to the one, and take from each step.
    metric = cast(SpatialNetwork, network).metric
    distances = np.maximum(0, network.to_root - (metric.rounding != UNROUNDED))
    travelled = float((network.demands * distances).sum()) / capacity
    return less_rounding(travelled * (1 - _DISTANCE_ERROR) - metric.slack * len(distances))


class _CutModel:
    """Each terminal takes one arc in, and a set S holds at most |S| - ceil(demand / capacity) arcs."""

    def __init__(self, network: DenseNetwork, capacity: int, budget: Budget) -> None:
        costs, demands, root = network
        self._network, self._capacity, size = network, capacity, len(demands)
        self.unit = float(costs[root].mean()) or 1.0
        # Some optimal tree has no arc that is dearer than its head's own edge to the root.
        allowed = (costs < costs[root]) & (demands[:, None].astype(np.int64) + demands <= capacity)
        allowed[root] = True
        np.fill_diagonal(allowed, False)
        self._costs = np.where(allowed, costs / self.unit, np.inf)
        self._is_terminal = np.arange(size) != root
        self.model = highs.new_model(budget, *[self._is_terminal.astype(float)] * 2)
        self._tails = self._heads = np.zeros(0, np.int64)
        self._sets, self._limits, self._idle = np.zeros((0, size), bool), np.zeros(0), np.zeros(0, int)
        first = allowed & (self._costs.argsort(axis=0, kind="stable").argsort(axis=0) < _FIRST_ARCS)
        first[root] = allowed[root]
        self._add_arcs(*np.nonzero(first))

    def _add_arcs(self, tails: np.ndarray, heads: np.ndarray) -> None:
        size = len(self._costs)
        entries = np.hstack([heads[:, None] == np.arange(size), (self._sets[:, tails] & self._sets[:, heads]).T])
        starts = np.r_[0, np.cumsum(entries.sum(axis=1))]
        highs.add_columns(self.model, self._costs[tails, heads], starts, np.nonzero(entries)[1])
        self._tails, self._heads = np.r_[self._tails, tails], np.r_[self._heads, heads]

    def _add_cuts(self, sets: np.ndarray) -> None:
        limits = sets.sum(axis=1) + (-(sets @ self._network.demands.astype(np.int64)) // self._capacity)
        highs.add_limits(self.model, sets[:, self._tails] & sets[:, self._heads], limits)
        self._sets, self._limits = np.vstack([self._sets, sets]), np.r_[self._limits, limits]
        self._idle = np.r_[self._idle, np.zeros(len(sets), int)]

    def _drop_idle_cuts(self, prices: np.ndarray) -> None:
        self._idle = np.where(prices > 0, 0, self._idle + 1)
        idle = self._idle > _IDLE_ROUNDS
        self.model.deleteRows(int(idle.sum()), (len(self._costs) + np.flatnonzero(idle)).astype(np.int32))
        self._sets, self._limits, self._idle = self._sets[~idle], self._limits[~idle], self._idle[~idle]

    def refine(self, values: np.ndarray, duals: np.ndarray) -> tuple[float, bool]:
        """The Lagrangian bound at these duals, which is valid over all arcs, and whether the model has grown."""
        size = len(self._costs)
        prices = np.maximum(0, -duals[size:])
        charged = self._costs.copy()
        for members, price in zip(self._sets[prices > 0], prices[prices > 0], strict=True):
            charged[np.ix_(members, members)] += price
        bound = charged.min(axis=0)[self._is_terminal].sum() - (prices * self._limits).sum() * (1 + _ROUNDING)
        flow = np.zeros((size, size))
        flow[self._tails, self._heads] = values
        sets, excess = violated_sets(self._network, self._capacity, flow + flow.T)
        sets = np.unique(sets[excess > 0], axis=0)
        entering = charged - duals[:size] < -1e-7
        entering[self._tails, self._heads] = False
        self._drop_idle_cuts(prices)
        if entering.any():
            self._add_arcs(*np.nonzero(entering))
        if len(sets):
            self._add_cuts(sets)
        return float(bound) * self.unit, bool(len(sets) or entering.any())


def cut_bound(network: DenseNetwork, capacity: int, budget: Budget) -> float:
    """The linear relaxation with rounded capacity cuts, as far as the budget takes it."""
    cuts, best = _CutModel(network, capacity, budget), 0.0
    for _ in budget.slices(_UNTIMED_ROUNDS):
        if (solution := highs.solve_relaxation(cuts.model, budget)) is None:
            break
        bound, grew = cuts.refine(*solution)
        best = max(best, bound)
        if not grew:
            break
    return less_rounding(best)
