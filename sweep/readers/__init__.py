"""Reading instances from files, whose format is recognised by content."""

import contextlib
import dataclasses
import gc
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sweep.errors import InputError, listing
from sweep.problem.instance import Instance
from sweep.problem.links import LinkRules
from sweep.readers.columns import Columns
from sweep.readers.folders import files_in
from sweep.readers.formats import FORMATS, Found, read_file
from sweep.readers.request import Request, matches
from sweep.readers.roots_file import read_roots

_MARKS = {None: None, "point": ".", "comma": ","}

FilePath = str | os.PathLike[str]


def split_patterns(instance: str | Iterable[str] | None) -> tuple[str, ...]:
    names = instance.split(",") if isinstance(instance, str) else instance or ()
    return tuple(filter(None, map(str.strip, names)))


def require_matches(patterns: Iterable[str], names: list[str], source: str) -> None:
    for pattern in patterns:
        if not any(matches(name, pattern) for name in names):
            raise InputError(f"{source}: no instance matches {pattern!r}. Present: {listing(names, most=100)}")


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Rows make no cycles, and searching millions of them would double the time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def read_with_formats(
    path: FilePath | Iterable[FilePath],
    instance: str | Iterable[str] | None = None,
    *,
    root: str | int | None = None,
    roots: str | Iterable[str | int] | None = None,
    format: str = "auto",
    unrounded: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    coordinates: str | None = None,
    missing: str | None = None,
    no_link: float | None = None,
    symmetrize: str | None = None,
    columns: str | Mapping[str, str | int] | None = None,
    roots_from: FilePath | None = None,
    centroids: bool = False,
) -> list[Found]:
    """As `read_all`, with the format that each instance was found in, and the columns that were taken."""
    if format not in FORMATS:
        raise InputError(f"the format is one of {listing(FORMATS)}, not {format!r}")
    if decimal not in _MARKS:
        raise InputError(f"the decimal mark is 'point' or 'comma', not {decimal!r}")
    if coordinates not in (None, "planar", "degrees"):
        raise InputError(f"coordinates are 'planar' or 'degrees', not {coordinates!r}")
    if root is not None and roots is not None:
        raise InputError("give --root or --roots, not both")
    chosen = (root,) if root is not None else roots if roots is None or isinstance(roots, str) else tuple(roots)
    patterns, found, names = split_patterns(instance), [], []
    options = Request(
        Path(),
        patterns,
        roots=chosen,
        unrounded=unrounded,
        decimal=_MARKS[decimal],
        coordinates=coordinates,
        links=LinkRules(missing, no_link, symmetrize),
        columns=Columns.parse(columns),
        format=format,
        encoding=encoding,
        centroids=bool(centroids),
    )
    if chosen is not None and options.columns.has("root"):
        raise InputError("name the roots by --columns root=NAME, or by --root or --roots, not both")
    if roots_from is not None:
        options = dataclasses.replace(options, roots_from=read_roots(roots_from, options))
    paths = [Path(item).expanduser() for item in ([path] if isinstance(path, str | os.PathLike) else path)]
    roots_file = options.roots_from.path if options.roots_from else None
    files = [file for path in paths for file in (files_in(path, roots_file) if os.path.isdir(path) else [path])]
    for file in files:
        request = dataclasses.replace(options, path=file, names_seen=[])
        with request.naming_the_file(), _without_garbage_collection():
            found += read_file(request)
        if not request.names_seen:
            raise InputError(f"{file}: it holds no instance{' beside the roots' * bool(roots_from)}")
        names += request.names_seen
    require_matches(patterns, names, listing(paths))
    return found


def read_all(
    path: FilePath | Iterable[FilePath], instance: str | Iterable[str] | None = None, **options: Any
) -> list[Instance]:
    """The instances in some files or folders, or those whose names match `instance`, such as "tc40-1,te80-*".

    The keywords are the command line's input options:

    - `root` is an id (text) or a position (an integer), and `roots` lists several. `roots_from` is a file,
      or "FILE:LAYER", of more sites, which come first and are roots.
    - With `centroids`, a polygon counts as a site.
    - `format`, `encoding`, `decimal` ("point" or "comma") and `coordinates` ("planar" or "degrees") settle what a
      file leaves open. `unrounded` keeps TSPLIB's distances unrounded.
    - `columns` says which column of a table is which, by heading or by position from 1: {"x": "E", "y": 3} or
      "x=E,y=3". The roles are id, x, y, lat, lon, demand, root, from, to and cost.
    - `missing` ("forbid" or "route"), `no_link` and `symmetrize` ("min", "max" or "mean") are as in
      `Instance.from_matrix`.
    """
    return [found.instance for found in read_with_formats(path, instance, **options)]


def read(path: FilePath, instance: str | None = None, **options: Any) -> Instance:
    """The one instance in a file, or the one named `instance`. The keywords are those of `read_all`."""
    found = read_all(path, instance, **options)
    if len(found) > 1:
        raise InputError(f"{path} holds several instances, so name one: {listing(item.name for item in found)}")
    return found[0]
