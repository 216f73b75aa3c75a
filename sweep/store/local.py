"""A store in a folder."""

import atexit
import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.store.storage import HELD, Staged

STAGING, LOCK = "staging", "store.lock"


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size}-{status.st_mtime_ns}"


@contextlib.contextmanager
def _written_beside(path: Path, content: bytes, durable: bool) -> Iterator[Path]:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def replace_file(path: Path, content: bytes, durable: bool = True) -> None:
    """An older file of that name is replaced only by a whole new one."""
    with _written_beside(path, content, durable) as draft:
        os.replace(draft, path)


class _Draft:
    def __init__(self, staging: Path) -> None:
        # The folder is not made here, so a task that outlives its run cannot bring a deleted store back.
        self._path = staging / f"{uuid.uuid4().hex}.tmp"
        self._file = self._path.open("xb")

    def write(self, content: Any) -> int:
        return self._file.write(content)

    def finish(self, name: str) -> Staged:
        with self._file:
            self._file.flush()
            os.fsync(self._file.fileno())
        return Staged(name, self._path.name)

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        with contextlib.suppress(OSError):
            self._path.unlink()


class LocalStorage:
    def __init__(self, path: Path) -> None:
        self.location, self._staging = path, path / STAGING

    def where(self, name: str) -> str:
        return str(self.location / name)

    def top_names(self) -> list[str]:
        if self.location.exists() and not self.location.is_dir():
            raise InputError(f"{self.location} is a file, and a store is a folder")
        return os.listdir(self.location) if self.location.exists() else []

    def list_files(self, folder: str) -> dict[str, str]:
        found: dict[str, str] = {}
        with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(self.location / folder) as entries:
            for entry in entries:
                if entry.is_dir():
                    found |= self.list_files(f"{folder}/{entry.name}")
                else:
                    with contextlib.suppress(FileNotFoundError):
                        found[f"{folder}/{entry.name}"] = _stamp(entry.stat())
        return found

    def read(self, name: str, start: int = 0, length: int | None = None) -> bytes:
        with self.open(name) as file:
            file.seek(start if start >= 0 else max(0, file.seek(0, os.SEEK_END) + start))
            return file.read(length)

    def open(self, name: str) -> Any:
        return (self.location / name).open("rb")

    def _place(self, name: str) -> Path:
        """Make the folders inside the store, and never the store's own."""
        for folder in reversed(Path(name).parents[:-1]):
            (self.location / folder).mkdir(exist_ok=True)
        return self.location / name

    def write(self, name: str, content: bytes, durable: bool = True) -> None:
        replace_file(self._place(name), content, durable)

    def create(self, name: str, content: bytes) -> bool:
        try:
            with self._place(name).open("xb") as file:
                file.write(content)
        except FileExistsError:
            return False
        except OSError:
            self.delete(name)
            raise
        return True

    def swap(self, name: str, seen: bytes, content: bytes | None) -> bool:
        """A file system has no such step, so the comparison comes as late as it can."""
        path = self.location / name
        with contextlib.suppress(FileNotFoundError), _written_beside(path, content or b"", durable=False) as draft:
            if path.read_bytes() == seen:
                path.unlink() if content is None else os.replace(draft, path)
                return True
        return False

    def delete(self, name: str) -> None:
        (self.location / name).unlink(missing_ok=True)

    def move(self, name: str, target: str) -> None:
        os.replace(self.location / name, self._place(target))

    def draft(self, name: str | None) -> _Draft:
        return _Draft(self._staging)

    def commit(self, staged: Staged) -> str:
        os.replace(self._staging / staged.handle, self._place(staged.name))
        return _stamp((self.location / staged.name).stat())

    def discard(self, staged: Staged) -> None:
        (self._staging / staged.handle).unlink(missing_ok=True)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when the process dies. Where it has no locks, the lease alone keeps order."""
        import filelock

        try:
            self.location.mkdir(parents=True, exist_ok=True)
            (self.location / LOCK).touch()
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"cannot write to {self.location}: {error.strerror}") from None
        lock = filelock.FileLock(self.location / LOCK, blocking=False, fallback_to_soft=False, preserve_lock_file=True)
        with contextlib.ExitStack() as held:
            try:
                held.enter_context(lock)
            except filelock.Timeout:
                raise InputError(f"another run is writing to {self.location}: wait for it to end") from None
            except (NotImplementedError, OSError):
                pass
            yield

    @contextlib.contextmanager
    def drafting(self) -> Iterator[None]:
        shutil.rmtree(self._staging, ignore_errors=True)
        for path in *self.location.glob(f".{'?' * 32}.tmp"), *self.location.glob(f"*/.{'?' * 32}.tmp"):
            path.unlink(missing_ok=True)
        self._staging.mkdir(exist_ok=True)
        own = self._staging / f"{uuid.uuid4().hex}.owner"
        own.touch()
        try:
            yield
        finally:
            if own.exists():  # Or another writer has taken over, and the drafts are its own.
                shutil.rmtree(self._staging, ignore_errors=True)
                for folder in *self.location.glob(f"{HELD}*/*"), *self.location.glob(f"{HELD}*"):
                    with contextlib.suppress(OSError):
                        folder.rmdir()

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(path for path in (self.location, *self.location.parents) if path.exists())).free

    def for_arrow(self) -> tuple[Any, str]:
        import pyarrow.fs

        path = self.location
        if any("\ud800" <= letter <= "\udfff" for letter in str(path)):  # Arrow takes only paths in UTF-8.
            path = Path(tempfile.mkdtemp(), "store")
            path.symlink_to(self.location)
            atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        return pyarrow.fs.LocalFileSystem(), path.as_posix()
