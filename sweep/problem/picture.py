"""A picture of a tree, coloured by main subtree."""

import io
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from matplotlib import colormaps
from matplotlib.collections import LineCollection

from sweep.problem.instance import Instance
from sweep.problem.links import routed_costs
from sweep.problem.metrics import longitudes_latitudes
from sweep.showing.figures import figure
from sweep.showing.tables import printable

_LANDMARKS = 500
_MOST_LABELS = 120
_PALETTE = np.array([colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2)) if i not in (14, 15)])


class Drawable(Protocol):
    """What a picture needs of a `Tree`."""

    @property
    def instance(self) -> Instance: ...

    def edges(self) -> pa.Table: ...


def scaled_positions(costs: np.ndarray) -> np.ndarray:
    """Classical multidimensional scaling on up to `_LANDMARKS` vertices, with the rest placed against those."""
    landmarks = np.unique(np.linspace(0, len(costs) - 1, _LANDMARKS).astype(int))
    squares = (costs[landmarks] / (costs.max() or 1)) ** 2
    among = squares[:, landmarks]
    means = among.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(-0.5 * (among - means - means.T + among.mean()))
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    scales = np.where(values > 1e-9, np.maximum(values, 1e-9) ** -0.5, 0)
    return -0.5 * (squares - means).T @ (vectors * scales)


def _positions(instance: Instance) -> tuple[np.ndarray, tuple[str, str] | None, float]:
    """Where to draw the vertices, what the axes mean, and the aspect ratio."""
    if (places := longitudes_latitudes(instance.coordinates, instance.metric)) is not None:
        if np.ptp(places[:, 0] % 360) < np.ptp(places[:, 0]) - 1e-9:
            places[:, 0] %= 360
        return places, ("longitude", "latitude"), 1 / max(0.1, np.cos(np.radians(places[:, 1].mean())))
    if instance.coordinates is not None:
        return instance.coordinates[:, :2], ("x", "y"), 1
    costs = instance.costs
    if instance.missing:
        costs = routed_costs(costs)
        costs[costs == np.inf] = 2 * costs.max(where=costs < np.inf, initial=0)
    return scaled_positions(costs), None, 1


def _colours(places: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Give each subtree the colour whose nearest use is farthest away."""
    distinct, subtree = np.unique(gates, return_inverse=True)
    centres = np.column_stack([np.bincount(subtree, axis) / np.bincount(subtree) for axis in places.T])
    colours = np.zeros(len(distinct), int)
    for i, centre in enumerate(centres):
        nearest = np.full(len(_PALETTE), np.inf)
        np.minimum.at(nearest, colours[:i], np.hypot(*(centres[:i] - centre).T))
        colours[i] = nearest.argmax()
    return _PALETTE[colours[subtree]]


def draw_tree(axes: Any, tree: Drawable, labelled: bool = True) -> None:
    instance, edges = tree.instance, tree.edges()
    vertex, parent, gate = (np.array(edges[name].to_pylist()) for name in ("vertex", "parent", "gate"))
    places, axis_names, aspect = _positions(instance)
    colours, at_root = _colours(places[vertex], gate), np.isin(parent, instance.roots)
    scale, segments = min(1.0, (100 / len(instance)) ** 0.35), np.stack([places[vertex], places[parent]], axis=1)
    for some, width, alpha in (at_root, 1.0, 0.6 * scale), (~at_root, 2.0, 1.0):
        axes.add_collection(
            LineCollection(list(segments[some]), colors=colours[some], linewidths=width * scale, alpha=alpha)
        )
    axes.scatter(*places[vertex].T, c=colours, s=30 * scale**2, linewidths=0, zorder=3)
    axes.scatter(*places[list(instance.roots)].T, c="black", marker="s", s=60, zorder=4)
    for v in range(len(instance)) if labelled and len(instance) <= _MOST_LABELS else instance.roots:
        label = printable(instance.ids[v])
        axes.annotate(label, places[v], xytext=(4, 4), textcoords="offset points", fontsize=7, zorder=5)
    axes.set_aspect(aspect, adjustable="datalim")
    if axis_names:
        axes.set(xlabel=axis_names[0], ylabel=axis_names[1])
    else:
        axes.set(xticks=[], yticks=[], xlabel="positions by multidimensional scaling")
        axes.spines[:].set_visible(False)


def tree_png(tree: Drawable, title: str) -> bytes:
    content = io.BytesIO()
    with figure((5.5, 5.5)) as drawn:
        draw_tree(drawn.add_subplot(title=printable(title)), tree)
        drawn.savefig(content, format="png", dpi=90)
    return content.getvalue()
