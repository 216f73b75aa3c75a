"""The picture that each case gets on the HTML page. Many are drawn on all cores."""

import io
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from sweep.analysis.cases import best_tree
from sweep.analysis.plots import drawing
from sweep.analysis.report import terminal
from sweep.analysis.tables.by_parameter import pair_of
from sweep.analysis.tables.records import CaseReport, Report
from sweep.errors import notes
from sweep.machine.limits import usable_cores
from sweep.problem.case import Case
from sweep.problem.picture import draw_tree
from sweep.showing.figures import figure
from sweep.showing.page import data_address
from sweep.store.folder import Folder

_HEAT_MAPS = 3
_CASES_A_PROCESS = 6
"""Starting one takes as long as a few pictures."""


def _as_png(drawn: Any) -> bytes:
    """With a palette, a picture takes a third of the bytes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    surface, content = FigureCanvasAgg(drawn), io.BytesIO()
    surface.draw()
    picture = Image.frombuffer("RGBA", surface.get_width_height(), surface.buffer_rgba()).convert("RGB")
    picture.quantize(255, Image.Quantize.FASTOCTREE).save(content, "png")
    return content.getvalue()


def _strongest_pairs(case: CaseReport, criterion: str) -> list[tuple[str, str]]:
    """By the share of variance that the two explain in all."""
    shares = {
        (each["parameter"], each["other"]): each["share"] for each in case.importance if each["criterion"] == criterion
    }
    pairs = [
        (x, y) for x, y in shares if y and all(pair_of(case.rule, x, y) in each.pairs for each in case.swept.stages)
    ]
    return sorted(pairs, key=lambda pair: -shares[pair] - shares[pair[0], None] - shares[pair[1], None])[:_HEAT_MAPS]


def _picture(case: CaseReport) -> str:
    """One figure for all of a case's pictures, at fixed places, since laying them out would take most of the time."""
    swept, winner, (name, capacity) = case.swept, case.winner, case.progress.key
    tree = best_tree(case.progress, Case(case.progress.folder.instance(name), capacity))
    maps = _strongest_pairs(case, winner["criterion"]) if winner else []
    height, names = 7.6 if maps else 4.4, []
    with figure((11.8, height), layout=None) as drawn:

        def panel(name: str, left: float, top: float, wide: float, high: float) -> Any:
            names.append(name)
            return drawn.add_axes((left / 11.8, 1 - (top + high) / height, wide / 11.8, high / height), title=name)

        if tree:
            draw_tree(panel("The best tree", 0.7, 0.35, 3.5, 3.5), tree, labelled=len(tree.parent) <= 45)
        if swept.of(None):
            axes = panel("Costs of all rows", 4.95, 0.35, 3.1, 3.5)
            drawing.draw_costs(axes, swept, case.marks)
            axes.legend(fontsize=7, loc="upper right")
        if case.importance:
            drawing.draw_importance(panel("What matters", 9.35, 0.35, 2.3, 3.5), terminal.ranking(case))
        for i, (x, y) in enumerate(maps):
            assert winner
            axes = panel(f"Best cost, {winner['criterion']}", 0.7 + 3.85 * i, 4.85, 3.0, 2.2)
            drawing.draw_heatmap(axes, swept, winner["criterion"], x, y, "best", always_bar=False)
        address = data_address(_as_png(drawn), "image/png")
    return f'<img alt="{"; ".join(names)}" src="{address}">' if names else ""


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_helper() -> None:
    """Notes and Ctrl-C are the first process's business."""
    notes.disabled = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _picture_from_store(location: Any, key: tuple[str, int], known: Any) -> str:
    return _picture(CaseReport(Folder.existing(location), key, known, True))


def pictures(report: Report) -> list[str]:
    """An `img` element for each case, or nothing."""
    if (processes := min(usable_cores(), len(report.cases) // _CASES_A_PROCESS)) < 2:
        return list(map(_picture, report.cases))
    helpers = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _start_helper)
    try:
        drawn = [
            helpers.submit(_picture_from_store, case.progress.folder.path, case.progress.key, report.known)
            for case in report.cases
        ]
        return [each.result() for each in drawn]
    finally:
        helpers.shutdown(cancel_futures=True)
