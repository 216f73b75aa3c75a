"""Whether float32 can hold every score of a sweep."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from pew_kernels.problem import Network
from sweep.errors import InputError
from sweep.plan.grid import Grid, rule_of

_LIMIT = float(np.finfo(np.float32).max) / 2


class CostRange:
    def __init__(self, name: str, network: Network) -> None:
        self._name, self._network, self._largest = name, network, network.largest_cost()

    @cached_property
    def _smallest(self) -> float:
        return self._network.least_positive_cost()

    def require_float32(self, grid: Grid, values: Mapping[str, Sequence[float]], radii: Sequence[float]) -> None:
        """Refuse costs that overflow, and under the paper's criteria any that could make a score do so or become NaN.

        The grid gives the rule. `values` and `radii`, of which there are none without PLC, ascend.
        """
        name, largest = self._name, self._largest
        reach = largest * (1 + radii[-1] if len(radii) else 1)
        if not rule_of(grid).score.is_bounded:
            if reach > _LIMIT:
                raise InputError(
                    f"{name}: costs up to {largest:g} are too large for float32. Give them in a larger unit"
                )
            return
        b1, b2, b3, b4, b5, b6, alpha, beta = (float(axis[-1]) for axis in values.values())
        factor = max(1 + alpha, 1 + beta, b1 + b2 + b3 + b4 * (1 + alpha) + b5 + b6 * (1 + beta))
        if max(factor, reach * factor) > _LIMIT:
            raise InputError(
                f"{name}: costs up to {largest:g} are too large for float32 scores with these weights. "
                "Give the costs in a larger unit, or use smaller weights"
            )
        if "reciprocal" not in grid.criterion or not b4 + b5 + largest:
            return
        if (b4 + b5) * 1e30 > _LIMIT:
            raise InputError(
                "b4 and b5 are too large for float32 scores under the reciprocal criterion: keep them below 8e7"
            )
        shrink = min(1.0, next(filter(None, values["alpha"]), 1.0)) * min(1.0, next(filter(None, radii), 1.0))
        # The least difference of two float32 values, one of which PLC may have moved to within rounding of the other.
        if self._smallest * shrink * 2.0**-52 * _LIMIT < max(1, b4 + b5):
            raise InputError(
                f"{name}: costs down to {self._smallest:g} are too small for float32 scores under the reciprocal "
                "criterion with this alpha. Give the costs in a smaller unit, or use --criterion negated"
            )
