"""A network's terminals in the lanes of an atlas. The root has the first spare lane, and the number 0."""

from typing import NamedTuple

import numpy as np

from pew_kernels.spatial.atlas import Atlas, in_lanes, number_of


class Terminals(NamedTuple):
    atlas: Atlas
    vertex: np.ndarray
    """That of each terminal's lane, and then the root."""
    lane_of_number: np.ndarray
    demands: np.ndarray
    least_demand: int
    most_demand: int
    exact_to_root: np.ndarray
    to_root: np.ndarray
    demand_terms: np.ndarray
    """The last two are float32, as a formula sees them."""


def make_terminals(atlas: Atlas, root: int, demands: np.ndarray, to_root: np.ndarray) -> Terminals:
    """The atlas has the points of all vertices but the root."""
    numbers = number_of(atlas.tags[: atlas.spare + 1]).astype(np.int32)
    own = numbers[:-1] - (numbers[:-1] <= root)
    lane_of_number = np.empty_like(numbers)
    lane_of_number[numbers] = np.arange(len(numbers))
    demands, to_root = demands[own], to_root[own]
    with np.errstate(over="ignore"):
        return Terminals(
            atlas=atlas,
            vertex=np.append(own, root).astype(np.int32),
            lane_of_number=lane_of_number,
            demands=in_lanes(demands, np.uint32, 0),
            least_demand=int(demands.min()),
            most_demand=int(demands.max()),
            exact_to_root=in_lanes(to_root, np.float64, 0),
            to_root=in_lanes(to_root, np.float32, 0),
            demand_terms=in_lanes(demands, np.float32, 0),
        )


def lane_of_vertex(terminals: Terminals, vertex: int) -> int:
    """Of a terminal."""
    return int(terminals.lane_of_number[vertex + (vertex < terminals.vertex[-1])])


def lanes_by_vertex(terminals: Terminals) -> np.ndarray:
    return np.argsort(terminals.vertex).astype(np.int32)


def as_parents(terminals: Terminals, parent_lanes: np.ndarray) -> np.ndarray:
    """A parent array by vertex, from one by lane."""
    parents = np.full(len(terminals.vertex), -1, np.int32)
    parents[terminals.vertex[:-1]] = terminals.vertex.take(parent_lanes[: terminals.atlas.spare])
    return parents
