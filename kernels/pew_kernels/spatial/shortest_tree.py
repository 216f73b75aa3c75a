"""The minimum spanning tree of an atlas's points, by Borůvka's algorithm: each part takes its cheapest link out."""

from typing import NamedTuple

import numpy as np

from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.dropping import steps
from pew_kernels.spatial.atlas import Atlas, in_lanes, lane_of, leaf_of, point_at
from pew_kernels.spatial.nearest import Found, Wish, find_nearest, make_found
from pew_kernels.spatial.walking import NEVER, Loads, make_loads

_ASKED_AT_ONCE = 1 << 15


class Links(NamedTuple):
    tails: np.ndarray
    heads: np.ndarray
    costs: np.ndarray


class _Round(NamedTuple):
    part: np.ndarray
    """Each lane's part, which goes by one of its lanes."""
    cheapest: Links
    """By part, its cheapest link out so far."""
    floors: np.ndarray
    """By lane: no link to a part of lower rank costs less."""


@lean_kernel
def _look_down(atlas: Atlas, ranks: Loads, state: _Round, lanes: np.ndarray, found: Found) -> None:
    """Seek links to parts of lower rank. Ranks stand in for loads, so a walk passes over its own part's boxes."""
    for lane in lanes:
        part, rank = state.part[lane], int64(ranks.by_lane[lane])
        limit = state.cheapest.costs[part]
        if rank and state.floors[lane] < limit:
            wish = Wish(point_at(atlas.points, int64(lane)), rank - 1, int64(part), limit, True)
            find_nearest(atlas, ranks, state.part, wish, leaf_of(atlas, int64(lane)), found)
            state.floors[lane] = found.costs[0]
            if found.costs[0] < limit:
                state.cheapest.tails[part] = lane
                state.cheapest.heads[part] = lane_of(found.tags[0])
                state.cheapest.costs[part] = found.costs[0]


@helper
def leader_of(leaders: np.ndarray, member: int) -> int:
    """In a union-find forest, whose paths this halves."""
    while leaders[member] != member:
        leaders[member] = leaders[leaders[member]]
        member = int64(leaders[member])
    return member


@lean_kernel
def _join(part: np.ndarray, links: Links, taken: np.ndarray) -> None:
    """Links that would close a cycle are all equally dear, so any one of them may be left out."""
    for link in range(len(taken)):
        a, b = leader_of(part, int64(links.tails[link])), leader_of(part, int64(links.heads[link]))
        taken[link] = a != b
        part[max(a, b)] = min(a, b)
    for lane in range(len(part)):
        part[lane] = part[part[lane]]


def shortest_tree(atlas: Atlas) -> Links:
    """Its links join lanes, and come in no order."""
    part, lanes = np.arange(len(atlas.tags), dtype=np.int32), np.arange(atlas.spare, dtype=np.int32)
    floors = np.zeros(atlas.spare)
    rounds = [Links(lanes[:0], lanes[:0], floors[:0])]
    while part[: atlas.spare].any():
        cheapest = Links(np.empty_like(lanes), np.empty_like(lanes), np.full(atlas.spare, np.inf))
        floors_down, floors_up = floors, floors.copy()
        for ranks, own_floors in (part[lanes], floors_down), (atlas.spare - part[lanes], floors_up):
            loads = make_loads(atlas, in_lanes(ranks, np.uint32, NEVER))
            for some in steps(atlas.spare, _ASKED_AT_ONCE):
                _look_down(atlas, loads, _Round(part, cheapest, own_floors), lanes[some], make_found(1))
        floors = np.minimum(floors_down, floors_up)
        offered = Links(*(column[cheapest.costs < np.inf] for column in cheapest))
        taken = np.empty(len(offered.costs), bool)
        _join(part, offered, taken)
        rounds.append(Links(*(column[taken] for column in offered)))
    return Links(*map(np.concatenate, zip(*rounds, strict=True)))
