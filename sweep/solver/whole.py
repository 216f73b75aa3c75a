"""The search on an instance that is small enough to recombine as a whole: annealing beside the bound and HiGHS."""

import functools
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from pew_kernels.search.pool import Pool
from pew_kernels.search.spanning import respan
from pew_kernels.trees import price
from sweep.machine.budget import Budget
from sweep.solver.cooling import Annealer, Cooled
from sweep.solver.incumbent import Incumbent
from sweep.solver.prover import Prover
from sweep.solver.recombination import recombine, recombine_wider
from sweep.solver.together import run_all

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
_LAST_ROUND = 1.3
"""With less time left than this many rounds take, one round gets it all."""
_MANY_WORKERS = 4
_PROVE, _RECOMBINE, _ANNEAL = range(3)


class _Turn(NamedTuple):
    """What the first worker does in a timed round, while the others anneal."""

    eager: int
    """While the bound is young or near a proof, or where there are many workers."""
    usual: int
    all_may_prove: bool = True


_TURNS = (
    _Turn(_PROVE, _PROVE),
    _Turn(_PROVE, _RECOMBINE),
    _Turn(_PROVE, _ANNEAL),
    _Turn(_RECOMBINE, _RECOMBINE),
    _Turn(_PROVE, _ANNEAL),
    _Turn(_PROVE, _RECOMBINE),
    _Turn(_PROVE, _ANNEAL),
    _Turn(_RECOMBINE, _RECOMBINE, all_may_prove=False),
)


class WholeSearch:
    def __init__(self, incumbent: Incumbent, swept: np.ndarray, random: np.random.Generator, budget: Budget) -> None:
        self._incumbent, self._random = incumbent, random
        self._network, self._capacity = incumbent.dense, incumbent.capacity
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
        results: dict[int, Cooled] = {}

        def work(place: int) -> None:
            if side_job and place < sharing:
                side_job(budget.share(0.5) if len(jobs) == 1 else budget)
            results[place] = jobs[place](budget)

        try:
            run_all(threads, [functools.partial(work, place) for place in range(len(jobs))], budget)
        finally:
            for place in sorted(results):
                self._incumbent.offer(results[place].best, "annealing")
        for place in sorted(results):
            self._pool.add(results[place].snapshots, results[place].costs)

    def _chains(self, count: int, guides: list[np.ndarray]) -> list[Callable[[Budget], Cooled]]:
        return [self._chain(guides) for _ in range(count)]

    def _begin(self, threads: Executor, chains: int, budget: Budget, bound_seconds: float) -> Prover:
        """Anneal once, so that the bound starts from a good tree."""
        self._round(threads, self._chains(chains, []), None, budget)
        trees, seed = np.vstack([self._incumbent.parent, self._trees]), int(self._random.integers(1 << 63))
        return Prover(self._incumbent, trees, seed, bound_seconds)

    def _run_by_work(self, threads: Executor, budget: Budget, rounds: int) -> None:
        """In each round the bound has a turn, and then HiGHS."""
        prover = self._begin(threads, _UNTIMED_CHAINS, budget, math.inf)
        turns = (1, prover.advance), (_UNTIMED_CHAINS, self._recombine)
        for chains, side_job in itertools.islice(itertools.cycle(turns), len(turns) * rounds):
            if self._incumbent.ends_search(budget):
                return
            self._round(threads, self._chains(chains, prover.guides), side_job, budget)

    def _run_by_the_clock(self, threads: Executor, workers: int, budget: Budget) -> None:
        whole = budget.left
        seconds = min(whole / _FEWEST_ROUNDS, max(0.2, _SECONDS_A_PAIR * len(self._network.demands) ** 2))
        bound_seconds = _BOUND_SHARE * whole / (2 if workers == 1 else 1)
        prover = self._begin(threads, workers, budget.at_most(seconds / 4), bound_seconds)
        for turn in itertools.cycle(_TURNS):
            if self._incumbent.ends_search(budget):
                return
            chains, own = self._chains(workers, prover.guides), budget.at_most(seconds)
            is_idle = self._incumbent.idle_seconds > _IDLE_SHARE * whole
            is_eager = prover.splitting or not prover.first_pass_done or workers > _MANY_WORKERS
            if prover.first_pass_done and self._is_stuck(budget, whole):
                self._round(threads, chains, self._widen, budget.at_most(_WIDE_SHARE * whole))
                self._widened = budget.left
            elif prover.splitting and is_idle and turn.all_may_prove:
                self._round(threads, chains, prover.advance, own, sharing=workers)
            elif budget.left < _LAST_ROUND * seconds:
                self._round(threads, chains, self._recombine, budget)
            else:
                side_jobs = {_PROVE: prover.advance, _RECOMBINE: self._recombine, _ANNEAL: None}
                self._round(threads, chains, side_jobs[turn.eager if is_eager else turn.usual], own)

    def run(self, threads: Executor, workers: int, budget: Budget, untimed_rounds: int) -> None:
        if budget.timed:
            self._run_by_the_clock(threads, workers, budget)
        else:
            self._run_by_work(threads, budget, untimed_rounds)


def _varied(trees: np.ndarray, count: int = 16) -> list[np.ndarray]:
    """The first tree, then each time the one that shares fewest edges with any taken so far."""
    taken, distance = [trees[0]], np.full(len(trees), trees.shape[1])
    for _ in range(min(count, len(trees)) - 1):
        distance = np.minimum(distance, (trees != taken[-1]).sum(axis=1))
        taken.append(trees[distance.argmax()])
    return taken
