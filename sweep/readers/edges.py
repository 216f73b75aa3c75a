"""An edge list or origin-destination table: two ends and a cost in each row."""

import re
from collections import defaultdict

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_VERTICES, require_memory, require_size
from sweep.problem.checks import VertexError
from sweep.problem.headings import TOTALS, column_key, is_quantity
from sweep.problem.instance import Instance
from sweep.problem.links import MISSING_HINT
from sweep.readers.columns import OF_LINKS, REMEDY, taken_text
from sweep.readers.header import aligned, bare_rows, by_position, find_header, headless, lacking_columns
from sweep.readers.ledger import CouldBeData, Layout, could_be_bare
from sweep.readers.numbers import Cells, is_number
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, column_of

_END = r"(id|name|node|nodeid|site|vertex|index|no|label|city|zone)?"
_VERTEX = r"(node|site|vertex|id|city)"
_ENDS = {
    "from": rf"(from|source|src|origin|orig|start|tail|input|in|init){_END}|{_VERTEX}(1|a|from|i)|u|i|infid",
    "to": rf"(to|target|dst|destination|dest|end|head|term){_END}|{_VERTEX}(2|b|to|j)|v|j|nearfid",
}
_COSTS, _LENGTHS = "costs?|weights?", "dist|distances?|distanz|distancia|lengths?"
_SHORT = "len|w|d|c|km|m|miles|meters|metres|value"
_WHOLE = re.compile(r"([0-9]+)\.0+")


def _ends(headings: list[str], request: Request | None) -> dict[str, int]:
    places = request.columns.places(headings) if request else {}
    for role, pattern in _ENDS.items():
        found = (i for i, cell in enumerate(headings) if re.fullmatch(pattern, column_key(cell)))
        if role not in places and (place := next((i for i in found if i not in places.values()), None)) is not None:
            places[role] = place
    return places


def _fits(headings: list[str], request: Request | None = None) -> bool:
    is_named = not request or request.columns.fit(headings)
    return len(headings) > 2 and is_named and _ends(headings, request).keys() >= _ENDS.keys()


def has_header(table: Table) -> bool:
    return find_header(table, _fits) is not None


def fits_bare(rows: list[Row]) -> bool:
    """Whether rows without a header are links that join all their ends into one network."""
    if not rows or len(rows[0].cells) != 3:
        return False
    ends = column_of(rows, 0) + column_of(rows, 1)
    position = {end: i for i, end in enumerate(dict.fromkeys(ends))}
    if any(
        is_number(end) and not end.isdigit() and _WHOLE.sub(r"\1", end) not in position.keys() - {end}
        for end in position
    ):
        return False
    from scipy import sparse

    pairs = np.array(list(map(position.__getitem__, ends))).reshape(2, -1)
    links = sparse.coo_array((np.ones(len(rows)), pairs), (len(position), len(position)))
    return sparse.csgraph.connected_components(links, directed=False)[0] == 1


def _layout(table: Table, request: Request) -> Layout:
    def fits(headings: list[str]) -> bool:
        return _fits(headings, request)

    if positions := request.columns.positions(*OF_LINKS):
        return by_position(table, positions[2:], request)
    if header := find_header(table, fits):
        return aligned(table, header, fits, str(request.path))
    rows = bare_rows(table)
    if request.columns or not rows or len(rows[0].cells) != 3:
        raise lacking_columns(table, request, "from, to and cost", "from=1,to=2,cost=3")
    return headless(rows)


def _places(layout: Layout, request: Request) -> dict[str, int]:
    """Of from, to and cost, in that order."""
    headings = layout.headings
    if not layout.header and not request.columns:
        return dict(zip(OF_LINKS, range(3), strict=True))
    places = _ends(headings, request)
    others = [i for i, cell in enumerate(headings) if cell and i not in places.values()]
    named = [i for names in (_COSTS, _LENGTHS) for i in others if is_quantity(headings[i], names)]
    named += [i for i in others if re.fullmatch(_SHORT, column_key(headings[i]))]
    if "cost" not in places and not named and len(others) != 1:
        raise InputError(f"no column is headed cost: name it with --columns cost=NAME. There are: {listing(headings)}")
    return {role: places[role] if role in places else (named or others)[0] for role in OF_LINKS}


def lay_out(table: Table, request: Request) -> tuple[Layout, CouldBeData]:
    layout = _layout(table, request)
    start, end, cost = _places(layout, request).values()

    def could_be_a_link(row: Row) -> bool:
        if not layout.header and could_be_bare(row, layout.rows, table.delimiter):
            return True
        is_known = {row.cell(start), row.cell(end)} <= {*column_of(layout.rows, start), *column_of(layout.rows, end)}
        return is_known or (
            len(row.cells) >= len(layout.rows[0].cells) and is_number(row.cell(cost)) and table.delimiter != " "
        )

    return layout, could_be_a_link


