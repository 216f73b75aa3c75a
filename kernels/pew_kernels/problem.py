"""What every back end is given. Vertices are positions in the input, and the root may be any of them."""

from typing import NamedTuple

import numpy as np

from pew_kernels.rules.score import Score

PARENT = np.int16
"""The type of a parent array's entries."""


class Network(NamedTuple):
    costs: np.ndarray
    """Symmetric float64, with a zero diagonal."""
    demands: np.ndarray
    """int32, and 0 at the root."""
    root: int


class Method(NamedTuple):
    """What a back end is set up for: scores of one scheme, and whether their trees are spanned.

    It also builds any other recipe of that scheme, but may then first have to add a table.
    """

    scores: tuple[Score, ...]
    span: bool

    @property
    def scheme(self) -> str:
        return self.scores[0].scheme


class Recipe(NamedTuple):
    """With a construction's index, everything that decides its tree."""

    capacity: int
    """No more than the total demand, so that it fits the kernels' integers."""
    given_capacity: np.float32
    """The one that a formula sees."""
    score: Score
    span: bool
    axes: np.ndarray
    """As `indexing` lays them out. Their columns are the weights, then any mover, angle and radius."""
    values: np.ndarray
    """float32, with a row for each weight."""
    first: int
    movers: np.ndarray
    angles: np.ndarray
    """Empty where nothing moves. Otherwise the mover, the angle and the radius are the slowest axes."""
    radii: np.ndarray
    listed: int = 0
    """So many of the first weights are listed together: each takes the place that the first has among its values."""

    @property
    def move_count(self) -> int:
        return len(self.movers) * len(self.angles) * len(self.radii)


def terminals(network: Network) -> np.ndarray:
    return np.delete(np.arange(len(network.demands)), network.root)


def nearest_first(network: Network) -> np.ndarray:
    """The terminals by float32 cost to the root, then by number."""
    candidates = terminals(network)
    return candidates[np.argsort(network.costs[network.root, candidates].astype(np.float32), kind="stable")]
