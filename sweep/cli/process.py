"""Settings for the whole process, which a command may choose and a library may not."""

import contextlib
import ctypes
import gc
import os
import signal
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3


def set_up_process() -> None:
    # Batch systems pre-empt with SIGTERM, which gets the same clean stop as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Nothing here gains from a threaded BLAS, and starting its threads slows every command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make most of the objects that there will ever be, and searching those for garbage is wasted time.
    gc.set_threshold(100_000)
    if sys.platform == "linux":
        # Or glibc hands each chunk's arrays back to the system, and the next chunk faults them in again.
        with contextlib.suppress(AttributeError, OSError):
            for option, megabytes in (_TRIM_THRESHOLD, 256), (_TOP_PAD, 64), (_MMAP_THRESHOLD, 32):
                ctypes.CDLL(None).mallopt(option, megabytes << 20)
