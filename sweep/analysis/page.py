"""The report as one HTML file, which needs no network and runs no script."""

import base64
import html
import io
from collections.abc import Callable
from typing import Any

from sweep.analysis import overview, sweep_plots, tree_plot
from sweep.analysis.canvas import figure
from sweep.analysis.formatting import as_html, printable
from sweep.analysis.report import HEADINGS, CaseReport, Report
from sweep.plan.grid import PARAMETERS
from sweep.problem.tree import Tree

_HEAT_MAPS = 3
_MOST_ROWS = 2000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 1180px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; overflow-wrap: anywhere } h3 { font-size: 1em; margin: 1em 0 .3em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .15em .6em; text-align: right; white-space: nowrap } .text { text-align: left }
th { border-bottom: 1px solid #888 } tbody tr:nth-child(even) { background: #f4f4f4 }
.wide { overflow-x: auto } .beside { display: flex; flex-wrap: wrap; gap: 0 3em } .beside > div { max-width: 100% }
img { max-width: 100%; margin-top: 1em } pre { white-space: pre-wrap; background: #f4f4f4; padding: .6em }
summary { cursor: pointer; margin: .5em 0 } p { margin: .4em 0 }
"""


def _text(content: Any) -> str:
    return html.escape(printable(str(content)))


def _as_png(drawn: Any) -> bytes:
    """With a palette, a picture takes a third of the bytes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    surface, content = FigureCanvasAgg(drawn), io.BytesIO()
    surface.draw()
    picture = Image.frombuffer("RGBA", surface.get_width_height(), surface.buffer_rgba()).convert("RGB")
    picture.quantize(255, Image.Quantize.FASTOCTREE).save(content, "png")
    return content.getvalue()


def _picture(case: CaseReport, tree: Tree | None) -> str:
    """One figure for all of a case's pictures, at fixed places, since laying them out would take most of the time."""
    swept, winner = case.swept, case.winner
    pairs = [
        record
        for record in case.importance
        if record["other"] and winner and record["criterion"] == winner["criterion"]
    ]
    alone = {
        record["parameter"]: record["share"]
        for record in case.importance
        if not record["other"] and winner and record["criterion"] == winner["criterion"]
    }
    pairs.sort(key=lambda record: -record["share"] - alone[record["parameter"]] - alone[record["other"]])
    places = [(PARAMETERS.index(record["parameter"]), PARAMETERS.index(record["other"])) for record in pairs]
    maps = [pair for pair in places if all(pair in each.pairs for each in swept.stages)][:_HEAT_MAPS]
    height, names = 7.6 if maps else 4.4, []
    with figure((11.8, height), layout=None) as drawn:

        def panel(name: str, left: float, top: float, wide: float, high: float) -> Any:
            names.append(name)
            return drawn.add_axes((left / 11.8, 1 - (top + high) / height, wide / 11.8, high / height), title=name)

        if tree:
            tree_plot.draw_tree(panel("The best tree", 0.7, 0.35, 3.5, 3.5), tree, labelled=len(tree.parent) <= 45)
        if swept.of(None):
            axes = panel("Costs of all rows", 4.95, 0.35, 3.1, 3.5)
            sweep_plots.draw_costs(axes, swept, case.marks)
            axes.legend(fontsize=7, loc="upper right")
        if case.importance:
            sweep_plots.draw_importance(panel("What matters", 9.35, 0.35, 2.3, 3.5), overview.ranking(case))
        for i, (x, y) in enumerate(maps):
            assert winner
            axes = panel(f"Best cost, {winner['criterion']}", 0.7 + 3.85 * i, 4.85, 3.0, 2.2)
            sweep_plots.draw_heatmap(
                axes, swept, winner["criterion"], PARAMETERS[x], PARAMETERS[y], "best", always_bar=False
            )
        content = base64.b64encode(_as_png(drawn)).decode()
    return f'<img alt="{_text("; ".join(names))}" src="data:image/png;base64,{content}">' if names else ""


def _section(number: int, case: CaseReport, tree: Tree | None) -> str:
    tables = ("Costs", overview.costs(case)), ("Winning parameters", overview.winners(case))
    beside = "".join(f"<div><h3>{name}</h3>{as_html(records)}</div>" for name, records in tables if records)
    *sentences, command = overview.advice(case) or [""]
    advice = "".join(f"<p>{_text(line)}</p>" for line in sentences) + f"<pre>{_text(command)}</pre>" * bool(command)
    ranking = _folded(overview.importance_heading(case), overview.ranking(case))
    heading = f'<h2 id="case-{number}">{_text(overview.title(case))}</h2>'
    return f'{heading}<div class="beside">{beside}</div>{_picture(case, tree)}{ranking}{advice}'


def _folded(heading: str, records: list[dict[str, Any]]) -> str:
    cut = f"<p>These are the first {_MOST_ROWS:,} of {len(records):,} rows. <code>--format csv</code> gives all.</p>"
    table = as_html(records[:_MOST_ROWS]) + cut * (len(records) > _MOST_ROWS)
    return f"<details><summary>{_text(heading)}</summary>{table}</details>" if records else ""


def as_page(report: Report, name: str, tree_of: Callable[[CaseReport], Tree | None], tables: list[str]) -> str:
    links = [f"#case-{number}" for number in range(len(report.cases))]
    body = [
        f"<h1>pew-sweep report: {_text(name)}</h1>",
        as_html(list(map(overview.brief, report.cases)), links) if len(report.cases) > 1 else "",
        *(_section(number, case, tree_of(case)) for number, case in enumerate(report.cases)),
        "<h2>All tables</h2>",
        *(_folded(HEADINGS[table], report.records(table)) for table in tables),
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>pew-sweep: {_text(name)}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )
