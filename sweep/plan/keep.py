"""Which trees a store keeps."""

import re

import numpy as np

from pew_kernels.trees import first_twins
from sweep.errors import InputError


def trees_to_keep(keep: str) -> int | None:
    """How many of a case's cheapest distinct trees `keep` asks for, or None for all."""
    if keep in ("all", "costs"):
        return None if keep == "all" else 1
    if isinstance(keep, str) and (match := re.fullmatch(r"best:([1-9][0-9]{0,17})", keep)):
        return int(match[1])
    raise InputError(f"keep is all, costs or best:K with K at least 1, not {keep!r}")


def choose(parents: np.ndarray, costs: np.ndarray, is_favourite: np.ndarray, count: int | None) -> np.ndarray:
    """For each tree, the place of the equal tree that is kept for it, or -1.

    The `count` cheapest distinct trees are kept, the earlier among ties. The favourite, if any, wins every tie.
    """
    twins = first_twins(parents)
    for favourite in np.flatnonzero(is_favourite):
        twins[twins == twins[favourite]] = favourite
    if count is not None:
        distinct = np.unique(twins)
        kept = distinct[np.lexsort((~is_favourite[distinct], costs[distinct]))[:count]]
        twins[~np.isin(twins, kept)] = -1
    return twins
