"""The open halves of a branch and bound, which threads can share."""

import heapq
import itertools
import math
import threading

from sweep.solver.relaxation import Relaxation

_MOST_OPEN = 4000
Half = tuple[float, int, Relaxation]
"""With its bound, and its number."""


class Frontier:
    def __init__(self, bound: float, whole: Relaxation) -> None:
        self._waiting: list[Half] = [(bound, 0, whole)]
        self._taken: dict[int, float] = {}
        self._numbers, self._lock, self.splits = itertools.count(1), threading.Lock(), 0

    def take(self, ceiling: float) -> Half | None:
        """The one with the lowest bound, if that is below the ceiling. It counts as open until it is replaced."""
        with self._lock:
            if not 0 < len(self._waiting) < _MOST_OPEN or self._waiting[0][0] >= ceiling:
                return None
            bound, number, _ = half = heapq.heappop(self._waiting)
            self._taken[number], self.splits = bound, self.splits + 1
            return half

    def replace(self, number: int, halves: list[tuple[float, Relaxation]]) -> float:
        """Return the least bound of all that are open, which holds for every tree that has not been ruled out."""
        with self._lock:
            del self._taken[number]
            for bound, half in halves:
                heapq.heappush(self._waiting, (bound, next(self._numbers), half))
            return min([math.inf, *self._taken.values(), *(bound for bound, *_ in self._waiting[:1])])