def goes_on(table: Table, request: Request, format: str | None) -> bool:
    """Whether the first rows of a long table may be links, between no more vertices than the limit."""
    if format != "edges":
        return format is None
    layout = _layout(table, request)
    start, end, _ = _places(layout, request).values()
    return len({*column_of(layout.rows, start), *column_of(layout.rows, end)}) <= MAX_VERTICES


def _vertices(starts: list[str], ends: list[str], source: str) -> tuple[list[str], dict[str, int]]:
    """Their ids, and the vertex of each spelling. Beside whole numbers, a 2.0 is 2."""
    count, spellings = len({*starts, *ends}), dict[str, None]()
    for start, end in zip(starts, ends, strict=True):
        spellings[start] = spellings[end] = None
        if len(spellings) == count:
            break
    has_whole = any(label.isdigit() for label in spellings)
    meant = {label: found[1] if has_whole and (found := _WHOLE.fullmatch(label)) else label for label in spellings}
    ids, alike = list(dict.fromkeys(meant.values())), defaultdict(list)
    if all(label.isascii() and label.isdigit() for label in ids):
        ids.sort(key=lambda label: (len(label), label))
    for label in ids:
        alike[" ".join(label.casefold().split()).lstrip("0")].append(repr(label))
    if twins := next((labels for labels in alike.values() if len(labels) > 1), None):
        notes.warning(f"{source}: took {listing(twins)} for different vertices")
    position = {label: i for i, label in enumerate(ids)}
    return ids, {label: position[own] for label, own in meant.items()}


def _matrix(
    size: int, starts: np.ndarray, ends: np.ndarray, costs: np.ndarray, rows: list[Row], source: str
) -> np.ndarray:
    """Of parallel links the cheapest counts, and one direction serves both."""
    matrix = np.full((size, size), np.nan)
    np.fmin.at(matrix, (starts, ends), costs)
    if len(dearer := np.flatnonzero((costs > matrix[starts, ends]) & (starts != ends))):
        first = dearer[0]
        rival = np.argmax((starts == starts[first]) & (ends == ends[first]) & (costs == matrix[starts, ends][first]))
        notes.warning(
            f"{source}: line {rows[first].line} and line {rows[rival].line} give the same link, so took the cheaper"
            + f". Likewise {listing((f'line {rows[i].line}' for i in dearer[1:]), most=5)}" * (len(dearer) > 1)
        )
    np.fill_diagonal(matrix, 0)
    return np.where(np.isnan(matrix), matrix.T, matrix)


def _say_what_was_taken(layout: Layout, places: dict[str, int], request: Request) -> None:
    if not layout.header and not request.columns:
        notes.warning(f"{request.path}: there is no header, so took the columns for from, to and cost. {REMEDY}")
    elif ignored := [repr(cell) for i, cell in enumerate(layout.headings) if cell and i not in places.values()]:
        cost = layout.headings[places["cost"]]
        notes.warning(f"{request.path}: took {cost!r} for the cost, ignoring {listing(ignored)}. {REMEDY}")


def read(table: Table, layout: Layout, name: str, request: Request) -> Instance:
    rows, places, source = layout.rows, _places(layout, request), str(request.path)
    _say_what_was_taken(layout, places, request)
    request.taken[name] = taken_text(layout.headings, places)
    labels = [column_of(rows, places[role]) for role in _ENDS]
    if rows and any(re.fullmatch(TOTALS, column_key(own[-1])) and own.count(own[-1]) == 1 for own in labels):
        raise InputError(f"line {rows[-1].line} looks like a row of totals: remove it, or rename the vertex")
    if blanks := [own.index("") for own in labels if "" in own]:
        raise InputError(f"line {rows[min(blanks)].line}: an end of the link is missing")
    ids, position = _vertices(labels[0], labels[1], source)
    require_size(len(ids))
    require_memory(name, len(ids))
    cells = column_of(rows, places["cost"])
    table.settle_mark_by([Cells(cells, lambda i: rows[i].line)], request)
    starts, ends = (np.fromiter(map(position.__getitem__, own), int, len(own)) for own in labels)
    given = table.costs(cells, lambda i: (rows[i], places["cost"]), request)
    costs = _matrix(len(ids), starts, ends, given, rows, source)

    def lines_of(are_meant: np.ndarray) -> str:
        return listing((f"line {rows[i].line}" for i in np.flatnonzero(are_meant)), most=4)

    if not request.links.missing and (lacking := np.isnan(costs)).any():
        a = lacking.sum(axis=1).argmax()
        b = lacking[a].argmax()
        about = np.isin(starts, (a, b)) & np.isin(ends, (a, b))
        where = lines_of(about) or f"{ids[a]!r} stands on {lines_of((starts == a) | (ends == a))}"
        raise InputError(f"no row gives a cost from {ids[a]!r} to {ids[b]!r} ({where}). {MISSING_HINT}")
    try:
        return request.from_matrix(costs, name, ids)
    except VertexError as error:
        raise InputError(
            f"{lines_of(np.isin(starts, error.vertices) & np.isin(ends, error.vertices))}: {error}"
        ) from None
