"""Finding a table's header, and making sure that it and the rows agree on their columns."""

import bisect
import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterator

from sweep.errors import InputError, listing, notes
from sweep.problem.headings import column_key, could_name_sites
from sweep.problem.units import UNITS
from sweep.readers.ledger import Layout
from sweep.readers.numbers import is_number
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, column_of, is_blank, is_value, widths_of

_MOST_HEADINGS = 200
_UNITS = rf"{UNITS}|deg|degrees?|dd|°[nsew]?|[kmg]?wh?|[km]?va|kg|t|s|min|h|eur|usd|[€$£%]|pcs|units?|-"
_NO_UNITS = r"|-+|n/a|none|text|id|name|wkt"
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
        if table.delimiter != "\t" or len(row.cells) > _MOST_HEADINGS:
            return
    line = table.lines[row.line - 1] if table.text else " ".join(row.cells)
    bare = re.sub(r"^\s*(#+|%|//)", "", line).strip()
    yield re.split(r"\s{2,}|\t", bare)
    yield _phrases(bare)
    yield row.cells[1:] if row.cells[0] in ("#", "%", "//") else row.cells
    yield bare.split()
    yield row.cells


def find_header(table: Table, fits: Fits) -> Row | None:
    for row in sorted(table.top, key=_is_prose):
        has_words = re.search(r"[^\W\d_eE]|\b[eE]\b", " ".join(row.cells))
        if has_words and any(map(fits, _readings(table, row))) and not _heads_a_matrix(table, row):
            return row
    return None


def _is_prose(row: Row) -> tuple[bool, int]:
    """A title or a comment may name columns too, so it counts last, and the lowest such line first."""
    prose = len(row.cells) == 1 or row.cells[0] in ("#", "%", "//")
    return prose, -row.line if prose else row.line


def _first_below(table: Table, header: Row) -> int:
    return bisect.bisect(table.rows, header.line, key=lambda row: row.line)


def _heads_a_matrix(table: Table, header: Row) -> bool:
    """A matrix whose vertices are named x and y has those names at the start of rows too."""
    start = _first_below(table, header)
    below = set(column_of(table.rows[start : start + 2 * len(header.cells) + 10], 0))
    return len(header.cells) > 1 and below >= set(header.cells[1:])


def _is_aside(row: Row, header: Row | None) -> bool:
    """A repeated header, a rule, a comment or an end mark."""
    cells = row.cells
    if cells[0] == "#":
        return not all(map(is_value, [cell for cell in cells if cell][2:] or "x"))
    is_rule = cells[-1][-1] in "-=_:" and all(re.fullmatch(r"[-=_: ]{3,}|", cell) for cell in cells)
    return is_rule or cells == ["EOF"] or (header is not None and cells == header.cells)


def _without_asides(rows: list[Row], header: Row | None) -> list[Row]:
    marks = {"#", "EOF", *(header.cells[:1] if header else ())}
    suspects = {first for first in set(column_of(rows, 0)) if first in marks or not first.strip("-=_: ")}
    return [row for row in rows if row.cells[0] not in suspects or not _is_aside(row, header)] if suspects else rows


def are_units(row: Row) -> bool:
    """Dashes after a name are no units, but a site without coordinates."""
    if set(row.cells) <= {"", "-"}:
        return True
    units = [bool(re.fullmatch(rf"[(\[]\D*[)\]]|{_UNITS}", cell, re.IGNORECASE)) and cell != "-" for cell in row.cells]
    others = [cell for cell, is_unit in zip(row.cells[1:], units[1:], strict=True) if not is_unit]
    return (
        any(units[1:] or units)
        and not is_value(row.cells[0])
        and all(re.fullmatch(_NO_UNITS, cell, re.IGNORECASE) for cell in others)
    )


def _with_units(headings: list[str], units: Row | None, delimiter: str) -> list[str]:
    if units is None or (delimiter == " " and len(units.cells) != len(headings)):
        return headings
    bare = (units.cell(i).strip("()[]-") for i in range(len(headings)))
    return [
        f"{heading} ({unit})" if heading and re.fullmatch(UNITS, unit.casefold()) else heading
        for heading, unit in zip(headings, bare, strict=True)
    ]


def _packed(rows: list[Row]) -> list[Row]:
    return [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]


def _has_row_names(table: Table, header: Row, headings: list[str], rows: list[Row]) -> bool:
    """Whether R wrote these rows, which are a cell longer than their header: its numbers or names stand first."""
    names = column_of(rows, 0)
    if not table.text or len(set(names)) < len(names):
        return False
    lines, top = [table.lines[row.line - 1] for row in rows], table.lines[header.line - 1]
    are_numbers = all(map(str.isdigit, names))
    if all(line.startswith('"') for line in lines) and top.startswith('"'):
        return are_numbers or table.delimiter != ","
    if table.delimiter == " " and top.startswith(" " * max(map(len, names))) and not lines[0].startswith(" "):
        return True  # As `print` lines them up.
    counts_from_one = names == [str(i + 1) for i in range(len(names))]
    return counts_from_one and table.delimiter != "," and not could_name_sites(headings[0])


