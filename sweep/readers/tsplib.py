"""TSPLIB and VRPLIB files."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_SITES, MAX_VERTICES, require_size
from sweep.problem import checks, links
from sweep.problem.instance import Instance
from sweep.readers.numbers import line_numbers, plain_number, require_costs
from sweep.readers.request import Request, bare_name
from sweep.readers.text import Line, filled_lines, shown

_METRICS = {
    "EUC_2D": "euclidean:nearest",
    "EUC_3D": "euclidean:nearest",
    "EXACT_2D": "euclidean",
    "FLOOR_2D": "euclidean:down",
    "CEIL_2D": "euclidean:up",
    "MAN_2D": "manhattan:nearest",
    "MAN_3D": "manhattan:nearest",
    "MAX_2D": "maximum:nearest",
    "MAX_3D": "maximum:nearest",
    "ATT": "att:up",
    "GEO": "geo:next",
}
# Whether the rows of the upper triangle are listed, and with the diagonal. A triangle's columns are the other's rows.
_TRIANGLES = {
    "UPPER_ROW": (True, False),
    "LOWER_COL": (True, False),
    "UPPER_DIAG_ROW": (True, True),
    "LOWER_DIAG_COL": (True, True),
    "LOWER_ROW": (False, False),
    "UPPER_COL": (False, False),
    "LOWER_DIAG_ROW": (False, True),
    "UPPER_DIAG_COL": (False, True),
}
_KEYS = ("NAME", "TYPE", "DIMENSION", "CAPACITY", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT")
_SECTIONS = ("NODE_COORD", "DISPLAY_DATA", "EDGE_WEIGHT", "DEMAND", "DEPOT")
_UNSUPPORTED = ("FIXED_EDGES", "EDGE_DATA")
_NOT_OF_NUMBERS = re.compile(r"\n[^\S\n]*+[^\s0-9+.-].*")
"""A line that does not begin as a number does, with the line break before it."""


def recognises(text: str) -> bool:
    """Whether a line gives the size, or begins a section of coordinates or costs."""
    capitals = text.upper()
    has_the_words = "DIMENSION" in capitals or "_SECTION" in capitals  # Much quicker to rule out than the pattern.
    return has_the_words and bool(
        re.search(r"(?m)^[^\S\n]*(DIMENSION\s*:|(NODE_COORD|EDGE_WEIGHT)_SECTION\b)", capitals)
    )


@dataclass
class _File:
    keys: dict[str, Line] = field(default_factory=dict)
    sections: dict[str, list[Line]] = field(default_factory=dict)
    """Each as *blocks*, which may hold many lines. A block has the number of its first."""

    def word(self, key: str) -> str:
        return self.keys[key].text.upper().partition(" ")[0] if key in self.keys else ""

    def whole(self, key: str) -> int:
        if key not in self.keys:
            raise InputError(f"{key} is missing")
        line = self.keys[key]
        value = plain_number(line.text)
        return checks.whole_number(line.text if value is None else value, f"line {line.number}: {key}")

    def blocks(self, name: str) -> list[Line]:
        if name not in self.sections:
            raise InputError(f"{name}_SECTION is missing")
        return self.sections[name]

    def section(self, name: str) -> list[Line]:
        return [line for block in self.blocks(name) for line in _lines_of(block)]


def _lines_of(block: Line) -> list[Line]:
    return [Line(block.number + line.number - 1, line.text) for line in filled_lines(block.text)]


def _blocks(text: str) -> Iterator[Line]:
    """The runs of lines that begin as numbers do, and each other line alone. All are stripped, and none is empty."""
    text, number = f"\n{text}", 0
    cuts = [cut for found in _NOT_OF_NUMBERS.finditer(text) for cut in found.span()]
    for start, end in itertools.pairwise([0, *cuts, len(text)]):
        piece = text[start:end]
        if stripped := piece.strip():
            yield Line(number + piece.count("\n", 0, piece.index(stripped[0])), stripped)
        number += piece.count("\n")


def _parse(text: str, source: str) -> _File:
    file = _File()
    current: list[Line] | None = None
    for line in _blocks(text):
        head, value = re.split(r"\s*:\s*|\s+|$", line.text, maxsplit=1)
        key = head.upper()
        if key.startswith("#"):
            continue
        if key == "EOF":
            current = None
        elif key.endswith("_SECTION"):
            name = key.removesuffix("_SECTION")
            if name in file.sections or name in _UNSUPPORTED:
                raise InputError(
                    f"line {line.number}: {key} {'stands twice' if name in file.sections else 'is not supported'}"
                )
            if name not in _SECTIONS:
                notes.warning(f"{source}: ignoring {key}")
            current = file.sections[name] = [Line(line.number, value)] if value else []
        elif key in _KEYS:
            if file.keys.setdefault(key, Line(line.number, value)).text != value:
                raise InputError(f"line {line.number}: {key} stands twice, with different values")
            current = None
        elif key[:1].isalpha() and ":" in line.text:
            current = None
        elif current is not None:
            current.append(line)
        elif file.keys:
            _refuse_numbers(line)
    return file


def _refuse_numbers(block: Line) -> None:
    for line in _lines_of(block):
        if plain_number(re.split(r"[\s:]", line.text, maxsplit=1)[0]) is not None:
            raise InputError(f"line {line.number}: {shown(line.text)} stands outside any section")


def _faultless_rows(blocks: list[Line], width: int) -> np.ndarray | None:
    """All at once. None where any line needs a closer look."""
    with contextlib.suppress(ValueError):
        rows = np.concatenate([np.loadtxt(io.StringIO(block.text), comments=None, ndmin=2) for block in blocks])
        nodes = rows[:, 0]
        if rows.shape[1] == 1 + width and np.isfinite(rows).all() and (nodes == np.floor(nodes)).all():
            return rows if np.diff(np.sort(nodes)).all() else None
    return None


def _rows_line_by_line(file: _File, name: str, width: int) -> np.ndarray:
    rows: dict[float, np.ndarray] = {}
    for line in file.section(name):
        values = line_numbers(line)
        if len(values) != 1 + width or not values[0].is_integer() or not np.isfinite(values).all():
            raise InputError(
                f"line {line.number}: expected a node and {width} finite number(s), not {shown(line.text)}"
            )
        if values[0] in rows:
            raise InputError(f"line {line.number}: duplicate node {values[0]:.0f} in {name}_SECTION")
        rows[values[0]] = values
    return np.array(list(rows.values()))


def _node_rows(file: _File, name: str, size: int, width: int) -> np.ndarray:
    """A row for each node, with its number and its values."""
    rows = _faultless_rows(file.blocks(name), width)
    rows = _rows_line_by_line(file, name, width) if rows is None else rows
    if len(rows) != size:
        raise InputError(f"{name}_SECTION has {len(rows)} nodes, and DIMENSION is {size}")
    return rows


def _in_order(file: _File, name: str, nodes: np.ndarray, width: int) -> np.ndarray:
    rows = _node_rows(file, name, len(nodes), width)
    if len(missing := nodes[~np.isin(nodes, rows[:, 0])]):
        raise InputError(f"{name}_SECTION lacks node {listing(map(int, missing), most=5)}")
    values = np.empty((len(nodes), width))
    values[nodes.argsort(kind="stable")] = rows[rows[:, 0].argsort(kind="stable"), 1:]
    return values


def _explicit_costs(file: _File, size: int, request: Request) -> np.ndarray:
    layout, lines = file.word("EDGE_WEIGHT_FORMAT"), file.section("EDGE_WEIGHT")
    if layout != "FULL_MATRIX" and layout not in _TRIANGLES:
        raise InputError(
            f"EDGE_WEIGHT_FORMAT is {layout or 'missing'}, and not one of FULL_MATRIX, {listing(_TRIANGLES)}"
        )
    rows = [line_numbers(line) for line in lines]
    values = np.concatenate([np.zeros(0), *rows])
    upper, diagonal = _TRIANGLES.get(layout, (None, True))
    needed = size**2 if upper is None else size * (size + (1 if diagonal else -1)) // 2
    if len(values) != needed:
        raise InputError(
            f"EDGE_WEIGHT_SECTION is too {'short' if len(values) < needed else 'long'}: "
            f"it has {len(values):,} numbers, and {layout} needs {needed:,} at DIMENSION {size}"
        )
    given = np.ones((size, size), bool) if upper is None else np.tri(size, k=0 if diagonal else -1, dtype=bool)
    given = given.T if upper else given
    counts = [(line.number, len(row)) for line, row in zip(lines, rows, strict=True)]
    require_costs(values, counts, np.eye(size, dtype=bool)[given], request.links)
    costs = np.zeros((size, size))
    costs[given] = values
    return np.where(given, costs, costs.T)


def _depots(file: _File, nodes: np.ndarray, request: Request) -> list[int]:
    lines = file.section("DEPOT") if "DEPOT" in file.sections else []
    values = np.array([value for line in lines for value in line_numbers(line) if value != -1])
    if request.roots is not None or not len(values):
        return [0]
    if len(unknown := values[~np.isin(values, nodes)]):
        raise InputError(f"the depot {unknown[0]:g} is not one of the nodes")
    return np.flatnonzero(np.isin(nodes, values)).tolist()


def _rounding_matters(points: np.ndarray) -> bool:
    """Whether neighbouring sites are typically less than two units apart."""
    return bool((np.ptp(points / 2, axis=0) < len(points) ** 0.5).all())


def stated_size(head: str, request: Request) -> int:
    """From the beginning of a file."""
    return _parse(head, str(request.path)).whole("DIMENSION")


def read(text: str, request: Request) -> list[Instance]:
    file = _parse(text, str(request.path))
    name = bare_name(file.keys.get("NAME", Line(0, "")).text.strip('"')) or request.path.stem
    if not request.wants(name):
        return []
    size, kind = file.whole("DIMENSION"), file.word("EDGE_WEIGHT_TYPE")
    require_size(size, MAX_VERTICES if kind == "EXPLICIT" else MAX_SITES)
    if kind != "EXPLICIT" and kind not in _METRICS:
        raise InputError(f"EDGE_WEIGHT_TYPE is {kind or 'missing'}, and not one of EXPLICIT, {listing(_METRICS)}")
    places = next((section for section in ("NODE_COORD", "DISPLAY_DATA") if section in file.sections), None)
    width = 3 if kind.endswith("3D") else 2
    if kind == "EXPLICIT":
        first = 0 if "DEMAND" in file.sections and 0 in _node_rows(file, "DEMAND", size, 1)[:, 0] else 1
        nodes = np.arange(first, first + size)
        points = _in_order(file, places, nodes, width) if places else None
    else:
        rows = _node_rows(file, "NODE_COORD", size, width)
        nodes, points = rows[:, 0], rows[:, 1:]
    ids = checks.clean_ids(list(map(int, nodes.tolist())), size)
    roots = request.roots_among(ids, _depots(file, nodes, request))
    demands = None
    if "DEMAND" in file.sections or file.word("TYPE") == "CVRP":
        demands = _in_order(file, "DEMAND", nodes, 1)[:, 0]
    capacity = file.whole("CAPACITY") if "CAPACITY" in file.keys else None
    if kind == "EXPLICIT" or points is None:
        costs = _explicit_costs(file, size, request)
        links.clean_costs(costs, ids, name, request.links)
        return [
            Instance(
                name, ids, roots, demands, capacity, matrix=costs, coordinates=points, missing=request.links.missing
            )
        ]
    metric = _METRICS[kind].partition(":")[0] if request.unrounded else _METRICS[kind]
    request.require_all_links()
    if request.coordinates == "degrees" and kind != "GEO":
        metric, points = "great-circle", points[:, 1::-1]
    elif ":" in metric and kind != "GEO" and _rounding_matters(points):
        notes.warning(f"{request.path}: {kind} rounds costs to whole numbers, which blurs these. See --unrounded")
    return [
        Instance.from_coordinates(
            points, metric=metric, name=name, roots=roots, demands=demands, capacity=capacity, ids=ids
        )
    ]
