"""A network to be spanned."""

import hashlib
import weakref
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sweep.problem import checks, metrics
from sweep.errors import InputError
from sweep.machine.limits import require_memory, require_size

_LARGEST_COORDINATE = 1e150


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class Instance:
    """A root, terminals with demands, and symmetric costs. Vertices are positions in the input, from 0.

    Make one with `read`, `generate` or a `from_` method.
    """

    name: str
    ids: tuple[str, ...]
    root: int
    demands: np.ndarray
    """One for each vertex, and 0 at the root."""
    capacity: int | None
    """The capacity that came with the instance, if any."""
    coordinates: np.ndarray | None
    metric: str | None
    """How costs follow from the coordinates, or None where they were given as a matrix."""

    def __init__(
        self,
        name: str,
        ids: tuple[str, ...],
        root: int,
        demands: ArrayLike | None,
        capacity: int | None,
        *,
        matrix: np.ndarray | None = None,
        coordinates: np.ndarray | None = None,
        metric: str | None = None,
    ) -> None:
        """Private: it takes the arrays as they are, unchecked."""
        # A file name that is not UTF-8 arrives with surrogates, which Parquet cannot hold.
        self.name, self.ids = str(name).encode(errors="replace").decode(), ids
        if not self.name:
            raise InputError("an instance needs a name")
        self.root = checks.whole_number(root, "the root", least=0)
        if self.root >= len(ids):
            raise InputError(f"the root is {root}, and the vertices are 0 to {len(ids) - 1}")
        self.demands = _frozen(checks.clean_demands(demands, ids, self.root))
        self.capacity = None if capacity is None else checks.whole_number(capacity, "the capacity")
        self.coordinates, self.metric = None if coordinates is None else _frozen(coordinates), metric
        self._matrix = None if matrix is None else _frozen(matrix)
        self._computed: weakref.ref[np.ndarray] | None = None

    @classmethod
    def from_matrix(
        cls,
        costs: ArrayLike,
        *,
        name: str = "instance",
        root: int = 0,
        demands: ArrayLike | None = None,
        capacity: int | None = None,
        ids: Sequence[Any] | None = None,
    ) -> Self:
        """From a symmetric matrix. Its diagonal and the root's demand are ignored, and demands default to 1."""
        matrix = checks.square_matrix(costs)
        labels = checks.clean_ids(ids, len(matrix))
        checks.symmetrise(matrix, labels, name)
        return cls(name, labels, root, demands, capacity, matrix=matrix)

    @classmethod
    def from_coordinates(
        cls,
        coordinates: ArrayLike,
        *,
        metric: str = "euclidean",
        name: str = "instance",
        root: int = 0,
        demands: ArrayLike | None = None,
        capacity: int | None = None,
        ids: Sequence[Any] | None = None,
    ) -> Self:
        """From (x, y) rows, or from (latitude, longitude) rows in degrees with `metric="great-circle"`."""
        points = checks.real_array(coordinates, "coordinates")
        if not metrics.is_known(metric):
            raise InputError(f"unknown metric {metric!r}: use 'euclidean' or 'great-circle'")
        if points.ndim != 2 or points.shape[1] not in ((2, 3) if metrics.is_reproducible(metric) else (2,)):
            raise InputError(
                f"coordinates need a row of two numbers for each vertex, and their shape is {points.shape}"
            )
        require_size(len(points))
        labels = checks.clean_ids(ids, len(points))
        on_earth = metric.startswith("great-circle")
        bad = np.flatnonzero(~(np.abs(points) <= ((90, 360) if on_earth else _LARGEST_COORDINATE)).all(axis=1))
        if len(bad):
            cause = "not a latitude and a longitude in degrees" if on_earth else "missing or too large"
            raise InputError(f"the coordinates of vertex {labels[bad[0]]!r}, {points[bad[0]].tolist()}, are {cause}")
        return cls(name, labels, root, demands, capacity, coordinates=points, metric=metric)

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        name: str | None = None,
        root: Hashable | None = None,
        weight: str = "weight",
        demand: str = "demand",
        capacity: int | None = None,
    ) -> Self:
        """From a complete graph. `root` is a node, by default the first. `weight` and `demand` name attributes."""
        nodes = list(graph)
        require_size(len(nodes))
        position = {node: i for i, node in enumerate(nodes)}
        if root is not None and root not in position:
            raise InputError(f"the root {root!r} is not a node of the graph")
        if graph.is_multigraph():
            raise InputError("a multigraph is ambiguous: keep one edge for each pair of nodes")
        costs, given = np.zeros((len(nodes), len(nodes))), np.eye(len(nodes), dtype=bool)
        for a, b, cost in graph.edges(data=weight):
            try:
                costs[position[a], position[b]], given[position[a], position[b]] = float(cost), True
            except (TypeError, ValueError):
                raise InputError(f"the edge from {a!r} to {b!r} has no number as its {weight!r}") from None
        if (missing := ~(given | given.T)).any():
            a, b = (nodes[i] for i in np.argwhere(missing)[0])
            raise InputError(
                f"the graph has no edge from {a!r} to {b!r}: give every pair a cost, a high one to avoid it"
            )
        demands = [value for _, value in graph.nodes(data=demand)]
        return cls.from_matrix(
            np.where(given, costs, costs.T),
            name=name or graph.name or "graph",
            root=0 if root is None else position[root],
            demands=None if all(value is None for value in demands) else demands,
            capacity=capacity,
            ids=nodes,
        )

    @property
    def costs(self) -> np.ndarray:
        """The read-only float64 matrix. One that follows from coordinates lives only as long as someone holds it."""
        if self._matrix is not None:
            return self._matrix
        costs = self._computed() if self._computed else None
        if costs is None:
            assert self.coordinates is not None and self.metric is not None
            require_memory(self.name, len(self), bytes_a_pair=8)
            costs = _frozen(metrics.distance_matrix(self.coordinates, self.metric))
            self._computed = weakref.ref(costs)
        return costs

    @cached_property
    def _fingerprint(self) -> str:
        """A digest of what decides the trees: root, demands, and the coordinates or else the costs."""
        data = self.coordinates if self.metric else self._matrix
        digest = hashlib.sha256(f"{len(self)} {self.root} {self.metric}".encode())
        digest.update(self.demands.astype("<i4").tobytes())
        digest.update(np.asarray(data, "<f8").data)
        return digest.hexdigest()

    def __len__(self) -> int:
        """The number of vertices, the root included."""
        return len(self.ids)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_computed": None}

    def __repr__(self) -> str:
        return f"<Instance {self.name!r}: {len(self) - 1} terminals>"
