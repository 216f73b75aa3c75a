"""A network to be spanned."""

import copy
import hashlib
import weakref
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pew_kernels.metric import Metric
from pew_kernels.spatial.network import SpatialNetwork, costs_between, matrix_of
from sweep.errors import InputError
from sweep.machine.limits import MAX_SITES, require_memory, require_size
from sweep.problem import checks, labelled, links, metrics

_LARGEST_COORDINATE = 1e150

Roots = str | Sequence[int | str] | None


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class Instance:
    """One or more roots, terminals with demands, and symmetric costs. Vertices are positions in the input, from 0.

    Make one with `read`, `generate` or a `from_` method.
    """

    name: str
    ids: tuple[str, ...]
    roots: tuple[int, ...]
    demands: np.ndarray
    """One for each vertex, and 0 at a root."""
    capacity: int | None
    """The capacity that came with the instance, if any."""
    coordinates: np.ndarray | None
    metric: str | None
    """How costs follow from the coordinates, or None where they were given as a matrix."""
    missing: str | None
    """What becomes of missing links, "forbid" or "route". None where no link is missing."""

    def __init__(
        self,
        name: str,
        ids: tuple[str, ...],
        roots: Sequence[int],
        demands: ArrayLike | None,
        capacity: int | None,
        *,
        matrix: np.ndarray | None = None,
        coordinates: np.ndarray | None = None,
        metric: str | None = None,
        missing: str | None = None,
    ) -> None:
        """Private: it takes the arrays as they are, unchecked."""
        # A file name that is not UTF-8 arrives with surrogates, which Parquet cannot hold.
        self.name, self.ids = str(name).encode(errors="replace").decode(), ids
        if not self.name:
            raise InputError("an instance needs a name")
        self.roots = checks.clean_roots(None, roots, ids)
        self.demands = _frozen(checks.clean_demands(demands, ids, self.roots))
        self.capacity = None if capacity is None else checks.whole_number(capacity, "the capacity")
        self.coordinates, self.metric = None if coordinates is None else _frozen(coordinates), metric
        self._matrix = None if matrix is None else _frozen(matrix)
        self.missing = None
        if missing and matrix is not None and links.lacks_links(matrix):
            links.require_connected(matrix, ids, self.roots)
            self.missing = missing
        self._computed: weakref.ref[np.ndarray] | None = None
        self._nodes: Sequence[Hashable] = ids

    @classmethod
    def from_matrix(
        cls,
        costs: ArrayLike,
        *,
        name: str = "instance",
        root: int | str | None = None,
        roots: Roots = None,
        demands: Any = None,
        capacity: int | None = None,
        ids: Sequence[Any] | None = None,
        missing: str | None = None,
        no_link: float | None = None,
        symmetrize: str | None = None,
    ) -> Self:
        """From a symmetric matrix. Its diagonal and the roots' demands are ignored, and demands default to 1.

        A root is a position or an id, by default the first vertex. A link is missing where its entry is masked, NaN,
        infinite or `no_link`, which needs `missing="forbid"` or `"route"`. `symmetrize` is "min", "max" or "mean".
        The labels of a data frame, and of a series or mapping of demands, are followed.
        """
        rules = links.LinkRules(missing, no_link, symmetrize)
        matrix, own_ids = labelled.matrix_with_ids(costs, name)
        labels = checks.clean_ids(own_ids if ids is None else ids, len(matrix))
        links.clean_costs(matrix, labels, name, rules)
        links.note_suspect_zeros(matrix, labels, name)
        places = checks.clean_roots(root, roots, labels)
        demands = labelled.demands_in_order(demands, [own_ids, labels], places, name)
        return cls(name, labels, places, demands, capacity, matrix=matrix, missing=missing)

    @classmethod
    def from_coordinates(
        cls,
        coordinates: ArrayLike,
        *,
        metric: str | None = None,
        name: str = "instance",
        root: int | str | None = None,
        roots: Roots = None,
        demands: Any = None,
        capacity: int | None = None,
        ids: Sequence[Any] | None = None,
    ) -> Self:
        """From (x, y) rows, or from (latitude, longitude) rows in degrees with `metric="great-circle"`.

        A data frame's columns go by their names, as in a file of sites. Other keywords are as in `from_matrix`.
        """
        if metric is not None and not metrics.is_known(metric):
            raise InputError(f"unknown metric {metric!r}: use 'euclidean' or 'great-circle'")
        sites = labelled.sites_of(coordinates, metric, name)
        points, metric = sites.points, sites.metric
        if points.ndim != 2 or points.shape[1] not in ((2,) if metrics.is_on_a_sphere(metric) else (2, 3)):
            raise InputError(
                f"coordinates need a row of two numbers for each vertex, and their shape is {points.shape}"
            )
        require_size(len(points), MAX_SITES)
        labels = checks.clean_ids(sites.ids if ids is None else ids, len(points))
        on_earth = metric.startswith("great-circle")
        bad = np.flatnonzero(~(np.abs(points) <= ((90, 360) if on_earth else _LARGEST_COORDINATE)).all(axis=1))
        if len(bad):
            cause = "not a latitude and a longitude in degrees" if on_earth else "missing or too large"
            raise checks.VertexError(
                f"the coordinates of vertex {labels[bad[0]]!r}, {points[bad[0]].tolist()}, are {cause}", bad[0]
            )
        places = checks.clean_roots(root, roots, labels)
        demands = sites.demands if demands is None else demands
        demands = labelled.demands_in_order(demands, [sites.row_labels, labels], places, name)
        return cls(name, labels, places, demands, capacity, coordinates=points, metric=metric)

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        name: str | None = None,
        root: Hashable | None = None,
        roots: Iterable[Hashable] | None = None,
        weight: str = "weight",
        demand: str = "demand",
        capacity: int | None = None,
        missing: str | None = None,
        no_link: float | None = None,
        symmetrize: str | None = None,
    ) -> Self:
        """From a graph, which needs `missing` unless it is complete. A root is a node, by default the first.

        `weight` and `demand` name attributes. Other keywords are as in `from_matrix`.
        """
        nodes, name = list(graph), name or graph.name or "graph"
        require_size(len(nodes))

        def position(node: Hashable) -> int:
            if node not in graph:
                raise InputError(f"the root {node!r} is not a node of the graph")
            return nodes.index(node)

        instance = cls.from_matrix(
            labelled.graph_costs(graph, weight, missing),
            name=name,
            root=None if root is None else position(root),
            roots=None if roots is None else list(map(position, roots)),
            demands=labelled.graph_demands(graph, demand, name),
            capacity=capacity,
            ids=nodes,
            missing=missing,
            no_link=no_link,
            symmetrize=symmetrize,
        )
        instance._nodes = nodes
        return instance

    @property
    def root(self) -> int:
        """The root, or the first of several."""
        return self.roots[0]

    @property
    def costs(self) -> np.ndarray:
        """The read-only float64 matrix, with infinity for a link that cannot be built.

        One that follows from coordinates lives only as long as someone holds it, and is refused if it would not fit.
        """
        if self._matrix is not None:
            return self._routed if self.missing == "route" else self._matrix
        costs = self._computed() if self._computed else None
        if costs is None:
            require_memory(self.name, len(self), bytes_a_pair=8)
            costs = _frozen(matrix_of(partial(costs_between, *self._geometry()), np.arange(len(self))))
            self._computed = weakref.ref(costs)
        return costs

    def _geometry(self) -> tuple[np.ndarray, Metric]:
        assert self.coordinates is not None and self.metric is not None
        return metrics.points_of(self.coordinates, self.metric), metrics.metric_named(self.metric)

    @cached_property
    def _spatial(self) -> SpatialNetwork:
        (points, metric), spare_roots = self._geometry(), list(self.roots[1:])
        own_points = np.ascontiguousarray(np.delete(points, spare_roots, axis=1))
        demands = _frozen(np.delete(self.demands, spare_roots))
        return SpatialNetwork(own_points, metric, demands, self.root, points.take(self.roots, axis=1))

    @cached_property
    def _routed(self) -> np.ndarray:
        require_memory(self.name, len(self), bytes_a_pair=8)
        return _frozen(links.routed_costs(direct_costs(self)))

    @cached_property
    def _fingerprint(self) -> str:
        data = self.coordinates if self.metric else self._matrix
        roots = ",".join(map(str, self.roots))
        digest = hashlib.sha256(f"{len(self)} {roots} {self.metric}{self.missing or ''}".encode())
        digest.update(self.demands.astype("<i4").tobytes())
        digest.update(np.ascontiguousarray(data, "<f8").data)
        return digest.hexdigest()

    def __len__(self) -> int:
        """The number of vertices, the root included."""
        return len(self.ids)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in self.__dict__.items() if name != "_spatial"}
        return {**kept, "_computed": None}

    def __repr__(self) -> str:
        return f"<Instance {self.name!r}: {len(self) - len(self.roots)} terminals>"


