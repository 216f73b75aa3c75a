"""The metrics by name, and the points that they measure between. The integer ones follow TSPLIB 95."""

import math

import numpy as np

from pew_kernels import metric as kinds
from pew_kernels.metric import Metric, make_metric

EARTH_RADIUS = 6_371_008.8
"""The mean radius in metres."""

_TSPLIB_PI, _TSPLIB_RADIUS = 3.141592, 6378.388
_RADII = {"great-circle": EARTH_RADIUS, "geo": _TSPLIB_RADIUS}
_DISTANCES = {"euclidean": kinds.EUCLIDEAN, "manhattan": kinds.MANHATTAN, "maximum": kinds.MAXIMUM, "att": kinds.ATT}
_DISTANCES |= dict.fromkeys(_RADII, kinds.ARC)
_ROUNDINGS = {"": kinds.UNROUNDED, "nearest": kinds.NEAREST, "up": kinds.UP, "down": kinds.DOWN, "next": kinds.NEXT}
_TAYLOR_TERMS = 10
"""Enough for float64, up to an eighth of a turn."""


def is_known(name: str) -> bool:
    """Whether this is a distance, optionally followed by a colon and a rounding."""
    distance, _, rounding = name.partition(":")
    return distance in _DISTANCES and rounding in _ROUNDINGS


def is_on_a_sphere(name: str | None) -> bool:
    return (name or "").partition(":")[0] in _RADII


def metric_named(name: str) -> Metric:
    distance, _, rounding = name.partition(":")
    return make_metric(_DISTANCES[distance], _ROUNDINGS[rounding], _RADII.get(distance, 1.0))


def degrees_from_tsplib(values: np.ndarray) -> np.ndarray:
    """Decimal degrees from TSPLIB's degrees.minutes."""
    whole = np.trunc(values)
    return whole + 5 * (values - whole) / 3


def _sine_and_cosine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Taylor's series, since libraries round their own differently from machine to machine."""
    quarters = np.rint(degrees / 90)
    x = (degrees - 90 * quarters) * (math.pi / 180)
    sine, cosine = np.zeros_like(x), np.zeros_like(x)
    for k in reversed(range(_TAYLOR_TERMS)):
        sine = 1 / math.factorial(2 * k + 1) - x * x * sine
        cosine = 1 / math.factorial(2 * k) - x * x * cosine
    sine *= x
    quarter, in_turn = (quarters % 4).astype(int), [sine, cosine, -sine, -cosine]
    return np.choose(quarter, in_turn), np.choose((quarter + 1) % 4, in_turn)


def points_of(coordinates: np.ndarray, name: str) -> np.ndarray:
    """With a row for each axis. On a sphere they are unit vectors."""
    if not is_on_a_sphere(name):
        return coordinates.T.copy()
    if name.startswith("geo"):
        coordinates = degrees_from_tsplib(coordinates) * (_TSPLIB_PI / math.pi)
    (up, outward), (east, ahead) = map(_sine_and_cosine, coordinates.T)
    return np.array([outward * ahead, outward * east, up])


def longitudes_latitudes(coordinates: np.ndarray | None, name: str | None) -> np.ndarray | None:
    """Where the sites lie on Earth, if that is known."""
    if coordinates is None or name is None or not is_on_a_sphere(name):
        return None
    places = (degrees_from_tsplib(coordinates) if name.startswith("geo") else coordinates)[:, ::-1].copy()
    places[:, 0] -= 360 * np.sign(places[:, 0]) * (np.abs(places[:, 0]) > 180)
    return places
