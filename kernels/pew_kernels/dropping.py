"""Giving up long work between its steps, once its result is no longer wanted."""

import contextlib
import threading
from collections.abc import Callable, Iterator

_thread = threading.local()


class Dropped(Exception):
    def __init__(self, share: float = 0.0) -> None:
        self.share = share
        """Roughly how much of its work the construction under way had done."""


@contextlib.contextmanager
def dropped_when(test: Callable[[], bool]) -> Iterator[None]:
    """For what this thread does meanwhile."""
    _thread.is_unwanted = test
    try:
        yield
    finally:
        _thread.is_unwanted = bool


def is_unwanted() -> bool:
    """Whether this thread's work may be given up."""
    return getattr(_thread, "is_unwanted", bool)()


def drop_if_unwanted(share: float = 0.0) -> None:
    if is_unwanted():
        raise Dropped(share)


def steps(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into steps, before each of which `Dropped` may be raised."""
    for start in range(0, count, size):
        drop_if_unwanted()
        yield slice(start, min(count, start + size))
