"""Each kind of picture, as a file."""

import os
import statistics

import pyarrow as pa

from sweep.analysis.plots import drawing
from sweep.analysis.plots.canvas import canvas
from sweep.analysis.report import terminal
from sweep.analysis.tables.by_parameter import Swept, pair_of
from sweep.analysis.tables.links import link_shares
from sweep.analysis.tables.records import CaseReport, Report, averaged
from sweep.analysis.tables.totals import MOST_CELLS
from sweep.errors import InputError, listing
from sweep.plan.shards import Key
from sweep.problem import checks
from sweep.problem.case import Case
from sweep.problem.picture import draw_shares, draw_tree
from sweep.problem.tree import Tree, title_of
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.statistics import Pair


def plot_tree(tree: Tree, path: str | os.PathLike[str]) -> None:
    with canvas(path, title_of(tree), (7.5, 7.5)) as axes:
        draw_tree(axes, tree)


def plot_links(folder: Folder, case: Case, path: str | os.PathLike[str], top: int) -> None:
    progress = CaseProgress(folder, case.key, check_seals=False)
    progress.warn_of_damage()
    found = link_shares(progress, checks.whole_number(top, "the number of trees"))
    if not found.trees:
        raise InputError(f"{folder.path} has no feasible swept tree of {case}")
    trees = "the cheapest tree" if found.trees == 1 else f"the {found.trees:,} cheapest trees"
    with canvas(path, f"{case}: the links of {trees}", (8.5, 7.5)) as axes:
        draw_shares(axes, case.instance, found.vertices, found.others, found.shares)


def _heatmap_axes(folder: Folder, x: str | None, y: str | None) -> tuple[str, str]:
    """Unless named, the paper's two strongest weights, or another rule's first two parameters that vary."""
    rule, values = folder.manifest.rule, folder.manifest.grid.values if folder.manifest.grid else {}
    if usual := rule.family.usual_heatmap:
        return x or usual[0], y or usual[1]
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
    extents = [each.stage.extents for each in report.progress.wholes.values()]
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
    report, title = CaseReport(folder, case.key, {}, pairs=False), f"{case}, {criterion}" if criterion else str(case)
    report.progress.warn_of_damage()
    x, y = _heatmap_axes(folder, x, y)
    pairs = [_heatmap_pair(report, x, y, statistic)] if kind == "heatmap" else []
    swept = Swept(report.progress, pairs, criterion)
    if not swept.of(None):
        raise InputError(f"{folder.path} has no swept rows of {title}")
    what = {"costs": "costs of all rows", "heatmap": f"{statistic} cost", "convergence": "best cost so far"}[kind]
    with canvas(path, f"{title}: {what}") as axes:
        if kind == "costs":
            drawing.draw_costs(axes, swept, report.marks)
            axes.figure.legend(loc="outside lower center", ncols=2, fontsize=9)
        elif kind == "heatmap":
            drawing.draw_heatmap(axes, swept, criterion, x, y, statistic)
        else:
            drawing.draw_convergence(axes, swept, report.marks)


def plot_importance(folder: Folder, keys: list[Key], path: str | os.PathLike[str], criterion: str | None) -> None:
    """Of several cases, each share is the mean."""
    cases = [case for case in Report(folder, keys, None).cases if case.swept.of(criterion)]
    named = [case.progress.key for case in cases] or keys
    title = f"{named[0][0]}, capacity {named[0][1]}" if len(named) == 1 else f"{len(named):,} cases"
    title += f", {criterion}" if criterion else ""
    if not cases:
        raise InputError(f"{folder.path} has no swept rows of {title}")
    shares = [record for case in cases for record in case.importance if criterion in (None, record["criterion"])]
    means = averaged(shares, ("criterion", "parameter", "other"), ["share"])
    winner = statistics.mode(case.winner["criterion"] if case.winner else None for case in cases)
    is_exact = all(case.swept.is_exact(each.stage.criterion) for case in cases for each in case.swept.of(criterion))
    what = "what matters" + " on average" * (len(cases) > 1) + " (estimates)" * (not is_exact)
    with canvas(path, f"{title}: {what}") as axes:
        drawing.draw_importance(axes, terminal.ranked_shares(means, winner))


def plot_tuning(table: pa.Table, path: str | os.PathLike[str]) -> None:
    with canvas(path, "Excess over each case's cheapest unmoved row") as axes:
        for name, label in ("mean_excess", "on the store's cases"), ("held_out_excess", "on instances left out"):
            if not table[name].null_count:
                axes.plot(range(1, len(table) + 1), table[name].to_pylist(), "o-", markersize=4, label=label)
        axes.set(xlabel="settings", ylabel="mean excess (%)", ylim=(0, None))
        axes.locator_params("x", integer=True, min_n_ticks=1)
        axes.legend()
