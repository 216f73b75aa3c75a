"""A comparison in each of its formats."""

import textwrap

from sweep.analysis.comparison.tables import HEADINGS, SCHEMAS, Comparison
from sweep.analysis.comparison.verdict import best_first, scope, verdict
from sweep.showing.latex import as_latex
from sweep.showing.tables import as_csv, as_markdown, as_terminal, markdown_text

_WIDTH, _RULE_WIDTH = 110, 36
_MORE = "More: --table gaps, methods or pairs; --out FILE.html for a page with figures."


def _paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False) + "\n"


def _shortened(rule: str) -> str:
    return rule if len(rule) <= _RULE_WIDTH else f"{rule[: _RULE_WIDTH - 3]}..."


def overview(comparison: Comparison) -> str:
    """About one screen."""
    records = comparison.rounded("methods")
    lines = [
        records[place] | {"rule": _shortened(records[place]["rule"]), "cases": None} for place in best_first(comparison)
    ]
    sentences = "".join(map(_paragraph, verdict(comparison)))
    return "\n".join([_paragraph(scope(comparison)), as_terminal(lines), sentences, _paragraph(_MORE)])


def _as_markdown(comparison: Comparison, table: str | None) -> str:
    sentences = [scope(comparison), *comparison.cautions(), *verdict(comparison)]
    sections = [f"{markdown_text(sentence)}\n" for sentence in sentences]
    for name in [table] if table else HEADINGS:
        sections.append(f"## {HEADINGS[name]}\n\n{as_markdown(comparison.rounded(name))}")
    return "\n".join(sections)


def render(comparison: Comparison, table: str | None, format: str) -> str:
    if format == "html":
        from sweep.analysis.comparison.page import as_page

        return as_page(comparison, [table] if table else list(HEADINGS))
    if format == "csv":
        return as_csv(list(SCHEMAS[table or "gaps"]), comparison.records(table or "gaps"))
    if format == "latex":
        return as_latex(comparison.rounded(table or "methods"))
    if format == "markdown":
        return _as_markdown(comparison, table)
    return f"{HEADINGS[table]}\n{as_terminal(comparison.rounded(table))}" if table else overview(comparison)
