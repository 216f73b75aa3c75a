"""The search on a large instance: neighbouring subtrees form regions, which are improved side by side.

First all regions cool together, cut anew at each temperature. Then each is reheated, and recombined from its own pool.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from pew_kernels.dropping import Dropped, dropped_when
from pew_kernels.problem import DenseNetwork
from pew_kernels.search.annealing import nearest_terminals
from pew_kernels.search.pool import Pool
from pew_kernels.search.spanning import gates_of, respan
from sweep.machine.budget import Budget
from sweep.solver.cooling import Annealer, Heats
from sweep.solver.incumbent import Incumbent, cost_of
from sweep.solver.prover import Prover
from sweep.solver.recombination import recombine

_REGION_VERTICES, _FEWEST_VERTICES, _REGION_SUBTREES = 200, 120, 4
_TEMPERATURES = 40
_START, _END = -0.5, 0.8
"""Where cooling starts and ends in the calibrated range. A large tree's parts freeze at different heats."""
_SECONDS_A_VERTEX = 5e-5, 3e-3
"""With the first, cooling starts at its end. The second is enough to cool through the whole range."""
_CUT_SECONDS_A_VERTEX, _CUT_SECONDS_A_PAIR = 3e-5, 2e-8
_COOLING_SHARE = 0.5
"""Reheating gains more than slower cooling would, since each region keeps only its best try."""
_BOUND_SHARES, _BOUND_SECONDS_A_VERTEX = (0.25, 0.5), (0.02, 0.05)
"""Of one worker's time: the first where annealing is short of time, and the second where it has enough."""
_BOUND_GRACE = 1.3
"""The bound's last certificate is given up once it has had this many times its share."""
_UNTIMED_STEPS_A_VERTEX = 50
_COLUMNS = 1000
_POOLED = 1 << 15
_REHEATS = 0.05, 0.4
"""A round of reheating starts between these places in the calibrated range."""
_POLISH_SECONDS_A_VERTEX, _MOST_POLISHES, _ANNEALING_SHARE = 5e-4, 20, 0.7
_POLISH_SECONDS = 0.05
"""The least time in which a region is worth reheating."""


@dataclass(frozen=True)
class _Region:
    """Whole subtrees and, last, the root, as an instance of their own."""

    vertices: np.ndarray
    network: DenseNetwork
    parent: np.ndarray

    @classmethod
    def cut(cls, network: DenseNetwork, parent: np.ndarray, members: np.ndarray) -> "_Region":
        vertices = np.append(members, network.root)
        costs, demands = network.costs[np.ix_(vertices, vertices)], network.demands[vertices]
        costs.flags.writeable = demands.flags.writeable = False  # Or Numba compiles everything a second time.
        local = np.empty(len(parent), parent.dtype)
        local[vertices] = np.arange(len(vertices))
        return cls(
            vertices,
            DenseNetwork(costs, demands, len(members)),
            np.append(local[parent[members]], -1).astype(parent.dtype),
        )

    def paste(self, own: np.ndarray, parent: np.ndarray) -> None:
        parent[self.vertices[:-1]] = self.vertices[own[:-1]]


_Improve = Callable[[_Region, Annealer, int, Budget], None]


def _cooling_plan(size: int, region_size: int, core_seconds: float) -> list[float]:
    """Places in the calibrated range. With little time, regions are cut less often, and melt less of the tree."""
    cutting = size * (_CUT_SECONDS_A_VERTEX + _CUT_SECONDS_A_PAIR * region_size)
    temperatures = int(np.clip(core_seconds / (10 * cutting), 1, _TEMPERATURES))
    effort = core_seconds / size * _REGION_VERTICES / max(_REGION_VERTICES, region_size)
    start = np.interp(math.log(effort + 1e-9), np.log(_SECONDS_A_VERTEX), (_END, _START))
    return np.linspace(start, _END, temperatures + 1).tolist()


