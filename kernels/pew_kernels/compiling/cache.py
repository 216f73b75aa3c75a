"""Compiled code on disk. A file's name holds a digest of all that went into it, and its content a checksum.

So there is no index that could fall out of step, and an edit, another CPU or a torn write can only cause a miss.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import platformdirs

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
_STALE_SECONDS, _PATIENCE_SECONDS = 30 * 86_400, 90

compile_listeners: list[Callable[[str], None]] = []
"""Called with the name of each kernel that the cache lacks."""


class _Clock:
    """How long this process has been compiling, on any thread."""

    def __init__(self) -> None:
        self._lock, self._depth, self._since, self._total = threading.Lock(), 0, 0.0, 0.0

    def seconds(self) -> float:
        with self._lock:
            return self._total + (time.monotonic() - self._since if self._depth else 0)

    def change(self, step: int) -> None:
        with self._lock:
            now = time.monotonic()
            self._total += now - self._since if self._depth else 0
            self._depth, self._since = self._depth + step, now


_clock = _Clock()
compiling_seconds = _clock.seconds


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_source_digest()  # Now, while the files are those that are being imported.


@functools.cache
def folder() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    candidates = [Path(chosen, "pew-sweep")] if chosen else []
    for found in [*candidates, _PACKAGE / "__pycache__", platformdirs.user_cache_path("pew-sweep")]:
        with contextlib.suppress(OSError):
            found.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=found).close()
            return found
    return None


def _path(name: str, key: str) -> Path | None:
    found = folder()
    return found and found / f"{name}-{_source_digest()}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.code"


def has_any(name: str) -> bool:
    """Under whatever key."""
    return (found := folder()) is not None and any(found.glob(f"{name}-{_source_digest()}-*.code"))


def load(name: str, key: str) -> bytes | None:
    with contextlib.suppress(OSError):
        if path := _path(name, key):
            saved = path.read_bytes()
            if hashlib.sha256(saved[_CHECKSUM_BYTES:]).digest() == saved[:_CHECKSUM_BYTES]:
                return saved[_CHECKSUM_BYTES:]
    return None


@functools.cache
def _forget_other_sources(folder: Path) -> None:
    for path in [*folder.glob("*.code"), *folder.glob("*.lock")]:
        with contextlib.suppress(OSError):
            if _source_digest() not in path.name and time.time() - path.stat().st_mtime > _STALE_SECONDS:
                path.unlink()


def save(name: str, key: str, content: bytes) -> None:
    if not (path := _path(name, key)):
        return
    _forget_other_sources(path.parent)
    draft = path.with_name(f"{uuid.uuid4().hex}.code")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def claimed(name: str, key: str) -> Iterator[bytes | None]:
    """Wait while another process compiles this, and give its result. With None, the others wait for this one."""
    import filelock

    for listener in list(compile_listeners):
        listener(name)
    _clock.change(1)
    try:
        with contextlib.ExitStack() as held:
            if path := _path(name, key):
                # Without locks, or beside a frozen process, the worst is that both compile.
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(
                        filelock.FileLock(path.with_suffix(".lock"), _PATIENCE_SECONDS, fallback_to_soft=False)
                    )
            yield load(name, key)
    finally:
        _clock.change(-1)


def cached_bytes(name: str, key: str, make: Callable[[], bytes]) -> bytes:
    if (content := load(name, key)) is None:
        with claimed(name, key) as content:
            if content is None:
                save(name, key, content := make())
    return content
