"""When to stop: by the clock, or by work where a run must repeat exactly."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

from pew_kernels.compiling.cache import compiling_seconds
from pew_kernels.dropping import dropped_when


def now() -> float:
    """The clock of every time limit. It stands still while kernels compile."""
    return time.monotonic() - compiling_seconds()


@dataclass(frozen=True)
class Budget:
    """With an infinite deadline, every step takes its fixed amount of work and never looks at the clock."""

    deadline: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    """Ends this budget at once, and all that were made from it."""

    @classmethod
    def of(cls, seconds: float) -> "Budget":
        return cls(now() + seconds)

    @property
    def timed(self) -> bool:
        return self.deadline < math.inf

    @property
    def until_deadline(self) -> float:
        """Seconds, which are negative once it has passed."""
        return self.deadline - now()

    @property
    def left(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.until_deadline)

    def at_most(self, seconds: float) -> "Budget":
        return replace(self, deadline=min(self.deadline, now() + seconds)) if self.timed else self

    def share(self, fraction: float) -> "Budget":
        """A budget for this part of the time that is left."""
        return self.at_most(fraction * self.left)

    def extended(self, seconds: float) -> "Budget":
        return replace(self, deadline=self.deadline + seconds)

    def dropping(self) -> AbstractContextManager[None]:
        """Meanwhile, this thread's long work raises `Dropped` once the budget is spent."""
        return dropped_when(lambda: not self.left)

    def slices(self, untimed: int) -> Iterator[float]:
        """Progress from 0 towards 1: by the clock, or else in `untimed` equal steps."""
        whole, done = self.left, 0
        while (left := self.left) and (self.timed or done < untimed):
            yield 1 - left / whole if self.timed else done / untimed
            done += 1
