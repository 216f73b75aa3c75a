"""Running a search's jobs side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, wait

from sweep.machine.budget import Budget


def run_all(threads: Executor, jobs: Iterable[Callable[[], None]], budget: Budget) -> None:
    """On Ctrl-C the budget is stopped, and the jobs end before it is raised, so that what they have found counts."""
    futures: list[Future[None]] = []
    try:
        futures.extend(map(threads.submit, jobs))
        for future in futures:
            future.result()
    except BaseException:
        budget.stop.set()
        wait(futures)
        raise
