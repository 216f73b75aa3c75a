"""Checks that turn what callers pass into clean arrays and numbers, or into an `InputError`."""

import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_TOTAL_DEMAND, require_size, usable_cores


class VertexError(InputError):
    """About some vertices, whose lines a reader can then name."""

    def __init__(self, message: str, *vertices: int) -> None:
        super().__init__(message)
        self.vertices = vertices


def whole_number(value: Any, what: str, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < 2**63 and value == int(value)):
        raise InputError(f"{what} must be a whole number of at least {least} (and below 2^63), not {value!r}")
    return int(value)


def worker_count(value: Any) -> int:
    workers, cores = whole_number(value, "the number of workers"), usable_cores()
    if workers > (most := max(256, 8 * cores)):
        notes.warning(f"{workers:,} workers are far too many for the {cores} usable cores, so {most} are used")
    return min(workers, most)


def seconds(value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < np.inf):
        raise InputError(f"the time limit must be a positive number of seconds, not {value!r}")
    return float(value)


def real_array(values: Any, what: str) -> np.ndarray:
    """A float64 copy, with NaN for masked entries."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None


def clean_ids(ids: Sequence[Any] | None, size: int) -> tuple[str, ...]:
    texts = tuple(map(str, range(size) if ids is None else ids))
    if len(texts) != size:
        raise InputError(f"there are {len(texts)} ids for {size} vertices")
    if len(set(texts)) < size:
        text, count = Counter(texts).most_common(1)[0]
        raise InputError(f"duplicate id {text!r}: it stands {count} times")
    return texts


def clean_roots(root: Any, roots: Any, ids: Sequence[str]) -> tuple[int, ...]:
    """Positions, ascending. Text names an id."""
    if root is not None and roots is not None:
        raise InputError("give a root or several roots, not both")
    roots = roots.split(",") if isinstance(roots, str) else roots
    given = [root or 0] if roots is None else np.atleast_1d(np.array(roots, object))
    place_of = {text: place for place, text in enumerate(ids)} if any(isinstance(item, str) for item in given) else {}
    named = [place_of.get(item, item) if isinstance(item, str) else item for item in given]
    positions = [whole_number(item, "a root, unless it is an id,", least=0) for item in named]
    if not positions or len(set(positions)) < len(positions):
        raise InputError("the roots must be one or more different vertices")
    if max(positions) >= len(ids):
        raise InputError(f"the root is {max(positions)}, and the vertices are 0 to {len(ids) - 1}")
    if len(positions) == len(ids):
        raise InputError("every vertex is a root, and an instance needs at least one terminal")
    return tuple(sorted(positions))


def clean_demands(demands: Any, ids: Sequence[str], roots: Sequence[int]) -> np.ndarray:
    values = np.ones(len(ids)) if demands is None else real_array(demands, "demands")
    if values.shape != (len(ids),):
        raise InputError(f"give one demand for each of the {len(ids)} vertices (the root's is ignored)")
    values[list(roots)] = 0
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0) & (values == np.floor(values))))
    if len(bad):
        found = "no demand" if np.isnan(values[bad[0]]) else f"demand {values[bad[0]]:g}"
        raise VertexError(
            f"vertex {ids[bad[0]]!r} has {found}, and every vertex but the root "
            f"({listing(repr(ids[root]) for root in roots)}) needs a whole number of 0 or more. Choose the root with "
            "--root or --roots; for fractions, give demands and capacity in a smaller unit",
            bad[0],
        )
    if values.max() > MAX_TOTAL_DEMAND or values.sum() > MAX_TOTAL_DEMAND:
        raise VertexError(
            f"the demands add up to more than {MAX_TOTAL_DEMAND:,}: give them in a larger unit", int(values.argmax())
        )
    return values.astype(np.int32)


def square_matrix(values: Any) -> np.ndarray:
    costs = real_array(values, "costs")
    if costs.ndim != 2 or costs.shape[0] != costs.shape[1]:
        raise InputError(f"the cost matrix must be square, and its shape is {costs.shape}")
    require_size(len(costs))
    return costs
