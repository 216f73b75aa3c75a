"""The report as one HTML file."""

from sweep.analysis.report import terminal
from sweep.analysis.report.headings import for_readers
from sweep.analysis.report.page_pictures import pictures
from sweep.analysis.tables.records import CaseReport, Report
from sweep.showing.page import folded_table, page, text
from sweep.showing.tables import as_html


def _section(number: int, case: CaseReport, picture: str) -> str:
    tables = ("Costs", terminal.costs(case)), ("Winning parameters", terminal.winners(case))
    beside = "".join(f"<div><h3>{name}</h3>{as_html(records)}</div>" for name, records in tables if records)
    *sentences, command = terminal.advice(case) or [""]
    advice = "".join(f"<p>{text(line)}</p>" for line in sentences) + f"<pre>{text(command)}</pre>" * bool(command)
    ranking = folded_table(terminal.importance_heading(case), terminal.ranking(case))
    heading = f'<h2 id="case-{number}">{text(terminal.title(case))}</h2>'
    return f'{heading}<div class="beside">{beside}</div>{picture}{ranking}{advice}'


def as_page(report: Report, name: str, tables: list[str]) -> str:
    links = [f"#case-{number}" for number in range(len(report.cases))]
    body = [
        f"<h1>pew-sweep report: {text(name)}</h1>",
        *(f"<pre>{text(line)}</pre>" for line in [terminal.rule_line(report.grid)] if line),
        as_html(list(map(terminal.brief, report.cases)), links) if len(report.cases) > 1 else "",
        *(_section(number, *drawn) for number, drawn in enumerate(zip(report.cases, pictures(report), strict=True))),
        "<h2>All tables</h2>",
        *(
            folded_table(report.headings[table], for_readers(report.rule, table, report.records(table)))
            for table in tables
        ),
    ]
    return page(name, body)
