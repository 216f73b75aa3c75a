"""Pricing the arcs that the core leaves out, by the boxes of the atlas.

An arc's *excess* is how much dearer it is, with its head's cheapest branch, than its tail's cheapest set of children,
at the load where that is least. Take off each terminal's price the most by which an arc into it falls short of 0. Then,
by induction on the load, no branch over any arcs is cheaper than the tables say, so their bound holds for all trees.

No arc from a box has less excess than its distance and its best table entries give, so most boxes are never opened.
"""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.bounds.branches import lesser
from pew_kernels.bounds.sparse.branches import Sites, Tables, children_of
from pew_kernels.compiling.jit import helper, int64, lean_kernel
from pew_kernels.cpu.lanewise import square_root
from pew_kernels.cpu.simd import filled, lane_bits, lowest, pointer, short_loop, store, where
from pew_kernels.dropping import steps
from pew_kernels.metric import cost_of
from pew_kernels.spatial.atlas import (
    LANE_BITS,
    LANES,
    TOP,
    Atlas,
    Axes,
    Box,
    at,
    by_box,
    first_lane_of,
    in_lanes,
    load,
    place_of_lowest,
    point_at,
    squared_gaps,
    steps_from,
)

_HEADS_AT_ONCE = 1 << 11
_MOST_LEVELS = 8


class Shortfalls(NamedTuple):
    """By head: the least excess of an arc into it, or 0, and that arc's tail."""

    excesses: np.ndarray
    tails: np.ndarray


class _Summary(NamedTuple):
    """What holds for all the lanes of each box."""

    dearest: np.ndarray
    """By box, load and child: the greatest entry of `Tables.children`."""
    first_place: np.ndarray
    last_place: np.ndarray
    """In the line-up of the nests."""
    places: np.ndarray
    """By lane."""


class _Head(NamedTuple):
    lane: int
    point: Axes
    branches: np.ndarray
    """By load, its cheapest branch less what an arc from outside all its nests earns."""


@helper
def _charges(sites: Sites, prices: np.ndarray, head: _Head, first_places: Any, last_places: Any, like: Any) -> Any:
    """For each range of places, the summed prices of the head's nests that hold all of it."""
    nests, charges = sites.nests, filled(like, 0.0)
    nest = int64(at(nests.above, head.lane))
    while nest != len(prices) - 1:
        if at(prices, nest) > 0:
            is_held = (at(nests.start, nest) <= first_places) & (last_places < at(nests.end, nest))
            charges = where(is_held, charges + at(prices, nest), charges)
        nest = int64(at(nests.above, nest))
    return charges


@helper
def _least_difference(sites: Sites, head: _Head, table: np.ndarray, row: int) -> Any:
    """Over all loads, between the head's branch and each lane of a table's row."""
    entries = pointer(table, row * sites.most_load * LANES)
    least = filled(load(entries, 0), np.inf)
    for most in range(at(sites.loads, head.lane), sites.most_load):
        short_loop()
        least = lesser(at(head.branches, most) - load(entries, most * LANES), least)
    return least


@helper
def _box_excesses(atlas: Atlas, sites: Sites, prices: np.ndarray, summary: _Summary, head: _Head, box: int) -> Any:
    """For each child of a box, no more than the excess of any arc from it."""
    first = box * LANES
    lengths = square_root(squared_gaps(Box(head.point, head.point), atlas.boxes, first))
    costs = lengths / atlas.metric.stretch - atlas.metric.slack
    charges = _charges(sites, prices, head, load(summary.first_place, first), load(summary.last_place, first), costs)
    excesses = costs + charges + _least_difference(sites, head, summary.dearest, box)
    return where(costs < at(sites.to_root, head.lane), excesses, np.inf)


@helper
def _leaf_excesses(
    atlas: Atlas, sites: Sites, prices: np.ndarray, tables: Tables, summary: _Summary, head: _Head, leaf: int
) -> Any:
    first = first_lane_of(atlas, leaf)
    dx, dy, dz = steps_from(head.point, atlas.points, first)
    costs, places = cost_of(atlas.metric, dx, dy, dz), load(summary.places, first)
    charges = _charges(sites, prices, head, places, places, costs)
    excesses = costs + charges + _least_difference(sites, head, tables.children, first >> LANE_BITS)
    # Some optimal tree has no arc that is as dear as its head's own link to the root.
    is_usable = (costs < at(sites.to_root, head.lane)) & (load(atlas.places, 0) != head.lane - first)
    return where(is_usable, excesses, np.inf)


@lean_kernel
def _search(
    atlas: Atlas,
    sites: Sites,
    prices: np.ndarray,
    tables: Tables,
    summary: _Summary,
    lanes: np.ndarray,
    branches: np.ndarray,
    unopened: np.ndarray,
    found: Shortfalls,
) -> None:
    """`unopened` has a vector for each level, with the excesses of the boxes that the search has yet to open."""
    for lane in lanes:
        head = _Head(lane, point_at(atlas.points, lane), branches)
        for most in range(sites.most_load):
            branches[most] = children_of(sites, tables, lane, most - sites.loads[lane]) - tables.earned[lane]
        box, level = TOP, 0
        store(unopened, 0, _box_excesses(atlas, sites, prices, summary, head, box))
        while box:
            excesses = load(unopened, level * LANES)
            if not lane_bits(excesses < found.excesses[lane]):
                box >>= LANE_BITS
                level -= 1
                continue
            place = place_of_lowest(excesses)
            store(unopened, level * LANES, where(load(atlas.places, 0) == place, np.inf, excesses))
            child = box * LANES + place
            if child < atlas.first_leaf:
                box = child
                level += 1
                store(unopened, level * LANES, _box_excesses(atlas, sites, prices, summary, head, box))
                continue
            excesses = _leaf_excesses(atlas, sites, prices, tables, summary, head, child)
            if lowest(excesses) < found.excesses[lane]:
                found.excesses[lane] = lowest(excesses)
                found.tails[lane] = first_lane_of(atlas, child) + place_of_lowest(excesses)


def _summarise(atlas: Atlas, sites: Sites, tables: Tables) -> _Summary:
    """Entries that no tail can use are struck from the tables. Those that a head can use remain."""
    room = in_lanes(sites.most_load - sites.loads, np.int32, -1).reshape(-1, LANES)
    dearest = []
    for most in range(sites.most_load):
        entries = tables.children[:, most]
        entries[room < most] = -np.inf
        dearest.append(by_box(entries.ravel(), atlas.first_leaf, np.maximum, -np.inf).reshape(-1, LANES))
    places = in_lanes(sites.nests.start[: atlas.spare], np.int32, sites.nests.start[atlas.spare - 1])
    first, last = (by_box(places, atlas.first_leaf, end) for end in (np.minimum, np.maximum))
    return _Summary(np.stack(dearest, axis=1), first, last, places)


def find_shortfalls(atlas: Atlas, sites: Sites, prices: np.ndarray, tables: Tables) -> Shortfalls:
    """The tables are those of these prices, and must be filled anew afterwards."""
    summary, lanes = _summarise(atlas, sites, tables), np.arange(atlas.spare)
    found = Shortfalls(np.zeros(atlas.spare), np.zeros(atlas.spare, np.int32))
    branches, unopened = np.empty(sites.most_load), np.empty(_MOST_LEVELS * LANES)
    for some in steps(atlas.spare, _HEADS_AT_ONCE):
        _search(atlas, sites, prices, tables, summary, lanes[some], branches, unopened, found)
    return found
