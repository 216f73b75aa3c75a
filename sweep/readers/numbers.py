"""Numbers as programs and spreadsheets write them."""

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from sweep.errors import InputError, notes
from sweep.problem.links import LinkRules
from sweep.readers.text import Line, shown

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "})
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


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, source: str) -> str:
    """The mark that the cells, each with its line, agree on. One like 1,234 fits both, and settles nothing."""
    usual = "," if delimiter == ";" else "."
    proofs: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    bare = False
    for line, cell in cells:
        if "," not in cell and "." not in cell:
            bare |= bool(cell)
        elif "," in cell or "." not in proofs:
            fits = [mark for mark in ".," if cell_number(cell, mark) is not None]
            if len(fits) == 1:
                proofs.setdefault(fits[0], f"{shown(cell)} on line {line}")
            elif fits:
                doubtful.setdefault("," if "," in cell else ".", f"{shown(cell)} on line {line}")
    if len(proofs) == 2:
        raise InputError(f"decimal points and commas are mixed: {proofs['.']}, but {proofs[',']}")
    if proofs:
        return next(iter(proofs))
    if not doubtful.keys() - {usual}:
        return usual
    mark = next(iter(doubtful.keys() - {usual}))
    if bare or usual in doubtful or delimiter == ",":
        raise InputError(f"{doubtful[mark]} could be a decimal or thousands: give --decimal point or --decimal comma")
    notes.warning(f"{source}: read {doubtful[mark]} as a decimal. If it is thousands, give --decimal")
    return mark
