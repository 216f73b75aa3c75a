"""Numbering of a stage's points and constructions, so that no grid is ever laid out whole.

A *point* has a digit on each axis. Axes come in *chains*: where an axis has the value zero, the later axes of its chain
are *idle*. A *construction* stands for all points that differ only on idle axes, and so must give one tree.

Digits are kept in arrays with a row for each of the store's parameter columns, and a column for each point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import portable


class Axis(NamedTuple):
    """A row of a table of axes, which has the slowest first."""

    column: int
    extent: int
    step: int
    """The constructions from one value to the next."""
    zero_step: int
    """Those of the first value, if it is a zero that leaves axes idle. Otherwise 0."""
    is_chained: int
    """1 if the axis before it belongs to the same chain."""


class Link(NamedTuple):
    """An axis in its chain."""

    column: int
    extent: int
    starts_at_zero: bool = False


def number_axes(chains: Sequence[Sequence[Link]]) -> tuple[np.ndarray, int]:
    """The table of axes, and the count of constructions."""
    axes, count = [], 1
    for chain in reversed(chains):
        after_chain = count
        for place, (column, extent, starts_at_zero) in reversed(list(enumerate(chain))):
            idles = starts_at_zero and place < len(chain) - 1
            axes.append(Axis(column, extent, count, after_chain * idles, place > 0))
            count = after_chain * idles + (extent - idles) * count
    return np.array(axes[::-1], np.int64).reshape(-1, len(Axis._fields)), count


@portable
def axis_at(axes: np.ndarray, k: int) -> Axis:
    return Axis(axes[k, 0], axes[k, 1], axes[k, 2], axes[k, 3], axes[k, 4])


@portable
def next_digit(axis: Axis, rest: int, met_zero: bool) -> tuple[int, int, bool]:
    """Take a digit off a construction's number. Return it, the rest, and whether the chain has now met a zero."""
    if (met_zero and axis.is_chained > 0) or rest < axis.zero_step:
        return 0, rest, True
    steps = (rest - axis.zero_step) // axis.step
    return steps + (axis.zero_step > 0), rest - axis.zero_step - steps * axis.step, False


def _listed(axes: np.ndarray) -> list[Axis]:
    return [Axis(*row) for row in axes.tolist()]


def idle_axes(axes: np.ndarray, digits: np.ndarray) -> np.ndarray:
    idle, met_zero = np.zeros(digits.shape, bool), np.zeros(digits.shape[1], bool)
    for axis in _listed(axes):
        idle[axis.column] = met_zero & bool(axis.is_chained)
        met_zero = idle[axis.column] | ((digits[axis.column] == 0) & (axis.zero_step > 0))
    return idle


def point_digits(axes: np.ndarray, points: np.ndarray) -> np.ndarray:
    digits = np.empty((len(axes), len(points)), np.int32)
    for axis in reversed(_listed(axes)):
        points, digits[axis.column] = np.divmod(points, axis.extent)
    return digits


def points_of(axes: np.ndarray, digits: np.ndarray) -> np.ndarray:
    points = np.zeros(digits.shape[1], np.int64)
    for axis in _listed(axes):
        points = points * axis.extent + digits[axis.column]
    return points


def constructions_of(axes: np.ndarray, digits: np.ndarray) -> np.ndarray:
    """The one that stands for each point."""
    counted, constructions = np.where(idle_axes(axes, digits), 0, digits), np.zeros(digits.shape[1], np.int64)
    for axis in _listed(axes):
        digit = counted[axis.column].astype(np.int64)
        constructions += np.where(digit > 0, (axis.zero_step or axis.step) + (digit - 1) * axis.step, 0)
    return constructions


def first_digits(axes: np.ndarray, constructions: np.ndarray) -> np.ndarray:
    """Of each construction's first point."""
    digits, rest = np.empty((len(axes), len(constructions)), np.int32), constructions
    met_zero = np.zeros(len(constructions), bool)
    for axis in _listed(axes):
        met_zero = (met_zero & bool(axis.is_chained)) | (rest < axis.zero_step)
        steps, inner = np.divmod(rest - axis.zero_step, axis.step)
        digits[axis.column], rest = np.where(met_zero, 0, steps + (axis.zero_step > 0)), np.where(met_zero, rest, inner)
    return digits


def later_digits(axes: np.ndarray, firsts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of the points that have these places among those of their constructions."""
    digits, idle = firsts.copy(), idle_axes(axes, firsts)
    for axis in reversed(_listed(axes)):
        if axis.is_chained:
            places, digit = np.divmod(places, np.where(idle[axis.column], axis.extent, 1))
            digits[axis.column] += digit
    return digits
