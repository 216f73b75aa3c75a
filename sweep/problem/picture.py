"""Pictures of a network: a tree coloured by main subtree, and links shaded by how many trees use them."""

import io
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from scipy.spatial import KDTree

from sweep.problem.instance import Instance
from sweep.problem.links import routed_costs
from sweep.problem.metrics import longitudes_latitudes
from sweep.showing.figures import figure
from sweep.showing.tables import printable

_LANDMARKS = 500
_MOST_LABELS, _MOST_ROOT_LABELS = 120, 40
_NEIGHBOURS, _LINKS_A_PATH = 32, 200
_MOST_AS_VECTORS = 30_000
"""With more vertices, a dot for each would not show, and an SVG or PDF file gets the links as pixels."""
_PALETTE = np.array([colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2)) if i not in (14, 15)])
_SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 64)))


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


class _Layout(NamedTuple):
    places: np.ndarray
    axis_names: tuple[str, str] | None
    aspect: float


def _positions(instance: Instance) -> _Layout:
    if (places := longitudes_latitudes(instance.coordinates, instance.metric)) is not None:
        if np.ptp(places[:, 0] % 360) < np.ptp(places[:, 0]) - 1e-9:
            places[:, 0] %= 360
        return _Layout(places, ("longitude", "latitude"), 1 / max(0.1, np.cos(np.radians(places[:, 1].mean()))))
    if instance.coordinates is not None:
        return _Layout(instance.coordinates[:, :2], ("x", "y"), 1)
    costs = instance.costs
    if instance.missing:
        costs = routed_costs(costs)
        costs[costs == np.inf] = 2 * costs.max(where=costs < np.inf, initial=0)
    return _Layout(scaled_positions(costs), None, 1)


def _colours(places: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Each terminal's place in the palette. A subtree gets the colour whose nearest use is farthest away."""
    _, subtree = np.unique(gates, return_inverse=True)
    centres = np.column_stack([np.bincount(subtree, axis) / np.bincount(subtree) for axis in places.T])
    ranks = list(range(1, min(len(centres), _NEIGHBOURS) + 1))
    colours: list[int] = []
    for own, neighbours in enumerate(KDTree(centres).query(centres, ranks)[1]):
        used = dict.fromkeys(colours[other] for other in neighbours.tolist() if other < own)
        unused = (colour % len(_PALETTE) for colour in range(own, own + len(_PALETTE)))
        colours.append(next((colour for colour in unused if colour not in used), next(reversed(used), 0)))
    return np.array(colours)[subtree]


def _draw_links(axes: Any, ends: np.ndarray, colours: np.ndarray, **style: Any) -> None:
    """Many links of one colour make one path, with a gap after each."""
    gapped = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1)
    paths, shades = [], []
    for colour, shade in enumerate(_PALETTE):
        own = gapped[colours == colour]
        for start in range(0, len(own), _LINKS_A_PATH):
            paths.append(own[start : start + _LINKS_A_PATH].reshape(-1, 2))
            shades.append(shade)
    axes.add_collection(LineCollection(paths, colors=shades, **style))


def _scale_of(instance: Instance) -> float:
    return min(1.0, (100 / len(instance)) ** 0.35)


def _draw_frame(axes: Any, instance: Instance, layout: _Layout, labelled: bool) -> None:
    """The roots, the labels and the axes."""
    places, axis_names, aspect = layout
    root_size = max(2.0, 60 * min(1.0, (10 / len(instance.roots)) ** 0.7))
    axes.scatter(*places[list(instance.roots)].T, c="black", marker="s", s=root_size, linewidths=0, zorder=4)
    roots_named = instance.roots if len(instance.roots) <= _MOST_ROOT_LABELS else ()
    for v in range(len(instance)) if labelled and len(instance) <= _MOST_LABELS else roots_named:
        label = printable(instance.ids[v])
        axes.annotate(label, places[v], xytext=(4, 4), textcoords="offset points", fontsize=7, zorder=5)
    axes.update_datalim(places)
    axes.autoscale_view()
    axes.set_aspect(aspect, adjustable="datalim")
    if axis_names:
        axes.set(xlabel=axis_names[0], ylabel=axis_names[1])
    else:
        axes.set(xticks=[], yticks=[], xlabel="positions by multidimensional scaling")
        axes.spines[:].set_visible(False)


def draw_tree(axes: Any, tree: Drawable, labelled: bool = True) -> None:
    instance, edges = tree.instance, tree.edges()
    vertex, parent, gate = (np.array(edges[name].to_pylist()) for name in ("vertex", "parent", "gate"))
    layout = _positions(instance)
    places = layout.places
    colours, at_root = _colours(places[vertex], gate), np.isin(parent, instance.roots)
    scale, ends = _scale_of(instance), np.stack([places[vertex], places[parent]], axis=1)
    is_raster = len(instance) > _MOST_AS_VECTORS
    # Links to the roots thin out with their own number, and stay wide and dark enough to be seen.
    root_scale = min(1.0, (100 / at_root.sum()) ** 0.25)
    to_roots = {"linewidths": max(0.25, root_scale * scale**0.3), "alpha": max(0.35, 0.7 * root_scale)}
    _draw_links(axes, ends[at_root], colours[at_root], rasterized=is_raster, **to_roots)
    _draw_links(axes, ends[~at_root], colours[~at_root], rasterized=is_raster, linewidths=max(0.3, 2 * scale))
    if not is_raster:
        axes.scatter(*places[vertex].T, c=_PALETTE[colours], s=30 * scale**2, linewidths=0, zorder=3)
    _draw_frame(axes, instance, layout, labelled)


def draw_shares(axes: Any, instance: Instance, vertices: np.ndarray, others: np.ndarray, shares: np.ndarray) -> None:
    """The shares are in percent, and descend."""
    layout, scale = _positions(instance), _scale_of(instance)
    places, is_raster = layout.places, len(instance) > _MOST_AS_VECTORS
    ends, shares = np.stack([places[vertices], places[others]], axis=1)[::-1], shares[::-1]  # The most used go on top.
    widths = np.maximum(0.2, scale * (0.4 + 2.2 * shares / 100))
    lines = LineCollection(
        list(ends), array=shares, cmap=_SHADES, clim=(0, 100), linewidths=widths, rasterized=is_raster
    )
    axes.figure.colorbar(axes.add_collection(lines), label="share of the trees (%)", shrink=0.7)
    if not is_raster:
        axes.scatter(*places.T, c="0.2", s=12 * scale**2, linewidths=0, zorder=3)
    _draw_frame(axes, instance, layout, labelled=True)


def tree_png(tree: Drawable, title: str) -> bytes:
    content = io.BytesIO()
    with figure((5.5, 5.5)) as drawn:
        draw_tree(drawn.add_subplot(title=printable(title)), tree)
        drawn.savefig(content, format="png", dpi=90)
    return content.getvalue()
