"""Giving up long work between its steps, once its result is no longer wanted."""

import contextlib
import threading
from collections.abc import Callable, Iterator

_thread = threading.local()


class Dropped(Exception):
    pass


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


def steps(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into steps, before each of which `Dropped` may be raised."""
    for start in range(0, count, size):
        if is_unwanted():
            raise Dropped
        yield slice(start, min(count, start + size))
