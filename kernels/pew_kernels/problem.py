"""What every back end is given. Vertices are positions in the input, and the root may be any of them."""

from typing import NamedTuple

import numpy as np

from pew_kernels.indexing import Shape

PARENT = np.int16
"""The type of a parent array's entries."""


class Network(NamedTuple):
    costs: np.ndarray
    """Symmetric float64, with a zero diagonal."""
    demands: np.ndarray
    """int32, and 0 at the root."""
    root: int


class Recipe(NamedTuple):
    """With a construction's index, everything that decides its tree."""

    capacity: int
    negated: bool
    shape: Shape
    values: np.ndarray
    """float32, with a row for each of b1..b6, alpha and beta."""
    first: int
    movers: np.ndarray
    angles: np.ndarray
    """Empty where nothing moves. Moves are numbered by mover, then angle, then radius."""
    radii: np.ndarray


def terminals(network: Network) -> np.ndarray:
    return np.delete(np.arange(len(network.demands)), network.root)


def nearest_first(network: Network) -> np.ndarray:
    """The terminals by float32 cost to the root, then by number."""
    candidates = terminals(network)
    return candidates[np.argsort(network.costs[network.root, candidates].astype(np.float32), kind="stable")]
