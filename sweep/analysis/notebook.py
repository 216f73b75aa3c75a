"""What results look like in a notebook."""

import base64
import html
import io
from typing import Any

from sweep.analysis.formatting import as_html, number_text, printable, settings

_MOST_CASES = 60


def _titled(title: str, *content: str) -> str:
    return f"<div><p><b>{html.escape(printable(title))}</b></p>{''.join(content)}</div>"


def tree_png(tree: Any) -> bytes:
    from sweep.analysis.canvas import figure
    from sweep.analysis.tree_plot import draw_tree, tree_title

    content = io.BytesIO()
    with figure((5.5, 5.5)) as drawn:
        draw_tree(drawn.add_subplot(title=printable(tree_title(tree))), tree)
        drawn.savefig(content, format="png", dpi=90)
    return content.getvalue()


def _picture(tree: Any) -> str:
    return f'<img alt="The tree" src="data:image/png;base64,{base64.b64encode(tree_png(tree)).decode()}">'


def result_html(result: Any) -> str:
    lines = [
        {"criterion": each.criterion, "moved": each.moved, "cost": each.cost, **settings(each.parameters)}
        for each in result.stages
    ]
    title = f"Best cost {number_text(result.tree.cost)} in {result.rows:,} rows{'' if result.complete else ' so far'}"
    return _titled(f"{title}; Esau–Williams {number_text(result.esau_williams)}", as_html(lines), _picture(result.tree))


def solution_html(solution: Any) -> str:
    facts = {
        "cost": solution.tree.cost,
        **{name: getattr(solution, name) for name in ("lower_bound", "optimal", "esau_williams", "seconds")},
    }
    return _titled(
        f"{solution.tree.instance.name}, capacity {solution.tree.capacity}", as_html([facts]), _picture(solution.tree)
    )


def store_html(title: str, cases: list[dict[str, Any]]) -> str:
    return _titled(
        title,
        as_html(cases[:_MOST_CASES]),
        f"<p>and {len(cases) - _MOST_CASES:,} more</p>" * (len(cases) > _MOST_CASES),
    )
