"""The cuts that the relaxation is pricing."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pew_kernels.bounds import ascent
from pew_kernels.bounds.cuts import Cuts
from pew_kernels.problem import DenseNetwork, terminals
from sweep.solver.loads import Loads

_LEAST_VIOLATION = 0.05
_NEW_A_TERMINAL = 0.5


class _Cut(NamedTuple):
    members: bytes
    """Ascending, as uint32."""
    ratio: tuple[int, ...]


class CutPool:
    def __init__(self, network: DenseNetwork, capacity: int, loads: Loads) -> None:
        self._demands, self._capacity, self._loads = network.demands.astype(np.int64), capacity, loads
        self._cuts: list[_Cut] = []
        self.state = np.zeros((4, 0))
        """As the ascent keeps it."""
        self.add_priced([(terminals(network).astype(np.uint32), 0.0)])

    def _add(self, cuts: list[_Cut]) -> None:
        self._cuts = self._cuts + cuts
        fresh = np.zeros((4, len(cuts)))
        fresh[ascent.SPREAD] = 1
        self.state = np.hstack([self.state, fresh])
        sets, pairs = zip(*self._cuts, strict=True)
        members = np.frombuffer(bytearray().join(sets), np.uint32)
        starts, ratios = np.cumsum([0, *map(len, sets)]) // members.itemsize, np.array(pairs)
        load, demand = (np.add.reduceat(each[members], starts[:-1]) for each in (self._loads.of_vertex, self._demands))
        least = np.where(
            ratios[:, 1] > self._loads.capacity,
            np.maximum(1, -(-demand // self._capacity)),
            -(-ratios[:, 0] * load // ratios[:, 1]),
        )
        self.arrays = Cuts(starts, members, ratios, least.astype(float))

    def add_priced(self, sets: Iterable[tuple[np.ndarray, float]]) -> None:
        """Plain cuts, each with a first price."""
        found = list(sets)
        self._add([_Cut(members.tobytes(), (1, self._loads.capacity + 1)) for members, _ in found])
        self.state[: ascent.MOMENTUM, len(self._cuts) - len(found) :] = [price for _, price in found]

    def coefficients(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cut's ceilings and floors, by load."""
        exact = self.arrays.ratio[:, :1] * np.arange(width) / self.arrays.ratio[:, 1:]
        return np.ceil(exact), np.floor(exact)

    def renew(
        self, ratios: np.ndarray, orders: np.ndarray, sizes: np.ndarray, chosen: np.ndarray, violations: np.ndarray
    ) -> None:
        """Drop the cuts without a price, and take the most violated of those that `separate` found."""
        wanted = (self.state[ascent.PRICE] > 0) | (self.state[ascent.MOMENTUM] > 0)
        wanted |= self.state[ascent.MEAN_PRICE] > 0.02 * self.state[ascent.MEAN_PRICE].mean()
        wanted[0] = True
        kept = np.flatnonzero(wanted)
        self._cuts, self.state = [self._cuts[i] for i in kept.tolist()], self.state[:, kept]
        seeds, which = np.nonzero(violations > _LEAST_VIOLATION)
        ranked = np.argsort(-violations[seeds, which] / sizes[seeds, which] ** 0.25, kind="stable")
        seeds, which = seeds[ranked], which[ranked]
        counts, beyond = sizes[seeds, which], len(self._demands)
        sets = np.sort(np.where(np.arange(orders.shape[1]) < counts[:, None], orders[seeds], beyond).astype(np.uint32))
        found = dict.fromkeys(
            _Cut(members[:count].tobytes(), tuple(ratio))
            for members, count, ratio in zip(sets, counts.tolist(), ratios[chosen[seeds, which]].tolist(), strict=True)
        )
        known = set(self._cuts)
        self._add([cut for cut in found if cut not in known][: math.ceil(_NEW_A_TERMINAL * len(self._demands))])
