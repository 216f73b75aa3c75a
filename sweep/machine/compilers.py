"""Processes that compile kernels beside this one, since Numba's threads would take turns.

They pass nothing back but what they leave in the cache. So if they cannot start, or die, this process compiles in turn.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from pew_kernels.compiling import cache
from sweep.machine.limits import available_memory, usable_cores

Job = Callable[[], object]
"""Can be pickled, and calls some kernels on a small input."""

_BYTES_A_PROCESS = 1 << 29
# A program of its own, since multiprocessing would run the user's script again.
_PROGRAM = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import _serve; _serve()"


def _serve() -> None:
    import gc

    def end_with_the_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    gc.set_threshold(1_000_000)  # Compiling makes many objects and little garbage.
    jobs = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    for job in jobs:
        job()
    os._exit(0)


def _start(jobs: Sequence[Job], started: list[subprocess.Popen[bytes]]) -> None:
    """In a session of its own, which Ctrl-C does not reach."""
    command, silent = [sys.executable, "-P", "-c", _PROGRAM], subprocess.DEVNULL
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(command, 0, None, subprocess.PIPE, silent, silent, env=variables, start_new_session=True)
    started.append(process)
    assert process.stdin
    process.stdin.write(pickle.dumps(sys.path) + pickle.dumps(list(jobs)))


@contextlib.contextmanager
def compiling_aside(jobs: Callable[[], Sequence[Job]], cores: int | None = None) -> Iterator[None]:
    """Once a kernel turns out to be missing, share these jobs among the other cores. Leaving ends their processes.

    List first what this process will come to last.
    """
    started: list[subprocess.Popen[bytes]] = []
    once = threading.Lock()

    def start_all(_: str) -> None:
        if once.acquire(blocking=False) and cache.folder() and sys.executable and not getattr(sys, "frozen", False):
            listed = jobs()
            count = min(
                len(listed),
                min(cores or usable_cores(), usable_cores()) - 1,
                available_memory() // _BYTES_A_PROCESS - 1,
            )
            with contextlib.suppress(OSError):
                for first in range(count):
                    _start(listed[first::count], started)

    cache.compile_listeners.append(start_all)
    try:
        yield
    finally:
        once.acquire(blocking=False)
        cache.compile_listeners.remove(start_all)
        for process in started:
            with process:
                process.kill()
