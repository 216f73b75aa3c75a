"""What a reader is asked for."""

import contextlib
import csv
import fnmatch
import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_SITES, require_size
from sweep.problem.checks import VertexError
from sweep.problem.instance import Instance
from sweep.problem.links import LinkRules
from sweep.readers.columns import Columns
from sweep.readers.site_list import Sites, located, with_roots_first


def bare_name(name: str) -> str:
    return name[:-4] if name.lower().endswith((".txt", ".dat")) and len(name) > 4 else name


def matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold()
    return any(name == form or fnmatch.fnmatchcase(name, form) for form in (pattern, bare_name(pattern)))


class RootsFile(NamedTuple):
    path: Path
    sites: Sites


@dataclass(frozen=True)
class Request:
    path: Path
    patterns: tuple[str, ...] = ()
    roots: str | tuple[str | int, ...] | None = None
    """Text is cut at its commas."""
    unrounded: bool = False
    decimal: str | None = None
    coordinates: str | None = None
    links: LinkRules = field(default_factory=LinkRules)
    columns: Columns = field(default_factory=Columns)
    format: str = "auto"
    encoding: str | None = None
    centroids: bool = False
    roots_from: RootsFile | None = None
    takes_options: bool = True
    """Whether the input options reach this file, so that a message may advise them."""
    taken: dict[str, str] = field(default_factory=dict)
    """By instance, the columns that a reader took."""
    names_seen: list[str] = field(default_factory=list)

    def wants(self, name: str) -> bool:
        self.names_seen.append(name)
        return not self.patterns or any(matches(name, pattern) for pattern in self.patterns)

    def gives_the_roots(self, title: str) -> bool:
        """Whether `--roots-from` names this sheet or layer of this very file."""
        roots = self.roots_from
        return roots is not None and roots.sites.title == title and roots.path.samefile(self.path)

    def roots_among(self, ids: Sequence[str], default: Sequence[int]) -> Sequence[int]:
        if self.roots is None:
            return default
        roots = next(csv.reader([self.roots], skipinitialspace=True)) if isinstance(self.roots, str) else self.roots
        return [self._position(root, ids) for root in roots]

    def _position(self, root: str | int, ids: Sequence[str]) -> int:
        """Text names an id if there is such an id, and else a position. An integer is always a position."""
        text = str(root).strip()
        position = int(text) if text.isascii() and text.isdigit() and len(text) < 10 else len(ids)
        if isinstance(root, str) and text in ids:
            if position < len(ids) and ids[position] != text:
                notes.warning(f"{self.path}: the root is the vertex with id {text}, at position {ids.index(text)}")
            return ids.index(text)
        if position >= len(ids):
            raise InputError(
                f"the root {text!r} is neither an id ({listing(ids, most=8)}) nor a position from 0 to {len(ids) - 1}"
            )
        return position

    def from_matrix(self, costs: Any, name: str, ids: Sequence[str], demands: Any = None) -> Instance:
        if self.roots_from:
            raise InputError("--roots-from goes with sites, and this file has costs. See --roots")
        roots = self.roots_among(ids, [0])
        return Instance.from_matrix(costs, name=name, roots=roots, demands=demands, ids=ids, **vars(self.links))

    def from_sites(self, sites: Sites, name: str) -> Instance:
        added = range(len(self.roots_from.sites) if self.roots_from else 0)
        if self.roots_from:
            sites = with_roots_first(self.roots_from.sites, sites, str(self.path))
        require_size(len(sites), MAX_SITES)
        self.require_all_links()
        found, ids = located(sites, str(self.path)), sites.ids or list(map(str, range(len(sites))))
        named = self.roots_among(ids, sites.roots or [0])
        try:
            return Instance.from_coordinates(
                np.column_stack([found.north, found.east] if found.degrees else [found.east, found.north]),
                metric="great-circle" if found.degrees else "euclidean",
                name=name,
                roots=[*added, *(root for root in named if root not in added)],
                demands=sites.demands,
                capacity=sites.capacity,
                ids=ids,
            )
        except VertexError as error:
            raise InputError(f"{sites.place(error.vertices[0])}: {error}") from None

    def require_no_table(self, whose: str) -> None:
        if self.columns or self.roots_from:
            option = "--columns goes with a table" if self.columns else "--roots-from goes with a table of sites"
            raise InputError(f"{option}, and this file has {whose} format")

    @contextlib.contextmanager
    def naming_the_file(self) -> Iterator[None]:
        """Any refusal meanwhile begins with the path."""
        try:
            yield
        except OSError as error:
            raise InputError(f"{error.filename or self.path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    @contextlib.contextmanager
    def on_trial(self, format: str | None = None) -> Iterator["Request"]:
        """For finding out whether something can be read. Meanwhile notes and refusals are swallowed."""
        thread = threading.get_ident()

        def is_of_another_thread(record: logging.LogRecord) -> bool:
            return record.thread != thread

        notes.addFilter(is_of_another_thread)
        try:
            with contextlib.suppress(InputError):
                yield replace(self, format=format or self.format, patterns=(), roots=None, taken={}, names_seen=[])
        finally:
            notes.removeFilter(is_of_another_thread)

    def require_all_links(self) -> None:
        if self.links.no_link is not None:
            raise InputError("--no-link goes with a matrix or an edge list, and this file has coordinates")
