"""A cost matrix, as a table with or without labels or as a NumPy file."""

import io
import itertools
import re
import tokenize
import warnings
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.arrays import read_array
from sweep.machine.limits import require_size
from sweep.problem import checks
from sweep.problem.checks import VertexError
from sweep.problem.headings import TOTALS, column_key, find_demand
from sweep.problem.instance import Instance
from sweep.problem.links import MISSING_HINT
from sweep.readers import triangles
from sweep.readers.header import are_units
from sweep.readers.ledger import CouldBeData, Layout
from sweep.readers.numbers import Cells, cell_number, is_number
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, is_blank

NPY_MARK = b"\x93NUMPY"
_HINT = "A table of sites needs a header with x and y, or lat and lon, or --columns"


def _is_entry(cell: str) -> bool:
    return is_blank(cell) or is_number(cell) or cell == "\u221e"


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i) for i in range(start, start + len(cells))] for start in (0, 1))


def _steps(rows: list[Row]) -> set[int]:
    """By how much the rows' lengths change from each to the next."""
    return {len(b.cells) - len(a.cells) for a, b in itertools.pairwise(rows)}


def _starts_a_triangle(rows: list[Row]) -> bool:
    """Whether a lone word is the first label of a triangle without its diagonal, and not a title."""
    labelled = len(rows[0].cells) == 1 and not any(is_number(row.cells[0]) for row in rows)
    return labelled and _steps(rows) == {1} and len({row.cells[-1] for row in rows[1:]}) > 1


def _is_count(rows: list[Row]) -> bool:
    """Whether a lone number on top counts the vertices, and is not a triangle's first cost."""
    return rows[0].cells in ([str(len(rows) - 1)], [str(len(rows))]) and _steps(rows) != {1}


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop titles above the table, and empty columns to its left."""
    numeric = (i for i, row in enumerate(rows) if any(map(is_number, filter(None, row.cells))))
    first = next(numeric, None)
    if first == 0 and len(rows) > 2 and len(rows[0].cells) == 1 and not any(map(is_number, rows[1].cells)):
        first = next(numeric, None)  # A title can be a number.
    if first is None:
        raise InputError("found no numbers")
    has_header = first > 0 and sum(map(bool, rows[first - 1].cells)) > 1
    has_header = has_header and len(rows[first - 1].cells) >= max(len(row.cells) for row in rows[first:]) - 1
    # The first row of a lower triangle may hold a label and no number.
    if first > 1 and not has_header and sum(map(bool, rows[first - 2].cells)) > 1:
        has_header, first = True, first - 1
    elif first and not has_header and _starts_a_triangle(rows[first - 1 :]):
        first -= 1
    rows = rows[first - has_header :]
    if len(rows) > 3 and _is_count(rows):
        rows = rows[1:]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _find_labels(rows: list[Row], source: str) -> tuple[bool, bool]:
    """Whether the first row, and whether the first column, holds labels."""
    top, side = rows[0].cells, [row.cells[0] for row in rows]
    width = max(len(row.cells) for row in rows)
    has_header, has_side = not all(map(_is_entry, top[1:])), not all(map(_is_entry, side[1:]))
    whole = len(top) > 1 and all(cell.isdigit() for cell in top[1:])
    if whole and not is_number(top[0]) and sorted(top[1:]) == sorted(side[1:]):
        # Numbers as labels: they look like the first row and column of a matrix whose diagonal is blank.
        if top[0] in ("", "-") and all(is_blank(row.cell(i)) for i, row in enumerate(rows)):
            if _counts_up(top[1:]):
                raise InputError("the first row could be labels or costs: put 0 on the diagonal, or 'id' in the corner")
            return False, False
        if not _counts_up(top[1:]):
            notes.warning(f"{source}: took the first row and column for labels. If they are costs, put 0 in the corner")
        return True, True
    has_header = has_header or (len(rows) == width + 1 and _counts_up(top))
    body = side[has_header:]
    if has_side and not has_header and any(map(is_number, side)):
        word = next(cell for cell in side if not _is_entry(cell))
        notes.warning(f"{source}: took the first column for labels, since {word!r} is not a number")
    has_side = has_side or (width == len(body) + 1 and (_counts_up(body) or (has_header and body == top[1:])))
    return has_header, has_side


def recognises(table: Table) -> bool:
    """Whether a table is mostly numbers, and not far from square."""
    cells = [cell for row in table.rows[-20:] for cell in row.cells[1:20] or row.cells if cell]
    numeric = [row for row in table.rows if any(map(is_number, row.cells[-3:]))]
    if not numeric or 2 * sum(map(_is_entry, cells)) < len(cells) - min(6, len(numeric) + 1):
        return False
    return len(numeric) <= 1.5 * max(len(row.cells) for row in numeric) + 1


def _is_numbering(labels: list[str]) -> bool:
    """Such as 0, 1, 2 or R's V1, V2, V3."""
    return _counts_up([re.sub(r"^(V|X|Column|Var)", "", label) for label in labels])


