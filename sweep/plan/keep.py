"""Which trees a store keeps."""

import re

import numpy as np

from sweep.errors import InputError


def trees_to_keep(keep: str) -> int | None:
    """How many of a case's cheapest distinct trees `keep` asks for, or None for all."""
    if keep in ("all", "costs"):
        return None if keep == "all" else 1
    if isinstance(keep, str) and (match := re.fullmatch(r"best:([1-9][0-9]{0,17})", keep)):
        return int(match[1])
    raise InputError(f"keep is all, costs or best:K with K at least 1, not {keep!r}")


def cheapest(costs: np.ndarray, is_favourite: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` cheapest of some distinct trees. The favourite wins a tie, and then the earlier."""
    return np.lexsort((~is_favourite, costs))[:count]
