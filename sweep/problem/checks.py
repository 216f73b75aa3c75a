"""Checks that turn what callers pass into clean arrays and numbers, or into an `InputError`."""

import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.errors import InputError, notes
from sweep.machine.limits import MAX_TOTAL_DEMAND, require_size

_ROWS_AT_ONCE = 128
_RELATIVE_ROUNDING = 1e-6


def whole_number(value: Any, what: str, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < 2**63 and value == int(value)):
        raise InputError(f"{what} must be a whole number of at least {least} (and below 2^63), not {value!r}")
    return int(value)


def seconds(value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < np.inf):
        raise InputError(f"the time limit must be a positive number of seconds, not {value!r}")
    return float(value)


def real_array(values: Any, what: str) -> np.ndarray:
    """A float64 copy."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None


def clean_ids(ids: Sequence[Any] | None, size: int) -> tuple[str, ...]:
    texts = tuple(map(str, range(size) if ids is None else ids))
    if len(texts) != size:
        raise InputError(f"there are {len(texts)} ids for {size} vertices")
    text, count = Counter(texts).most_common(1)[0]
    if count > 1:
        raise InputError(f"duplicate id {text!r}: it stands {count} times")
    return texts


def clean_demands(demands: Any, ids: Sequence[str], root: int) -> np.ndarray:
    values = np.ones(len(ids)) if demands is None else real_array(demands, "demands")
    if values.shape != (len(ids),):
        raise InputError(f"give one demand for each of the {len(ids)} vertices (the root's is ignored)")
    values[root] = 1
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 1) & (values == np.floor(values))))
    if len(bad):
        found = "no demand" if np.isnan(values[bad[0]]) else f"demand {values[bad[0]]:g}"
        raise InputError(
            f"vertex {ids[bad[0]]!r} has {found}, and every vertex but the root ({ids[root]!r}) needs a positive "
            "whole number. Choose the root with --root; for fractions, give demands and capacity in a smaller unit"
        )
    values[root] = 0
    if values.max() > MAX_TOTAL_DEMAND or values.sum() > MAX_TOTAL_DEMAND:
        raise InputError(f"the demands add up to more than {MAX_TOTAL_DEMAND:,}: give them in a larger unit")
    return values.astype(np.int32)


def square_matrix(values: Any) -> np.ndarray:
    costs = real_array(values, "costs")
    if costs.ndim != 2 or costs.shape[0] != costs.shape[1]:
        raise InputError(f"the cost matrix must be square, and its shape is {costs.shape}")
    require_size(len(costs))
    return costs


def symmetrise(costs: np.ndarray, ids: Sequence[str], name: str, slack: float = 0) -> None:
    """Check a matrix, and in place zero its diagonal and take the smaller of each pair that differs by rounding."""
    np.fill_diagonal(costs, 0)
    blocks = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(costs), _ROWS_AT_ONCE)]

    def first(some: slice, mask: np.ndarray) -> tuple[int, int, str]:
        i, j = np.argwhere(mask)[0] + (some.start, 0)
        return i, j, f"the cost from {ids[i]!r} to {ids[j]!r} (row {i + 1}, column {j + 1}) is {costs[i, j]:g}"

    for some in blocks:
        if (bad := ~(np.isfinite(costs[some]) & (costs[some] >= 0))).any():
            raise InputError(f"{first(some, bad)[2]}: a cost must not be NaN, infinite or negative")
    pairs, widest = 0, 0.0
    for some in blocks:
        mirror = costs[:, some].T.copy()
        gap, smaller = np.abs(costs[some] - mirror), np.minimum(costs[some], mirror)
        if (bad := gap > slack + _RELATIVE_ROUNDING * smaller).any():
            i, j, text = first(some, bad)
            raise InputError(f"the matrix is asymmetric: {text}, and the way back costs {costs[j, i]:g}")
        costs[some] = smaller + 0.0  # Adding zero clears the sign of -0.
        if gap.any():
            costs[:, some] = costs[some].T
            pairs, widest = pairs + int(np.count_nonzero(np.triu(gap, some.start))), max(widest, gap.max())
    if pairs:
        notes.warning(
            f"{name}: not quite symmetric ({pairs:,} pairs differ, by up to {widest:g}); took the smaller of each pair"
        )
