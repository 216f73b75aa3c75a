"""Workers in this process: dask's threaded scheduler, with kernels and Parquet writers that release the GIL."""

from concurrent.futures import ThreadPoolExecutor

from sweep.backends.choice import Choice
from sweep.running.queue import WorkQueue
from sweep.running.task import execute

_WINDOW = 128
"""Tasks for each thread in one dask graph."""


class LocalPool:
    def __init__(self, choice: Choice, threads: int) -> None:
        self.choice, self.threads = choice, threads

    def drain(self, queue: WorkQueue) -> None:
        import dask.threaded

        def work() -> None:
            # The chunk is chosen only now, so that it gets the latest threshold and respects the deadline.
            if task := queue.take(for_gpu=self.choice.name == "cuda"):
                queue.finish(task, execute(task, self.choice))

        graph = {("chunk", i): (work,) for i in range(_WINDOW * self.threads)}
        with ThreadPoolExecutor(self.threads, "pew-sweep") as threads:
            try:
                while queue.has_task:
                    dask.threaded.get(graph, list(graph), pool=threads)
            finally:
                queue.stop()
