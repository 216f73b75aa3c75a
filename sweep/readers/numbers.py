"""Numbers as programs and spreadsheets write them."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError, notes
from sweep.problem.links import LinkRules
from sweep.readers.text import Line, shown

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "})
_SHAPES, _CELLS_AT_ONCE = str.maketrans("23456789", "1" * 8), 1024
_DOUBTFUL = re.compile(r"[+\u2212-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITHOUT_OPTIONS = "write thousands without a separator, or a decimal with one more digit"
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?P<gap>[{other} ])\d{{3}}((?P=gap)\d{{3}})*([{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}


def plain_number(word: str) -> float | None:
    return float(word) if _PLAIN.fullmatch(word) else None


def line_numbers(line: Line) -> np.ndarray:
    """The numbers of a line in a format that has no other separator than white space."""
    words = line.text.split()
    if "_" not in line.text:
        with contextlib.suppress(ValueError):
            return np.array(words, dtype=np.float64)
    word = next((word for word in words if plain_number(word) is None), line.text)
    raise InputError(f"line {line.number}: {shown(word)} is not a number")


def require_costs(values: np.ndarray, lines: Sequence[tuple[int, int]], ignored: np.ndarray, rules: LinkRules) -> None:
    """Name the line of the first value that is no cost. `lines` has each line's number and count of values."""
    bad = (values < 0) & (values != rules.no_link) | (~np.isfinite(values) & (rules.missing is None))
    bad[ignored] = False
    if bad.any():
        line = lines[np.searchsorted(np.cumsum([count for _, count in lines]), bad.argmax(), side="right")][0]
        raise InputError(
            f"line {line}: the cost {values[bad.argmax()]:g} is NaN, infinite or negative. See --missing and --no-link"
        )


def cell_number(cell: str, mark: str) -> float | None:
    """A cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if cell.isascii() and (plain := cell.replace(mark, ".", 1)).replace(".", "", mark in cell).isdigit():
        return float(plain)
    cell = cell.translate(_LOOKALIKES).strip()
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped["gap"], "")
    elif mark == "," and "." in cell:
        return None
    return plain_number(cell.replace(mark, "."))


def is_number(cell: str) -> bool:
    return cell_number(cell, ".") is not None or cell_number(cell, ",") is not None


def could_be_thousands(cell: str) -> bool:
    return bool(_DOUBTFUL.fullmatch(cell))


def plain_numbers(cells: list[str], mark: str) -> np.ndarray:
    """All at once, with NaN for each cell that needs a closer look."""
    text = "".join(cells)
    if text.isascii() and not text.encode().translate(None, f"0123456789eE+-{mark}".encode()):
        texts = cells if mark == "." and all(cells) else [cell.replace(mark, ".") or "nan" for cell in cells]
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, texts), np.float64, len(cells))
    plain = re.compile(rf"[0-9]+([{mark}][0-9]*)?").fullmatch
    return np.array([float(cell.replace(mark, ".")) if plain(cell) else np.nan for cell in cells])


class Cells(NamedTuple):
    texts: list[str]
    line_of: Callable[[int], int]

    def one_of_each_shape(self) -> Iterator[tuple[int, str]]:
        """With its line. Cells that differ only in digits other than 0 have one shape."""
        seen: set[str] = set()
        for start in range(0, len(self.texts), _CELLS_AT_ONCE):
            some = self.texts[start : start + _CELLS_AT_ONCE]
            shapes = "\0".join(some).translate(_SHAPES).split("\0")
            if not seen.issuperset(shapes):
                for i, shape in enumerate(shapes if len(shapes) == len(some) else some):
                    if shape not in seen:
                        seen.add(shape)
                        yield self.line_of(start + i), some[i]


class _Evidence:
    """What some cells say of the decimal mark. One like 1,234 fits both, and settles nothing."""

    def __init__(self) -> None:
        self.proofs: dict[str, str] = {}
        self.doubtful: dict[str, str] = {}
        self.has_bare = False
        self.padded = self.small = ""
        """A doubtful cell beside whole numbers, whose last zero a decimal would not have. And one beside hundreds."""

    def add(self, cells: Cells) -> None:
        """Of one column."""
        first, padded, longest_bare = "", "", 0
        for line, cell in cells.one_of_each_shape():
            mark = "," if "," in cell else "." if "." in cell else ""
            if not mark:
                self.has_bare |= bool(cell)
                longest_bare = max(longest_bare, len(cell)) if cell != "0" and cell.isdigit() else longest_bare
            elif could_be_thousands(cell):
                if not first or (not padded and cell[-1] == "0") or mark not in self.doubtful:
                    place = f"{shown(cell)} on line {line}"
                    first, padded = first or place, padded or place * (cell[-1] == "0")
                    self.doubtful.setdefault(mark, place)
            elif mark not in self.proofs or ("." in cell and mark == ","):
                fits = [each for each in ".," if cell_number(cell, each) is not None]
                if len(fits) == 1:
                    self.proofs.setdefault(fits[0], f"{shown(cell)} on line {line}")
        self.padded, self.small = self.padded or padded * (longest_bare > 0), self.small or first * (longest_bare == 3)


def decimal_mark(columns: Iterable[Cells], delimiter: str, source: str, takes_options: bool) -> str:
    """The mark that the cells of these columns agree on."""
    usual, found = "," if delimiter == ";" else ".", _Evidence()
    for cells in columns:
        found.add(cells)
    proofs, doubtful = found.proofs, found.doubtful
    if len(proofs) == 2:
        raise InputError(f"decimal points and commas are mixed: {proofs['.']}, but {proofs[',']}")
    mark, suspect = next(iter(proofs or doubtful.keys() - {usual} or usual)), found.padded or found.small
    is_unusual = not proofs and mark != usual
    if (found.padded and not proofs) or (is_unusual and (found.has_bare or usual in doubtful or delimiter == ",")):
        remedy = "give --decimal point or --decimal comma" if takes_options else _WITHOUT_OPTIONS
        raise InputError(f"{found.padded or doubtful[mark]} could be a decimal or thousands: {remedy}")
    if is_unusual or (suspect and not proofs) or (found.padded and doubtful.keys() == {mark}):
        remedy = "If it is thousands, give --decimal" if takes_options else "Write thousands without a separator"
        notes.warning(f"{source}: read {suspect or doubtful[mark]} as a decimal. {remedy}")
    return mark
