"""Work on all cores."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from sweep.machine.limits import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_order(work: Callable[[Item], Result], items: Iterable[Item], least_threads: int = 1) -> Iterator[Result]:
    """Like `map`, on all cores, with few results in memory."""
    count = max(least_threads, usable_cores())
    waiting: collections.deque[Future[Result]] = collections.deque()
    with ThreadPoolExecutor(count) as threads:
        for item in items:
            waiting.append(threads.submit(work, item))
            if len(waiting) > 2 * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
