"""Whether float32 can hold every score of a sweep."""

import numpy as np

from sweep.errors import InputError
from sweep.plan.grid import Grid, rule_of


def require_float32(name: str, costs: np.ndarray, grid: Grid) -> None:
    """Refuse costs that overflow, and under the paper's criteria any that could make a score do so or become NaN."""
    limit = float(np.finfo(np.float32).max) / 2
    largest = float(costs.max())
    reach = largest * (1 if grid.plc == "off" else 1 + grid.radii[-1])
    if not rule_of(grid).score.is_bounded:
        if reach > limit:
            raise InputError(f"{name}: costs up to {largest:g} are too large for float32. Give them in a larger unit")
        return
    b1, b2, b3, b4, b5, b6, alpha, beta = (axis[-1] for axis in grid.values.values())
    factor = max(1 + alpha, 1 + beta, b1 + b2 + b3 + b4 * (1 + alpha) + b5 + b6 * (1 + beta))
    if max(factor, reach * factor) > limit:
        raise InputError(
            f"{name}: costs up to {largest:g} are too large for float32 scores with these weights. "
            "Give the costs in a larger unit, or use smaller weights"
        )
    if "reciprocal" not in grid.criterion or not b4 + b5 + largest:
        return
    if (b4 + b5) * 1e30 > limit:
        raise InputError(
            "b4 and b5 are too large for float32 scores under the reciprocal criterion: keep them below 8e7"
        )
    smallest = min(float(row.min(where=row > 0, initial=np.inf)) for row in costs)
    shrink = min([1.0, *filter(None, grid.values["alpha"])]) * min([1.0, *filter(None, grid.radii)])
    # The least difference of two float32 values, one of which PLC may have moved to within rounding of the other.
    if smallest * shrink * 2.0**-52 * limit < max(1, b4 + b5):
        raise InputError(
            f"{name}: costs down to {smallest:g} are too small for float32 scores under the reciprocal criterion "
            "with this alpha. Give the costs in a smaller unit, or use --criterion negated"
        )
