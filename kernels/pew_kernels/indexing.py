"""Numbering of a stage's points and constructions, so that no grid is ever laid out whole.

A *point* has ten digits, slowest first: move, b1, b2, b3, b5, b4, alpha, b6, beta, mover. A *construction* stands
for all points that must give one tree: alpha is idle where b4 = 0, beta and the mover where b6 = 0, and the mover
where beta = 0. Values ascend, so a zero is digit 0. In a PLC stage the mover is part of the move.
"""

from typing import NamedTuple

import numpy as np

from pew_kernels.criterion import Weights
from pew_kernels.jit import helper, int64, kernel, lean_kernel, portable

B1, B2, B3, B4, B5, B6, ALPHA, BETA, MOVER, MOVE = range(10)
Digits = tuple[int, ...]
"""A point's digits in the order above."""


class Shape(NamedTuple):
    """How many values each digit has, and whether (1) or not (0) b4, b6 and beta start at zero."""

    b1: int
    b2: int
    b3: int
    b4: int
    b5: int
    b6: int
    alpha: int
    beta: int
    movers: int
    moves: int
    b4_zero: int
    b6_zero: int
    beta_zero: int


@portable
def _pairs(outer: int, zero: int, inner: int) -> int:
    return zero + (outer - zero) * inner


@portable
def _split_pair(pair: int, zero: int, inner: int) -> tuple[int, int]:
    if pair < zero:
        return 0, 0
    return zero + (pair - zero) // inner, (pair - zero) % inner


@portable
def _join_pair(outer: int, digit: int, zero: int, inner: int) -> int:
    return 0 if outer < zero else zero + (outer - zero) * inner + digit


@portable
def _radices(shape: Shape) -> tuple[int, int, int]:
    targets = _pairs(shape.beta, shape.beta_zero, shape.movers)
    return _pairs(shape.b4, shape.b4_zero, shape.alpha), _pairs(shape.b6, shape.b6_zero, targets), targets


@portable
def family_size_of(shape: Shape) -> int:
    """A *family* is a run of constructions that differ only in the sixth term."""
    return _radices(shape)[1]


def construction_count(shape: Shape) -> int:
    savings, pulls, _ = _radices(shape)
    return shape.moves * shape.b1 * shape.b2 * shape.b3 * shape.b5 * savings * pulls


@portable
def decode(shape: Shape, construction: int) -> Digits:
    """The digits of a construction's first point."""
    savings, pulls, targets = _radices(shape)
    b6, target = _split_pair(construction % pulls, shape.b6_zero, targets)
    beta, mover = _split_pair(target, shape.beta_zero, shape.movers)
    rest = construction // pulls
    b4, alpha = _split_pair(rest % savings, shape.b4_zero, shape.alpha)
    rest //= savings
    b5, rest = rest % shape.b5, rest // shape.b5
    b3, rest = rest % shape.b3, rest // shape.b3
    b2, rest = rest % shape.b2, rest // shape.b2
    return rest % shape.b1, b2, b3, b4, b5, b6, alpha, beta, mover, rest // shape.b1


@portable
def weights_at(values: np.ndarray, d: Digits) -> Weights:
    """Look up a point's weights in `values`, which has a row for each of the eight."""
    return (
        values[B1, d[B1]],
        values[B2, d[B2]],
        values[B3, d[B3]],
        values[B4, d[B4]],
        values[B5, d[B5]],
        values[B6, d[B6]],
        values[ALPHA, d[ALPHA]],
        values[BETA, d[BETA]],
    )


@lean_kernel
def decode_constructions(shape: Shape, constructions: np.ndarray, digits: np.ndarray) -> None:
    """Fill one column of `digits` for each construction."""
    for i in range(len(constructions)):
        for row, digit in enumerate(decode(shape, constructions[i])):
            digits[row, i] = digit


@lean_kernel
def decode_points(shape: Shape, points: np.ndarray, digits: np.ndarray, constructions: np.ndarray) -> None:
    """Fill one column of `digits` for each point, and name the construction that stands for it."""
    savings, pulls, targets = _radices(shape)
    for i in range(len(points)):
        rest = points[i]
        for row in (MOVER, BETA, B6, ALPHA, B4, B5, B3, B2, B1, MOVE):
            digits[row, i], rest = rest % shape[row], rest // shape[row]
        index = int64(digits[MOVE, i])
        for row in (B1, B2, B3, B5):
            index = index * shape[row] + digits[row, i]
        index = index * savings + _join_pair(digits[B4, i], digits[ALPHA, i], shape.b4_zero, shape.alpha)
        target = _join_pair(digits[BETA, i], digits[MOVER, i], shape.beta_zero, shape.movers)
        constructions[i] = index * pulls + _join_pair(digits[B6, i], target, shape.b6_zero, targets)


@helper
def idle_extents(shape: Shape, digits: np.ndarray, i: int) -> tuple[int, int, int]:
    """How many values of alpha, of beta and of the mover a construction, a column of `digits`, stands for."""
    no_pull = digits[B6, i] < shape.b6_zero
    alphas = shape.alpha if digits[B4, i] < shape.b4_zero else 1
    return alphas, shape.beta if no_pull else 1, shape.movers if no_pull or digits[BETA, i] < shape.beta_zero else 1


@lean_kernel
def expand_points(shape: Shape, digits: np.ndarray, i: int, skip: int, points: np.ndarray, owners: np.ndarray) -> None:
    """Fill `points` with digits and `owners` with columns of `digits`, from point `skip` of construction i onwards."""
    filled = 0
    while filled < len(owners):
        alphas, betas, movers = idle_extents(shape, digits, i)
        for point in range(skip, min(alphas * betas * movers, skip + len(owners) - filled)):
            for row in range(10):
                points[row, filled] = digits[row, i]
            if point:
                points[ALPHA, filled] += point // (betas * movers)
                points[BETA, filled] += point // movers % betas
                points[MOVER, filled] += point % movers
            owners[filled] = i
            filled += 1
        i, skip = i + 1, 0


@helper
def mix(x: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def shuffled(start: int, stop: int, size: int, seed: int) -> np.ndarray:
    """Entries start..stop of a seeded permutation of range(size): a Feistel network with cycle walking.

    Stores rely on this very permutation, since it decides which points a part holds.
    """
    bits = 2
    while (1 << bits) < size:
        bits += 1
    low_bits = bits // 2
    low_mask, high_mask = (1 << low_bits) - 1, (1 << (bits - low_bits)) - 1
    key = mix(np.uint64(seed) + np.uint64(1))
    result = np.empty(stop - start, np.int64)
    for position in range(start, stop):
        x = position
        while True:
            high, low = x >> low_bits, x & low_mask
            for turn in range(2):
                high ^= int64(mix(key + np.uint64(4 * low + turn))) & high_mask
                low ^= int64(mix(key + np.uint64(4 * high + 2 + turn))) & low_mask
            x = high << low_bits | low
            if x < size:
                break
        result[position - start] = x
    return result


@lean_kernel
def lay_out_runs(runs: np.ndarray, ascending: np.ndarray, length: int, skip: int, out: np.ndarray) -> None:
    """List in ascending order as many of these runs' numbers as `out` holds, leaving out the first `skip`."""
    filled = 0
    for place in ascending:
        for k in range(max(0, skip - place * length), min(length, skip + len(out) - place * length)):
            out[filled], filled = runs[place] * length + k, filled + 1
