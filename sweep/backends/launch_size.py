"""How large a GPU's launches may be: smaller while its memory is short, and as before once that has passed."""

import contextlib
import threading
import time
from collections.abc import Iterator

from sweep.errors import SweepError, notes

_CALM_SECONDS = 2.0


class LaunchSize:
    """Threads can share it."""

    def __init__(self, usual: int, device: str) -> None:
        self.most, self._usual, self._device = usual, usual, device
        self._under_way, self._short_at, self._said = 0, 0.0, False
        self._changed = threading.Condition()

    @contextlib.contextmanager
    def attempt(self, count: int) -> Iterator[None]:
        """Around a launch. A lack of memory is swallowed, and the caller then tries again within `most`."""
        with self._changed:
            self._under_way += 1
        try:
            yield
            is_short = False
        except MemoryError:
            is_short = True
        finally:
            with self._changed:
                self._under_way -= 1
                self._changed.notify_all()
        with self._changed:
            if is_short:
                self._shrink(count)
            elif self.most < self._usual and time.monotonic() - self._short_at > _CALM_SECONDS:
                self.most = min(self._usual, 2 * self.most)

    def _shrink(self, count: int) -> None:
        self.most, self._short_at = min(self.most, max(1, count // 2)), time.monotonic()
        if not self._said:
            notes.info(f"{self._device} ran out of memory, so its launches are smaller while that lasts")
            self._said = True
        if self._under_way:  # The others may hold what this one lacks.
            self._changed.wait()
        elif count == 1:
            raise SweepError(f"{self._device} has no memory for even one construction: free some, or use --backend cpu")