def fingerprint_of(instance: Instance) -> str:
    """A digest of what decides the trees: roots, demands, and the coordinates or else the costs."""
    return instance._fingerprint


def has_matrix(instance: Instance) -> bool:
    """Whether its costs were given, and do not only follow from its coordinates."""
    return instance._matrix is not None


def with_costs(instance: Instance, matrix: np.ndarray | None) -> Instance:
    """One with coordinates and a metric, with this matrix in place of what follows from those, or with none."""
    if matrix is instance._matrix:
        return instance
    changed = copy.copy(instance)
    changed._matrix = matrix
    return changed


def spatial_network(instance: Instance) -> SpatialNetwork:
    """Of one without a matrix, whose roots act as one. It takes linear memory, and stays with the instance."""
    return instance._spatial


def costs_of_pairs(instance: Instance, a: Any, b: Any) -> np.ndarray:
    return instance.costs[a, b] if has_matrix(instance) else costs_between(*instance._geometry(), a, b)


def direct_costs(instance: Instance) -> np.ndarray:
    """The costs before any missing link is routed."""
    return instance.costs if instance._matrix is None else instance._matrix


def nodes_of(instance: Instance) -> Sequence[Hashable]:
    """The nodes of the graph that an instance was made from, or else its ids."""
    return instance._nodes
