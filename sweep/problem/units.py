"""The units and hemispheres that the headings of two axes name."""

import math
import re

import numpy as np

from sweep.errors import InputError, notes
from sweep.problem.headings import words_of

_METRES = {
    r"m|meters?|metres?": 1.0,
    r"km|kilometers?|kilometres?": 1000.0,
    r"cm": 0.01,
    r"mm": 0.001,
    r"ft|feet|foot": 0.3048,
    r"yd|yards?": 0.9144,
    r"mi|miles?": 1609.344,
    r"nmi|nm": 1852.0,
}
_DEGREES = {
    r"rad|rads|radians?": 180 / math.pi,
    r"gon|grads|gradians?": 0.9,
    r"arcmin|arcminutes?": 1 / 60,
    r"arcsec|arcseconds?": 1 / 3600,
    r"microdeg|microdegrees?|e6": 1e-6,
    r"e7": 1e-7,
}
_OPPOSITES = (r"w|west", r"s|south")
UNITS = "|".join([*_METRES, *_DEGREES])


def _factor(heading: str, units: dict[str, float]) -> float | None:
    words = [*words_of(heading), *re.findall(r"[a-z]\d", heading.casefold())]
    return next((factor for names, factor in units.items() for word in words if re.fullmatch(names, word)), None)


def _in_degrees(values: np.ndarray, heading: str, opposite: str, source: str) -> np.ndarray:
    if _factor(re.sub(r"(?i)^meter", "", heading), _METRES):  # A utility's meter has a place.
        raise InputError(f"the column {heading!r} holds lengths, and not degrees. Name it as x or y with --columns")
    values = values * (_factor(heading, _DEGREES) or 1)
    sides = {word[0] for word in words_of(heading) if re.fullmatch(r"[nsew]|north|south|east|west", word)}
    if sides != {opposite[0]}:
        return values
    if values.min() >= 0:
        return 0 - values
    if values.max() > 0:
        raise InputError(f"the column {heading!r} names a hemisphere, and has both signs: keep only the signs")
    notes.warning(f"{source}: took the minus signs in the column {heading!r} to say the same as its hemisphere")
    return values


def in_usual_units(axes: list[np.ndarray], headings: list[str], are_degrees: bool, source: str) -> list[np.ndarray]:
    """East and north as degrees, or as lengths in one unit. That is metres, unless both have the same."""
    if are_degrees:
        return [_in_degrees(*axis, source) for axis in zip(axes, headings, _OPPOSITES, strict=True)]
    if angle := next((heading for heading in headings if _factor(heading, _DEGREES)), None):
        raise InputError(f"the column {angle!r} holds angles. Name it as lat or lon with --columns")
    east, north = (_factor(heading, _METRES) for heading in headings)
    if east and north and east != north:
        notes.warning(f"{source}: {headings[0]!r} and {headings[1]!r} have different units, so took both in metres")
        return [axes[0] * east, axes[1] * north]
    named = [re.findall(r"[(\[](.*?)[)\]]", heading.casefold()) for heading in headings]
    if east != north and all(named):
        raise InputError(f"the columns {headings[0]!r} and {headings[1]!r} have different units: convert one")
    if east != north and (east or north) != 1:
        notes.warning(f"{source}: took {headings[0]!r} and {headings[1]!r} to have the same unit")
    return axes


def shared_unit(headings: list[str]) -> float | None:
    """The metres in the unit that `in_usual_units` leaves two axes in, if their headings name one."""
    east, north = (_factor(heading, _METRES) for heading in headings)
    return 1.0 if east and north and east != north else east or north