def _loosely(label: str) -> str:
    """Without case, and without what R changes in a column's name."""
    return re.sub(r"^x(?=\d)|[\W_]", "", label.casefold())


def _match_labels(header: Row, body: list[Row], request: Request) -> tuple[list[str], dict[str, int], int | None]:
    """The vertices, the column of each that has one, and the column of the demands."""
    side = [row.cells[0] for row in body]
    checks.clean_ids(side, len(side))
    no_corner = header.cells == side or (len(header.cells) == len(side) and _is_numbering(header.cells))
    names = header.cells if no_corner else header.cells[1:]
    places, demand = {name: i for i, name in enumerate(names, 1)}, None
    named = request.columns.places(header.cells).get("demand")
    if not places.keys() >= set(side) and len(loose := {_loosely(label): label for label in side}) == len(side):
        places = {loose.get(_loosely(name), name): i for name, i in places.items()}
    labels = set(side)
    for name, i in list(places.items()):
        if name in labels:
            continue
        if demand is None and (find_demand([name]) is not None if named is None else i == named + no_corner):
            demand = places.pop(name)
        elif not any(is_number(row.cell(i)) for row in body) and (len(places) > len(side) or _steps(body) != {-1}):
            notes.warning(f"{request.path}: ignoring the column {name!r}. See --columns")
            del places[name]
    top = list(places)
    if set(top) == set(side):
        return side, places, demand
    if len(top) == len(side) and (_is_numbering(top) or _counts_up(side)) and not set(top) & set(side):
        ids = side if _is_numbering(top) else top
        return ids, dict(zip(ids, places.values(), strict=True)), demand
    # A triangle without its diagonal has no use for one row, or one column, or both.
    for ids in [*top[:1], *side], [*side, *top[-1:]]:
        fits = len(set(ids)) == len(ids) > 2 and top in (ids, ids[1:], ids[:-1])
        if fits and (top != ids or any(is_blank(row.cell(places[top[i]])) for row in body for i in (0, -2))):
            return ids, places, demand
    if len(side) > 2 and top in (side[1:], side[:-1]):
        return side, places, demand
    if lacking := [f"{row.cells[0]!r} on line {row.line}" for row in body if row.cells[0] not in places]:
        raise InputError(f"line {header.line} has no column for the rows {listing(lacking, most=5)}. {_HINT}")
    extra = next(name for name in top if name not in side)
    raise InputError(f"line {header.line}: the column {extra!r} has no row of its own, so the matrix is short")


def _right_aligned(body: list[Row], labels: int) -> list[Row]:
    """An upper triangle that is written flush left, with its cells under their columns."""
    if len(body) < 2 or _steps(body) != {-1} or len(body[-1].cells) > labels + 1:
        return body
    return [Row(row.line, [*row.cells[:labels], *[""] * i, *row.cells[labels:]]) for i, row in enumerate(body)]


