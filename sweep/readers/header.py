"""Finding a table's header, and making sure that it and the rows agree on their columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from sweep.errors import InputError, notes
from sweep.problem.headings import column_key
from sweep.readers.numbers import is_number
from sweep.readers.table import Row, Table, is_value

_LINES_SEARCHED = 50
_UNITS = r"m|km|ft|mi|deg|degrees?|dd|°|[kmg]?w|[km]?va|kg|t|s|min|-"
_SECOND_WORDS = rf"no|nr|id|name|number|time|date|coord|coordinate|depth|height|zone|type|{_UNITS}"

Fits = Callable[[list[str]], bool]
"""Whether these headings are those of the wanted kind of table."""


def _phrases(text: str) -> list[str]:
    """Words, with units and second words joined to the word before."""
    headings: list[str] = []
    for word in re.findall(r"\([^)]*\)|\[[^\]]*\]|\S+", text):
        if headings and (word[0] in "([#" or re.fullmatch(_SECOND_WORDS, column_key(word))):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _readings(table: Table, row: Row) -> Iterator[list[str]]:
    """The ways to cut a line into headings, the likeliest first."""
    if table.delimiter != " " and len(row.cells) > 1:
        yield row.cells
        if table.delimiter != "\t":
            return
    line = table.lines[row.line - 1] if table.lines else " ".join(row.cells)
    bare = re.sub(r"^\s*(#+|%|//)", "", line).strip()
    yield re.split(r"\s{2,}|\t", bare)
    yield _phrases(bare)
    yield row.cells[1:] if row.cells[0] in ("#", "%", "//") else row.cells
    yield bare.split()
    yield row.cells


def find_header(table: Table, fits: Fits) -> Row | None:
    for row in sorted(table.rows[:_LINES_SEARCHED] + table.comments[:_LINES_SEARCHED], key=_is_prose):
        if any(map(fits, _readings(table, row))) and not _heads_a_matrix(table, row):
            return row
    return None


def _is_prose(row: Row) -> tuple[bool, int]:
    """A title or a comment may name columns too, so it counts last, and the lowest such line first."""
    prose = len(row.cells) == 1 or row.cells[0] in ("#", "%", "//")
    return prose, -row.line if prose else row.line


def _heads_a_matrix(table: Table, header: Row) -> bool:
    """A matrix whose vertices are named x and y has those names at the start of rows too."""
    return len(header.cells) > 1 and {row.cells[0] for row in table.rows if row.line > header.line} >= set(
        header.cells[1:]
    )


def _is_aside(row: Row, header: Row) -> bool:
    """A repeated header, a rule, a row of units, a comment or an end mark."""
    cells = [cell for cell in row.cells if cell]
    if row.cells == header.cells or cells == ["EOF"] or (cells[0] == "#" and not all(map(is_value, cells[2:] or "x"))):
        return True
    return all(re.fullmatch(rf"[-=_: ]{{3,}}|[(\[]\D*[)\]]|{_UNITS}", cell, re.IGNORECASE) for cell in cells[1:]) and (
        len(cells) > 1 and not is_value(cells[0])
    )


def _packed(rows: list[Row]) -> list[Row]:
    return [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]


def aligned(table: Table, header: Row, fits: Fits, source: str) -> tuple[list[str], list[Row]]:
    """The headings, and the rows below them with a cell under each."""
    rows = [row for row in table.rows if row.line > header.line and not _is_aside(row, header)]
    readings = [cells for cells in _readings(table, header) if fits(cells)]
    if not rows:
        return readings[0], rows
    if table.delimiter == " ":
        return _aligned_by_spaces(table, header, readings, rows)
    if table.delimiter == "\t" and table.lines:
        # Runs of tabs that only line the columns up.
        packed = _packed([Row(header.line, readings[0]), *rows])
        if len({len(row.cells) for row in packed}) == 1:
            return packed[0].cells, packed[1:]
    width = max(len(row.cells) for row in rows)
    headings = readings[0] if len(readings[0]) >= width else next((r for r in readings if len(r) == width), readings[0])
    for row in rows:
        # With commas between cells, a decimal comma shifts the rest of its row.
        if len(row.cells) > len(headings) and (table.delimiter == "," or is_number(row.cells[-1])):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, and the header has {len(headings)}")
    for row in rows if table.lines else ():
        if (cells := table.lines[row.line - 1].count(table.delimiter) + 1) < len(headings):
            notes.warning(
                f"{source}: line {row.line} has {cells} cells, and the header has {len(headings)}. "
                "Took the last of its columns for empty"
            )
            break
    return headings, rows


def _aligned_by_spaces(
    table: Table, header: Row, readings: list[list[str]], rows: list[Row]
) -> tuple[list[str], list[Row]]:
    """Spaces show no empty cell and also stand inside cells, so only equal counts prove the columns."""
    wide = [Row(row.line, re.split(r"\s{2,}|\t", table.lines[row.line - 1].strip())) for row in rows]
    for body in rows, wide:
        widths = Counter(len(row.cells) for row in body)
        for headings in readings:
            if len(headings) == max(widths) and all(_may_end_early(row, headings, body) for row in body):
                return headings, body
    odd = next((row for row in rows if len(row.cells) != len(readings[0])), rows[0])
    raise InputError(
        f"line {odd.line} has {len(odd.cells)} cells, which do not line up with the header on line {header.line}. "
        "Separate the columns by commas or tabs, or give each a heading of one word"
    )


def _may_end_early(row: Row, headings: list[str], rows: list[Row]) -> bool:
    """A short row may lack remarks, or a root its demand."""
    lacking = range(len(row.cells), len(headings))
    return all(
        not any(is_value(other.cell(i)) for other in rows) or column_key(headings[i]).startswith("demand")
        for i in lacking
    )


def bare_rows(table: Table) -> list[Row]:
    """The rows of a table without a header, below any titles. None at all unless they are equally wide."""
    rows = [row for row in table.rows if row.cells[0] != "#" and row.cells != ["EOF"]]
    if table.delimiter == "\t" or all(not row.cells[0] for row in rows):
        rows = _packed(rows)
    first = next((i for i, row in enumerate(rows) if len(row.cells) > 1 and is_value(row.cells[-1])), len(rows))
    if first + 1 < len(rows) and len(rows[first].cells) < len(rows[first + 1].cells):
        first += 1  # Counts, or a title that ends in a number.
    if 0 < first < len(rows) and table.delimiter != " " and len(rows[first - 1].cells) == len(rows[first].cells):
        return []  # A header that names something else.
    return rows[first:] if len({len(row.cells) for row in rows[first:]}) == 1 else []
