"""The strong bound: prices on the terminals and on extended capacity cuts, against the cheapest branches.

Any prices give a valid bound, so the clock may stop the ascent anywhere. Steps see only a core of promising arcs. A
bound counts once it is certified over all arcs, which also renews the core.
"""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pew_kernels.bounds import ascent, certificate
from pew_kernels.bounds.branches import LANES, Graph, make_tables
from pew_kernels.bounds.cuts import Flow, inner_arcs, separate
from pew_kernels.cpu.tables import padded
from pew_kernels.dropping import steps
from pew_kernels.problem import DenseNetwork, terminals
from pew_kernels.search.spanning import span_groups
from sweep.solver.cut_pool import CutPool
from sweep.solver.incumbent import typical_edge
from sweep.solver.loads import Loads

_NEAREST_ARCS, _PROMISING_ARCS, _IDLE_CERTIFICATES = 4, 3, 3
"""The core has that many arcs of each kind into a terminal, and keeps a used arc through that many renewals."""
_MOST_DISTINCT = 48
"""The capacity up to which distinct children are worth their time."""
_DEAREST, _DEAREST_START = 2.0**60, 200.0
"""In typical edges. A dearer edge counts as this much, which only lowers the bound, or a first price."""
_RATIOS, _LARGEST_MOAT, _MOAT_SHARE = 24, 16, 0.5
_MOST_SEEDS, _ROWS_AT_ONCE = 400, 256
_LARGEST_SET = 120
_ROUNDING = 2.0**-44
"""Of the largest partial sum, for each terminal."""


class Certificate(NamedTuple):
    bound: float
    arcs: Flow | None
    """The arcs and loads that a tree below the ceiling can have, each with its excess over the bound, if few."""


def _blank_flow(count: int) -> Flow:
    tail, head, load = np.zeros((3, count), np.int64)
    return Flow(tail, head, load, np.zeros(count))


def _moats(network: DenseNetwork, unit: float) -> Iterator[tuple[np.ndarray, float]]:
    """The small clusters that a minimum spanning tree joins up, each with how far it lies apart from the rest.

    As first prices of plain cuts, they keep branches from circling among a few close terminals for free.
    """
    costs, _, root = network
    parent, others = span_groups(network, np.zeros(len(costs), np.int32)), terminals(network)
    clusters = {int(v): [int(v)] for v in (*others, root)}
    formed = dict.fromkeys(clusters, 0.0)
    for v in others[np.argsort(costs[others, parent[others]], kind="stable")]:
        cost, (small, large) = costs[v, parent[v]], sorted((clusters[v], clusters[parent[v]]), key=len)
        for members in small, large:
            if 1 < len(members) <= _LARGEST_MOAT and root not in members and cost > formed[members[0]]:
                yield np.sort(members).astype(np.uint32), min(_DEAREST_START, (cost - formed[members[0]]) / unit)
        large += small
        clusters |= dict.fromkeys(small, large)
        formed[large[0]] = cost


