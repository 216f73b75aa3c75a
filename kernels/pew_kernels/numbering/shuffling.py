"""The seeded order in which a stage's units are swept."""

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, whose multiples spread evenly."""


@helper
def mix(x: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def _halves(size: int) -> tuple[int, int, int]:
    """The bits of a number's low half, and the masks of its low and its high half."""
    bits = 2
    while (1 << bits) < size:
        bits += 1
    low_bits = bits // 2
    return low_bits, (1 << low_bits) - 1, (1 << (bits - low_bits)) - 1


@lean_kernel
def _shuffle(start: int, size: int, seed: int, result: np.ndarray) -> None:
    low_bits, low_mask, high_mask = _halves(size)
    key = mix(np.uint64(seed) + np.uint64(1))
    for place in range(len(result)):
        x = start + place
        while True:
            high, low = x >> low_bits, x & low_mask
            for turn in range(2):
                high ^= int64(mix(key + np.uint64(4 * low + turn))) & high_mask
                low ^= int64(mix(key + np.uint64(4 * high + 2 + turn))) & low_mask
            x = high << low_bits | low
            if x < size:
                break
        result[place] = x


def shuffled(start: int, stop: int, size: int, seed: int) -> np.ndarray:
    """Entries start..stop of a seeded permutation of range(size): a Feistel network with cycle walking.

    Stores rely on this very permutation, since it decides which points a part holds.
    """
    _shuffle(start, size, seed, result := np.empty(stop - start, np.int64))
    return result


def places_in_shuffle(entries: np.ndarray, size: int, seed: int) -> np.ndarray:
    """The inverse of `shuffled`."""
    low_bits, low_mask, high_mask = _halves(size)
    key = mix(np.array([seed], np.uint64) + np.uint64(1))

    def mixed(numbers: np.ndarray) -> np.ndarray:
        return mix(key + numbers.astype(np.uint64)).view(np.int64)

    places, is_walking = entries.copy(), np.ones(len(entries), bool)
    while is_walking.any():
        high, low = places[is_walking] >> low_bits, places[is_walking] & low_mask
        for turn in 1, 0:
            low ^= mixed(4 * high + 2 + turn) & low_mask
            high ^= mixed(4 * low + turn) & high_mask
        places[is_walking] = high << low_bits | low
        is_walking = places >= size
    return places


@lean_kernel
def lay_out_runs(
    runs: np.ndarray, ascending: np.ndarray, length: int, skips: np.ndarray, size: int, out: np.ndarray
) -> None:
    """Fill `out` with a piece of `size` numbers for each row of runs, ascending, which leaves out its first `skips`."""
    filled = 0
    for piece in range(len(runs)):
        start, end = skips[piece], skips[piece] + min(size, len(out) - filled)
        for turn in range(runs.shape[1]):
            place = ascending[piece, turn]
            for k in range(max(0, start - place * length), min(length, end - place * length)):
                out[filled], filled = runs[piece, place] * length + k, filled + 1
