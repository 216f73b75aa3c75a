"""Raising the lower bound beside the search: first by prices alone, then by splitting the trees on an arc."""

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import cast

import numpy as np

from pew_kernels.search.esau_williams import esau_williams
from pew_kernels.search.spanning import respan
from sweep.machine.budget import Budget, now
from sweep.machine.limits import available_memory
from sweep.solver.bounds import cut_bound
from sweep.solver.exact import solve_exactly
from sweep.solver.frontier import Frontier
from sweep.solver.incumbent import Incumbent
from sweep.solver.loads import coarse_loads
from sweep.solver.relaxation import Relaxation

_STEPS, _FEWEST_STEPS = 60, 10
_FIRST_ROUNDS, _SPLIT_ROUNDS = 80, 6
_FIRST_LENGTHS, _LATER_LENGTHS, _SPLIT_LENGTHS = (0.025, 0.0007), (0.008, 0.0002), (0.008, 0.0015)
"""Steps shrink from the one to the other, in typical edges."""
_LARGE_LENGTHS, _LARGE_LATER_LENGTHS = (0.004, 0.0005), (0.0015, 0.0002)
"""A large instance has too few steps to recover from long ones."""
_FINEST, _COARSEST, _STEPS_WANTED = 400, 48, 3000
_STEP_SECONDS, _PAIR_SECONDS = 1e-10, 3e-9
"""For each vertex and pair of loads in a step, and for each pair of vertices and load in a certificate."""
_MATRIX_SECONDS = 3e-8
"""For each pair of vertices, in what a certificate does whatever the loads."""
_UNTIMED_SECONDS, _UNTIMED_ROUNDS = 8.0, 16
_EXACT_ARCS, _EXACT_ARCS_IN_A_HALF = 400, 200
_GRANTED_AT_ONCE, _DIVE_LENGTHS = 1, (0.008, 0.003)
_SMALL, _SPLIT_GAP, _DIVE_GAP = 200, 0.015, 0.0075
"""Within the last, dives are rarer, since a proof is in reach."""
_LARGE_SUBTREES = 12
_BYTES_A_PAIR = 20