class Relaxation:
    def __init__(self, network: DenseNetwork, capacity: int, loads: Loads, trees: np.ndarray, seed: int) -> None:
        """The first of the good `trees` sets the scale of prices, and all lend their arcs to the core."""
        self.network, self.loads, self._capacity = network, loads, capacity
        self._random, self._terminals = np.random.default_rng(seed), terminals(network)
        size, costs, root = len(network.demands), network.costs, network.root
        # What every tree pays at a terminal is set aside, so that its size costs no precision.
        # The least of a row is its own zero.
        self.paid = np.concatenate([np.partition(costs[some], 1)[:, 1] for some in steps(size, _ROWS_AT_ONCE)])
        self.paid[root] = 0
        edges, typical = costs[self._terminals, trees[0][self._terminals]], typical_edge(network, trees[0])
        self.unit = math.ldexp(1, math.frexp(typical)[1])
        self._scale = float(np.minimum(edges, 50 * typical).mean() or typical) / self.unit
        self._root_costs = np.minimum((costs[root] - self.paid) / self.unit, _DEAREST)
        self._dense = np.empty((size, padded(size, LANES)))
        self._dropped = np.zeros((size, size), bool)
        self.cuts = CutPool(network, capacity, loads)
        self._vertex_state = np.zeros((4, size))
        share = network.demands / capacity
        start = np.minimum(self._root_costs, _DEAREST_START) * share
        self._vertex_state[:2], self._vertex_state[ascent.SPREAD] = start, 1
        self._vertex_state[:2, root], self._root_costs[root] = 0, np.inf
        self.cuts.add_priced(_moats(network, self.unit / _MOAT_SHARE))
        self._reward, self._flow = 0.0, _blank_flow(0)
        self._fill_dense()
        self._lately: dict[int, int] = {}
        self._nearest = self._best_into_each(self._dense, _NEAREST_ARCS)
        self._set_core(np.vstack([trees, self._best_into_each(self._dense, 2 * _NEAREST_ARCS)]))

    def _fill_dense(self) -> None:
        costs, demands, root = self.network
        self._dense[:, len(costs) :] = np.inf
        for some in steps(len(costs), _ROWS_AT_ONCE):
            # Some optimal tree has no arc that is as dear as its head's own edge to the root.
            usable = (
                (costs[some] < costs[root]) & (demands[some, None] <= self._capacity - demands) & ~self._dropped[some]
            )
            self._dense[some, : len(costs)] = np.where(usable, (costs[some] - self.paid) / self.unit, np.inf)
        np.fill_diagonal(self._dense, np.inf)
        self._dense[root] = np.inf

    def _best_into_each(self, ranking: np.ndarray, count: int) -> np.ndarray:
        size, count = len(ranking), min(count, len(ranking) - 1)
        blocks = (np.ascontiguousarray(ranking[:, some].T) for some in steps(size, _ROWS_AT_ONCE))
        return np.vstack([np.argpartition(block, count)[:, :count].copy() for block in blocks]).T

    def _set_core(self, promising: np.ndarray) -> None:
        """The nearest arcs, those that were used of late, and those from these tails into each terminal."""
        size, tails = len(self.paid), np.vstack([self._nearest, np.maximum(promising, 0)]).astype(np.int64)
        self._lately = {code: age + 1 for code, age in self._lately.items() if age < _IDLE_CERTIFICATES}
        tail, head = np.divmod(np.union1d(tails * size + np.arange(size), np.fromiter(self._lately, np.int64)), size)
        usable = np.isfinite(self._dense[tail, head])
        self._tails, self._heads = tail[usable], head[usable]
        self._costs = self._dense[self._tails, self._heads]
        self._first_arc = np.searchsorted(self._tails, np.arange(size + 1))
        self._link_cuts()
        self._tables = make_tables(self._graph)

    def _link_cuts(self) -> None:
        heads = self._heads.astype(np.uint32)
        cut_starts, arcs_of_cuts = inner_arcs(self.cuts.arrays, self._first_arc, heads)
        self._graph = Graph(
            self.network.root,
            self.loads.capacity,
            self.loads.capacity <= _MOST_DISTINCT,
            self.loads.of_vertex,
            self._root_costs,
            self._first_arc,
            heads,
            self._costs,
            cut_starts,
            arcs_of_cuts,
            *self.cuts.coefficients(padded(self.loads.capacity + 1, LANES)),
        )

    @property
    def flow(self) -> Flow:
        """The mean of the latest steps' branches: nearly a solution of the linear relaxation."""
        return self._flow

    def split(self, tail: int, head: int) -> tuple["Relaxation", "Relaxation"]:
        """The trees with this arc, and those without it."""
        taken, shunned, is_tail = copy.copy(self), copy.copy(self), np.arange(len(self.paid)) == tail
        for half, unwanted in (taken, ~is_tail), (shunned, is_tail):
            half.cuts, half._dropped, half._root_costs = (
                copy.copy(self.cuts),
                self._dropped.copy(),
                self._root_costs.copy(),
            )
            half._dropped[unwanted, head] = True
            # Finite, since some choice of gates must always carry the whole load.
            half._root_costs[head] += _DEAREST_START * self._scale * unwanted[self.network.root]
        return taken, shunned

    def resume(self, trees: np.ndarray) -> None:
        """Make the tables of one half of a split."""
        self._dense = np.empty((len(self.paid), padded(len(self.paid), LANES)))
        self._fill_dense()
        self._flow = Flow(*(column[~self._dropped[self._flow.tail, self._flow.head]] for column in self._flow))
        self._set_core(np.vstack([trees, self._best_into_each(self._dense, _NEAREST_ARCS)]))

    def shelve(self) -> None:
        """Free what `resume` makes anew."""
        del self._tables, self._graph, self._dense

    def _in_costs(self, bound: float) -> float:
        return math.fsum(self.paid) + bound * self.unit

    def ascend(self, length: float, count: int) -> float:
        """Take steps of a length relative to a typical edge. Return an estimate of the bound, which proves nothing."""
        size, root = len(self.paid), self.network.root
        state = np.hstack([self._vertex_state, self.cuts.state])
        usage = np.zeros((len(self._heads) + size, self.loads.capacity + 1))
        best, self._reward = ascent.ascend(
            self._graph, self.cuts.arrays, self._tables, state, length * self._scale, count, self._reward, usage
        )
        self._vertex_state, self.cuts.state = state[:, :size], state[:, size:]
        arcs, loads = np.nonzero(usage)
        tails, heads = np.r_[self._tails, np.full(size, root)], np.r_[self._heads, np.arange(size)]
        self._lately = self._lately | dict.fromkeys(np.unique(tails[arcs] * size + heads[arcs]).tolist(), 0)
        self._mix_in(Flow(tails[arcs], heads[arcs], loads, usage[arcs, loads] / count))
        return self._in_costs(best)

    def _mix_in(self, new: Flow) -> None:
        old, shape = self._flow, (len(self.paid), len(self.paid), self.loads.capacity + 1)
        weight = 0.5 if len(old.share) else 1.0
        codes, places = np.unique(
            np.r_[np.ravel_multi_index(old[:3], shape), np.ravel_multi_index(new[:3], shape)], return_inverse=True
        )
        shares = np.bincount(places, np.r_[(1 - weight) * old.share, weight * new.share])
        kept = shares > 1e-3
        tail, head, load = map(np.ascontiguousarray, np.unravel_index(codes[kept], shape))
        self._flow = Flow(tail, head, load, shares[kept])

    def _ratios(self) -> np.ndarray:
        """The plain ratio, one over the capacity, and a fresh draw of others, mostly small."""
        capacity, draw = self.loads.capacity, self._random
        heft = max(1.0, self.loads.of_vertex.mean())
        below = draw.integers(min(capacity, max(2, capacity // 3)), capacity + 1, _RATIOS)
        above = np.minimum(draw.geometric(0.4, _RATIOS), np.maximum(1, below // heft - 1)).astype(np.int64)
        ratios = np.vstack([[1, capacity + 1], [1, capacity], np.column_stack([above, below])])
        return ratios // np.gcd(*ratios.T)[:, None]

    def renew_cuts(self) -> None:
        ratios, draw = self._ratios(), self._random
        seeds = draw.permutation(self._terminals)[:_MOST_SEEDS]
        guides = np.where(draw.random(len(seeds)) < 0.3, 0, draw.integers(len(ratios), size=len(seeds)))
        _, demands, root = self.network
        largest = min(len(self._terminals), _LARGEST_SET)
        found = separate(
            self._flow, self.loads.of_vertex, demands, self._capacity, root, ratios, seeds, guides, largest
        )
        self.cuts.renew(ratios, *found)
        self._link_cuts()

    def certify(self, ceiling: float, trees: np.ndarray, most_arcs: int = 0) -> Certificate:
        """Prove a bound on the trees that cost less than `ceiling`, and drop the arcs that none of them can have."""
        size = len(self.paid)
        prices = np.r_[self._vertex_state[ascent.MEAN_PRICE], self.cuts.state[ascent.MEAN_PRICE]]
        prices[size:] *= prices[size:] > 1e-9
        model = certificate.Model(self._graph, self.cuts.arrays, self._tables, prices, self._dense)
        bound, reward = certificate.certify(model, self._reward, 1e-3 * self._scale)
        reach = np.abs(self._tables.earned).max() + self.loads.capacity * abs(reward)
        margin = _ROUNDING * (size * self.loads.capacity * reach + abs(bound))
        bound = bound - margin if math.isfinite(margin) else -math.inf
        limit = (ceiling - math.fsum(self.paid)) / self.unit - bound + margin + 2 * math.ulp(ceiling) / self.unit
        least, arcs = np.full((size, size), np.inf), _blank_flow(most_arcs)
        count = certificate.excesses(model, reward, least, limit if most_arcs else -np.inf, arcs)
        self._dropped |= least >= limit
        self._fill_dense()
        least[self.network.root] = np.inf
        self._set_core(np.vstack([trees, self._best_into_each(least, _PROMISING_ARCS)]))
        few = Flow(*(column[:count] for column in arcs)) if 0 < most_arcs >= count and math.isfinite(limit) else None
        return Certificate(min(ceiling, math.nextafter(self._in_costs(bound), 0)), few)
