"""Quick lower bounds that hold for every feasible tree, whatever the search has seen."""

import math

import numpy as np

from pew_kernels.bounds.simple import kruskal, root_distances, violated_sets
from pew_kernels.problem import DenseNetwork, terminals
from pew_kernels.search.spanning import span_groups
from sweep.machine.budget import Budget
from sweep.solver import highs

_ROUNDING = 1e-12
_FIRST_ARCS = 6
_UNTIMED_ROUNDS = 60
_IDLE_ROUNDS = 3


def less_rounding(bound: float) -> float:
    return max(0.0, bound * (1 - _ROUNDING))


def degree_bound(network: DenseNetwork, capacity: int) -> float:
    """The cheapest spanning tree with enough edges at the root, by a Lagrangian discount on those edges."""
    size, root, others = len(network.demands), network.root, terminals(network)
    needed = -(-int(network.demands.sum()) // capacity)
    # Cheaper root edges bring no other edge into the minimum spanning tree.
    parent = span_groups(network, np.zeros(size, np.int32))
    tails, heads = np.r_[others, others], np.r_[parent[others], np.full(len(others), root)]
    costs, at_root = network.costs[tails, heads], heads == root
    low, high, discount, best = 0.0, 2 * costs.max(), 0.0, 0.0
    for _ in range(60):
        order = np.argsort(costs - discount * at_root, kind="stable")
        taken = order[kruskal(size, tails[order], heads[order])]
        lacking = needed - int(at_root[taken].sum())
        best = max(best, costs[taken].sum() + discount * lacking - size * math.ulp(discount))
        if lacking == 0 or (lacking < 0 and discount == 0):
            break
        low, high = (discount, high) if lacking > 0 else (low, discount)
        discount = (low + high) / 2
    return less_rounding(float(best))


def radial_bound(network: DenseNetwork, capacity: int) -> float:
    """Every unit of demand travels to the root, over edges that each carry at most the capacity."""
    return less_rounding(float((network.demands * root_distances(network)).sum()) / capacity)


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
