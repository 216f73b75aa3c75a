"""`--columns`: which column is which, by the user's word."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sweep.errors import InputError, listing
from sweep.problem.headings import stands_for
from sweep.readers.text import tidy

OF_SITES, OF_LINKS = ("id", "x", "y", "lat", "lon", "demand", "root"), ("from", "to", "cost")
REMEDY = "See --columns"


def _is_position(column: str) -> bool:
    return column.isascii() and column.isdigit() and 0 < len(column) < 7


@dataclass(frozen=True)
class Columns:
    named: Mapping[str, str] = field(default_factory=dict)
    """For each role, a heading or a position from 1."""

    @classmethod
    def parse(cls, given: Any) -> "Columns":
        if isinstance(given, str):
            items = next(csv.reader([given.replace("\n", " ")], skipinitialspace=True), [])
            if odd := [item for item in items if "=" not in item]:
                raise InputError(f"--columns takes ROLE=COLUMN, such as x=E,y=N, and not {odd[0]!r}")
            pairs = [item.split("=", 1) for item in items]
        elif given is None or isinstance(given, Mapping):
            pairs = [list(map(str, pair)) for pair in (given or {}).items()]
        else:
            raise InputError(f"columns maps roles to headings or positions, and cannot be {given!r}")
        named = {role.strip().casefold(): tidy(column) for role, column in pairs}
        if unknown := [role for role in named if role not in OF_SITES + OF_LINKS]:
            raise InputError(f"--columns has no role {unknown[0]!r}. There are {listing(OF_SITES + OF_LINKS)}")
        if len(named) < len(pairs) or not all(named.values()):
            raise InputError("--columns needs one column for each role that it names")
        for one, other in (OF_SITES, OF_LINKS), (("x", "y"), ("lat", "lon")):
            if (these := named.keys() & one) and (those := named.keys() & other):
                raise InputError(f"--columns names {min(these)} and {min(those)}, which no table has together")
        return cls(named)

    def __bool__(self) -> bool:
        return bool(self.named)

    def has(self, *roles: str) -> bool:
        """Whether any of these is named."""
        return bool(self.named.keys() & roles)

    def only(self, *roles: str) -> "Columns":
        return Columns({role: column for role, column in self.named.items() if role in roles})

    def with_role(self, role: str, column: str) -> "Columns":
        return Columns({**self.named, role: column})

    def positions(self, *roles: str) -> list[int] | None:
        """From 0, provided that all of these roles are named, and that no role goes by a heading."""
        by_position = self.named.keys() >= set(roles) and all(map(_is_position, self.named.values()))
        return [int(self.named[role]) - 1 for role in roles] if by_position else None

    def _matches(self, column: str, headings: Sequence[str]) -> list[int]:
        for spelling in str, lambda text: " ".join(text.casefold().split()).lstrip("#% "):
            if found := [i for i, heading in enumerate(headings) if spelling(heading) == spelling(column)]:
                return found
        return [int(column) - 1] if _is_position(column) and 0 < int(column) <= len(headings) else []

    def fit(self, headings: Sequence[str]) -> bool:
        return all(self._matches(column, headings) for column in self.named.values())

    def places(self, headings: Sequence[str]) -> dict[str, int]:
        places: dict[str, int] = {}
        for role, column in self.named.items():
            if not (found := self._matches(column, headings)):
                there = listing(map(repr, headings)) if any(headings) else f"{len(headings)}, without a header"
                raise InputError(f"--columns names {column!r}, and there is no such column. There are: {there}")
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are headed {column!r}: give --columns its position, from 1")
            if found[0] in places.values():
                raise InputError(f"--columns gives two roles to the column {column!r}")
            places[role] = found[0]
        return places

    def masked(self, headings: Sequence[str]) -> list[str]:
        """Headings from which the rest may be guessed: a named column has its role's name, and any rival none."""
        roles = {place: role for role, place in self.places(headings).items()}
        return [
            roles.get(i, "" if any(stands_for(heading, role) for role in self.named) else heading)
            for i, heading in enumerate(headings)
        ]


def taken_text(headings: Sequence[str], places: Mapping[str, int | None]) -> str:
    """As `--columns` would take it."""
    return ",".join(f"{role}={headings[i] or i + 1}" for role, i in places.items() if i is not None)
