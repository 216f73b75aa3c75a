"""A cost matrix, as a table with or without labels or as a NumPy file."""

import io
import tokenize
import warnings

import numpy as np

from sweep.problem import checks
from sweep.errors import InputError, listing, notes
from sweep.problem.instance import Instance
from sweep.machine.limits import require_size
from sweep.readers.numbers import is_number
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, column_key

NPY_MARK = b"\x93NUMPY"
_BLANKS = ("", "-", "\u2013", "\u2014")
_HINT = "A table of sites needs a header with x and y, or lat and lon"


def _is_entry(cell: str) -> bool:
    return cell in _BLANKS or is_number(cell)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i) for i in range(start, start + len(cells))] for start in (0, 1))


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop titles above the table, and empty columns to its left."""
    numeric = [any(map(is_number, row.cells[:20])) for row in rows]
    if len(rows) > 2 and len(rows[0].cells) == 1 and not numeric[1]:
        numeric[0] = False  # A title can be a number.
    if not any(numeric):
        raise InputError("found no numbers")
    first = numeric.index(True)
    has_header = first > 0 and sum(map(bool, rows[first - 1].cells)) > 1
    has_header = has_header and len(rows[first - 1].cells) >= max(len(row.cells) for row in rows[first:]) - 1
    # The first row of a lower triangle may hold a label and no number.
    if first > 1 and not has_header and sum(map(bool, rows[first - 2].cells)) > 1:
        has_header, first = True, first - 1
    rows = rows[first - has_header :]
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
        if top[0] in _BLANKS and all(row.cell(i) in _BLANKS for i, row in enumerate(rows)):
            if _counts_up(top[1:]):
                raise InputError("the first row could be labels or costs: put 0 on the diagonal, or 'id' in the corner")
            return False, False
        if not _counts_up(top[1:]):
            notes.warning(f"{source}: took the first row and column for labels. If they are costs, put 0 in the corner")
        return True, True
    has_header = has_header or (len(rows) == width + 1 and _counts_up(top))
    body = side[has_header:]
    has_side = has_side or (width == len(body) + 1 and (_counts_up(body) or (has_header and body == top[1:])))
    return has_header, has_side


def _match_columns(header: Row, labels: list[str], body: list[Row], request: Request) -> tuple[list[int], int | None]:
    """The column of each row's label, and that of the demands."""
    names = header.cells if header.cells == labels else header.cells[1:]
    places = {name: i for i, name in enumerate(names, 1)}
    if missing := [label for label in labels if label not in places]:
        folded = {name.casefold(): i for name, i in places.items()}
        if len(folded) < len(places) or any(label.casefold() not in folded for label in missing):
            raise InputError(
                f"line {header.line}: the rows {listing(map(repr, missing), most=5)} have no column. {_HINT}"
            )
        places = {label: folded[label.casefold()] for label in labels}
    columns, demand = [places[label] for label in labels], None
    for i, name in enumerate(names, 1):
        if i in columns:
            continue
        if column_key(name) in ("demand", "demands") and demand is None:
            demand = i
        elif any(is_number(row.cell(i)) for row in body):
            raise InputError(f"line {header.line}: the column {name!r} has no row of its own, so the matrix is short")
        else:
            notes.warning(f"{request.path}: ignoring the column {name!r}")
    return columns, demand


def _costs(table: Table, body: list[Row], columns: list[int], ids: tuple[str, ...]) -> np.ndarray:
    costs = np.full((len(body), len(body)), np.nan)
    for i, row in enumerate(body):
        for j, column in enumerate(columns):
            if i != j and row.cell(column) not in _BLANKS:
                costs[i, j] = value = table.number(row, column, f"column {column + 1}")
                if not 0 <= value < np.inf:
                    raise InputError(
                        f"line {row.line}, column {column + 1}: the cost {value:g} is NaN, infinite or negative"
                    )
    np.fill_diagonal(costs, 0)
    blank, lower = np.isnan(costs), np.tri(len(body), k=-1, dtype=bool)
    if np.array_equal(blank, lower) or np.array_equal(blank, lower.T):
        return np.where(blank, costs.T, costs)
    if blank.any():
        i, j = np.argwhere(blank)[0]
        raise InputError(
            f"line {body[i].line}: the cost from {ids[i]!r} to {ids[j]!r} is missing, so the matrix is short"
        )
    return costs


def read(table: Table, request: Request) -> list[Instance]:
    name = request.path.stem
    if not request.wants(name):
        return []
    rows = _without_margins(table.rows)
    has_header, has_side = _find_labels(rows, str(request.path))
    body, demand = rows[has_header:], None
    require_size(len(body))
    labels = [row.cells[0] for row in body] if has_side else rows[0].cells if has_header else None
    columns = list(range(has_side, has_side + len(body)))
    width = len(body) + has_side
    if labels and has_header and has_side:
        checks.clean_ids(labels, len(labels))
        columns, demand = _match_columns(rows[0], labels, body, request)
        width = max(width, len(rows[0].cells))
    widest = max(rows, key=lambda row: len(row.cells))
    if not width - 1 <= len(widest.cells) <= width or (labels and len(labels) != len(body)):
        raise InputError(
            f"line {widest.line}: a matrix must be square, and this has {len(body)} rows of up to "
            f"{len(widest.cells) - has_side} numbers, so rows or columns are short. {_HINT}"
        )
    ids = checks.clean_ids(labels, len(body))
    table.settle_mark(((row.line, row.cell(column)) for row in body for column in columns), request)
    demands = None if demand is None else [table.number(row, demand, "column demand") for row in body]
    costs = _costs(table, body, columns, ids)
    return [Instance.from_matrix(costs, name=name, root=request.root_among(ids, 0), demands=demands, ids=ids)]


def read_npy(data: bytes, request: Request) -> list[Instance]:
    if not request.wants(request.path.stem):
        return []
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TypeError, EOFError, SyntaxError, MemoryError, OverflowError, tokenize.TokenError) as error:
        raise InputError(f"this is not a readable .npy file: {error}") from None
    if values.dtype.kind not in "iuf" or values.ndim != 2:
        raise InputError(f"expected a square matrix of real numbers, not {values.dtype} of shape {values.shape}")
    root = request.root_among(checks.clean_ids(None, max(1, len(values))), 0)
    return [Instance.from_matrix(values, name=request.path.stem, root=root)]
