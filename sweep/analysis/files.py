"""Files that users ask for."""

import os
from collections.abc import Sequence
from pathlib import Path

from sweep.errors import InputError, SweepError, listing
from sweep.store.local import replace_file
from sweep.store.location import scheme_of

PICTURES = ("png", "svg", "pdf")
EXPORTS = ("csv", "json", "geojson")


def _local(path: str | os.PathLike[str]) -> Path:
    if scheme := scheme_of(path):
        raise InputError(f"{scheme}:// is not supported here: only a store can be in a bucket, so name a local file")
    return Path(path)


def output_format(path: str | os.PathLike[str], allowed: Sequence[str], chosen: str | None = None) -> str:
    """The chosen format or else the file name's, after checking that the file can be made."""
    path = _local(path)
    found = chosen or path.suffix.lower().removeprefix(".")
    if found not in allowed:
        raise InputError(f"{path}: the name must end in one of {listing(f'.{name}' for name in allowed)}")
    if path.is_dir() or not next(place for place in path.absolute().parents if place.exists()).is_dir():
        raise InputError(f"{path} cannot be a file: it is a folder, or lies in a file")
    return found


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """An older file of that name is replaced only by a whole new one."""
    path = _local(path).resolve()
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # A pipe or a device.
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError | NotADirectoryError | FileExistsError) else SweepError
        raise kind(f"cannot write {path}: {error.strerror}") from None