def _numbers(table: Table, body: list[Row], columns: list[int], diagonal: list[int], request: Request) -> np.ndarray:
    """Anything may stand on the diagonal, whose column is given for each row."""
    width, reach, cells = len(columns), max(columns, default=0) + 1, list[str]()
    for row in body:
        cells += map((row.cells + [""] * (reach - len(row.cells))).__getitem__, columns)
    table.settle_mark_by([Cells(cells, lambda i: body[i // width].line)], request)
    place_of = {column: i for i, column in enumerate(columns)}
    own = [i * width + place_of[column] for i, column in enumerate(diagonal) if column in place_of]
    on_diagonal = [cell_number(cells[i], table.mark) for i in own]
    for i in own:
        cells[i] = "0"
    costs = table.costs(cells, lambda i: (body[i // width], columns[i % width]), request)
    costs[own] = np.array(on_diagonal, float)
    return costs.reshape(len(body), width)


def _not_square(rows: list[Row], count: int, has_side: bool) -> InputError:
    widest = max(rows, key=lambda row: len(row.cells))
    return InputError(
        f"line {widest.line}: a matrix must be square, and this has {count} rows of up to "
        f"{len(widest.cells) - has_side} numbers, so rows or columns are short. {_HINT}"
    )


def _read_labelled(table: Table, rows: list[Row], request: Request) -> tuple[np.ndarray, list[str], Any]:
    header, body = rows[0], _right_aligned(rows[1:], 1)
    if body != rows[1:] and (shift := len(header.cells) + (header.cells[0] == body[0].cells[0]) - len(body[0].cells)):
        body = [Row(row.line, [row.cells[0], *[""] * shift, *row.cells[1:]]) for row in body]
    ids, places, demand = _match_labels(header, body, request)
    if max(len(row.cells) for row in body) > max(len(header.cells), len(ids) + 1):
        raise _not_square(rows, len(body), True)
    side = ids if len(ids) == len(body) else [row.cells[0] for row in body]
    position, costs = {label: i for i, label in enumerate(ids)}, np.full((len(ids), len(ids)), np.nan)
    numbers = _numbers(table, body, list(places.values()), [places.get(label, -1) for label in side], request)
    costs[np.ix_([position[label] for label in side], [position[label] for label in places])] = numbers
    if demand is None:
        return costs, ids, None
    given = {label: table.number(row, demand, "column demand") for label, row in zip(side, body, strict=True)}
    return costs, ids, [given.get(label, np.nan) for label in ids]


def _read_plain(
    table: Table, rows: list[Row], has_header: bool, has_side: bool, request: Request
) -> tuple[np.ndarray, list[str] | None, None]:
    """With labels on one side at most."""
    body = rows[has_header:]
    labels = [row.cells[0] for row in body] if has_side else rows[0].cells if has_header else None
    if has_side and len(body[-1].cells) == 1:  # An upper triangle without its diagonal.
        body = [Row(row.line, [row.cells[0], "", *row.cells[1:]]) for row in body] if _steps(body) == {-1} else body
    body = _right_aligned(body, has_side)
    if labels and len(labels) == len(body) + 1 and not any(row.cells[0] for row in body):
        body = [Row(row.line, row.cells[1:]) for row in body]
    count, width = len(body), max(len(row.cells) for row in body) - has_side
    if not count - 1 <= width <= count:
        raise _not_square(rows, count, has_side)
    columns = list(range(has_side, has_side + count))
    costs = _numbers(table, body, columns, columns, request)
    if (triangles.lacks_diagonal(costs) and not labels) or (labels and len(labels) == count + 1):
        if labels is None:
            notes.warning(f"{request.path}: took this for a triangle without its diagonal, of {count + 1} vertices")
        costs = triangles.with_diagonal(_numbers(table, body, columns, [-1] * count, request))
    elif triangles.lacks_diagonal(costs):
        raise InputError(f"a triangle without its diagonal has {count + 1} vertices, and this names {count}")
    if labels and len(labels) != len(costs):
        raise _not_square(rows, count, has_side)
    return costs, labels, None


def has_labels_twice(table: Table) -> bool:
    """Whether some row mostly repeats the labels at the side, as a matrix's header does."""
    side = {next(filter(None, row.cells)) for row in table.rows}
    return any(
        2 * len(side.intersection(row.cells[1:])) > len(row.cells)
        for row in table.top
        if not any(map(is_number, row.cells))
    )


def _refuse_totals(rows: list[Row]) -> None:
    """A vertex of that name would cost nothing to reach from itself."""
    top, last = rows[0], rows[-1]
    in_row, in_column = (bool(re.fullmatch(TOTALS, column_key(cell))) for cell in (last.cells[0], top.cells[-1]))
    if (in_row or in_column) and not (
        in_row
        and in_column
        and not cell_number(last.cell(len(top.cells) - 1), ".")
        and len(last.cells) >= len(top.cells)
    ):
        line, what = (last.line, f"row {last.cells[0]!r}") if in_row else (top.line, f"column {top.cells[-1]!r}")
        raise InputError(f"line {line}: the {what} looks like totals: remove it, or rename the vertex")


def lay_out(table: Table, request: Request) -> tuple[Layout, CouldBeData]:
    """Any row of labels stays among the rows."""
    if request.columns.named.keys() - {"demand"}:
        raise InputError("of a matrix, --columns can name only the demand")
    rows = [row for row in table.rows if row.cells[0] != "#" or table.delimiter != " "]
    # A vertex may be named as a unit is, but its row would not repeat that.
    units = [row for row in rows[1:6] if are_units(row) and len(set(row.cells[1:])) < len(row.cells) - 1]
    rows = _without_margins([row for row in rows if row not in units[:1]] if units else rows)
    _refuse_totals(rows)
    return Layout([], rows), lambda row: 2 * sum(map(is_number, row.cells)) > len(row.cells) > 1


def read(table: Table, layout: Layout, name: str, request: Request) -> Instance:
    rows = layout.rows
    has_header, has_side = _find_labels(rows, str(request.path))
    require_size(max(2 * bool(rows[has_header:]), len(rows) - has_header))
    costs, labels, demands = (
        _read_labelled(table, rows, request)
        if has_header and has_side
        else _read_plain(table, rows, has_header, has_side, request)
    )
    ids, costs = checks.clean_ids(labels, len(costs)), triangles.mirrored(costs, str(request.path))
    np.fill_diagonal(costs, 0)

    def lines_of(*vertices: int) -> str:
        return " and ".join(f"line {rows[min(i + has_header, len(rows) - 1)].line}" for i in vertices)

    if not request.links.missing and np.isnan(costs).any():
        i, j = np.argwhere(np.isnan(costs))[0]
        raise InputError(
            f"{lines_of(i)}: the cost from {ids[i]!r} to {ids[j]!r} is missing, so the matrix is short. "
            f"The row of {ids[j]!r} is {lines_of(j)}. {MISSING_HINT}"
        )
    if request.columns and demands is None:
        raise InputError("--columns names the demand, and the matrix has no such column beside its labelled ones")
    try:
        return request.from_matrix(costs, name, ids, demands)
    except VertexError as error:
        raise InputError(f"{lines_of(*error.vertices)}: {error}") from None


def read_npy(data: bytes, name: str, request: Request) -> Instance:
    try:
        with warnings.catch_warnings(action="ignore"):
            values = read_array(io.BytesIO(data))
    except (ValueError, TypeError, EOFError, SyntaxError, MemoryError, OverflowError, tokenize.TokenError) as error:
        raise InputError(f"this is not a readable .npy file: {error}") from None
    if values.dtype.kind not in "iuf" or values.ndim != 2:
        raise InputError(f"expected a square matrix of real numbers, not {values.dtype} of shape {values.shape}")
    costs = triangles.mirrored(checks.square_matrix(values), str(request.path))
    return request.from_matrix(costs, name, checks.clean_ids(None, len(costs)))
