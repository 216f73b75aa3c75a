"""Degrees as people write them: decimal, or with minutes and seconds, with a sign or a hemisphere."""

import re

from sweep.errors import InputError
from sweep.readers.text import shown

_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u00ba\u02da\u1d52*", "°")
    | dict.fromkeys("\u2032\u2019\u2018\u00b4`\u02b9", "'")
    | dict.fromkeys("\u2033\u201d\u201c\u02ba", '"')
    | {"\u2212": "-", "\u00a0": " ", ",": "."}
)
_NUMBER = r"(\d{1,3}(?:\.\d*)?)"
_ANGLE = re.compile(
    rf"""([NSEW])?\s*([+-])?\s*{_NUMBER}
    (?: (?:\s*(?:°|deg|d|:|-)\s*|\s+) {_NUMBER}
        (?: (?:\s*(?:'|min|m|:|-)\s*|\s+) {_NUMBER} \s*(?:"|''|sec|(?-i:(?<=\d)s))? | \s*(?:'|min|m)? )
      | \s*(?:°|deg)? )
    \s*([NSEW])?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_MARKED = re.compile(r"""[°'"d]|^[NSEW]\s*\d+[.\s:]|\d\s*[NSEW]$""", re.IGNORECASE)
_SOUTH_AFTER_SECONDS = re.compile(r"[^m]*\ds")


def is_marked_angle(cell: str) -> bool:
    """Whether a cell could be nothing but an angle."""
    cell = cell.translate(_LOOKALIKES)
    return bool(_ANGLE.fullmatch(cell) and _MARKED.search(cell))


def has_marked_angles(cells: list[str]) -> bool:
    has_only_digits = not "".join(cells).encode(errors="replace").translate(None, b"0123456789+-.,")
    return not has_only_digits and any(map(is_marked_angle, cells))


def hemisphere_of(cell: str) -> str:
    match = _ANGLE.fullmatch(cell.translate(_LOOKALIKES))
    return (match[1] or match[6] or "").upper() if match else ""


def parse_angle(cell: str, hemispheres: str) -> float | None:
    """Decimal degrees, or None for a cell that is no angle. `hemispheres` is "NS" or "EW"."""
    text = cell.translate(_LOOKALIKES)
    if _SOUTH_AFTER_SECONDS.fullmatch(text):  # Without an m for minutes, a last s is a hemisphere.
        text = text[:-1] + "S"
    if not (match := _ANGLE.fullmatch(text)):
        return None
    before, sign, *numbers, after = match.groups()
    parts, side = [float(number) for number in numbers if number], (before or after or "").upper()
    if side not in hemispheres:
        raise InputError(f"{shown(cell)} has the hemisphere {side}, and this column needs {' or '.join(hemispheres)}")
    if (before and after) or (side and sign == "-"):
        raise InputError(f"{shown(cell)} gives its side twice: keep the sign or one hemisphere")
    if any(part > 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise InputError(f"{shown(cell)} is not degrees, minutes and seconds")
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or side == hemispheres[1] else degrees
