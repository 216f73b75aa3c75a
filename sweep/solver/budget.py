"""Limits on time, or on work where a run must repeat exactly."""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pew_kernels.compiling.cache import compiling_seconds


def now() -> float:
    """A clock that stands still while kernels compile."""
    return time.monotonic() - compiling_seconds()


@dataclass(frozen=True)
class Budget:
    """With an infinite deadline, every step takes its fixed amount of work and never looks at the clock."""

    deadline: float
    stop: threading.Event

    @property
    def timed(self) -> bool:
        return self.deadline < math.inf

    @property
    def left(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.deadline - now())

    def at_most(self, seconds: float) -> "Budget":
        return replace(self, deadline=min(self.deadline, now() + seconds)) if self.timed else self

    def share(self, fraction: float) -> "Budget":
        return self.at_most(fraction * self.left)

    def slices(self, untimed: int) -> Iterator[float]:
        """Progress from 0 towards 1: by the clock, or else in `untimed` equal steps."""
        whole, done = self.left, 0
        while (left := self.left) and (self.timed or done < untimed):
            yield 1 - left / whole if self.timed else done / untimed
            done += 1
