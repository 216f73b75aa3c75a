"""A running argmin over vectors, in which the earliest lane wins a tie. NaN never wins."""

from typing import Any, NamedTuple

from pew_kernels.compiling.jit import helper
from pew_kernels.cpu.simd import filled, lowest, where
from pew_kernels.rules.program import INFINITY

_NO_LANE = 1 << 30


class Leader(NamedTuple):
    least: Any
    at: Any
    lanes: Any
    """Those that come next."""


@helper
def no_leader(floats: Any, first_lanes: Any) -> Leader:
    """`floats` only gives the type."""
    return Leader(filled(floats, INFINITY), first_lanes, first_lanes)


@helper
def challenge(leader: Leader, scores: Any, width: int) -> Leader:
    wins = scores < leader.least
    return Leader(where(wins, scores, leader.least), where(wins, leader.lanes, leader.at), leader.lanes + width)


@helper
def winner(leader: Leader) -> tuple[int, Any]:
    least = lowest(leader.least)
    return lowest(where(leader.least == least, leader.at, _NO_LANE)), least
