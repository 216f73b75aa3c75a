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

_PACKAGE = Path(__file__).parent
_CHECKSUM_BYTES = 32
_STALE_SECONDS = 30 * 86_400

compile_listeners: list[Callable[[], None]] = []
"""Called whenever a kernel is about to be compiled because the cache lacks it."""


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


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    for listener in compile_listeners:
        listener()
    _clock.change(1)
    try:
        yield
    finally:
        _clock.change(-1)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_source_digest()  # Now, while the files are those that are being imported.


@functools.cache
def _folder() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    candidates = [Path(chosen, "pew-sweep")] if chosen else []
    for folder in [*candidates, _PACKAGE / "__pycache__", platformdirs.user_cache_path("pew-sweep")]:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _path(name: str, key: str) -> Path | None:
    folder = _folder()
    return folder and folder / f"{name}-{_source_digest()}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.code"


def load(name: str, key: str) -> bytes | None:
    with contextlib.suppress(OSError):
        if path := _path(name, key):
            saved = path.read_bytes()
            if hashlib.sha256(saved[_CHECKSUM_BYTES:]).digest() == saved[:_CHECKSUM_BYTES]:
                return saved[_CHECKSUM_BYTES:]
    return None


@functools.cache
def _forget_other_sources(folder: Path) -> None:
    for path in folder.glob("*.code"):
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


def cached_bytes(name: str, key: str, make: Callable[[], bytes]) -> bytes:
    if (content := load(name, key)) is None:
        with compiling():
            content = make()
        save(name, key, content)
    return content
