"""What every back end offers."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pew_kernels.problem import Network, Recipe


class Wanted(NamedTuple):
    """The trees to hand back: at least the `trees` cheapest distinct ones that cost at most `threshold`."""

    trees: int | None = None
    threshold: float = np.inf

    def bound(self, costs: Any, arrays: Any = np) -> float:
        """A cost that no wanted tree among these exceeds. `arrays` is NumPy or CuPy."""
        if self.trees is None:
            return np.inf
        return min(self.threshold, float(arrays.unique(costs)[: self.trees][-1]))


class Built(NamedTuple):
    costs: np.ndarray
    places: np.ndarray
    """The constructions whose trees follow, ascending."""
    parents: np.ndarray


class Backend(Protocol):
    """Builds trees for one network. Threads can share it."""

    name: str
    device: str
    network: Network

    def build(self, recipe: Recipe, batches: Sequence[np.ndarray], wanted: Wanted) -> Iterator[Built]:
        """One result for each batch of construction indices, in order."""
