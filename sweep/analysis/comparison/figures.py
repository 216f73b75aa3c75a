"""A comparison's figures. Each function draws on given axes, with the same look for a method throughout."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sweep.analysis.comparison.costs import costs_by_budget
from sweep.analysis.comparison.methods import BASELINE
from sweep.analysis.comparison.tables import Comparison, percent_above
from sweep.showing.tables import printable

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d")
"""They stay apart for readers who confuse red and green."""
_DASHES, _MARKERS = ("-", "-.", (0, (4, 1.5))), "os^Dv"
_FINEST_GAP = 0.1
"""In percent. Below this, a logarithmic axis of gaps is linear, so that it can show 0."""
_LEGEND_ROWS, _LONGEST_LABEL = 22, 40


def _style(comparison: Comparison, place: int) -> dict[str, Any]:
    if comparison.names[place] == BASELINE:
        return {"color": "0.35", "linestyle": ":", "marker": "x", "markersize": 4}
    turn, colour = divmod(place, len(_COLOURS))
    marker = _MARKERS[place % len(_MARKERS)]
    return {"color": _COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)], "marker": marker, "markersize": 4}


def _label(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_LABEL else f"…{name[-_LONGEST_LABEL:]}"


def add_legend(axes: Any, comparison: Comparison) -> None:
    handles = [Line2D([], [], **_style(comparison, place)) for place in range(len(comparison.names))]
    columns = math.ceil(len(handles) / _LEGEND_ROWS)
    legend = axes.figure.legend(handles, ["?"] * len(handles), loc="outside right upper", ncols=columns, fontsize=9)
    # Set afterwards, since a legend drops labels that begin with an underscore.
    for text, name in zip(legend.get_texts(), comparison.names, strict=True):
        text.set_text(_label(name))


def _plain_ticks(axis: Any) -> None:
    """For a logarithmic axis, whose usual labels are mathematics."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1000 else f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _logarithmic(axes: Any, name: str, values: np.ndarray) -> None:
    """Make the axis "x" or "y" logarithmic, for these positive values."""
    least, most = (values.min(), values.max()) if len(values) else (1, 10)
    axes.set(**{f"{name}scale": "log", f"{name}lim": (least / 1.25, most * 1.25)})
    axis = getattr(axes, f"{name}axis")
    decades = math.log10(most / least)
    axis.set_major_locator(LogLocator(subs=(1,) if decades > 3 else (1, 2, 5) if decades > 0.7 else range(1, 10)))
    _plain_ticks(axis)


def _gap_axis(axes: Any, name: str, gaps: np.ndarray) -> None:
    """Make the axis "x" or "y" logarithmic for these gaps. It is linear near 0, if any gap lies there."""
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) and gaps.min() >= _FINEST_GAP:
        return _logarithmic(axes, name, gaps)
    getattr(axes, f"set_{name}scale")("symlog", linthresh=_FINEST_GAP, linscale=0.5)
    least, most = gaps.min(initial=0), gaps.max(initial=_FINEST_GAP)
    axes.set(**{f"{name}lim": (1.25 * least - _FINEST_GAP / 10, 1.25 * most)})
    return _plain_ticks(getattr(axes, f"{name}axis"))


def draw_profile(axes: Any, comparison: Comparison) -> None:
    excess = np.sort(percent_above(comparison.tied_costs, comparison.tied_costs.min(axis=0)), axis=1)
    _gap_axis(axes, "x", np.append(excess, 0))
    for place, own in enumerate(excess):
        steps = np.unique([0, *own[np.isfinite(own)], axes.get_xlim()[1]])
        shares = 100 * own.searchsorted(steps, "right") / len(own)
        axes.step(steps, shares, where="post", **_style(comparison, place), markevery=[0])
    axes.set(xlabel="cost above the best method's on the case (%)", ylabel="cases within that (%)", ylim=(-2, 102))


def _budgets_up_to(most: int) -> list[int]:
    """1, 3, 10, 30 and so on, and last the most."""
    round_ones = (digit * 10**power for power in itertools.count() for digit in (1, 3))
    return [*itertools.takewhile(lambda budget: budget < most, round_ones), most]


def draw_budgets(axes: Any, comparison: Comparison) -> None:
    drawn_gaps, most = [comparison.gaps[-1].mean()], 1
    for place, method in enumerate(comparison.field.methods):
        if rows := min(method.unmoved(key).rows for key in comparison.keys):
            budgets = _budgets_up_to(rows)
            costs = costs_by_budget(method, comparison.keys, budgets)
            gaps = percent_above(costs, comparison.references).mean(axis=1)
            axes.plot(budgets, gaps, **_style(comparison, place))
            drawn_gaps += gaps.tolist()
            most = max(most, rows)
    axes.plot([1, most], [drawn_gaps[0]] * 2, **_style(comparison, len(comparison.names) - 1))
    if comparison.measure.budget:
        axes.axvline(comparison.measure.budget, color="0.8", linewidth=1, zorder=0)
    _logarithmic(axes, "x", np.array([1, most]))
    _gap_axis(axes, "y", np.array(drawn_gaps))
    axes.set(xlabel="rows drawn at random", ylabel="mean gap of their best (%)")


def _draw_by_size(axes: Any, comparison: Comparison, values: np.ndarray) -> np.ndarray:
    """Draw each method's mean over the cases of each size, and return those means."""
    sizes = np.unique(comparison.terminals)
    means = np.column_stack([values[:, comparison.terminals == size].mean(axis=1) for size in sizes])
    for place, own in enumerate(means):
        axes.plot(sizes, own, **_style(comparison, place))
    _logarithmic(axes, "x", sizes)
    axes.set_xlabel("terminals")
    return means


def draw_gaps_by_size(axes: Any, comparison: Comparison) -> None:
    _gap_axis(axes, "y", _draw_by_size(axes, comparison, comparison.gaps))
    axes.set_ylabel("mean gap (%)")


def draw_times_by_size(axes: Any, comparison: Comparison) -> None:
    records = comparison.records("gaps")
    each = [1e6 * (record["build_seconds"] or math.nan) / record["constructions"] for record in records]
    means = _draw_by_size(axes, comparison, np.reshape(each, comparison.gaps.shape))
    _logarithmic(axes, "y", means[means > 0])
    axes.set_ylabel("time for a construction (µs)")
    if not (means > 0).any():
        axes.text(0.5, 0.5, "These stores record no times.", transform=axes.transAxes, ha="center")


class Figure(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[[Any, Comparison], None]


FIGURES = (
    Figure(
        "profile",
        "Performance profile",
        "The share of cases on which a method is within so many percent of the best one. Higher is better.",
        draw_profile,
    ),
    Figure(
        "budget",
        "Mean gap against budget",
        "The exact expected gap of the cheapest of so many unmoved rows. Lower is better.",
        draw_budgets,
    ),
    Figure("gap-by-size", "Gap against size", "The mean over the cases of each size.", draw_gaps_by_size),
    Figure(
        "time-by-size",
        "Time against size",
        "As each store recorded it, on the machine that built it. That of Esau-Williams is not recorded.",
        draw_times_by_size,
    ),
)
