"""The cost between two points. One formula serves matrices and kernels, with steps that every machine rounds alike."""

import math
from typing import Any, NamedTuple

from pew_kernels.compiling.jit import helper
from pew_kernels.cpu.lanewise import ceiling, choose, floor, larger, square_root

EUCLIDEAN, MANHATTAN, MAXIMUM, ATT, ARC = range(5)
"""The distances. `ARC` runs over a sphere, between points that are given as unit vectors."""
UNROUNDED, NEAREST, UP, DOWN, NEXT = range(5)

_ARCSINE = (
    0.028169218060881414,
    -0.010749050339697808,
    0.01603551434914882,
    0.0078029494773533175,
    0.011875494382636922,
    0.013929652902326633,
    0.017355259955786323,
    0.02237204763174451,
    0.03038194736709848,
    0.044642857103423646,
    0.07500000000020764,
    0.1666666666666665,
)
"""A Chebyshev fit of (arcsin(x) / x - 1) / x² in x², for x up to one half. The highest power stands first."""
_RELATIVE_MARGIN, _LEAST_MARGIN = 1e-6, 1e-44
"""More than rounding to float32 takes off a cost."""


class Metric(NamedTuple):
    distance: int
    rounding: int
    radius: float
    slack: float
    """The most that rounding takes off a distance."""
    stretch: float
    """The most that a straight line is longer than the distance, as a factor."""


def make_metric(distance: int, rounding: int, radius: float = 1.0) -> Metric:
    slack = {NEAREST: 0.5, DOWN: 1.0}.get(rounding, _LEAST_MARGIN)
    stretch = {MAXIMUM: math.sqrt(3), ATT: math.sqrt(10), ARC: 1 / radius}.get(distance, 1.0)
    return Metric(distance, rounding, radius, slack, stretch * (1 + _RELATIVE_MARGIN))


@helper
def _angle_under(chord: Any) -> Any:
    """At the centre of the unit circle. A long chord goes by the angle that it lacks of a half turn."""
    sine = chord * 0.5
    is_short = sine <= 0.5
    x = choose(is_short, sine, square_root(abs(1.0 - sine) * 0.5))
    square = x * x
    series = x * 0.0
    for coefficient in _ARCSINE:
        series = series * square + coefficient
    arcsine = x + x * square * series
    return choose(is_short, 2.0 * arcsine, math.pi - 4.0 * arcsine)


@helper
def squared_length(dx: Any, dy: Any, dz: Any) -> Any:
    return dx * dx + dy * dy + dz * dz


@helper
def _distance(metric: Metric, dx: Any, dy: Any, dz: Any) -> Any:
    if metric.distance == EUCLIDEAN:
        return square_root(squared_length(dx, dy, dz))
    if metric.distance == MANHATTAN:
        return abs(dx) + abs(dy) + abs(dz)
    if metric.distance == MAXIMUM:
        return larger(larger(abs(dx), abs(dy)), abs(dz))
    if metric.distance == ATT:
        return square_root(squared_length(dx, dy, dz) / 10.0)
    return metric.radius * _angle_under(square_root(squared_length(dx, dy, dz)))


@helper
def cost_of(metric: Metric, dx: Any, dy: Any, dz: Any) -> Any:
    """The float64 cost between two different vertices whose points differ by so much."""
    distance = _distance(metric, dx, dy, dz)
    if metric.rounding == UNROUNDED:
        return distance
    if metric.rounding == UP:
        return ceiling(distance)
    return floor(distance + (0.5 if metric.rounding == NEAREST else 1.0 if metric.rounding == NEXT else 0.0))


@helper
def reach_of(metric: Metric, cost: Any) -> Any:
    """A squared straight length beyond which every link is dearer than this cost, also as a float32."""
    length = (cost + metric.slack) * metric.stretch
    return length * length
