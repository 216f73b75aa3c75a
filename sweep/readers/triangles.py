"""Matrices that give each pair once. NaN stands for a blank."""

import numpy as np

from sweep.errors import notes


def _unused_side(costs: np.ndarray) -> np.ndarray | None:
    """The side of the diagonal that is all blank or all zeros, where the other is not."""
    below = np.tri(len(costs), k=-1, dtype=bool)
    for is_unused in np.isnan(costs), np.isnan(costs) | (costs == 0):
        sides = [side for side in (below, below.T) if is_unused[side].all()]
        if len(sides) == 1:
            return sides[0]
    return None


def lacks_diagonal(costs: np.ndarray) -> bool:
    """Whether a square holds a triangle whose longest line is costs, where a diagonal would be all alike."""
    return _unused_side(costs) is not None and len(np.unique(np.nan_to_num(costs.diagonal()))) > 1


def with_diagonal(costs: np.ndarray) -> np.ndarray:
    """One row and column more, for a triangle that came without its diagonal."""
    side = _unused_side(costs)
    is_upper = side is not None and side[-1, 0]
    return np.pad(costs, ((0, 1), (1, 0)) if is_upper else ((1, 0), (0, 1)), constant_values=np.nan)


def mirrored(costs: np.ndarray, source: str) -> np.ndarray:
    """A whole matrix stays as it is."""
    diagonal = costs.diagonal()
    if (np.isfinite(diagonal) & (diagonal != 0)).any():
        notes.warning(f"{source}: the diagonal is not zero. Took it for each vertex's cost to itself, and ignored it")
    if (side := _unused_side(costs)) is None:
        return costs
    if (costs[side] == 0).any():
        notes.warning(f"{source}: one side of the diagonal is all zeros, so took the other for both directions")
    return np.where(side, costs.T, costs)
