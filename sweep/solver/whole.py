"""The search on an instance that is small enough to recombine as a whole: annealing beside the bound and HiGHS."""

import functools
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, wait

import numpy as np

from pew_kernels.search.pool import Pool
from pew_kernels.search.spanning import respan
from pew_kernels.trees import price
from sweep.solver.budget import Budget
from sweep.solver.cooling import Annealer, Cooled
from sweep.solver.incumbent import Incumbent
from sweep.solver.prover import Prover
from sweep.solver.recombination import recombine, recombine_wider

_UNTIMED_CHAINS = 4
_UNTIMED_STEPS_A_VERTEX = 2000
_SECONDS_A_PAIR = 1e-4
"""Beyond this much for each pair of vertices, a new start is worth more than slower cooling."""
_FEWEST_ROUNDS = 6
_BOUND_SHARE = 0.4
"""Of one core's time, at most, for the bound's first pass."""
_STUCK_SHARE, _WIDE_SHARE, _WIDE_GAP, _WIDE_VERTICES = 0.2, 0.3, 0.005, 150
"""Stuck for that share of the time and this far from a proof, a small instance gets a long turn with a wider pool."""
_WIDE_SWAPS = 1000
"""So does one in which a subtree has no more ways to swap a terminal."""
_IDLE_SHARE = 0.1
"""After this share of the time without a gain, all workers help to finish a proof."""
_POOLED_TREES = 4
_FIRST_COLUMNS, _MOST_COLUMNS = 1000, 16_000


class WholeSearch:
    def __init__(self, incumbent: Incumbent, swept: np.ndarray, random: np.random.Generator, budget: Budget) -> None:
        self._incumbent, self._random = incumbent, random
        self._network, self._capacity = incumbent.network, incumbent.capacity
        self._annealer, self._pool = Annealer(self._network, self._capacity), Pool(self._network)
        self._starts = itertools.cycle(_varied(swept))
        self._heats = self._annealer.calibrate(incumbent.parent, budget.share(0.1))
        self._columns, self._widened = _FIRST_COLUMNS, math.inf
        spanned = np.empty(len(swept))
        self._pool.add(swept, price(self._network, swept), spanned)
        incumbent.offer(respan(self._network, swept[spanned.argmin()]), "spanning")
        self._trees = swept[np.argsort(spanned, kind="stable")[:_POOLED_TREES]]

    def _chain(self, guides: list[np.ndarray]) -> Callable[[Budget], Cooled]:
        """A chain reheats the best tree or one that the bound suggests, or starts hot from a swept one."""
        best, reheat = self._incumbent.parent, self._incumbent.gains["annealing"] and self._random.random() < 0.5
        start = best if reheat else next(self._starts)
        if guides and self._random.random() < 0.5:
            start, reheat = guides.pop(), True
        heats = self._heats.between(self._random.uniform(0.2, 0.5) if reheat else self._random.uniform(0, 0.2), 1)
        seed, steps = int(self._random.integers(1 << 63)), _UNTIMED_STEPS_A_VERTEX * len(best)
        return functools.partial(self._annealer.cool, start, heats, seed, untimed_steps=steps)

    def _recombine(self, budget: Budget) -> None:
        allowed, incumbent = budget.left, self._incumbent
        parent = recombine(self._network, self._capacity, self._pool, incumbent.parent, self._columns, budget)
        incumbent.offer(parent, "recombination")
        if budget.timed and budget.left > allowed / 2:
            self._columns = min(_MOST_COLUMNS, 2 * self._columns)
        elif not budget.left:
            self._columns = max(_FIRST_COLUMNS // 4, 2 * self._columns // 3)

    def _widen(self, budget: Budget) -> None:
        parent = recombine_wider(self._network, self._capacity, self._pool, self._incumbent.parent, budget)
        self._incumbent.offer(parent, "recombination")

    def _is_stuck(self, budget: Budget, whole: float) -> bool:
        incumbent, since_widening = self._incumbent, self._widened - budget.left
        size = len(incumbent.parent)
        swaps = size * size / (incumbent.parent == self._network.root).sum()
        is_small = size <= _WIDE_VERTICES or swaps <= _WIDE_SWAPS
        is_worthwhile = is_small and incumbent.cost > (1 + _WIDE_GAP) * incumbent.lower_bound
        return min(incumbent.idle_seconds, since_widening) > _STUCK_SHARE * whole and is_worthwhile

    def _round(
        self,
        threads: Executor,
        jobs: list[Callable[[Budget], Cooled]],
        side_job: Callable[[Budget], None] | None,
        budget: Budget,
        sharing: int = 1,
    ) -> None:
        """The first workers, `sharing` of them, run the bound or HiGHS if asked to. They anneal for the time left."""

        def work(place: int) -> Cooled:
            if side_job and place < sharing:
                side_job(budget.share(0.5) if len(jobs) == 1 else budget)
            return jobs[place](budget)

        futures = [threads.submit(work, place) for place in range(len(jobs))]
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
        self._round(threads, [self._chain([]) for _ in range(chains)], None, budget.at_most(seconds / 4))
        trees, seed = np.vstack([self._incumbent.parent, self._trees]), int(self._random.integers(1 << 63))
        prover = Prover(self._incumbent, trees, seed, _BOUND_SHARE * whole / (1 + (workers == 1)))
        for turn in itertools.count(1) if budget.timed else range(2 * untimed_rounds):
            if self._incumbent.settled or not budget.left:
                return
            last = budget.left < 1.3 * seconds if budget.timed else turn == 2 * untimed_rounds - 1
            jobs = [self._chain(prover.guides) for _ in range(chains if budget.timed or turn % 2 else 1)]
            if budget.timed and prover.first_pass_done and self._is_stuck(budget, whole):
                self._round(threads, jobs, self._widen, budget.at_most(_WIDE_SHARE * whole))
                self._widened = budget.left
                continue
            if budget.timed and prover.splitting and turn % 8 and self._incumbent.idle_seconds > _IDLE_SHARE * whole:
                self._round(threads, jobs, prover.advance, budget.at_most(seconds), sharing=chains)
                continue
            side_job = self._side_job(prover, turn, chains) if budget.timed else prover.advance
            recombines = last or (not budget.timed and turn % 2)
            self._round(
                threads, jobs, self._recombine if recombines else side_job, budget if last else budget.at_most(seconds)
            )

    def _side_job(self, prover: Prover, turn: int, chains: int) -> Callable[[Budget], None] | None:
        """The bound gets most turns while it is young or near a proof. With few workers, annealing gets the rest."""
        eager = prover.splitting or not prover.first_pass_done or chains > _UNTIMED_CHAINS
        if turn % (4 if eager else 2) == 0:
            return self._recombine
        return prover.advance if eager or turn % 8 == 1 else None


def _varied(trees: np.ndarray, count: int = 16) -> list[np.ndarray]:
    """The first tree, then each time the one that shares fewest edges with any taken so far."""
    taken, distance = [trees[0]], np.full(len(trees), trees.shape[1])
    for _ in range(min(count, len(trees)) - 1):
        distance = np.minimum(distance, (trees != taken[-1]).sum(axis=1))
        taken.append(trees[distance.argmax()])
    return taken
