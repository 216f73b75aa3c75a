"""One writer at a time, where the system's locks do not reach: between nodes, and in a bucket.

The writer keeps renewing a small file. A newcomer that sees it renewed gives way, and one that does not takes over.
A writer makes sure that the file is still its own before it changes anything.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator

import psutil

from sweep.errors import InputError, SweepError, notes
from sweep.store.storage import Storage

LEASE = "store.writer"
_RENEWAL_SECONDS, _TRUSTED_SECONDS, _SILENT_SECONDS = 2.0, 3.0, 8.0

_held_here: set[str] = set()


def _machine() -> str:
    """What tells whether another writer's process number means anything here."""
    space = ""
    with contextlib.suppress(OSError):
        space = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {round(psutil.boot_time(), -1)} {space}"


def _is_held(content: bytes) -> bool | None:
    """None where only its renewals can tell. A process that is still alive may have failed to remove its file."""
    try:
        holder = json.loads(content)
        if holder["machine"] != _machine():
            return None
        if holder["process"] == os.getpid():
            return holder["token"] in _held_here
        process = psutil.Process(holder["process"])
        is_alive = process.status() != psutil.STATUS_ZOMBIE and process.create_time() < holder["since"] + 2
        return None if is_alive else False
    except psutil.NoSuchProcess:
        return False
    except (ValueError, KeyError, TypeError, psutil.Error):
        return None


class Lease:
    def __init__(self, storage: Storage) -> None:
        self._storage, self._token, self._since = storage, uuid.uuid4().hex, time.time()
        self._confirmed, self._lost, self._lock = 0.0, False, threading.Lock()
        self._written = b"none yet"

    def _content(self) -> bytes:
        about = {"token": self._token, "machine": _machine(), "process": os.getpid(), "since": self._since}
        return json.dumps({**about, "renewed": time.time()}).encode()

    def _read(self) -> bytes | None:
        try:
            return self._storage.read(LEASE)
        except FileNotFoundError:
            return None

    def _is_in_use(self, seen: bytes) -> bool:
        if (is_held := _is_held(seen)) is not None:
            return is_held and self._token.encode() not in seen
        notes.info(
            f"{self._storage.location}: waiting up to {_SILENT_SECONDS:g} s, to see whether its last writer has gone"
        )
        end = time.monotonic() + _SILENT_SECONDS
        while time.monotonic() < end:
            time.sleep(_RENEWAL_SECONDS / 4)
            if (now := self._read()) != seen:
                return now is not None
        return False

    def _acquire(self) -> None:
        if not self._storage.create(LEASE, content := self._content()):
            seen = self._read()
            is_taken = seen is not None and self._is_in_use(seen)
            if is_taken or not (
                self._storage.create(LEASE, content) or self._storage.swap(LEASE, seen or b"", content)
            ):
                raise InputError(f"another run is writing to {self._storage.location}: wait for it to end")
            time.sleep(0.05)  # Where a swap is not one step, the one of two that wrote first finds out below.
        self._written = content
        self.confirm(afresh=True)

    def _replace_own(self, content: bytes | None) -> None:
        """Only if the file is still this writer's, so that a request which arrives late harms no successor."""
        while not self._lost and not self._storage.swap(LEASE, self._written, content):
            found = self._read() or b""  # An own write whose reply was lost also fails the comparison.
            self._lost, self._written = self._token.encode() not in found or found == self._written, found
        self._written = content or b""

    def _renew(self) -> None:
        with self._lock:
            asked = time.monotonic()
            self._replace_own(self._content())
            self._confirmed = asked

    def confirm(self, afresh: bool = False) -> None:
        if afresh or time.monotonic() - self._confirmed > _TRUSTED_SECONDS:
            self._renew()
        if self._lost:
            raise SweepError(f"{self._storage.location} was taken over by another run, or deleted, so this one stops")

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        ended = threading.Event()

        def keep_renewing() -> None:
            while not ended.wait(_RENEWAL_SECONDS):
                with contextlib.suppress(OSError, InputError):
                    self._renew()

        _held_here.add(self._token)
        renewer = threading.Thread(target=keep_renewing, name="pew-sweep-lease", daemon=True)
        try:
            self._acquire()
            renewer.start()
            yield
        finally:
            ended.set()
            with self._lock, contextlib.suppress(OSError, InputError):
                _held_here.discard(self._token)
                self._replace_own(None)
                self._lost = True
