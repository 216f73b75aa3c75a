"""What a reader is asked for."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sweep.errors import InputError, listing, notes


def bare_name(name: str) -> str:
    return name[:-4] if name.lower().endswith((".txt", ".dat")) and len(name) > 4 else name


def matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold()
    return any(name == form or fnmatch.fnmatchcase(name, form) for form in (pattern, bare_name(pattern)))


@dataclass(frozen=True)
class Request:
    path: Path
    patterns: tuple[str, ...] = ()
    root: str | int | None = None
    unrounded: bool = False
    decimal: str | None = None
    names_seen: list[str] = field(default_factory=list)

    def wants(self, name: str) -> bool:
        self.names_seen.append(name)
        return not self.patterns or any(matches(name, pattern) for pattern in self.patterns)

    def root_among(self, ids: Sequence[str], default: int) -> int:
        """Text names an id if there is such an id, and else a position. An integer is always a position."""
        if self.root is None:
            return default
        text = str(self.root).strip()
        position = int(text) if text.isascii() and text.isdigit() and len(text) < 10 else len(ids)
        if isinstance(self.root, str) and text in ids:
            if position < len(ids) and ids[position] != text:
                notes.warning(f"{self.path}: the root is the vertex with id {text}, at position {ids.index(text)}")
            return ids.index(text)
        if position >= len(ids):
            raise InputError(
                f"the root {text!r} is neither an id ({listing(ids, most=8)}) nor a position from 0 to {len(ids) - 1}"
            )
        return position
