"""Files that users ask for."""

import os
from collections.abc import Sequence
from pathlib import Path

from sweep.errors import InputError, SweepError, listing
from sweep.store.files import whole_file

PICTURES = ("png", "svg", "pdf")
EXPORTS = ("csv", "json", "geojson")


def output_format(path: str | os.PathLike[str], allowed: Sequence[str], chosen: str | None = None) -> str:
    """The chosen format or else the file name's, after checking that the file can be made."""
    path = Path(path)
    found = chosen or path.suffix.lower().removeprefix(".")
    if found not in allowed:
        raise InputError(f"{path}: the name must end in one of {listing(f'.{name}' for name in allowed)}")
    if path.is_dir() or not next(place for place in path.absolute().parents if place.exists()).is_dir():
        raise InputError(f"{path} cannot be a file: it is a folder, or lies in a file")
    return found


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """An older file of that name is replaced only by a whole new one."""
    path = Path(path).resolve()
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # A pipe or a device.
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(path, path.parent) as draft:
            draft.write_bytes(content)
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError | NotADirectoryError | FileExistsError) else SweepError
        raise kind(f"cannot write {path}: {error.strerror}") from None
