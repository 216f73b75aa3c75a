"""A setting of the C allocator, for processes that do little else than build chunks."""

import contextlib
import ctypes
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3


def keep_freed_memory() -> None:
    """Or glibc hands each chunk's arrays back to the system, and the next chunk faults them in again."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            for option, megabytes in (_TRIM_THRESHOLD, 256), (_TOP_PAD, 64), (_MMAP_THRESHOLD, 32):
                ctypes.CDLL(None).mallopt(option, megabytes << 20)
