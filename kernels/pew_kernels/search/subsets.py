"""Dynamic programming over all subsets of a few terminals. A set is a number, with a bit for each terminal."""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import int64, lean_kernel
from pew_kernels.cpu.simd import trailing_zeros

HALF_BITS = 10


@lean_kernel
def span_subsets(nearest_low: np.ndarray, nearest_high: np.ndarray, costs: np.ndarray) -> None:
    """Fill in the cost of each set's minimum spanning tree with the root, which is some leaf's link and the rest.

    The tables have each terminal's cheapest link to the root or into a set, by the set's low and its high bits.
    """
    costs[0] = 0.0
    for subset in range(1, len(costs)):
        least, leaves = np.inf, subset
        while leaves:
            leaf = int64(trailing_zeros(leaves))
            rest, leaves = subset ^ 1 << leaf, leaves & (leaves - 1)
            low, high = nearest_low[rest & (1 << HALF_BITS) - 1, leaf], nearest_high[rest >> HALF_BITS, leaf]
            cost = costs[rest] + (low if low < high else high)
            least = cost if cost < least else least
        costs[subset] = least


class Subtrees(NamedTuple):
    """Sets within capacity, by their lowest terminal and then by rising reduced cost."""

    firsts: np.ndarray
    sets: np.ndarray
    costs: np.ndarray
    reduced: np.ndarray


class Covers(NamedTuple):
    """By the set of terminals that are still to be covered."""

    spent: np.ndarray
    """The least that the others cost."""
    last: np.ndarray
    """The subtree that was taken last on that way."""
    priced: np.ndarray
    floor: np.ndarray
    """Two lower bounds on covering the set. To the first, any of its subtrees' reduced costs may be added."""


@lean_kernel
def cover(subtrees: Subtrees, covers: Covers, ceiling: float, rest: int, work: int) -> int:
    """Go on down from the set `rest`, each time covering its lowest terminal. Return where the work ran out, or 0."""
    while rest and work > 0:
        spent, lowest = covers.spent[rest], int64(trailing_zeros(rest))
        room = ceiling - spent - covers.priced[rest]
        for k in range(subtrees.firsts[lowest], subtrees.firsts[lowest + 1] if room > 0 else 0):
            if subtrees.reduced[k] >= room:
                break
            work -= 1
            if subtrees.sets[k] & ~rest == 0:
                left, total = rest ^ subtrees.sets[k], spent + subtrees.costs[k]
                if total + covers.floor[left] < ceiling and total < covers.spent[left]:
                    covers.spent[left], covers.last[left] = total, subtrees.sets[k]
        rest -= 1
    return rest
