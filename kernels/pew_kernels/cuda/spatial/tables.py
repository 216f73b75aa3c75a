"""A network without a matrix, laid out on a device."""

from typing import Any

import numpy as np

from pew_kernels.cpu.tables import padded, rounded_up_division
from pew_kernels.cuda.spatial.atlas import FACT, Tables
from pew_kernels.cuda.spatial.merging import NEIGHBOURS, SEAT
from pew_kernels.dropping import steps
from pew_kernels.metric import cost_of
from pew_kernels.spatial.atlas import Axes, number_of
from pew_kernels.spatial.nearest import nearest_numbers
from pew_kernels.spatial.terminals import Terminals

_LISTS_AT_ONCE = 1 << 15


def lane_count(terminals: Terminals, threads: int) -> int:
    """Whole leaves, with room for the root."""
    return padded(terminals.atlas.spare + 1, threads)


def _in_leaves(terminals: Terminals, threads: int, by_lane: np.ndarray) -> np.ndarray:
    """The spare lanes all repeat the root's."""
    own = by_lane[: terminals.atlas.spare + 1]
    return np.pad(own, (0, lane_count(terminals, threads) - len(own)), mode="edge")


def _first_leaf(leaves: int, threads: int) -> int:
    """There are at least two levels."""
    first, room = threads, threads**2
    while room < leaves:
        first, room = first + room, room * threads
    return first


def _corners(spots: np.ndarray, threads: int, first_leaf: int, end: np.ufunc, elsewhere: float) -> np.ndarray:
    """One corner of each box. `elsewhere` is for the numbers that have none."""
    leaves = rounded_up_division(len(spots), threads)
    corners = np.full((first_leaf + padded(leaves, threads), spots.shape[1]), elsewhere, np.float32)
    first, level = first_leaf, spots
    while first >= 0:
        level = end.reduceat(level, np.arange(0, len(level), threads))
        corners[first : first + len(level)] = level
        first = first // threads - 1
    return corners


def _bits_above(value: float) -> int:
    with np.errstate(over="ignore"):
        return int(np.nextafter(np.float32(value), np.float32(np.inf)).view(np.int32))


def _facts(terminals: Terminals, threads: int) -> np.ndarray:
    facts = FACT.zeros(lane_count(terminals, threads))
    facts["to_root"] = _in_leaves(terminals, threads, terminals.to_root)
    facts["number"] = _in_leaves(terminals, threads, number_of(terminals.atlas.tags))
    facts["demand"] = _in_leaves(terminals, threads, terminals.demands)
    facts["vertex"] = _in_leaves(terminals, threads, terminals.vertex)
    return facts.view(np.int32).reshape(len(facts), -1)


def upload_tables(device: Any, terminals: Terminals) -> Tables:
    atlas, threads = terminals.atlas, device.card.lanes
    axes = [_in_leaves(terminals, threads, axis) for axis in atlas.points if len(axis)]
    points = np.stack(axes if len(axes) == 2 else [*axes, np.zeros_like(axes[0])], axis=1)  # Three take room for four.
    offsets = np.abs(points - points.min(axis=0))  # Without -0, whose bits are those of a negative word.
    unit = float(offsets.max()) or 1.0
    spots = (offsets / unit).astype(np.float32)
    first_leaf = _first_leaf(len(spots) // threads, threads)
    lows, highs = (
        _corners(spots, threads, first_leaf, np.minimum, 2),
        _corners(spots, threads, first_leaf, np.maximum, -2),
    )
    return Tables(
        points=device.upload(points),
        spots=device.upload(spots),
        facts=device.upload(_facts(terminals, threads)),
        corners=device.upload(np.hstack([lows, highs])),
        lane_of_number=device.upload(terminals.lane_of_number),
        first_leaf=first_leaf,
        least_demand=terminals.least_demand,
        most_demand=terminals.most_demand,
        slack_bits=_bits_above(atlas.metric.slack),
        stretch_bits=_bits_above(atlas.metric.stretch / unit),
    )


def upload_neighbours(device: Any, terminals: Terminals) -> Any:
    """Each terminal's nearest by float32 cost and number. Where there are too few, the root follows at infinity."""
    atlas = terminals.atlas
    points = Axes(*(axis[: atlas.spare] for axis in atlas.points))
    numbers = nearest_numbers(atlas, points, NEIGHBOURS, np.arange(atlas.spare), is_exact=False)
    table = device.empty((atlas.spare, NEIGHBOURS), np.int64)
    for some in steps(atlas.spare, _LISTS_AT_ONCE):
        lanes = terminals.lane_of_number.take(numbers[some])
        dx, dy, dz = (axis.take(lanes) - axis[some, None] if len(axis) else 0.0 for axis in atlas.points)
        seats = SEAT.zeros(lanes.size).reshape(lanes.shape)
        seats["partner"] = lanes
        seats["cost"] = np.where(lanes == atlas.spare, np.inf, cost_of(atlas.metric, dx, dy, dz))
        device.fill(table[some], seats.view(np.int64))
    return table