class RegionSearch:
    def __init__(self, incumbent: Incumbent, random: np.random.Generator) -> None:
        self._incumbent, self._random = incumbent, random
        self._network, self._capacity = incumbent.network, incumbent.capacity
        self._neighbours = nearest_terminals(self._network)[0]

    def _split(self, parent: np.ndarray, workers: int = 1) -> list[np.ndarray]:
        """Grow each region from a random subtree, by the subtree that most of its vertices have as a neighbour.

        Their count is a multiple of the workers', unless that would make them too small.
        """
        count = min(workers * max(1, round(len(parent) / _REGION_VERTICES / workers)), len(parent) // _FEWEST_VERTICES)
        gate = gates_of(self._network, parent)
        order = np.argsort(gate, kind="stable")
        gates, starts = np.unique(gate[order], return_index=True)
        members = dict(zip(gates.tolist(), np.split(order, starts[1:]), strict=True))
        del members[self._network.root]
        free, regions, covered = np.isin(np.arange(len(parent)), list(members)), list[np.ndarray](), 0
        for seed in self._random.permutation(list(members)):
            if not free[seed]:
                continue
            taken: list[np.ndarray] = []
            ties, chosen, end = self._random.random(len(parent)), seed, (len(regions) + 1) * (len(parent) - 1) / count
            while free[chosen] and (covered + len(members[chosen]) / 2 < end or len(taken) < _REGION_SUBTREES):
                taken.append(members[chosen])
                free[chosen], covered = False, covered + len(taken[-1])
                np.add.at(ties, gate[self._neighbours[taken[-1]]], 1)
                chosen = (ties * free).argmax()
            regions.append(np.concatenate(taken))
        if len(regions) > 1 and len(regions[-1]) < len(regions[-2]) / 2:
            regions[-2:] = [np.concatenate(regions[-2:])]
        return regions

    def _typical_region(self, parent: np.ndarray) -> _Region:
        """By the mean cost of its edges, among those that cost anything."""
        regions = self._split(parent)
        means = np.array([self._network.costs[members, parent[members]].mean() for members in regions])
        order = np.argsort(means, kind="stable")[min(len(means) - 1, (means == 0).sum()) :]
        return _Region.cut(self._network, parent, regions[order[len(order) // 2]])

    def _each_region(self, parent: np.ndarray, improve: _Improve, budget: Budget, least_seconds: float = 0) -> None:
        workers = max(1, self._workers - (not self._proving.done()))
        regions = self._split(parent, workers if budget.timed else 1)
        seconds = max(least_seconds, budget.left / math.ceil(len(regions) / workers))

        def work(members: np.ndarray, seed: int) -> None:
            if (own := budget.at_most(seconds)).left:
                region = _Region.cut(self._network, parent, members)
                improve(region, Annealer(region.network, self._capacity), seed, own)

        list(self._threads.map(work, regions, self._random.integers(1 << 63, size=len(regions)).tolist()))

    def _cool(self, parent: np.ndarray, heats: Heats, budget: Budget, steps: int) -> np.ndarray:
        """The tree as it stands after every region has passed through these temperatures."""
        cooled = parent.copy()

        def improve(region: _Region, annealer: Annealer, seed: int, own: Budget) -> None:
            untimed = steps * len(region.vertices)
            region.paste(annealer.cool(region.parent, heats, seed, own, untimed, quench=False).last, cooled)

        self._each_region(parent, improve, budget)
        return cooled

    def _polish(self, heats: Heats, budget: Budget) -> None:
        """Reheat each region of the best tree, and recombine it from its own pool."""
        parent = self._incumbent.parent
        annealed, recombined = parent.copy(), parent.copy()

        def improve(region: _Region, annealer: Annealer, seed: int, own: Budget) -> None:
            untimed = 10 * _UNTIMED_STEPS_A_VERTEX * len(region.vertices)
            cooled, pool = (
                annealer.cool(region.parent, heats, seed, own.share(_ANNEALING_SHARE), untimed),
                Pool(region.network, _POOLED),
            )
            pool.add(region.parent[None], np.array([cost_of(region.network, region.parent)]))
            pool.add(cooled.snapshots, cooled.costs)
            region.paste(cooled.best, annealed)
            region.paste(recombine(region.network, self._capacity, pool, cooled.best, _COLUMNS, own), recombined)

        self._each_region(parent, improve, budget, _POLISH_SECONDS)
        self._incumbent.offer(annealed, "annealing")
        self._incumbent.offer(recombined, "recombination")

    def _start_proving(self, budget: Budget, untimed_rounds: int) -> None:
        """The bound takes one worker for a while. With only one, or with a limit on work, it goes first."""
        share = np.interp(budget.left / len(self._incumbent.parent), _BOUND_SECONDS_A_VERTEX, _BOUND_SHARES)
        seconds = budget.left * min(0.8, float(share) * self._workers / 2)
        seed = int(self._random.integers(1 << 63))
        prover = Prover(self._incumbent, self._incumbent.parent[None], seed, 0.9 * seconds)

        def prove() -> None:
            last = budget.at_most(_BOUND_GRACE * seconds)
            with contextlib.suppress(Dropped), dropped_when(lambda: not last.left):
                for _ in range(1 if budget.timed else untimed_rounds):
                    prover.advance(budget.at_most(seconds))

        self._proving = self._threads.submit(prove)
        if self._workers == 1 or not budget.timed:
            self._proving.result()

    def run(self, threads: Executor, workers: int, budget: Budget, untimed_rounds: int) -> None:
        self._threads, self._workers = threads, workers
        self._start_proving(budget, untimed_rounds)
        incumbent, cooling, parent = self._incumbent, budget.share(_COOLING_SHARE), self._incumbent.parent
        sample = self._typical_region(parent)
        heats = Annealer(sample.network, self._capacity).calibrate(sample.parent, budget.share(0.1))
        plan = _cooling_plan(len(parent), len(sample.vertices), cooling.left * workers)
        for done, (start, end) in enumerate(itertools.pairwise(plan)):
            if cooling.left and not incumbent.settled:
                phase = cooling.share(1 / (len(plan) - 1 - done))
                parent = self._cool(parent, heats.between(start, end), phase, _UNTIMED_STEPS_A_VERTEX * untimed_rounds)
                incumbent.offer(respan(self._network, parent), "annealing")
        seconds = max(len(parent) * _POLISH_SECONDS_A_VERTEX / workers, budget.left / _MOST_POLISHES)
        for _ in itertools.count() if budget.timed else range(untimed_rounds):
            if incumbent.settled or not budget.left:
                break
            self._polish(heats.between(self._random.uniform(*_REHEATS), _END), budget.at_most(seconds))
        self._proving.result()
