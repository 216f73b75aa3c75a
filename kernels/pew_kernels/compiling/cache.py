"""Compiled code on disk. A file's name holds a digest of all that went into it, and its content a checksum.

So there is no index that could fall out of step, and an edit, another CPU or a torn write can only cause a miss.
"""

import contextlib
import functools
import hashlib
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import llvmlite
import numba
import platformdirs

from pew_kernels.compiling.claims import claim
from pew_kernels.compiling.interrupts import kept_from_llvm

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
_STALE_SECONDS = 30 * 86_400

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


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """The time meanwhile counts among the `compiling_seconds`."""
    _clock.change(1)
    try:
        yield
    finally:
        _clock.change(-1)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {sys.version}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_source_digest()  # Now, while the files are those that are being imported.


@functools.cache
def _folders() -> list[Path]:
    """All are read, since an image's may be filled and read-only."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    found = [Path(chosen, "pew-sweep")] if chosen else []
    return [*found, _PACKAGE / "__pycache__", platformdirs.user_cache_path("pew-sweep")]


@functools.cache
def folder() -> Path | None:
    """The first that can be written."""
    for found in _folders():
        # Not `tempfile`, which on Windows answers a refusal by trying two billion other names.
        probe = found / f"{uuid.uuid4().hex}.lock"
        with contextlib.suppress(OSError):
            found.mkdir(parents=True, exist_ok=True)
            probe.touch(exist_ok=False)
            probe.unlink()
            return found
    return None


def _file_name(name: str, key: str) -> str:
    return f"{name}-{_source_digest()}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.code"


def _path(name: str, key: str) -> Path | None:
    found = folder()
    return found and found / _file_name(name, key)


def _current_files(name: str = "*") -> Iterator[Path]:
    """In all folders, those that were compiled from this very source."""
    for found in _folders():
        with contextlib.suppress(OSError):
            yield from found.glob(f"{name}-{_source_digest()}-*.code")


def has_any(name: str) -> bool:
    """Whether a kernel is there under whatever key."""
    return any(_current_files(name))


def _content(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        saved = path.read_bytes()
        if hashlib.sha256(saved[_CHECKSUM_BYTES:]).digest() == saved[:_CHECKSUM_BYTES]:
            return saved[_CHECKSUM_BYTES:]
    return None


def load(name: str, key: str) -> bytes | None:
    return next(filter(None, (_content(found / _file_name(name, key)) for found in _folders())), None)


@functools.cache
def _forget_other_sources(folder: Path) -> None:
    for path in [*folder.glob("*.code"), *folder.glob("*.lock"), *folder.glob("*.pulse")]:
        with contextlib.suppress(OSError):
            if _source_digest() not in path.name and time.time() - path.stat().st_mtime > _STALE_SECONDS:
                path.unlink()


def _write(path: Path, content: bytes) -> None:
    _forget_other_sources(path.parent)
    draft = path.with_name(f"{uuid.uuid4().hex}.code")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


def save(name: str, key: str, content: bytes) -> None:
    if path := _path(name, key):
        _write(path, content)


def gather(target: Path) -> None:
    """Copy into one folder what the others hold, so that it serves on its own."""
    for path in list(_current_files()):
        if not _content(target / path.name) and (content := _content(path)):
            _write(target / path.name, content)


@contextlib.contextmanager
def claimed(name: str, key: str) -> Iterator[bytes | None]:
    """Wait while another process compiles this, and give its result. With None, the others wait for this one."""
    for listener in list(compile_listeners):
        listener(name)
    path = _path(name, key)
    with compiling(), claim(path) if path else contextlib.nullcontext():
        yield load(name, key)


def cached_bytes(name: str, key: str, make: Callable[[], bytes]) -> bytes:
    if (content := load(name, key)) is None:
        with kept_from_llvm(), claimed(name, key) as content:
            if content is None:
                save(name, key, content := make())
    return content
