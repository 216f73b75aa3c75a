"""Letting one process compile a kernel while the others that share its cache wait."""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pew_kernels.dropping import is_unwanted

_BEAT_SECONDS, _MISSED_BEATS = 0.25, 10
_POLL_SECONDS = 0.02


def _beat(pulse: Path, done: threading.Event) -> None:
    for count in itertools.count():
        with contextlib.suppress(OSError):
            pulse.write_text(str(count))
        if done.wait(_BEAT_SECONDS):
            break
    with contextlib.suppress(OSError):
        pulse.unlink()


def _latest_beat(pulse: Path) -> bytes:
    with contextlib.suppress(OSError):
        return pulse.read_bytes()
    return b""


def _acquire(lock: Any, pulse: Path) -> bool:
    """Wait for as long as the holder shows life, and this thread's work is wanted."""
    seen, seen_at = b"", time.monotonic()
    while time.monotonic() - seen_at < _MISSED_BEATS * _BEAT_SECONDS and not is_unwanted():
        with contextlib.suppress(TimeoutError):
            lock.acquire(_BEAT_SECONDS, _POLL_SECONDS)
            return True
        if (latest := _latest_beat(pulse)) != seen:
            seen, seen_at = latest, time.monotonic()
    return False


@contextlib.contextmanager
def claim(path: Path) -> Iterator[None]:
    """Be the one to make this file. Without locks, or beside a suspended process, the worst is that both do."""
    import filelock

    pulse, done = path.with_suffix(".pulse"), threading.Event()
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            lock = filelock.FileLock(path.with_suffix(".lock"), fallback_to_soft=False)
            if _acquire(lock, pulse):
                held.callback(lock.release)
                beating = threading.Thread(target=_beat, args=(pulse, done), daemon=True)
                beating.start()
                held.callback(beating.join)
                held.callback(done.set)
        yield
