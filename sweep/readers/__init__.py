"""Reading instances from files, whose format is recognised by content."""

import os
from collections.abc import Iterable
from pathlib import Path

from sweep.errors import InputError, listing
from sweep.problem.instance import Instance
from sweep.readers import matrix, orlib, sites, tsplib
from sweep.readers.request import Request, matches
from sweep.readers.table import read_table
from sweep.readers.text import decode

_FORMATS = ("auto", "orlib", "vrplib", "tsplib", "sites", "matrix", "npy")
_MARKS = {None: None, "point": ".", "comma": ","}

FilePath = str | os.PathLike[str]


def _read_file(request: Request, format: str, encoding: str | None) -> list[Instance]:
    data = request.path.read_bytes()
    if format == "npy" or data.startswith(matrix.NPY_MARK):
        return matrix.read_npy(data, request)
    text = decode(data, encoding, str(request.path))
    if not text.strip():
        raise InputError("the file is empty")
    if format in ("vrplib", "tsplib") or (format == "auto" and tsplib.recognises(text)):
        return tsplib.read(text, request)
    if format == "orlib" or (format == "auto" and orlib.recognises(text)):
        return orlib.read(text, request)
    table = read_table(text)
    if format == "sites" or (format == "auto" and sites.recognises(table)):
        return sites.read(table, request)
    return matrix.read(table, request)


def split_patterns(instance: str | Iterable[str] | None) -> tuple[str, ...]:
    names = instance.split(",") if isinstance(instance, str) else instance or ()
    return tuple(filter(None, map(str.strip, names)))


def require_matches(patterns: Iterable[str], names: list[str], source: str) -> None:
    for pattern in patterns:
        if not any(matches(name, pattern) for name in names):
            raise InputError(f"{source}: no instance matches {pattern!r}. Present: {listing(names, most=100)}")


def read_all(
    path: FilePath | Iterable[FilePath],
    instance: str | Iterable[str] | None = None,
    *,
    root: str | int | None = None,
    format: str = "auto",
    unrounded: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[Instance]:
    """The instances in one or more files, or those whose names match `instance`, such as "tc40-1,te80-*".

    `root` is an id (text) or a position (an integer). `unrounded` keeps TSPLIB's distances unrounded. `encoding` and
    `decimal` ("point" or "comma") settle what a file leaves open.
    """
    if format not in _FORMATS:
        raise InputError(f"the format is one of {listing(_FORMATS)}, not {format!r}")
    if decimal not in _MARKS:
        raise InputError(f"the decimal mark is 'point' or 'comma', not {decimal!r}")
    paths = [Path(item).expanduser() for item in ([path] if isinstance(path, str | os.PathLike) else path)]
    patterns, instances, names = split_patterns(instance), [], []
    for file in paths:
        request = Request(file, patterns, root, unrounded, _MARKS[decimal])
        try:
            instances += _read_file(request, format, encoding)
        except OSError as error:
            raise InputError(f"{error.filename or file}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if not request.names_seen:
            raise InputError(f"{file}: it holds no instance")
        names += request.names_seen
    require_matches(patterns, names, listing(paths))
    return instances


def read(
    path: FilePath,
    instance: str | None = None,
    *,
    root: str | int | None = None,
    format: str = "auto",
    unrounded: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Instance:
    """The one instance in a file, or the one named `instance`. The options are those of `read_all`."""
    found = read_all(path, instance, root=root, format=format, unrounded=unrounded, encoding=encoding, decimal=decimal)
    if len(found) > 1:
        raise InputError(f"{path} holds several instances, so name one: {listing(item.name for item in found)}")
    return found[0]
