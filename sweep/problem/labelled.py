"""Data frames, series and graphs, whose labels count for more than their order. Imports none of their libraries."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem import headings
from sweep.problem.checks import real_array, square_matrix
from sweep.problem.links import MISSING_HINT
from sweep.problem.units import in_usual_units


def _index(values: Any) -> list[str] | None:
    index = getattr(values, "index", None)
    return None if index is None or callable(index) else list(map(str, index))


def _is_plain(labels: list[str]) -> bool:
    return labels == list(map(str, range(len(labels))))


def _own_ids(frame: Any) -> list[str] | None:
    index = _index(frame)
    return index if index and len(set(index)) == len(index) else None


def demands_in_order(demands: Any, orders: Sequence[Sequence[str] | None], roots: Sequence[int], name: str) -> Any:
    """A series or a mapping, in the first of these orders whose labels it has. It may leave out the roots."""
    labels = list(map(str, demands)) if isinstance(demands, Mapping) else _index(demands)
    if labels is None:
        return demands
    values = real_array(list(demands.values()) if isinstance(demands, Mapping) else demands, "demands")
    for order in filter(None, orders):
        needed = {label for v, label in enumerate(order) if v not in roots}
        if len(set(labels)) == len(labels) and needed <= set(labels) <= set(order):
            by_label = dict(zip(labels, values, strict=True))
            return [by_label.get(label, 0) for label in order]
    if isinstance(demands, Mapping):
        raise InputError(f"the demands' keys ({listing(labels, most=5)}) are not the ids of the terminals")
    if not _is_plain(labels):
        notes.warning(f"{name}: the demands' labels are not the vertices' ids, so they were taken by position")
    return values


def matrix_with_ids(costs: Any, name: str) -> tuple[np.ndarray, list[str] | None]:
    """A frame's columns are put in the order of its rows."""
    matrix = square_matrix(costs)
    if not hasattr(costs, "columns"):
        return matrix, None
    rows, columns = _own_ids(costs), list(map(str, costs.columns))
    if rows and set(rows) == set(columns):
        places = {label: i for i, label in enumerate(columns)}
        return matrix if rows == columns else matrix.take([places[label] for label in rows], axis=1), rows
    if rows and not _is_plain(rows):
        if not _is_plain(columns):
            notes.warning(f"{name}: the rows and the columns have different labels, so they were matched by position")
        return matrix, rows
    return matrix, columns if len(set(columns)) == len(columns) else None


class Sites(NamedTuple):
    points: np.ndarray
    metric: str
    ids: list[str] | None = None
    demands: Any = None
    row_labels: list[str] | None = None


def sites_of(coordinates: Any, metric: str | None, name: str) -> Sites:
    names = list(map(str, getattr(coordinates, "columns", ())))
    on_earth = bool(metric and metric.startswith(("great-circle", "geo")))
    meant = names if headings.has_axes(names) else headings.with_plain_axes(names)
    axes = headings.find_axes(meant, metric and ("degrees" if on_earth else "planar"))
    index = _own_ids(coordinates)
    if axes is None:
        points = real_array(coordinates, "coordinates")
        if names and not _is_plain(names):
            notes.warning(f"{name}: the columns {listing(names)} are not named as coordinates, so they go by position")
        if points.shape[1:] == (3,) and not on_earth:
            notes.warning(f"{name}: took rows of three numbers for x, y and z. Give ids and demands by keyword")
        return Sites(points, metric or "euclidean", index, None, index)

    def column(place: int) -> Any:
        return coordinates[list(coordinates.columns)[place]]

    east, north, degrees = axes
    if degrees and metric and not on_earth:
        notes.warning(f"{name}: the columns hold degrees, which the metric {metric!r} treats as a plane")
    if on_earth and not degrees:
        notes.warning(f"{name}: took {names[east]!r} for the longitude and {names[north]!r} for the latitude")
    metric = metric or ("great-circle" if degrees else "euclidean")
    used = [north, east] if metric.startswith(("great-circle", "geo")) else sorted([east, north])
    if not degrees and not on_earth:
        used += [i for i, heading in enumerate(names) if headings.column_key(heading) == "z"]
    label, demand = headings.find_id(names), headings.find_demand(names)
    if ignored := [repr(heading) for i, heading in enumerate(names) if i not in (*used, label, demand)]:
        notes.warning(f"{name}: ignoring the column{'s' * (len(ignored) > 1)} {listing(ignored)}")
    values = {i: real_array(column(i), f"the column {names[i]!r}") for i in used}
    if degrees == metric.startswith("great-circle") and len(values[east]):
        values[east], values[north] = in_usual_units(
            [values[east], values[north]], [names[east], names[north]], degrees, name
        )
    return Sites(
        np.column_stack(list(values.values())),
        metric,
        index if label is None else list(map(str, column(label))),
        None if demand is None else real_array(column(demand), "demands"),
        index,
    )


def graph_costs(graph: Any, weight: str, missing: str | None) -> np.ndarray:
    """NaN where there is no edge. An edge that runs one way serves both."""
    if graph.is_multigraph():
        raise InputError("a multigraph is ambiguous: keep one edge for each pair of nodes")
    nodes = list(graph)
    position = {node: i for i, node in enumerate(nodes)}
    costs = np.full((len(nodes), len(nodes)), np.nan)
    for a, b, cost in graph.edges(data=weight):
        try:
            costs[position[a], position[b]] = float(cost)
        except (TypeError, ValueError):
            raise InputError(f"the edge from {a!r} to {b!r} has no number as its {weight!r}") from None
    np.fill_diagonal(costs, 0)
    costs = np.where(np.isnan(costs), costs.T, costs)
    if not missing and np.isnan(costs).any():
        a, b = (nodes[i] for i in np.argwhere(np.isnan(costs))[0])
        raise InputError(f"the graph has no edge from {a!r} to {b!r}. {MISSING_HINT} (the keyword `missing`)")
    return costs


def graph_demands(graph: Any, attribute: str, name: str) -> list[Any] | None:
    demands = [value for _, value in graph.nodes(data=attribute)]
    if any(value is not None for value in demands):
        return demands
    others = sorted({str(key) for _, facts in graph.nodes(data=True) for key in facts})
    if attribute != "demand" or any("demand" in key.casefold() for key in others):
        has = f" The nodes have: {listing(others)}" * bool(others)
        notes.warning(f"{name}: no node has the attribute {attribute!r}, so every demand is 1.{has}")
    return None
