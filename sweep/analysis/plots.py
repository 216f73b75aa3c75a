"""A picture of one case's sweep, as a file."""

import os

from sweep.analysis import overview, sweep_plots
from sweep.analysis.canvas import canvas
from sweep.analysis.report import CaseReport
from sweep.analysis.summaries import MOST_CELLS
from sweep.analysis.swept import Swept, pair_of, singles, weight_pairs
from sweep.errors import InputError, listing
from sweep.problem.case import Case
from sweep.store.folder import Folder
from sweep.store.statistics import Pair


def _heatmap_axes(folder: Folder, x: str | None, y: str | None) -> tuple[str, str]:
    """Unless named, the paper's two strongest weights, or another rule's first two parameters that vary."""
    rule, values = folder.rule, folder.grid.values if folder.grid else {}
    if rule.is_pew:
        return x or "b4", y or "b6"
    ranked = sorted(rule.columns, key=lambda name: len(values.get(name, ())) < 2)
    spare = (name for name in ranked if name not in (x, y))
    return x or next(spare, ""), y or next(spare, "")


def _heatmap_pair(report: CaseReport, x: str, y: str, statistic: str) -> Pair:
    names = report.rule.columns
    if x == y or not {x, y} <= set(names):
        raise InputError(f"a heat map takes two different parameters, and this rule has {listing(names) or 'none'}")
    if statistic not in ("best", "mean"):
        raise InputError(f"the statistic is best or mean, not {statistic!r}")
    a, b = pair_of(report.rule, x, y)
    extents = [each.stage.extents for each in report.progress.stages.values()]
    if any(b < len(sizes) and sizes[a] * sizes[b] > MOST_CELLS for sizes in extents):
        raise InputError(f"{x} and {y} have more than {MOST_CELLS:,} pairs of values, too many for a heat map")
    return a, b


def plot_sweep(
    folder: Folder,
    case: Case,
    path: str | os.PathLike[str],
    kind: str,
    criterion: str | None,
    x: str | None,
    y: str | None,
    statistic: str,
) -> None:
    report, title = CaseReport(folder, case.key, {}, pairs=True), f"{case}, {criterion}" if criterion else str(case)
    report.progress.warn_of_damage()
    x, y = _heatmap_axes(folder, x, y)
    pairs = [_heatmap_pair(report, x, y, statistic)] if kind == "heatmap" else []
    pairs += singles(report.rule) + weight_pairs(report.progress) if kind == "importance" else []
    report.swept = swept = Swept(report.progress, pairs, criterion)
    if not swept.of(None):
        raise InputError(f"{folder.path} has no swept rows of {title}")
    what = {"costs": "costs of all rows", "heatmap": f"{statistic} cost", "convergence": "best cost so far"}.get(kind)
    what = what or "what matters" + " (estimates)" * (not all(map(swept.is_exact, swept.criteria)))
    with canvas(path, f"{title}: {what}") as axes:
        if kind == "costs":
            sweep_plots.draw_costs(axes, swept, report.marks)
            axes.figure.legend(loc="outside lower center", ncols=2, fontsize=9)
        elif kind == "heatmap":
            sweep_plots.draw_heatmap(axes, swept, criterion, x, y, statistic)
        elif kind == "convergence":
            sweep_plots.draw_convergence(axes, swept, report.marks)
        else:
            sweep_plots.draw_importance(axes, overview.ranking(report))
