"""Where a store's files are kept: what a folder and a bucket both offer. Names are relative, with forward slashes."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

HELD = "held-"
"""Before a dataset's name, this makes the folder of its files that may still change."""


class Staged(NamedTuple):
    """A whole file that no reader sees until it is committed. Any process can commit it."""

    name: str
    handle: Any


class Draft(Protocol):
    def write(self, content: Any) -> int: ...

    def finish(self, name: str) -> Staged: ...

    def abort(self) -> None: ...


class Storage(Protocol):
    """Every failure is an `OSError`, and an absent file a `FileNotFoundError`. Threads can share it."""

    @property
    def location(self) -> Path | str: ...

    def where(self, name: str) -> str:
        """A name as users should see it."""

    def top_names(self) -> list[str]: ...

    def list_files(self, folder: str) -> dict[str, str]:
        """Every file below a folder, with a stamp that changes whenever the file does."""

    def read(self, name: str, start: int = 0, length: int | None = None) -> bytes:
        """A negative `start` counts from the end."""

    def open(self, name: str) -> Any:
        """A binary file to read and seek in."""

    def write(self, name: str, content: bytes, durable: bool = True) -> None:
        """A small file, which appears whole or not at all."""

    def create(self, name: str, content: bytes) -> bool:
        """Write a small file unless it exists."""

    def swap(self, name: str, seen: bytes, content: bytes | None) -> bool:
        """Replace a small file, or with None delete it, provided that it still holds what was `seen`."""

    def delete(self, name: str) -> None: ...

    def move(self, name: str, target: str) -> None: ...

    def draft(self, name: str | None) -> Draft:
        """Without the `name` that it will be finished under, a bucket keeps the whole file in memory."""

    def commit(self, staged: Staged) -> str:
        """Return the file's stamp."""

    def discard(self, staged: Staged) -> None: ...

    def locked(self) -> AbstractContextManager[None]:
        """Make the place, and keep other writers out as far as the system can."""

    def drafting(self) -> AbstractContextManager[None]:
        """Allow drafts. Those of earlier writers go first, and any that are left go at the end."""

    def free_bytes(self) -> float: ...

    def for_arrow(self) -> tuple[Any, str]:
        """A pyarrow file system, and the store's path in it."""
