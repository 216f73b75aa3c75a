"""An edge list or origin-destination table: two ends and a cost in each row."""

import re

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import require_memory, require_size
from sweep.problem.headings import column_key
from sweep.problem.instance import Instance
from sweep.problem.links import MISSING_HINT
from sweep.readers.header import aligned, bare_rows, find_header
from sweep.readers.numbers import is_number
from sweep.readers.request import Request
from sweep.readers.table import Row, Table

_END = r"(id|name|node|nodeid|site|vertex|index|no|label|city|zone)?"
_ENDS = (
    rf"(from|source|src|origin|orig|start|tail|input|in|init){_END}|(node|site|vertex|id|city)(1|a|from|i)|u|i|infid",
    rf"(to|target|dst|destination|dest|end|head|term){_END}|(node|site|vertex|id|city)(2|b|to|j)|v|j|nearfid",
)
_COSTS = (r"(total|edge|link)?(cost|weight)s?\w{0,4}", r"\w*(dist|length)\w*|len|w|d|c|km|m|miles|meters|metres|value")


def _ends(headings: list[str]) -> list[list[int]]:
    return [[i for i, cell in enumerate(headings) if re.fullmatch(end, column_key(cell))] for end in _ENDS]


def _fits(headings: list[str]) -> bool:
    return len(headings) > 2 and all(_ends(headings))


def has_header(table: Table) -> bool:
    return find_header(table, _fits) is not None


def fits_bare(rows: list[Row]) -> bool:
    """Whether rows without a header are links that join all their ends into one network."""
    if not rows or len(rows[0].cells) != 3:
        return False
    if any(is_number(end) and not end.isdigit() for row in rows for end in row.cells[:2]):
        return False
    import networkx

    return networkx.is_connected(networkx.Graph(row.cells[:2] for row in rows))


def _columns(table: Table, request: Request) -> tuple[list[int], list[Row]]:
    """The columns of the two ends and the cost."""
    if not (header := find_header(table, _fits)):
        rows = bare_rows(table)
        if not rows or len(rows[0].cells) != 3:
            raise InputError("an edge list needs a header with from, to and cost, or just those three columns")
        notes.warning(f"{request.path}: there is no header, so took the columns for from, to and cost. See --format")
        return [0, 1, 2], rows
    headings, rows = aligned(table, header, _fits, str(request.path))
    ends = [places[0] for places in _ends(headings)]
    others = [i for i, cell in enumerate(headings) if cell and i not in ends]
    named = [i for pattern in _COSTS for i in others if re.fullmatch(pattern, column_key(headings[i]))]
    if not named and len(others) != 1:
        raise InputError(f"line {header.line}: name the column of costs 'cost'. There are: {listing(headings)}")
    cost = (named or others)[0]
    if ignored := [repr(headings[i]) for i in others if i != cost]:
        notes.warning(f"{request.path}: took {headings[cost]!r} for the cost, ignoring {listing(ignored)}")
    return [*ends, cost], rows


def read(table: Table, name: str, request: Request) -> Instance:
    (*ends, cost), rows = _columns(table, request)
    for row in rows:
        if not all(map(row.cell, ends)):
            raise InputError(f"line {row.line}: an end of the link is missing")
    ids = list(dict.fromkeys(row.cell(end) for row in rows for end in ends))
    if all(label.isascii() and label.isdigit() for label in ids):
        ids.sort(key=lambda label: (len(label), label))
    require_size(len(ids))
    require_memory(name, len(ids))
    table.settle_mark(((row.line, row.cell(cost)) for row in rows), request)
    position = {label: i for i, label in enumerate(ids)}
    lines: dict[tuple[int, ...], int] = {}
    costs = np.full((len(ids), len(ids)), np.nan)
    for row in rows:
        pair, value = tuple(position[row.cell(end)] for end in ends), table.cost(row, cost, request)
        if lines.setdefault(pair, row.line) != row.line and not np.array_equal(costs[pair], value, equal_nan=True):
            raise InputError(f"line {row.line}: line {lines[pair]} gives the same link another cost")
        costs[pair] = value
    np.fill_diagonal(costs, 0)
    costs = np.where(np.isnan(costs), costs.T, costs)
    if not request.links.missing and np.isnan(costs).any():
        a, b = (ids[i] for i in np.argwhere(np.isnan(costs))[0])
        raise InputError(f"no row gives a cost from {a!r} to {b!r}. {MISSING_HINT}")
    return request.from_matrix(costs, name, ids)
