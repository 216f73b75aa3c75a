"""Distances between coordinates. The integer ones follow the TSPLIB 95 specification."""

from collections.abc import Callable

import numpy as np

EARTH_RADIUS = 6_371_008.8
"""The mean radius in metres."""

_TSPLIB_PI, _TSPLIB_RADIUS = 3.141592, 6378.388
_ROWS_AT_ONCE = 32

Metric = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes two arrays with the axes of space first, and broadcasts them."""


def _squared(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = (a[0] - b[0]) ** 2
    for axis in range(1, len(a)):
        total += (a[axis] - b[axis]) ** 2
    return total


def _great_circle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = np.radians(a), np.radians(b)
    sines = np.sin(np.abs(a - b) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(1, sines[0] + np.cos(a[0]) * np.cos(b[0]) * sines[1])))


def degrees_from_tsplib(values: np.ndarray) -> np.ndarray:
    """Decimal degrees from TSPLIB's degrees.minutes."""
    whole = np.trunc(values)
    return whole + 5 * (values - whole) / 3


def _geo(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = (_TSPLIB_PI * degrees_from_tsplib(values) / 180 for values in (a, b))
    q1, q2, q3 = np.cos(np.abs(a[1] - b[1])), np.cos(np.abs(a[0] - b[0])), np.cos(a[0] + b[0])
    return _TSPLIB_RADIUS * np.arccos(np.clip(0.5 * ((1 + q1) * q2 - (1 - q1) * q3), -1, 1))


_DISTANCES: dict[str, Metric] = {
    "euclidean": lambda a, b: np.sqrt(_squared(a, b)),
    "great-circle": _great_circle,
    "manhattan": lambda a, b: np.abs(a - b).sum(axis=0),
    "maximum": lambda a, b: np.abs(a - b).max(axis=0),
    "att": lambda a, b: np.sqrt(_squared(a, b) / 10),
    "geo": _geo,
}
_ROUNDINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "": lambda d: d,
    "nearest": lambda d: np.floor(d + 0.5),
    "up": np.ceil,
    "down": np.floor,
    "next": lambda d: np.floor(d + 1),
}


def is_known(metric: str) -> bool:
    """Whether this is a distance, optionally followed by a colon and a rounding."""
    distance, _, rounding = metric.partition(":")
    return distance in _DISTANCES and rounding in _ROUNDINGS


def is_reproducible(metric: str) -> bool:
    """Whether every machine computes the same bits, which trigonometry does not promise."""
    return metric.partition(":")[0] not in ("great-circle", "geo")


def distance_matrix(points: np.ndarray, metric: str) -> np.ndarray:
    distance, _, rounding = metric.partition(":")
    axes = np.ascontiguousarray(points.T)
    costs = np.empty((len(points), len(points)))
    for start in range(0, len(points), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        costs[some] = _ROUNDINGS[rounding](_DISTANCES[distance](axes[:, some, None], axes[:, None, :]))
    np.fill_diagonal(costs, 0)
    return costs


def longitudes_latitudes(coordinates: np.ndarray | None, metric: str | None) -> np.ndarray | None:
    """Where the sites lie on Earth, if that is known."""
    kind = (metric or "").partition(":")[0]
    if coordinates is None or kind not in ("great-circle", "geo"):
        return None
    places = (degrees_from_tsplib(coordinates) if kind == "geo" else coordinates)[:, ::-1].copy()
    places[:, 0] -= 360 * np.sign(places[:, 0]) * (np.abs(places[:, 0]) > 180)
    return places
