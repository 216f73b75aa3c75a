"""Drawing one case's rows on given axes."""

import functools
import math
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from sweep.analysis.tables.by_parameter import Swept, pair_of
from sweep.errors import InputError
from sweep.showing.tables import number_text, printable
from sweep.store.statistics import Histogram

_BINS = 100
_MOST_TICKS = 16
_MOST_ANNOTATED_CELLS = 150

Marks = dict[str, float | None]
"""Costs to mark with a line, by name."""


def _mark(line: Any, marks: Marks) -> None:
    for (name, cost), style in zip(marks.items(), ("--", ":", "-."), strict=False):
        if cost is not None:
            line(cost, color="0.25", linestyle=style, linewidth=1, label=f"{name}: {number_text(cost)}")


def draw_costs(axes: Any, swept: Swept, marks: Marks) -> None:
    stages = swept.of(None)
    whole, overall = (
        all(each.whole for each in stages),
        functools.reduce(Histogram.merged, (each.histogram for each in stages)),
    )
    exponent = overall.exponent + max(0, math.ceil(math.log2(len(overall.counts) / _BINS)))
    if len(overall.counts) == 1:
        exponent = max(exponent, math.frexp(stages[0].least / 200)[1])
    # Bins that hold equally many whole numbers, or the picture turns into a comb.
    exponent = max(exponent, 0) if whole else exponent
    for each in stages:
        bins = each.histogram.coarsened(exponent)
        edges = np.ldexp(bins.first + np.arange(len(bins.counts) + 1.0), exponent) - 0.5 * whole
        label = f"{each.stage.criterion}, {'moved by PLC' if each.stage.moved else 'unmoved'}"
        axes.stairs(100 * bins.counts / each.rows, edges, linewidth=1.5, label=f"{label} ({each.rows:,} rows)")
    _mark(axes.axvline, marks)
    axes.set(xlabel="cost", ylabel="share of rows (%)", ylim=(0, 1.35 * axes.get_ylim()[1]))


def draw_heatmap(
    axes: Any, swept: Swept, criterion: str | None, x: str, y: str, statistic: str, always_bar: bool = True
) -> None:
    if (found := swept.cells(criterion, pair_of(swept.rule, x, y))) is None:
        raise InputError("there are no rows that PLC moved, and so no angles or radii to plot")
    costs = np.where(
        found.rows > 0, found.least if statistic == "best" else found.sums / np.maximum(1, found.rows), np.nan
    )
    in_order = swept.rule.columns.index(x) < swept.rule.columns.index(y)
    cells, (xs, ys) = costs.T if in_order else costs, found.values if in_order else found.values[::-1]
    image = axes.imshow(cells, origin="lower", aspect="auto", cmap="viridis_r", interpolation="nearest")
    ids = swept.progress.folder.instance(swept.progress.key[0]).ids
    for axis, name, values in (axes.xaxis, x, xs), (axes.yaxis, y, ys):
        ticks = range(0, len(values), -(-len(values) // (_MOST_TICKS if always_bar else _MOST_TICKS // 2)))
        labels = [printable(ids[values[i]]) if name == "moving_vertex" else f"{values[i]:g}" for i in ticks]
        axis.set_ticks(ticks, labels, rotation=45 * (axis is axes.xaxis and max(map(len, labels)) > 5))
        axis.set_label_text(name)
    annotated = cells.size <= _MOST_ANNOTATED_CELLS and len(xs) <= (12 if always_bar else 5)
    if always_bar or not annotated:
        axes.figure.colorbar(image, label=f"{statistic} cost" * always_bar)
    for j, i in np.argwhere(np.isfinite(cells)) if annotated else ():
        text = f"{cells[j, i]:.0f}" if 1e3 <= cells[j, i] < 1e8 else f"{cells[j, i]:.4g}"
        axes.text(
            i,
            j,
            text,
            ha="center",
            va="center",
            color="white" if image.norm(cells[j, i]) > 0.45 else "black",
            fontsize=8,
        )


def draw_importance(axes: Any, ranking: list[dict[str, Any]]) -> None:
    columns = [name for name in ranking[0] if name != "parameter"] if ranking else []
    for i, column in enumerate(columns):
        places = np.arange(len(ranking)) + 0.8 * (i + 0.5) / len(columns) - 0.4
        colour = "C0" if column.startswith("reciprocal") else "C1"
        axes.barh(
            places, [line[column] or 0 for line in ranking], 0.8 / len(columns), color=colour, label=column.split()[0]
        )
    axes.set_yticks(range(len(ranking)), [line["parameter"] for line in ranking])
    axes.set(xlabel="share of variance (%)", ylim=(max(1, len(ranking)) - 0.5, -0.5))
    if columns:
        axes.legend(loc="lower right", fontsize=8)


def record_lows(swept: Swept, criterion: str) -> tuple[list[int], list[float], int]:
    """After how many points each new least cost came, those costs, and the points in all.

    Chunks count in the order of the sweep. A chunk is built all at once and stored sorted, so its constructions count
    in a scattered order, which is what a shorter sweep would have met.
    """
    tried: list[int] = []
    lows, total = [math.inf], 0
    for each in swept.stages:
        if each.stage.criterion == criterion:
            new = each.lows < lows[-1]
            tried, lows, total = (
                tried + (total + each.tried[new]).tolist(),
                lows + each.lows[new].tolist(),
                total + each.points,
            )
    return tried, lows[1:], total


def draw_convergence(axes: Any, swept: Swept, marks: Marks) -> None:
    shown = [cost for cost in marks.values() if cost is not None]
    for criterion in filter(swept.of, swept.criteria):
        tried, lows, total = record_lows(swept, criterion)
        axes.step([*tried, total], [*lows, lows[-1]], where="post", label=f"{criterion}: {number_text(lows[-1])}")
        shown += lows[np.searchsorted(tried, min(10, max(1, total // 100)), side="right") - 1 :]
    _mark(axes.axhline, marks)
    if margin := 0.15 * np.ptp(shown):  # The first few points are far off, and would flatten the rest.
        axes.set_ylim(min(shown) - margin / 3, max(shown) + margin)
    axes.set(xscale="log", xlabel="points tried", ylabel="cost")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend(loc="upper right")
