"""Workers in this process: threads, since the kernels and the compressor release the GIL."""

import functools
from collections.abc import Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from sweep.backends.choice import Choice
from sweep.backends.resident import Resident
from sweep.running.queue import WorkQueue
from sweep.running.task import execute, tasks_at_once


class LocalPool:
    def __init__(self, choice: Choice, threads: int) -> None:
        self.choice, self.threads = choice, threads

    def drain(self, queue: WorkQueue, residents: Mapping[str, Resident]) -> None:
        def work() -> None:
            while task := queue.wait_for_task(self.choice.name == "cuda"):
                resident, has_tree = residents[task.part.key[0]], functools.partial(queue.has_tree, task)
                queue.finish(task, execute(task, resident, self.choice, self.threads, queue.stopped.is_set, has_tree))

        count = tasks_at_once(self.threads)
        with ThreadPoolExecutor(count, "pew-sweep-part") as writers:
            try:
                futures = [writers.submit(work) for _ in range(count)]
                wait(futures, return_when=FIRST_EXCEPTION)
            finally:
                queue.stop()  # Parts under way drop their current chunks, and are kept.
        for future in futures:
            future.result()
