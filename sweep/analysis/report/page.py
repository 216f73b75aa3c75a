"""The report as one HTML file, which needs no network and runs no script."""

import html
from typing import Any

from sweep.analysis.report import terminal
from sweep.analysis.report.page_pictures import pictures
from sweep.analysis.tables.records import CaseReport, Report
from sweep.showing.tables import as_html, printable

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


def _section(number: int, case: CaseReport, picture: str) -> str:
    tables = ("Costs", terminal.costs(case)), ("Winning parameters", terminal.winners(case))
    beside = "".join(f"<div><h3>{name}</h3>{as_html(records)}</div>" for name, records in tables if records)
    *sentences, command = terminal.advice(case) or [""]
    advice = "".join(f"<p>{_text(line)}</p>" for line in sentences) + f"<pre>{_text(command)}</pre>" * bool(command)
    ranking = _folded(terminal.importance_heading(case), terminal.ranking(case))
    heading = f'<h2 id="case-{number}">{_text(terminal.title(case))}</h2>'
    return f'{heading}<div class="beside">{beside}</div>{picture}{ranking}{advice}'


def _folded(heading: str, records: list[dict[str, Any]]) -> str:
    cut = f"<p>These are the first {_MOST_ROWS:,} of {len(records):,} rows. <code>--format csv</code> gives all.</p>"
    table = as_html(records[:_MOST_ROWS]) + cut * (len(records) > _MOST_ROWS)
    return f"<details><summary>{_text(heading)}</summary>{table}</details>" if records else ""


def as_page(report: Report, name: str, tables: list[str]) -> str:
    links = [f"#case-{number}" for number in range(len(report.cases))]
    body = [
        f"<h1>pew-sweep report: {_text(name)}</h1>",
        *(f"<pre>{_text(line)}</pre>" for line in [terminal.rule_line(report.grid)] if line),
        as_html(list(map(terminal.brief, report.cases)), links) if len(report.cases) > 1 else "",
        *(_section(number, *drawn) for number, drawn in enumerate(zip(report.cases, pictures(report), strict=True))),
        "<h2>All tables</h2>",
        *(_folded(report.headings[table], report.records(table)) for table in tables),
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>pew-sweep: {_text(name)}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )
