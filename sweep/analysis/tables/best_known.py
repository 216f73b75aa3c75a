"""A user's own table of best known costs."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from sweep.errors import InputError
from sweep.problem.headings import column_key
from sweep.readers.delimited import read_table
from sweep.readers.request import Request, bare_name
from sweep.readers.text import decode

References = str | os.PathLike[str] | Mapping[tuple[str, int], float] | None
_COLUMNS = ("instance", "capacity", "cost")


def _read(path: Path) -> dict[tuple[str, int], float]:
    table = read_table(decode(path.read_bytes(), None, str(path)))
    for start, header in enumerate(table.rows):
        keys = [column_key(cell) for cell in header.cells]
        if all(keys.count(name) == 1 for name in _COLUMNS):
            rows, (name, *numeric) = table.rows[start + 1 :], map(keys.index, _COLUMNS)
            break
    else:
        raise InputError("found no header with the columns instance, capacity and cost")
    table.settle_mark(rows, numeric, Request(path))
    found: dict[tuple[str, int], float] = {}
    for row in rows:
        capacity, cost = (table.number(row, i, f"column {keys[i]}") for i in numeric)
        if not (row.cell(name) and capacity.is_integer() and 0 <= cost < math.inf):
            raise InputError(f"line {row.line}: expected an instance, a whole capacity and a cost")
        if found.setdefault((row.cell(name), int(capacity)), cost) != cost:
            raise InputError(f"line {row.line}: this case stands twice, with different costs")
    return found


def reference_key(name: str, capacity: int) -> tuple[str, int]:
    return bare_name(name).casefold(), capacity


def load_references(references: References) -> dict[tuple[str, int], float]:
    if isinstance(references, str | os.PathLike):
        try:
            references = _read(Path(references))
        except OSError as error:
            raise InputError(f"{references}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{references}: {error}") from None
    return {reference_key(*key): float(cost) for key, cost in (references or {}).items()}
