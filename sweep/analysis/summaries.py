"""A case's statistics, added up from its parts."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from sweep.machine.limits import usable_cores
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, damaged
from sweep.store.sealed import DamagedFileError
from sweep.store.statistics import Pair, Statistics, total

MOST_CELLS = 1 << 22
"""In the table of one pair of parameters."""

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


def summarise(progress: CaseProgress, pairs: Iterable[Pair], criterion: str | None = None) -> list[Statistics]:
    """For each stage that has rows, with the tables of those pairs that it has both parameters of."""
    found, pairs = [], sorted(set(pairs))
    for stage in (each.stage for each in progress.stages.values() if each.parts):
        own = tuple(pair for pair in pairs if pair[1] < len(stage.extents))

        def of_part(part: Part, own: tuple[Pair, ...] = own) -> Statistics:
            try:
                return part.steadily(lambda found: found.statistics(progress.stored(part).record.stop, own))
            except DamagedFileError as error:
                raise damaged(part, "runs", error) from None

        if criterion in (None, stage.criterion):
            found.append(total(in_order(of_part, progress.finished_parts(stage))))
    return found
