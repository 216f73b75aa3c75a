"""The cuts that the relaxation is pricing."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from pew_kernels.bounds import ascent
from pew_kernels.bounds.cuts import Cuts
from pew_kernels.problem import Network, terminals
from sweep.solver.loads import Loads

_LEAST_VIOLATION = 0.05
_NEW_A_TERMINAL = 0.5


class CutPool:
    def __init__(self, network: Network, capacity: int, loads: Loads) -> None:
        self._demands, self._capacity, self._loads = network.demands.astype(np.int64), capacity, loads
        self._sets: list[np.ndarray] = []
        self._ratios: list[tuple[int, int]] = []
        self.state = np.zeros((4, 0))
        """As the ascent keeps it."""
        self._add([(terminals(network).astype(np.uint32), (1, loads.capacity + 1))])

    def _add(self, cuts: list[tuple[np.ndarray, tuple[int, int]]]) -> None:
        self._sets += [members for members, _ in cuts]
        self._ratios += [ratio for _, ratio in cuts]
        fresh = np.zeros((4, len(cuts)))
        fresh[ascent.SPREAD] = 1
        self.state = np.hstack([self.state, fresh])
        starts, members = np.cumsum([0, *map(len, self._sets)]), np.concatenate(self._sets)
        ratios = np.array(self._ratios)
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
        self._add([(members, (1, self._loads.capacity + 1)) for members, _ in found])
        self.state[: ascent.MOMENTUM, len(self._sets) - len(found) :] = [price for _, price in found]

    def copy(self) -> "CutPool":
        twin = copy.copy(self)
        twin._sets, twin._ratios = list(self._sets), list(self._ratios)
        return twin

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
        self._sets, self._ratios = [self._sets[i] for i in kept], [self._ratios[i] for i in kept]
        self.state = self.state[:, kept]
        known = {(members.tobytes(), ratio) for members, ratio in zip(self._sets, self._ratios, strict=True)}
        fresh: list[Any] = []
        merit = violations / np.maximum(1, sizes) ** 0.25
        for seed, which in zip(
            *np.unravel_index(np.argsort(-merit, axis=None, kind="stable"), merit.shape), strict=True
        ):
            if len(fresh) >= _NEW_A_TERMINAL * len(self._demands):
                break
            if violations[seed, which] > _LEAST_VIOLATION:
                members = np.sort(orders[seed, : sizes[seed, which]]).astype(np.uint32)
                ratio = tuple(ratios[chosen[seed, which]].tolist())
                if (members.tobytes(), ratio) not in known:
                    known.add((members.tobytes(), ratio))
                    fresh.append((members, ratio))
        self._add(fresh)
