"""The strong bound without a matrix: prices on the terminals and on nests of them, against the cheapest branches.

Any prices give a valid bound. Steps see only a core of arcs, and a bound counts once all other arcs have been priced.
"""

import numpy as np

from pew_kernels.bounds.linkage import Linkage
from pew_kernels.bounds.sparse import ascent
from pew_kernels.bounds.sparse.branches import Core, Sites, find_branches, find_nests, make_tables
from pew_kernels.bounds.sparse.certificate import find_shortfalls
from pew_kernels.bounds.sparse.nests import Nests, make_nests, totals_of
from pew_kernels.dropping import steps
from pew_kernels.spatial.nearest import nearest_numbers
from pew_kernels.spatial.network import SpatialNetwork
from pew_kernels.spatial.terminals import Terminals, lanes_by_vertex
from sweep.solver.loads import Loads

_NEAREST_ARCS = 3
_ARCS_AT_ONCE = 1 << 16
_MOAT_SHARE = 0.5
"""A first price is this share of the node's moat. A terminal's also has its share of a link to the root."""
_NEST_SCALE, _RADIAL_SCALE = 0.4, 0.01
_ROUNDING = 2.0**-40
"""Of the largest partial sum, for each terminal."""


def _make_sites(terminals: Terminals, nests: Nests, capacity: int, loads: Loads) -> Sites:
    lanes = terminals.atlas.spare
    demands = terminals.demands[:lanes]
    held = totals_of(nests, demands).astype(np.int64)
    needed = np.where(held > 0, -held % capacity / capacity, 1.0)
    needed[:lanes] = 1
    own_loads = loads.of_vertex[terminals.vertex[:lanes]].astype(np.int32)
    return Sites(nests, loads.capacity, own_loads, 1 - demands / capacity, terminals.exact_to_root[:lanes], needed)


def _nearest_lanes(terminals: Terminals) -> np.ndarray:
    atlas = terminals.atlas
    numbers = nearest_numbers(atlas, atlas.points, min(_NEAREST_ARCS, atlas.spare - 1), np.arange(len(atlas.tags)))
    return terminals.lane_of_number[numbers[: atlas.spare]]


class SparseRelaxation:
    def __init__(self, network: SpatialNetwork, capacity: int, loads: Loads, linkage: Linkage) -> None:
        """The network has two terminals or more."""
        self._network, self._terminals = network, network.in_lanes
        vertex, lanes = self._terminals.vertex, np.arange(self._terminals.atlas.spare)
        nests, gaps = make_nests(self._terminals, linkage)
        self._sites = _make_sites(self._terminals, nests, capacity, loads)
        self._tables = make_tables(self._sites)

        near = _nearest_lanes(self._terminals)
        lane_of_vertex = lanes_by_vertex(self._terminals)
        a, b = lane_of_vertex[linkage.links.tails], lane_of_vertex[linkage.links.heads]
        self._arcs = np.zeros(0, np.int64)
        """Those of the core, ascending. Each is a number with its tail and its head for digits."""
        self._add_to_core(np.concatenate([near.T.ravel(), a, b]), np.concatenate([np.tile(lanes, near.shape[1]), b, a]))

        radial = self._sites.to_root * (1 - self._sites.spare)
        spacing = network.between(vertex[lanes, None], vertex[near]).mean(axis=1)
        first = _MOAT_SHARE * gaps.moat
        first[lanes] = first[lanes] * self._sites.spare + radial
        scale = _NEST_SCALE * gaps.apart
        scale[lanes] = spacing + _RADIAL_SCALE * radial
        self._prices = ascent.make_prices(first, scale)

    def _add_to_core(self, tails: np.ndarray, heads: np.ndarray) -> None:
        lanes, vertex = len(self._sites.loads), self._terminals.vertex
        arcs = np.concatenate([self._arcs, np.sort(tails.astype(np.int64) * lanes + heads)])
        arcs.sort(kind="stable")  # Which merges the two runs in one pass.
        self._arcs = arcs[np.diff(arcs, prepend=-1) > 0]
        tails, heads = (digits.astype(np.int32) for digits in np.divmod(self._arcs, lanes))
        costs = np.empty(len(heads))
        for some in steps(len(costs), _ARCS_AT_ONCE):
            costs[some] = self._network.between(vertex[tails[some]], vertex[heads[some]])
        first_arc = np.append(0, np.bincount(tails, minlength=lanes).cumsum())
        self._core = Core(first_arc, heads, costs, np.empty_like(heads), np.empty_like(costs))
        find_nests(self._sites.nests, tails, self._core)

    def ascend(self, length: float, weight: float) -> None:
        """Take one step, of a length relative to the gaps between sites. Its prices enter the mean at this weight."""
        gates = find_branches(self._sites, self._core, self._prices.latest, self._tables)
        slopes = ascent.find_slopes(self._sites, self._core, self._tables, np.flatnonzero(gates < 0))
        ascent.step(self._prices, slopes, len(gates), length, weight)

    def certify(self) -> float:
        """Prove a bound on all trees at the mean prices, and take the arcs that lowered it into the core."""
        sites, prices, tables = self._sites, self._prices.mean, self._tables
        gates = find_branches(sites, self._core, prices, tables)
        largest = np.abs(tables.earned).max() + tables.around.max() - tables.children[:, -1].min()
        rounding = _ROUNDING * (largest + sites.to_root.max())
        excesses, tails = find_shortfalls(self._terminals.atlas, sites, prices, tables)
        heads = np.flatnonzero(excesses < -rounding)
        self._add_to_core(tails[heads], heads)
        over_the_core = (prices * sites.needed).sum() + np.minimum(gates, 0).sum()
        return float(over_the_core + excesses.sum() - len(gates) * rounding)
