"""A growing score, for the terminals of one leaf that share a source."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.functions import Functions
from pew_kernels.cpu.growing.terms import RECORD, look_up
from pew_kernels.cpu.scoring import Shape, compiled
from pew_kernels.cpu.tables import aligned
from pew_kernels.rules.program import vertices_of
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import COST, ROOT, Term
from pew_kernels.spatial.atlas import LANES, in_lanes
from pew_kernels.spatial.terminals import Terminals, lane_of_vertex


class Move(NamedTuple):
    lane: int
    """That of the terminal which PLC has moved, or -1."""
    costs: np.ndarray
    """Its new ones, by lane."""


class GrowingScorer(NamedTuple):
    link: int
    own: int
    """The addresses of the functions for the two parts of the score."""
    terms: np.ndarray
    has_load: bool
    has_gate_costs: bool
    move: Move
    to_root: np.ndarray
    to_first: np.ndarray
    """By lane, after any move."""
    own_parts: np.ndarray


def functions_for(score: Score) -> Functions:
    return compiled(Shape(RECORD, look_up, LANES), link=(score.link,), own=(score.own,))


def growing_scorer(
    terminals: Terminals,
    score: Score,
    functions: Functions,
    costs_from: Callable[[int], np.ndarray],
    first: int,
    mover: int,
    moved_costs: np.ndarray | None,
    **given: Any,
) -> GrowingScorer:
    """Costs come by vertex. `given` has the capacity, and the addresses of the weights and of the noise."""
    root, first_lane = terminals.atlas.spare, lane_of_vertex(terminals, first)

    def by_lane(costs: np.ndarray) -> np.ndarray:
        return in_lanes(costs.take(terminals.vertex[:-1]), np.float32, costs[terminals.vertex[-1]])

    to_root = to_first = to_mover = terminals.to_root
    if "f" in vertices_of(score.program):
        to_first = by_lane(costs_from(first))
    moved = -1
    if moved_costs is not None:
        moved, to_mover = lane_of_vertex(terminals, mover), by_lane(moved_costs)
        to_root, to_first = to_root.copy(), to_first.copy()
        to_root[moved], to_first[moved] = to_mover[root], to_mover[first_lane]
    elif score.has_mover:
        to_mover = by_lane(costs_from(mover))
    terms = np.zeros(1, RECORD)
    rows = {"root_to_j": to_root, "f_to_j": to_first, "m_to_j": to_mover, "demand_j": terminals.demand_terms}
    given["noise_j"] = given.pop("noise")
    for name, value in (
        given | {"f": first_lane, ROOT: root} | {n: row.ctypes.data for n, row in rows.items()}
    ).items():
        terms[name] = value
    return GrowingScorer(
        link=functions.addresses["link"],
        own=functions.addresses["own"],
        terms=terms,
        has_load=score.has_load,
        has_gate_costs=Term(COST, ("g", "j")) in score.terms,
        move=Move(moved, to_mover),
        to_root=to_root,
        to_first=to_first,
        own_parts=aligned(to_root.shape, np.float32),
    )
