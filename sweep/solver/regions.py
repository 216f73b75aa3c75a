"""The search on a large instance: neighbouring subtrees form regions, which are improved side by side.

First all regions cool together, cut anew at each temperature. Then each is reheated, and recombined from its own pool.
"""

import functools
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from pew_kernels.search.pool import Pool
from sweep.machine.budget import Budget
from sweep.solver.carving import REGION_VERTICES, Region, carve
from sweep.solver.cooling import Annealer, Heats
from sweep.solver.incumbent import Incumbent, cost_of
from sweep.solver.recombination import recombine
from sweep.solver.together import run_all

_TEMPERATURES = 40
_START, _END, _FROZEN = -0.5, 0.8, 1.2
"""Places in the calibrated range. Cooling runs over more than that, since a tree's parts freeze at different heats."""
_COOLING_EFFORTS = 5e-5, 3e-3
"""In seconds a vertex. With the first, cooling starts at its end. The second is enough for the whole range."""
_COOLING_SHARES, _SHARING_EFFORTS = (1.0, 0.5), (2e-3, 8e-3)
"""With time to spare, reheating gains more than slower cooling would, since each region keeps only its best try."""
_CUT_SECONDS_A_VERTEX, _CUT_SECONDS_A_PAIR, _CUT_SHARE = 3e-6, 1e-8, 0.125
_UNTIMED_STEPS_A_VERTEX = 50
_COLUMNS = 1000
_POOLED = 1 << 15
_REHEATS = 0.05, 0.4
"""A round of reheating starts between these places in the calibrated range."""
_POLISH_SECONDS_A_VERTEX, _MOST_POLISHES, _ANNEALING_SHARE = 5e-4, 20, 0.7
_POLISH_SECONDS = 0.05
"""The least time in which a region is worth reheating."""
_SAMPLES, _CALIBRATION_SHARE = 5, 0.03
_USUAL_HEATS = Heats(0.85, 0.06)
"""What calibration tends to find among sites in a plane, for a scale of 1."""
_WEIGHTS = 0.5, 2.0
"""The least and the most time for a region, against the mean."""
_LONGEST_LINK = 100
"""In medians. A longer one, such as a missing link, counts as this long."""
_SNAPSHOTS_A_SLICE = 2


class _Visit(NamedTuple):
    region: Region
    annealer: Annealer
    heats: Heats
    seed: int
    budget: Budget


def _cooling_plan(size: int, region_size: int, core_seconds: float) -> list[tuple[float, float]]:
    """Each pass runs between two places in the calibrated range.

    With little time there are fewer passes, which melt less of the tree. The first is cold, so that it helps at once.
    """
    cutting = size * (_CUT_SECONDS_A_VERTEX + _CUT_SECONDS_A_PAIR * region_size)
    passes = int(min(_CUT_SHARE * core_seconds / cutting, _TEMPERATURES))
    effort = core_seconds / size * REGION_VERTICES / max(REGION_VERTICES, region_size)
    start = np.interp(math.log(effort + 1e-9), np.log(_COOLING_EFFORTS), (_END, _START))
    cooling = list(itertools.pairwise(np.linspace(start, _END, passes + 1).tolist()))
    return [(_END, _FROZEN), *cooling, (_END, _FROZEN)] if cooling else [(_END, _FROZEN)]


