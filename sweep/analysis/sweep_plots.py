"""Pictures of one case's rows."""

import os
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from sweep.analysis.canvas import canvas
from sweep.analysis.formatting import number_text, printable
from sweep.analysis.rows import open_rows
from sweep.errors import InputError, listing
from sweep.plan.grid import PARAMETERS
from sweep.store import columns
from sweep.store.parts import Part

_BINS = 80
_MOST_TICKS = 16
_MOST_ANNOTATED_CELLS = 150

Path = str | os.PathLike[str]
Marks = dict[str, float | None]
"""Costs to mark with a line, by name."""


def _series(parts: list[Part]) -> dict[str, list[str]]:
    files: dict[str, list[str]] = {}
    for part in parts:
        label = f"{part.stage.criterion}, {'moved by PLC' if part.stage.moved else 'unmoved'}"
        files.setdefault(label, []).append(str(part.path("runs")))
    return files


def _mark(line: Any, marks: Marks) -> None:
    for (name, cost), style in zip(marks.items(), ("--", ":", "-."), strict=False):
        if cost is not None:
            line(cost, color="0.25", linestyle=style, linewidth=1, label=f"{name}: {number_text(cost)}")


def plot_costs(path: Path, title: str, parts: list[Part], marks: Marks) -> None:
    series = _series(parts)
    with open_rows() as rows, canvas(path, f"{title}: costs of all rows") as axes:
        everything = [file for files in series.values() for file in files]
        low, high, whole = rows.query(
            "SELECT min(cost), max(cost), bool_and(cost = floor(cost)) FROM runs", everything
        ).fetchone()
        width = (high - low) / _BINS or abs(low) / 100 or 1.0
        if whole:  # Bins that hold equally many whole numbers, or the picture turns into a comb.
            low, width = low - 0.5, float(np.ceil(width))
        edges = low + width * np.arange(int((high - low) / width) + 2)
        for label, files in series.items():
            sql = "SELECT floor((cost - $low) / $width)::BIGINT AS bin, count(*) AS n FROM runs GROUP BY bin"
            found = rows.query(sql, files, low=low, width=width).fetchnumpy()
            counts = np.bincount(found["bin"], found["n"], len(edges) - 1)
            axes.stairs(100 * counts / counts.sum(), edges, linewidth=1.5, label=f"{label} ({counts.sum():,.0f} rows)")
        _mark(axes.axvline, marks)
        axes.set(xlabel="cost", ylabel="share of rows (%)")
        axes.figure.legend(loc="outside lower center", ncols=2, fontsize=9)


def plot_heatmap(
    path: Path, title: str, parts: list[Part], x: str, y: str, statistic: str, ids: tuple[str, ...]
) -> None:
    if x == y or not {x, y} <= set(PARAMETERS):
        raise InputError(f"a heat map takes two different parameters out of {listing(PARAMETERS)}")
    if statistic not in ("best", "mean"):
        raise InputError(f"the statistic is best or mean, not {statistic!r}")
    value = "min(cost)" if statistic == "best" else "avg(cost)"
    sql = f"SELECT {x} AS x, {y} AS y, {value} AS cost FROM runs WHERE {x} IS NOT NULL AND {y} IS NOT NULL GROUP BY ALL"
    with open_rows() as rows:
        found = rows.query(sql, [str(part.path("runs")) for part in parts]).fetchnumpy()
    if not len(found["cost"]):
        raise InputError(f"{title} has no rows that PLC moved, so it has no angles or radii to plot")
    (xs, across), (ys, up) = (np.unique(found[name], return_inverse=True) for name in "xy")
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[up, across] = found["cost"]
    with canvas(path, f"{title}: {statistic} cost") as axes:
        image = axes.imshow(cells, origin="lower", aspect="auto", cmap="viridis_r", interpolation="nearest")
        axes.figure.colorbar(image, label=f"{statistic} cost")
        for axis, name, values in (axes.xaxis, x, xs), (axes.yaxis, y, ys):
            ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
            labels = [printable(ids[values[i]]) if name == "moving_vertex" else f"{values[i]:g}" for i in ticks]
            axis.set_ticks(ticks, labels, rotation=45 * (axis is axes.xaxis and max(map(len, labels)) > 5))
            axis.set_label_text(name)
        if cells.size <= _MOST_ANNOTATED_CELLS and len(xs) <= 12:
            for i, j, cost in zip(across, up, found["cost"], strict=True):
                colour = "white" if image.norm(cost) > 0.45 else "black"
                axes.text(
                    i,
                    j,
                    f"{cost:.0f}" if 1e3 <= cost < 1e8 else f"{cost:.4g}",
                    ha="center",
                    va="center",
                    color=colour,
                    fontsize=8,
                )


def record_lows(parts: list[Part]) -> tuple[list[int], list[float], int]:
    """After how many points each new least cost came, those costs, and the points in all.

    Parts count in the order of the sweep. A part is built all at once and stored sorted, so its rows count in a
    seeded random order, which is what a shorter sweep would have met.
    """
    tried, lows, total = [], [np.inf], 0
    for part in parts:
        summary = part.summary(check_seal=False)
        if summary.cost < lows[-1]:
            costs = np.concatenate([columns.numbers(batch[0]) for batch in part.row_batches(["cost"])])
            running = np.minimum.accumulate(np.r_[lows[-1], np.random.default_rng(0).permutation(costs)])
            steps = np.flatnonzero(running[1:] < running[:-1]) + 1
            tried += (total + steps).tolist()
            lows += running[steps].tolist()
        total += summary.rows
    return tried, lows[1:], total


def plot_convergence(path: Path, title: str, parts: list[Part], marks: Marks) -> None:
    with canvas(path, f"{title}: best cost so far") as axes:
        shown = [cost for cost in marks.values() if cost is not None]
        for criterion in dict.fromkeys(part.stage.criterion for part in parts):
            tried, lows, total = record_lows([part for part in parts if part.stage.criterion == criterion])
            axes.step([*tried, total], [*lows, lows[-1]], where="post", label=f"{criterion}: {number_text(lows[-1])}")
            shown += lows[np.searchsorted(tried, min(10, max(1, total // 100)), side="right") - 1 :]
        _mark(axes.axhline, marks)
        if margin := 0.15 * np.ptp(shown):  # The first few points are far off, and would flatten the rest.
            axes.set_ylim(min(shown) - margin / 3, max(shown) + margin)
        axes.set(xscale="log", xlabel="points tried", ylabel="cost")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.legend(loc="upper right")
