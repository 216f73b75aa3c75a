"""From a chunk's constructions to its rows, without laying the rows out.

An *entry* stands for one or more rows: a construction with all values of its idle parameters, or a sampled point.
`codes` has a row for each parameter, in the order of the store's columns, with the place of each entry's value.
"""

import numpy as np

from pew_kernels.cpu.simd import pointer
from pew_kernels.indexing import ALPHA, B6, BETA, MOVE, MOVER, Shape, decode, family_size_of, idle_extents
from pew_kernels.jit import int64, lean_kernel

ANGLE, RADIUS, NEW_FAMILY = 9, 10, 11
"""The last row of `codes` is not a parameter. It marks where a run of neighbours in one family begins."""


@lean_kernel
def decode_entries(
    shape: Shape, angles: int, radii: int, constructions: np.ndarray, codes: np.ndarray, counts: np.ndarray
) -> None:
    """Neighbours in a family are counted up to, since decoding divides a dozen times."""
    start, family_size = 0, family_size_of(shape)
    while start < len(constructions):
        digits, first, end = decode(shape, constructions[start]), constructions[start], start + 1
        last = first - first % family_size + family_size - 1
        while end < len(constructions) and constructions[end] == first + end - start and constructions[end] <= last:
            end += 1
        moved_mover, turn = divmod(digits[MOVE], max(1, angles * radii))
        angle, radius = divmod(turn, max(1, radii))
        for row in range(NEW_FAMILY + 1):
            value, own = (
                digits[row] if row < MOVER else angle if row == ANGLE else radius * (row == RADIUS),
                pointer(codes, row * len(counts)),
            )
            for place in range(start, end):
                own[place] = value
        codes[NEW_FAMILY, start], b6, beta, mover = 1, digits[B6], digits[BETA], digits[MOVER]
        for place in range(start, end):
            i = np.uint64(place)
            codes[B6, i], codes[BETA, i], codes[MOVER, i] = b6, beta, mover + moved_mover
            alphas, betas, movers = idle_extents(shape, codes, i)
            counts[i], mover = alphas * betas * movers, mover + movers
            if mover == shape.movers:
                mover, beta = 0, beta + betas
                if beta == shape.beta:
                    beta, b6 = 0, b6 + 1
        start = end


@lean_kernel
def idle_runs(
    shape: Shape,
    codes: np.ndarray,
    row: int,
    first: int,
    skip: int,
    counts: np.ndarray,
    values: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """The runs of alpha, beta or the moving vertex, for the entries from `first` on, and return how many.

    `counts` says how many rows each entry has here. Those of the first begin after `skip` others.
    """
    found, out, length = 0, pointer(values, 0), pointer(lengths, 0)
    for k in range(len(counts)):
        i, left = np.uint64(first + k), int64(counts[k])
        alphas, betas, movers = idle_extents(shape, codes, i)
        extent = alphas if row == ALPHA else betas if row == BETA else movers
        if extent == 1:
            out[found], length[found], found = codes[row, i], left, found + 1
            continue
        repeats = betas * movers if row == ALPHA else movers if row == BETA else 1
        value, run = (skip // repeats % extent, repeats - skip % repeats) if k == 0 else (0, repeats)
        while left > 0:
            out[found], length[found], found, left = value, min(run, left), found + 1, left - run
            value, run = value + 1 if value + 1 < extent else 0, repeats
    return found


@lean_kernel
def cheapest_entry(costs: np.ndarray, movers: np.ndarray, by_mover: bool) -> int:
    """The first with the least cost, or among those the first with the lowest mover."""
    best = 0
    for i in range(len(costs)):
        if costs[i] <= costs[best] and (costs[i] < costs[best] or (by_mover and movers[i] < movers[best])):
            best = i
    return best