def aligned(table: Table, header: Row, fits: Fits, source: str) -> Layout:
    """The headings, with the units from any row of those, and the rows below with a cell under each heading."""
    rows = _without_asides(table.rows[_first_below(table, header) :], header)
    units = rows.pop(0) if rows and are_units(rows[0]) else None
    readings, widths = [cells for cells in _readings(table, header) if fits(cells)], widths_of(rows)
    if widths == {len(readings[0]) + 1} and _has_row_names(table, header, readings[0], rows):
        notes.warning(f"{source}: the first column has no heading, so took it for the names of the rows")
        readings = [["", *readings[0]]]
    headings, rows = (
        (readings[0], rows)
        if widths <= {len(readings[0])} and "\t\t" not in table.text
        else _lined_up(table, header, readings, rows)
    )
    if table.text and min(widths, default=0) < len(headings):
        _note_short_rows(table, header, len(headings), rows, source)
    return Layout(headings, rows, header, _with_units(headings, units, table.delimiter))


def _lined_up(table: Table, header: Row, readings: list[list[str]], rows: list[Row]) -> tuple[list[str], list[Row]]:
    if not rows:
        return readings[0], rows
    if table.delimiter == " ":
        return _aligned_by_spaces(table, header, readings, rows)
    if table.delimiter == "\t" and "\t\t" in table.text:
        # Runs of tabs that only line the columns up.
        packed = _packed([Row(header.line, readings[0]), *rows])
        if len({len(row.cells) for row in packed}) == 1:
            return packed[0].cells, packed[1:]
    width = max(widths_of(rows))
    headings = readings[0] if len(readings[0]) >= width else next((r for r in readings if len(r) == width), readings[0])
    for row in rows if width > len(headings) else ():
        # With commas between cells, a decimal comma shifts the rest of its row.
        if len(row.cells) > len(headings) and (table.delimiter == "," or is_number(row.cells[-1])):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, and the header on line {header.line} has {len(headings)}"
            )
    return headings, rows


def _note_short_rows(table: Table, header: Row, width: int, rows: list[Row], source: str) -> None:
    def count(row: Row) -> int:
        return len(row.cells) if table.delimiter == " " else table.lines[row.line - 1].count(table.delimiter) + 1

    if short := [row for row in rows if len(row.cells) < width and count(row) < width]:
        others = f". Likewise {listing((f'line {row.line}' for row in short[1:]), most=5)}" * (len(short) > 1)
        notes.warning(
            f"{source}: line {short[0].line} has {count(short[0])} cells, and the header on line {header.line} has "
            f"{width}. Took the last of its columns for empty{others}"
        )


def _aligned_by_spaces(
    table: Table, header: Row, readings: list[list[str]], rows: list[Row]
) -> tuple[list[str], list[Row]]:
    """Spaces show no empty cell and also stand inside cells, so only equal counts prove the columns."""
    wide = (Row(row.line, re.split(r"\s{2,}|\t", table.lines[row.line - 1].strip())) for row in rows)
    for body in map(list, (rows, wide)):
        widths = Counter(len(row.cells) for row in body)
        for headings in readings:
            if len(headings) == max(widths) and all(
                _may_end_early(row, headings, body) for row in body if len(row.cells) < len(headings)
            ):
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
    """The rows of a table without a header, below any titles. None at all unless nearly all are equally wide."""
    rows = [row for row in table.rows if row.cells[0] != "#" and row.cells != ["EOF"]]
    if (table.delimiter == "\t" or not any(row.cells[0] for row in rows)) and not all(all(row.cells) for row in rows):
        rows = _packed(rows)
    first = next((i for i, row in enumerate(rows) if len(row.cells) > 1 and is_value(row.cells[-1])), len(rows))
    if 0 < first < len(rows) and table.delimiter != " " and _is_wordy(rows[first - 1], len(rows[first].cells)):
        return []  # A header that names something else.
    widths = Counter(len(row.cells) for row in rows[first:])
    width, count = next(iter(widths.most_common(1)), (0, 0))
    # A line on top may count the others. Whatever else is left out here is then refused by name.
    return (
        [row for row in rows[first:] if len(row.cells) == width]
        if count >= max(widths.total() - 2, len(widths))
        else []
    )


def _is_wordy(row: Row, width: int) -> bool:
    return len(row.cells) == width and not any(map(is_value, row.cells))


def headless(rows: list[Row]) -> Layout:
    return Layout([""] * max(widths_of(rows), default=0), rows)


def by_position(table: Table, numeric: list[int], request: Request) -> Layout:
    """Where the user has said which columns hold the numbers. A line with words in all of those is the header."""
    rows = _without_asides(table.rows, None)
    first = next((i for i, row in enumerate(rows) if all(is_value(row.cell(column)) for column in numeric)), None)
    if first is None or min(numeric) < 0:
        raise InputError(f"no line has numbers in the columns that --columns names: {listing(i + 1 for i in numeric)}")
    for row in reversed(rows[:first]):
        cells = [row.cell(column) for column in numeric]
        if not (are_units(row) or any(is_value(cell) or is_blank(cell) for cell in cells)):
            with contextlib.suppress(InputError) if table.delimiter == " " else contextlib.nullcontext():
                return aligned(table, row, request.columns.fit, str(request.path))
            break
    layout = headless(rows[first:])
    # A space within a cell, or a decimal comma, would shift the rest of its row.
    width = Counter(len(row.cells) for row in layout.rows).most_common(1)[0][0]
    for row in layout.rows if table.delimiter in " ," else ():
        if len(row.cells) > width and all(map(is_value, row.cells[width:])):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, and most others have {width}")
    return layout


def lacking_columns(table: Table, request: Request, wanted: str, example: str) -> InputError:
    """For a table in which no line fits as the header."""
    likeliest = max(
        table.top,
        key=lambda row: sum(bool(cell) and not is_value(cell) for cell in row.cells),
        default=Row(0, []),
    )
    request.columns.places(likeliest.cells)
    return InputError(
        f"found no header with the columns {wanted}. Name them by heading or by position, as in --columns {example}"
    )
