"""Tables as text. Users' text stays text: it is never markup, a formula or a terminal command."""

import csv
import html
import io
import math
import re
from collections.abc import Sequence
from typing import Any

Records = Sequence[dict[str, Any]]

_PERCENT = re.compile(r".*(gap|improvement|excess|share)")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


class _Setting(float):
    """A parameter's value, which is no percentage whatever its name."""


def settings(parameters: dict[str, Any]) -> dict[str, Any]:
    """Mark a point's values for the tables."""
    return {name: _Setting(value) if isinstance(value, float) else value for name, value in parameters.items()}


def printable(text: str) -> str:
    """With an escape for each character that a terminal would obey, or that XML forbids."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)


def number_text(value: float) -> str:
    if abs(value) >= 1e15 or abs(value) < 1:
        return f"{value:.6g}"
    return f"{value:.{2 if abs(value) >= 1000 else 4}f}".rstrip("0").removesuffix(".")


def _cell(column: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        is_percent = _PERCENT.fullmatch(column) and not isinstance(value, _Setting)
        return f"{value:.2f}%" if is_percent and math.isfinite(value) else number_text(value)
    return printable(str(value))


def cells_of(records: Records) -> tuple[list[list[str]], list[bool]]:
    """The header and cells, without empty columns, and which columns hold text."""
    columns = [name for name in records[0] if any(record[name] is not None for record in records)]
    cells = [[_cell(name, record[name]) for name in columns] for record in records]
    return [columns, *cells], [any(isinstance(record[name], str) for record in records) for name in columns]


def as_terminal(records: Records) -> str:
    if not records:
        return ""
    rows, is_text = cells_of(records)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if text else cell.rjust(width)
            for cell, width, text in zip(row, widths, is_text, strict=True)
        )
        for row in rows
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", text)


def as_markdown(records: Records) -> str:
    if not records:
        return ""
    (header, *rows), is_text = cells_of(records)
    header = [re.sub(r"(?<![^\W_])_|_(?![^\W_])", r"\\_", name) for name in header]  # Within a word, _ is no markup.
    escaped = [list(map(markdown_text, row)) for row in rows]
    rule = ["---" if text else "---:" for text in is_text]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *escaped))


def as_html(records: Records, links: Sequence[str] = ()) -> str:
    """Each row's first cell may link somewhere."""
    if not records:
        return ""
    (header, *rows), is_text = cells_of(records)
    cells = [[html.escape(cell) for cell in row] for row in (header, *rows)]
    for row, link in zip(cells[1:], links, strict=False):
        row[0] = f'<a href="{html.escape(link)}">{row[0]}</a>'

    def line(tag: str, row: list[str]) -> str:
        kinds = [' class="text"' * text for text in is_text]
        return "<tr>" + "".join(f"<{tag}{kind}>{cell}</{tag}>" for cell, kind in zip(row, kinds, strict=True)) + "</tr>"

    body = "".join(line("td", row) for row in cells[1:])
    return f'<div class="wide"><table><thead>{line("th", cells[0])}</thead><tbody>{body}</tbody></table></div>'


def _inert(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def as_csv(columns: Sequence[str], records: Records) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([columns, *([_inert(record[name]) for name in columns] for record in records)])
    return text.getvalue()