class Prover:
    """Its work comes in slices, which `advance` takes: on one thread at a time, and on any number once `splitting`."""

    def __init__(self, incumbent: Incumbent, trees: np.ndarray, seed: int, seconds: float) -> None:
        """The first pass is paced to end within `seconds` of work."""
        self._incumbent, self._trees, self._seed = incumbent, trees, seed
        self._allowed, self._spent, self._since = seconds, 0.0, 0.0
        self._begun, self._ceiling = deque([self._work()]), incumbent.ceiling
        self._random, self._frontier = np.random.default_rng(seed), cast(Frontier | None, None)
        self._budget: Budget
        self.first_pass_done = False
        self.guides: list[np.ndarray] = []
        """Trees that follow the relaxation's solution, for the search to start from."""

    @property
    def splitting(self) -> bool:
        return self._frontier is not None

    def _next_work(self) -> Iterator[None] | None:
        with contextlib.suppress(IndexError):
            return self._begun.popleft()
        half = self._frontier and self._frontier.take(self._ceiling)
        return self._split(*half) if half else None

    def advance(self, budget: Budget) -> None:
        """Returns early where there is nothing to do."""
        self._budget, self._since, self._ceiling, work = budget, now(), self._incumbent.ceiling, None
        for _ in budget.slices(_UNTIMED_ROUNDS):
            self._ceiling = self._incumbent.ceiling if budget.timed else self._ceiling
            if self._incumbent.optimal or not (work := work or self._next_work()):
                break
            work = None if next(work, True) else work
        self._begun += [work] if work else []
        self._spent = self._clock()

    def _clock(self) -> float:
        return self._spent + now() - self._since if self._budget.timed else 0.0

    def _seeds(self) -> np.ndarray:
        return np.vstack([self._incumbent.parent, self._trees]) if self._budget.timed else self._trees

    def _make_relaxation(self) -> Relaxation | None:
        """With loads as fine as the time allows. None where even one certificate would not fit."""
        network, capacity, size = self._incumbent.dense, self._incumbent.capacity, len(self._incumbent.parent)
        seconds = self._allowed if self._budget.timed else _UNTIMED_SECONDS
        by_steps = math.sqrt(max(0.0, seconds) / (_STEPS_WANTED * _STEP_SECONDS * size))
        finest = int(np.clip(min(by_steps, seconds / (60 * _PAIR_SECONDS * size**2)), _COARSEST, _FINEST))
        loads = coarse_loads(network, capacity, finest)
        one_round = loads.capacity * size * (_PAIR_SECONDS * size + _FEWEST_STEPS * _STEP_SECONDS * loads.capacity)
        if (
            one_round + _MATRIX_SECONDS * size**2 > seconds / 4
            or (_BYTES_A_PAIR * size + 400 * loads.capacity) * size > available_memory()
        ):
            return None
        return Relaxation(network, capacity, loads, self._seeds(), self._seed)

    def _certify(self, relaxation: Relaxation) -> float:
        """With the exact step where few arcs are left. The ceiling comes back where no cheaper tree can be."""
        incumbent, ceiling = self._incumbent, self._ceiling
        bound, arcs = relaxation.certify(
            ceiling, self._seeds(), _EXACT_ARCS_IN_A_HALF if self.splitting else _EXACT_ARCS
        )
        if arcs is not None and bound < ceiling:
            exact, parent = solve_exactly(relaxation, arcs, ceiling, self._budget.at_most(1))
            if parent is not None and incumbent.fits(parent):
                incumbent.offer(parent, "recombination")
            bound = max(bound, min(exact, ceiling))
        return bound

    def _guide(self, relaxation: Relaxation) -> None:
        network, flow = self._incumbent.dense, relaxation.flow
        if len(network.demands) > 2 * _SMALL:
            return
        used = np.zeros(network.costs.shape)
        np.add.at(used, (flow.tail, flow.head), flow.share)
        costs = network.costs * (1 - 0.9 * np.minimum(1, used + used.T))
        costs.flags.writeable = False  # Or Numba compiles a second time.
        tree = respan(network, esau_williams(network._replace(costs=costs), self._incumbent.capacity))
        self._incumbent.offer(tree, "recombination")
        self.guides = [*self.guides[-3:], tree]

    def _dive(self, relaxation: Relaxation) -> Iterator[None]:
        """Look for a better tree by taking likely arcs for granted, until the exact step or the ceiling ends it."""
        granted: set[tuple[int, int]] = set()
        while len(granted) < len(relaxation.paid) - _GRANTED_AT_ONCE - 1:
            tails, heads, share, load = _arcs_in_use(relaxation)
            merit = np.where(share < 0.9, share * load**0.25 * self._random.uniform(0.7, 1, len(share)), 0)
            for arc in np.argsort(-merit, kind="stable")[:_GRANTED_AT_ONCE]:
                if not any(heads[arc] == head or (heads[arc], tails[arc]) == (tail, head) for tail, head in granted):
                    granted.add((tails[arc], heads[arc]))
                    relaxation = relaxation.split(tails[arc], heads[arc])[0]
                elif arc == merit.argmax():
                    return
            relaxation.resume(self._seeds())
            for length in _DIVE_LENGTHS:
                relaxation.renew_cuts()
                relaxation.ascend(length, _STEPS)
            if self._certify(relaxation) >= self._ceiling:
                return
            self._guide(relaxation)
            yield

    def _pass(
        self, relaxation: Relaxation, rounds: int, lengths: tuple[float, float], seconds: float
    ) -> Iterator[None]:
        """Shrink the steps over these rounds, or faster if they would outlast `seconds`."""
        start, steps, certifying, progress = self._clock(), _FEWEST_STEPS if self._budget.timed else _STEPS, 0.0, 0.0
        for done in itertools.count(1):
            before = self._clock()
            relaxation.ascend(lengths[0] ** (1 - progress) * lengths[1] ** progress, steps)
            if self._budget.timed:
                affordable = min(seconds / 30, 1.0) * steps / max(1e-6, self._clock() - before)
                steps = int(np.clip(affordable, _FEWEST_STEPS, _STEPS))
            progress = max(done / rounds, (self._clock() - start) / seconds)
            if progress >= 1 or (certifying < 0.2 * (self._clock() - start) if self._budget.timed else done % 3 == 1):
                before = self._clock()
                self._incumbent.prove(self._certify(relaxation))
                certifying += self._clock() - before
            if progress >= 1:
                return self._guide(relaxation)
            relaxation.renew_cuts()
            yield

    def _is_within(self, gap: float, relaxation: Relaxation) -> bool:
        """Whether the bound is this close, as a share of the cost that depends on the choice of tree."""
        cost = self._incumbent.cost
        return cost - self._incumbent.lower_bound < gap * (cost - relaxation.paid.sum() / 2)

    def _work(self) -> Iterator[None]:
        incumbent, size = self._incumbent, len(self._incumbent.parent)
        members = incumbent.capacity * size / max(1, incumbent.dense.demands.sum())
        if size <= 2 * _SMALL and members >= _LARGE_SUBTREES:
            incumbent.prove(cut_bound(incumbent.dense, incumbent.capacity, self._budget.at_most(self._allowed / 10)))
            yield
        if (relaxation := self._make_relaxation()) is None:
            return
        first, later = (
            (_FIRST_LENGTHS, _LATER_LENGTHS) if size <= 2 * _SMALL else (_LARGE_LENGTHS, _LARGE_LATER_LENGTHS)
        )
        yield from self._pass(relaxation, _FIRST_ROUNDS, first, max(1e-3, self._allowed - self._clock()))
        self.first_pass_done = True
        for rounds in itertools.count(_FIRST_ROUNDS, _FIRST_ROUNDS):
            if size <= _SMALL and self._is_within(_SPLIT_GAP, relaxation):
                break
            yield from self._pass(relaxation, rounds, later, self._allowed)
        self._frontier = Frontier(incumbent.lower_bound, relaxation)

    def _split(self, bound: float, number: int, whole: Relaxation) -> Iterator[None]:
        """A step of branch and bound."""
        assert self._frontier
        halves = []
        splits = self._frontier.splits
        if splits.bit_count() == 1 and (splits.bit_length() % 3 == 0 or not self._is_within(_DIVE_GAP, whole)):
            yield from self._dive(whole)
        for half in whole.split(*_most_doubtful(whole)):
            half.resume(self._seeds())
            own = bound
            for done, length in enumerate(np.geomspace(*_SPLIT_LENGTHS, _SPLIT_ROUNDS), 1):
                estimate = half.ascend(length, _STEPS)
                if done % 3 == 0 or estimate >= self._ceiling:
                    own = max(own, self._certify(half))
                yield
                if own >= self._ceiling:
                    break
                half.renew_cuts()
            else:
                self._guide(half)
                half.shelve()
                halves.append((own, half))
        self._incumbent.prove(min(self._ceiling, self._frontier.replace(number, halves)))


def _arcs_in_use(relaxation: Relaxation) -> tuple[np.ndarray, ...]:
    """Their tails and heads, how far each is taken, and its mean load."""
    flow, size = relaxation.flow, len(relaxation.paid)
    arcs, places = np.unique(flow.tail * size + flow.head, return_inverse=True)
    share = np.bincount(places, flow.share)
    return *np.divmod(arcs, size), share, np.bincount(places, flow.share * flow.load) / share


def _most_doubtful(relaxation: Relaxation) -> tuple[int, int]:
    """The arc that is nearest to half taken, weighted by its load."""
    tails, heads, share, load = _arcs_in_use(relaxation)
    arc = (np.minimum(share, np.maximum(1e-3, 1 - share)) * np.sqrt(load)).argmax()
    return int(tails[arc]), int(heads[arc])
