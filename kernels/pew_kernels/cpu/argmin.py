"""A running argmin over lanes that are filled column by column, in which the first terminal wins a tie.

NaN never wins.
"""

from typing import Any, NamedTuple

from numba import types

from pew_kernels.compiling.jit import helper
from pew_kernels.cpu.bytewise import LANES, load_lanes
from pew_kernels.cpu.simd import (
    filled,
    first_of,
    lane_bits,
    loader,
    lowest_in_all,
    pointer,
    store,
    trailing_zeros,
    where,
)
from pew_kernels.rules.program import INFINITY

FIELDS = [("least", "f4", LANES), ("least_lanes", "u4", LANES)]
"""In which a construction's record keeps its leaders."""
_load_floats = loader(LANES, types.float32)


class Leaders(NamedTuple):
    """Of each column."""

    scores: Any
    lanes: Any


@helper
def no_leaders(numbers: Any) -> Leaders:
    """`numbers` has each lane's own."""
    first = load_lanes(numbers, 0)
    return Leaders(filled(_load_floats(numbers, 0), INFINITY), first)


@helper
def challenge(leaders: Leaders, scores: Any, numbers: Any, first_lane: int) -> Leaders:
    wins = scores < leaders.scores
    return Leaders(where(wins, scores, leaders.scores), where(wins, load_lanes(numbers, first_lane), leaders.lanes))


@helper
def keep_leaders(frame: Any, leaders: Leaders) -> None:
    store(frame.least, 0, leaders.scores)
    store(frame.least_lanes, 0, leaders.lanes)


@helper
def winner(frame: Any) -> tuple[Any, Any]:
    """The lane with the least score, and that score."""
    scores = load_lanes(frame.least, 0)
    least = lowest_in_all(scores)
    return pointer(frame.least_lanes, 0)[trailing_zeros(lane_bits(scores == least))], first_of(least)
