"""The report in each of its formats."""

from sweep.analysis.report.headings import OWN_COLUMNS, under_own_name, without_draws
from sweep.analysis.report.terminal import overview, rule_line
from sweep.analysis.tables.best_known import References
from sweep.analysis.tables.links import USUAL_TOP
from sweep.analysis.tables.records import HEADINGS, Record, Report, best_swept, work_columns
from sweep.showing.tables import as_csv, as_markdown, as_terminal
from sweep.store.folder import Folder


def _pieces(report: Report, table: str) -> dict[str, list[Record]]:
    records = without_draws(table, report.records(table))
    names = [name for name in report.schemas[table] if name != "formula"]

    def columns(chosen: list[str], rows: list[Record]) -> list[Record]:
        return [{name: row[name] for name in chosen} for row in rows]

    if table != "cases":
        return {report.headings[table]: columns(names, records)}
    work = list(work_columns(report.rule))
    names = [name for name in names if name not in work]
    cut, winners = names.index("improvement") + 1, [record for record in records if best_swept(record) is not None]
    # Too wide for one page.
    return {
        report.headings[table]: columns(names[:cut] + work, records),
        "Winning parameters": columns(names[:3] + names[cut:], winners if report.rule.columns else []),
    }


def render(
    folder: Folder,
    keys: list[tuple[str, int]],
    references: References,
    table: str | None,
    format: str,
    top: int = USUAL_TOP,
) -> str:
    usual = (
        ["cases", "groups", "metrics", "effects"] if len(keys) > 1 else ["cases", "metrics", "parameters", "importance"]
    )
    tables = [table] if table else ["cases"] if format == "csv" else list(HEADINGS) if format == "html" else usual
    is_overview = format == "html" or (format == "terminal" and not table)
    report = Report(
        folder, keys, references, pairs=is_overview or "importance" in tables, top=top if table == "links" else None
    )
    if format == "html":
        from sweep.analysis.report.page import as_page

        name = str(folder.path).replace("\\", "/").rpartition("/")[2]
        return as_page(report, name, tables)
    if is_overview:
        return overview(report)
    if "importance" in tables:
        report.note_estimates()
    if format == "csv":
        return as_csv(list(report.schemas[tables[0]]), report.records(tables[0]))
    pieces = [piece for name in tables for piece in _pieces(report, name).items() if piece[1]]
    if format == "markdown":
        has_costs = not report.rule.family.published_name and any("pew" in records[0] for _, records in pieces)
        lines = [rule_line(report.grid, "`{}`"), OWN_COLUMNS * has_costs]
        sections = [f"## {heading}\n\n{as_markdown(records)}" for heading, records in pieces]
    else:
        lines = [rule_line(report.grid)]
        sections = [f"{heading}\n{as_terminal(under_own_name(report.rule, records))}" for heading, records in pieces]
    return "\n".join([f"{line}\n" for line in lines if line] + sections)
