"""Points with properties, as GIS formats hold them. The properties are read as the columns of a table of sites."""

import dataclasses
import re
import struct
from typing import Any

from sweep.errors import InputError, notes
from sweep.machine.limits import require_size
from sweep.problem import headings
from sweep.problem.instance import Instance
from sweep.readers import sites
from sweep.readers.ledger import Layout
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, cell_text
from sweep.readers.text import shown

Point = tuple[float, float]
Feature = tuple[Point | None, dict[str, Any]]
"""None stands for a line or an area."""
SEVERAL_SITES = "a MultiPoint holds several sites: give each a feature of its own"
_YES, _NO = ("true", "1", "yes", "y", "t", "x"), ("false", "0", "no", "n", "f", "", "nan")
_POINT, _MULTIPOINT, _HAS_SRID = 1, 4, 0x20000000


def point_of_wkb(content: bytes) -> Point | None:
    order = "<" if content[0] else ">"
    (code,) = struct.unpack_from(f"{order}I", content, 1)
    kind, body = (code & 0xFFFF) % 1000, content[9 if code & _HAS_SRID else 5 :]
    if kind == _MULTIPOINT:
        if struct.unpack_from(f"{order}I", body)[0] != 1:
            raise InputError(SEVERAL_SITES)
        return point_of_wkb(body[4:])
    return struct.unpack_from(f"{order}dd", body) if kind == _POINT else None


def _is_root(number: int, facts: dict[str, Any]) -> bool:
    said = next((cell_text(value) for key, value in facts.items() if key.casefold() == "root"), "")
    if said.casefold() not in _YES + _NO:
        raise InputError(f"point {number}: its property root is {shown(said)}, and not true or false. See --root")
    return said.casefold() in _YES


def read(features: list[Feature], system: str, name: str, request: Request) -> Instance:
    found = [(point, facts) for point, facts in features if point]
    if not found:
        raise InputError("it has no points" + f": its {len(features):,} features are lines or areas" * bool(features))
    require_size(len(found))
    if len(found) < len(features):
        notes.warning(f"{request.path}: ignoring {len(features) - len(found)} features that are not points")
    marked = (i for i, (_, facts) in enumerate(found) if request.roots is None and _is_root(i + 1, facts))
    keys = [key for key in dict.fromkeys(key for _, facts in found for key in facts) if key.casefold() != "root"]
    if request.columns.has("x", "y", "lat", "lon"):
        axes, system = [], ""
    else:  # The geometry says where a site is, whatever its properties repeat.
        axes, keys = ["x", "y"], [key for key in keys if not headings.is_axis(key)]
    rows = [
        Row(number, [*(cell_text(facts.get(key)) for key in keys), *map(repr, point[: len(axes)])])
        for number, (point, facts) in enumerate(found, 1)
    ]
    table, layout = Table(rows, system=system), Layout([*keys, *axes], rows)
    try:
        instance = sites.read(table, layout, name, dataclasses.replace(request, decimal="."), tuple(marked) or (0,))
    except InputError as error:
        raise InputError(re.sub(r"\bline(s? )(?=\d)", r"point\1", str(error))) from None
    request.taken[name] = request.taken[name].replace("x=x,y=y" * bool(axes), "").replace(",,", ",").strip(",")
    return instance
