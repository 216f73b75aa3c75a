"""The search on an instance that is small enough to recombine as a whole: rounds of annealing beside HiGHS."""

import functools
import itertools
from collections.abc import Callable
from concurrent.futures import Executor, wait

import numpy as np

from pew_kernels.search.pool import Pool
from pew_kernels.trees import price
from sweep.solver.bounds import cut_bound, rounded_safely
from sweep.solver.budget import Budget
from sweep.solver.cooling import Annealer, Cooled
from sweep.solver.incumbent import Incumbent
from sweep.solver.recombination import recombine

_UNTIMED_CHAINS = 4
_UNTIMED_STEPS_A_VERTEX = 2000
_SECONDS_A_PAIR = 1e-4
"""Beyond this much for each pair of vertices, a new start is worth more than slower cooling."""
_FEWEST_ROUNDS = 6
_BOUND_SHARE = 0.12
_FIRST_COLUMNS, _MOST_COLUMNS = 1000, 16_000


class WholeSearch:
    def __init__(self, incumbent: Incumbent, swept: np.ndarray, random: np.random.Generator, budget: Budget) -> None:
        self._incumbent, self._random = incumbent, random
        self._network, self._capacity = incumbent.network, incumbent.capacity
        self._annealer, self._pool = Annealer(self._network, self._capacity), Pool(self._network)
        self._starts = itertools.cycle(_varied(swept))
        self._heats = self._annealer.calibrate(incumbent.parent, budget.share(0.1))
        self._columns = _FIRST_COLUMNS
        self._pool.add(swept, price(self._network, swept))

    def _chain(self) -> Callable[[Budget], Cooled]:
        """A chain reheats the best tree, or starts hot from a swept one."""
        best, reheat = self._incumbent.parent, self._incumbent.gains["annealing"] and self._random.random() < 0.5
        start = best if reheat else next(self._starts)
        heats = self._heats.between(self._random.uniform(0.2, 0.5) if reheat else self._random.uniform(0, 0.2), 1)
        seed, steps = int(self._random.integers(1 << 63)), _UNTIMED_STEPS_A_VERTEX * len(best)
        return functools.partial(self._annealer.cool, start, heats, seed, untimed_steps=steps)

    def _raise_bound(self, budget: Budget) -> None:
        bound = rounded_safely(self._network, cut_bound(self._network, self._capacity, budget))
        self._incumbent.lower_bound = max(self._incumbent.lower_bound, bound)

    def _recombine(self, budget: Budget) -> None:
        allowed, incumbent = budget.left, self._incumbent
        parent = recombine(self._network, self._capacity, self._pool, incumbent.parent, self._columns, budget)
        incumbent.offer(parent, "recombination")
        if budget.timed and budget.left > allowed / 2:
            self._columns = min(_MOST_COLUMNS, 2 * self._columns)
        elif not budget.left:
            self._columns = max(_FIRST_COLUMNS // 4, 2 * self._columns // 3)

    def _round(
        self, threads: Executor, chains: int, highs_job: Callable[[Budget], None] | None, budget: Budget
    ) -> None:
        """The first worker runs any job for HiGHS, and anneals for whatever time that leaves."""
        jobs = [self._chain() for _ in range(chains)]

        def first() -> Cooled:
            if highs_job:
                highs_job(budget.share(0.5) if chains == 1 else budget)
            return jobs[0](budget)

        futures = [threads.submit(first), *(threads.submit(job, budget) for job in jobs[1:])]
        try:
            wait(futures)
        except KeyboardInterrupt:
            budget.stop.set()  # What the chains have found so far still counts.
            raise
        finally:
            results = [future.result() for future in futures]
            for cooled in results:
                self._incumbent.offer(cooled.best, "annealing")
        for cooled in results:
            self._pool.add(cooled.snapshots, cooled.costs)

    def run(self, threads: Executor, workers: int, budget: Budget, untimed_rounds: int) -> None:
        chains = workers if budget.timed else _UNTIMED_CHAINS
        whole = budget.left
        seconds = min(whole / _FEWEST_ROUNDS, max(0.2, _SECONDS_A_PAIR * len(self._network.demands) ** 2))
        self._round(threads, chains, self._raise_bound, budget.at_most(max(seconds, min(30, _BOUND_SHARE * whole))))
        for turn in itertools.count() if budget.timed else range(untimed_rounds):
            if self._incumbent.optimal or not budget.left:
                return
            last = budget.left < 1.3 * seconds if budget.timed else turn == untimed_rounds - 1
            # With few workers, recombining in every round would starve the annealing that feeds the pool.
            highs_job = self._recombine if last or turn % 2 or chains > _UNTIMED_CHAINS else None
            self._round(threads, chains, highs_job, budget if last else budget.at_most(seconds))


def _varied(trees: np.ndarray, count: int = 16) -> list[np.ndarray]:
    """The first tree, then each time the one that shares fewest edges with any taken so far."""
    taken, distance = [trees[0]], np.full(len(trees), trees.shape[1])
    for _ in range(min(count, len(trees)) - 1):
        distance = np.minimum(distance, (trees != taken[-1]).sum(axis=1))
        taken.append(trees[distance.argmax()])
    return taken
