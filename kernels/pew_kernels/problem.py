"""What every back end is given. Vertices are positions in the input, and the root may be any of them."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from pew_kernels.rules.score import Score

PARENT = np.int16
"""The type of a parent array's entries in the kernels that work on a matrix."""
MOST_DENSE_VERTICES = 2**15 - 1


def parent_type(size: int) -> type[np.signedinteger]:
    """For the trees of so many vertices."""
    return PARENT if size <= MOST_DENSE_VERTICES else np.int32


class Network(Protocol):
    """One root, and a finite float64 cost between any two vertices. A matrix or coordinates stand behind it."""

    @property
    def demands(self) -> np.ndarray:
        """int32, and 0 at the root."""

    @property
    def root(self) -> int: ...

    @property
    def to_root(self) -> np.ndarray:
        """Each vertex's cost."""

    def between(self, a: Any, b: Any) -> np.ndarray:
        """The costs between two arrays of vertices, which are broadcast."""

    def among(self, vertices: np.ndarray) -> np.ndarray:
        """The matrix of these, which are distinct."""

    def neighbours(self, count: int) -> np.ndarray:
        """A row for each terminal, with so many other terminals: the nearest first, and the earlier in a tie."""

    def largest_cost(self) -> float: ...

    def least_positive_cost(self) -> float: ...

    def has_whole_costs(self) -> bool: ...


class DenseNetwork(NamedTuple):
    """A `Network` with its whole matrix."""

    costs: np.ndarray
    """Symmetric float64, with a zero diagonal."""
    demands: np.ndarray
    root: int

    @property
    def to_root(self) -> np.ndarray:
        return self.costs[self.root]

    def between(self, a: Any, b: Any) -> np.ndarray:
        return self.costs[a, b]

    def among(self, vertices: np.ndarray) -> np.ndarray:
        return self.costs[np.ix_(vertices, vertices)]

    def neighbours(self, count: int) -> np.ndarray:
        own = terminals(self)
        others = (own[own != terminal] for terminal in own)
        return np.array(
            [row[self.costs[k, row].argsort(kind="stable")[:count]] for k, row in zip(own, others, strict=True)]
        )

    def largest_cost(self) -> float:
        return float(self.costs.max())

    def least_positive_cost(self) -> float:
        return min(float(row.min(where=row > 0, initial=np.inf)) for row in self.costs)

    def has_whole_costs(self) -> bool:
        return all((row == np.floor(row)).all() for row in self.costs)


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


def nearest_first(network: Network, most: int | None = None) -> np.ndarray:
    """The terminals by float32 cost to the root, then by number."""
    candidates = terminals(network)
    costs = network.to_root[candidates].astype(np.float32)
    return candidates[costs.argmin(keepdims=True) if most == 1 else costs.argsort(kind="stable")[:most]]


def with_matrix(network: Network) -> DenseNetwork:
    if isinstance(network, DenseNetwork):
        return network
    costs = network.among(np.arange(len(network.demands)))
    costs.flags.writeable = False  # Or Numba compiles everything a second time.
    return DenseNetwork(costs, network.demands, network.root)
