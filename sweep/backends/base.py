"""What every back end offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pew_kernels.problem import Network, Recipe


class Wanted(NamedTuple):
    """The trees to hand back: all, or at least the `trees` cheapest distinct ones that cost at most `threshold`."""

    trees: int | None = None
    threshold: float = np.inf

    def candidates(self, costs: np.ndarray) -> np.ndarray:
        """The places of the costs that a wanted tree may have."""
        if self.trees is None:
            return np.arange(len(costs))
        places = np.flatnonzero(costs <= (min(self.threshold, costs.min()) if self.trees == 1 else self.threshold))
        return (
            places[costs[places] <= np.unique(costs[places])[: self.trees][-1]] if len(places) > self.trees else places
        )


class Built(NamedTuple):
    costs: np.ndarray
    tree_of: np.ndarray
    """Each construction's tree among those that follow, or -1."""
    places: np.ndarray
    """The first construction to build each distinct tree that is handed back, ascending."""
    parents: np.ndarray


class LargeLaunch(NamedTuple):
    """Of a GPU's kernels that need no matrix."""

    constructions: int
    bytes_each: int
    room: int
    """For how many the device has memory."""


class Backend(Protocol):
    """Builds trees for one network. Threads can share it."""

    name: str
    device: str
    least_batch: int
    """Fewer constructions in one call would leave the device partly idle."""
    large_launch: LargeLaunch | None

    @property
    def network(self) -> Network: ...

    def build(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int] = ()) -> Built:
        """Where they come in batches, `starts` has where each begins and the last ends. Batches share no tree."""

    def kernel_seconds(self, recipe: Recipe, constructions: np.ndarray) -> float:
        """The time to build and price these."""
