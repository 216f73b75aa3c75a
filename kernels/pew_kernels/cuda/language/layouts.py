"""How memory is arranged. One declaration gives the host its sizes, and a kernel its fields by name."""

from collections import namedtuple
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

PIECE_BYTES = 16
"""The most that a thread loads at once. Records and vectors begin at a multiple of this, or of their own size."""


class Declared:
    """A constant that a kernel is compiled for. So are its attributes."""


@dataclass(frozen=True)
class Values(Declared):
    """One number, or a vector of them that a thread loads and stores together."""

    kind: str
    offsets: tuple[int, ...]
    size: int


WORD, FLOAT, DOUBLE, HALF, BYTE = (Values(kind, (0,), int(kind[1])) for kind in ("i4", "f4", "f8", "u2", "u1"))


def whole_pieces(size: int) -> int:
    return -(-size // PIECE_BYTES) * PIECE_BYTES


def vector(element: Values, count: int) -> Values:
    size = count * element.size
    return Values(element.kind, tuple(range(0, size, element.size)), whole_pieces(size))


def every(stride: int, values: Values) -> Values:
    """The same values, as the element of an array with this many bytes from one to the next."""
    return Values(values.kind, values.offsets, stride)


@dataclass(frozen=True)
class Array(Declared):
    element: Any
    length: int = 0
    """0 leaves it open, at the end of a record or on its own."""

    @property
    def size(self) -> int:
        return self.length * self.element.size


@dataclass(frozen=True)
class Rows(Declared):
    """An array whose elements lie as far apart as the rows of the array that it views."""

    element: Any


class Reusing(NamedTuple):
    """A field that takes over the place of an earlier one, which is no longer needed by then."""

    name: str
    element: Any = WORD


class Field(NamedTuple):
    name: str
    offset: int
    layout: Any


def _laid_out(fields: dict[str, Any]) -> tuple[tuple[Field, ...], int]:
    found: dict[str, Field] = {}
    size = 0
    for name, layout in fields.items():
        if isinstance(layout, Reusing):
            found[name] = Field(name, found[layout.name].offset, layout.element)
        else:
            found[name], size = Field(name, size, layout), size + layout.size
    return tuple(found.values()), size


@dataclass(frozen=True)
class Record(Declared):
    fields: tuple[Field, ...]
    size: int

    @cached_property
    def copy(self) -> Any:
        """The class of what `words.read` returns."""
        return namedtuple("Copy", [field.name for field in self.fields])  # type: ignore[misc]

    def zeros(self, count: int) -> np.ndarray:
        """Records for the host to fill. Each field must be one number."""
        names, offsets, layouts = zip(*self.fields, strict=True)
        formats = [layout.kind for layout in layouts]
        return np.zeros(count, {"names": names, "formats": formats, "offsets": offsets, "itemsize": self.size})


def record(**fields: Any) -> Record:
    laid_out, size = _laid_out(fields)
    return Record(laid_out, size if PIECE_BYTES % size == 0 else whole_pieces(size))


@dataclass(frozen=True)
class Columns(Declared):
    """Arrays of one length, one after another. That length is known only at a launch."""

    fields: tuple[Field, ...]
    entry_size: int

    def size(self, length: int) -> int:
        return self.entry_size * column_length(length)


COLUMN_ENTRIES = PIECE_BYTES // HALF.size
"""Columns are a multiple of this long, so that each begins on a whole piece."""


def column_length(length: int) -> int:
    return -(-length // COLUMN_ENTRIES) * COLUMN_ENTRIES


def columns(**fields: Any) -> Columns:
    return Columns(*_laid_out(fields))


def field_of(layout: Record | Columns, name: str) -> Field | None:
    return next((field for field in layout.fields if field.name == name), None)


WORDS, FLOATS, DOUBLES, HALVES = map(Array, (WORD, FLOAT, DOUBLE, HALF))


@dataclass(frozen=True)
class Bits(Declared):
    """A field within a word that is not negative."""

    shift: int
    width: int

    @property
    def mask(self) -> int:
        return (1 << self.width) - 1


def below(field: Bits) -> Bits:
    """All lower fields together."""
    return Bits(0, field.shift)