def _usual_length(links: np.ndarray, otherwise: float) -> float:
    """A mean of those that cost anything, on which the long ones have a little more bearing than on the median."""
    positive = np.sort(links[links > 0])
    if not len(positive):
        return otherwise
    median = positive[len(positive) // 2]
    return float(median * np.mean(np.minimum(positive / median, _LONGEST_LINK) ** 0.25) ** 4)


class RegionSearch:
    def __init__(
        self, incumbent: Incumbent, random: np.random.Generator, threads: Executor, workers: int, proving: Future[None]
    ) -> None:
        """One of the workers is busy until `proving` is done."""
        self._incumbent, self._random = incumbent, random
        self._threads, self._workers, self._proving = threads, workers, proving
        self._network, self._capacity = incumbent.network, incumbent.capacity
        network = incumbent.network
        parent = np.where(incumbent.parent < 0, network.root, incumbent.parent)
        links = network.between(np.arange(len(parent)), parent)
        self._spacing = np.where(parent == network.root, 0, links)
        """Each terminal's link to another in the first tree."""
        self._usual_scale = _usual_length(self._spacing, _usual_length(links, 1.0))

    @property
    def _free_workers(self) -> int:
        return max(1, self._workers - (not self._proving.done()))

    def _scale_of(self, members: np.ndarray) -> float:
        """The cost of a usual link among these terminals. Their heat, and what is to be gained there, go with it."""
        return _usual_length(self._spacing[members], self._usual_scale)

    def _calibrate(self, regions: list[np.ndarray], budget: Budget) -> Heats:
        """The middle heats of a few regions, for a scale of 1."""
        found = []
        for place in self._random.permutation(len(regions))[:_SAMPLES]:
            region = Region.cut(self._network, self._incumbent.parent, regions[place])
            scale = self._scale_of(regions[place])
            heats = Annealer(region.network, self._capacity).calibrate(region.parent, budget, scale)
            if not budget.left:
                break
            found.append(heats.times(1 / scale))
        return Heats(*np.median([*found, _USUAL_HEATS][:_SAMPLES], axis=0).tolist())

    def _each_region(
        self,
        parent: np.ndarray,
        heats: Heats,
        improve: Callable[[_Visit], None],
        budget: Budget,
        least_seconds: float = 0,
    ) -> None:
        """Those with the most to gain go first, and get the most time."""
        workers = self._free_workers
        regions = carve(self._network, parent, self._random, workers if budget.timed else 1)
        if not regions:
            return
        scales = np.array([self._scale_of(members) for members in regions])
        weights = np.clip(np.sqrt(scales / scales.mean()), *_WEIGHTS) * [len(members) for members in regions]
        order = np.argsort(-weights, kind="stable")
        waves = weights[order[::workers]]  # The regions of a wave run side by side, for equally long.
        shares = np.repeat(waves / waves[::-1].cumsum()[::-1], workers)

        def work(place: int, share: float, seed: int) -> None:
            if (own := budget.at_most(max(least_seconds, share * budget.left))).left:
                region = Region.cut(self._network, parent, regions[place])
                annealer = Annealer(region.network, self._capacity, _SNAPSHOTS_A_SLICE)
                improve(_Visit(region, annealer, heats.times(scales[place]), seed, own))

        seeds = self._random.integers(1 << 63, size=len(regions)).tolist()
        jobs = [functools.partial(work, *each) for each in zip(order, shares, seeds, strict=False)]
        run_all(self._threads, jobs, budget)

    def _cool(self, parent: np.ndarray, heats: Heats, budget: Budget, steps: int) -> np.ndarray:
        """The tree as it stands after every region has passed through these temperatures."""
        last, best = parent.copy(), parent.copy()

        def improve(visit: _Visit) -> None:
            region, untimed = visit.region, steps * len(visit.region.vertices)
            cooled = visit.annealer.cool(region.parent, visit.heats, visit.seed, visit.budget, untimed, quench=False)
            region.paste(cooled.last, last)
            region.paste(cooled.best, best)

        try:
            self._each_region(parent, heats, improve, budget)
        finally:
            self._incumbent.offer(best, "annealing")
        return last

    def _polish(self, heats: Heats, budget: Budget) -> None:
        """Reheat each region of the best tree, and recombine it from its own pool."""
        parent = self._incumbent.parent
        annealed, recombined = parent.copy(), parent.copy()

        def improve(visit: _Visit) -> None:
            region, untimed = visit.region, 10 * _UNTIMED_STEPS_A_VERTEX * len(visit.region.vertices)
            annealing = visit.budget.share(_ANNEALING_SHARE)
            cooled = visit.annealer.cool(region.parent, visit.heats, visit.seed, annealing, untimed)
            region.paste(cooled.best, annealed)
            pool = Pool(region.network, _POOLED)
            pool.add(region.parent[None], np.array([cost_of(region.network, region.parent)]))
            pool.add(cooled.snapshots, cooled.costs)
            best = recombine(region.network, self._capacity, pool, cooled.best, _COLUMNS, visit.budget)
            region.paste(best, recombined)

        try:
            self._each_region(parent, heats, improve, budget, _POLISH_SECONDS)
        finally:
            self._incumbent.offer(annealed, "annealing")
            self._incumbent.offer(recombined, "recombination")

    def _cool_together(self, heats: Heats, region_size: int, budget: Budget, steps: int) -> None:
        parent = self._incumbent.parent
        plan = _cooling_plan(len(parent), region_size, budget.left * self._workers)
        for done, places in enumerate(plan):
            if self._incumbent.ends_search(budget):
                return
            parent = self._cool(parent, heats.between(*places), budget.share(1 / (len(plan) - done)), steps)

    def run(self, budget: Budget, untimed_rounds: int) -> None:
        size, regions = len(self._incumbent.parent), carve(self._network, self._incumbent.parent, self._random)
        if not regions:
            return
        heats = self._calibrate(regions, budget.share(_CALIBRATION_SHARE))
        cooling = budget.share(float(np.interp(budget.left * self._workers / size, _SHARING_EFFORTS, _COOLING_SHARES)))
        self._cool_together(heats, size // len(regions), cooling, _UNTIMED_STEPS_A_VERTEX * untimed_rounds)
        seconds = max(size * _POLISH_SECONDS_A_VERTEX / self._workers, budget.left / _MOST_POLISHES)
        for _ in itertools.count() if budget.timed else range(untimed_rounds):
            if self._incumbent.ends_search(budget):
                return
            self._polish(heats.between(self._random.uniform(*_REHEATS), _END), budget.at_most(seconds))
