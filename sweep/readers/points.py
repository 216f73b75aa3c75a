"""A table with named columns, such as one of settings or of best known costs, from a file or from memory."""

import contextlib
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem.checks import real_array
from sweep.problem.headings import column_key
from sweep.readers import contents, workbook
from sweep.readers.header import aligned, find_header
from sweep.readers.ledger import CouldBeData, Layout, laid_out
from sweep.readers.numbers import could_be_thousands, is_number, plain_numbers
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, column_of, is_blank
from sweep.readers.text import shown

_TUNERS_PREFIXES = ("params_", "config/", "config.", "config:", "param_")
"""What Optuna, Ray Tune and scikit-learn put before a parameter's name in their tables of trials."""
_OPTUNAS_COLUMNS = {"number", "value", "state", "duration"}


def _meant_names(headings: Sequence[str], likely: Collection[str]) -> list[str]:
    """The headings in lower case, and without a tuner's prefix where the likely names have one."""
    folded, wanted = [heading.casefold() for heading in headings], {name.casefold() for name in likely}
    plain = wanted.intersection(folded)
    for prefix in _TUNERS_PREFIXES if len(plain) < len(wanted) or plain <= _OPTUNAS_COLUMNS else ():
        prefixed = {name for name in wanted if prefix + name in folded and prefix + name not in wanted}
        if prefixed and not prefixed <= plain - _OPTUNAS_COLUMNS:
            renamed = {prefix + name: name for name in prefixed} | dict.fromkeys(prefixed, "")
            return [renamed.get(name, name) for name in folded]
    return folded


class Points:
    """A mapping of columns, a data frame or an Arrow table. Headings match in any letter case."""

    def __init__(self, table: Any, source: str, likely: Collection[str]) -> None:
        names = table if isinstance(table, Mapping) else getattr(table, "column_names", getattr(table, "columns", None))
        if names is None:
            raise InputError(f"expected a table or a mapping of columns, not {type(table).__name__}")
        self.source, self._keys, self._table = source, list(names), table
        self.headings = ["_".join(map(str, filter(None, key))) if isinstance(key, tuple) else str(key) for key in names]
        self._names = _meant_names(self.headings, likely)
        self._taken: set[int] = set()
        self._kept: np.ndarray | None = None

    def has(self, name: str) -> bool:
        return name.casefold() in self._names

    def _take(self, name: str) -> int:
        if not (count := self._names.count(name.casefold())):
            raise InputError(f"there is no column {name}. There are: {listing(map(repr, self.headings))}")
        if count > 1:
            raise InputError(f"{count} columns are headed {name}")
        self._taken.add(place := self._names.index(name.casefold()))
        return place

    def _column(self, place: int) -> Any:
        column = self._table[self._keys[place]]
        return column.to_pylist() if hasattr(column, "to_pylist") and column.type not in ("double", "float") else column

    def _numbers(self, place: int, name: str) -> np.ndarray:
        try:
            values = np.atleast_1d(real_array(self._column(place), "it"))
        except InputError as error:
            raise InputError(f"the column {name} must hold numbers: {str(error).partition(': ')[2]}") from None
        if values.ndim > 1:
            raise InputError(f"the column {name} must hold numbers: it holds more than one real number in a row")
        return values

    def _place(self, row: int) -> str:
        return f"row {row + 1}"

    def _of_kept_rows(self, values: np.ndarray) -> np.ndarray:
        return values if self._kept is None else values[self._kept]

    def place(self, row: int) -> str:
        return self._place(row if self._kept is None else self._kept[row].item())

    def texts(self, name: str) -> np.ndarray:
        """Empty where a value is masked."""
        column = self._column(self._take(name))
        texts = np.ma.filled(column.astype(str), "") if np.ma.isMaskedArray(column) else np.asarray(column, str)
        return self._of_kept_rows(np.atleast_1d(texts))

    def numbers(self, name: str) -> np.ndarray:
        """NaN where there is none."""
        return self._of_kept_rows(self._numbers(self._take(name), name))

    def leave_out_unfinished_trials(self, names: Collection[str]) -> None:
        """Optuna lists trials that failed or wait before they have these parameters, and gives their `state`."""
        if not self.has("state") or "state" in names:
            return
        is_unfinished = np.isin(self.texts("state"), ("FAIL", "PRUNED", "RUNNING", "WAITING"))
        if is_unfinished.any():
            is_left_out = is_unfinished & np.isnan([self.numbers(name) for name in names]).any(axis=0)
            if is_left_out.any():
                places = listing(map(self.place, np.flatnonzero(is_left_out).tolist()), most=10)
                notes.warning(f"{self.source}: leaving out unfinished trials that lack a parameter: {places}")
                self._kept = np.flatnonzero(~is_left_out)
        self._taken.remove(self._names.index("state"))

    def require(self, name: str, values: np.ndarray, are_right: np.ndarray, wanted: str) -> None:
        if not are_right.all():
            found = values[row := int(are_right.argmin())].item()
            is_missing = found == "" or found != found
            text = "nothing" if is_missing else shown(found) if isinstance(found, str) else f"{found:.12g}"
            raise InputError(f"{self.place(row)}, column {name}: expected {wanted}, and found {text}")

    def note_the_rest(self, expected: Collection[str] = ()) -> None:
        rest = [
            repr(name) for i, name in enumerate(self.headings) if i not in self._taken and name not in ("", *expected)
        ]
        if rest:
            notes.warning(f"{self.source}: ignoring the column{'s' * (len(rest) > 1)} {listing(rest)}")


def _saved_names(headings: Sequence[str], likely: Collection[str]) -> list[str]:
    """As `_meant_names`. In a file a heading may also have a unit or punctuation, as in "Cost (EUR)"."""
    names = _meant_names(headings, likely)
    lacking = {name.casefold() for name in likely}.difference(names)
    wanted = {name.casefold() for name in likely}
    return [column_key(name) if name not in wanted and column_key(name) in lacking else name for name in names]


def _best_header(table: Table, likely: Collection[str]) -> tuple[int, Row, Callable[[list[str]], bool]] | None:
    """The line that has most of the likely names, after their count, and with a test for as many."""
    wanted = {name.casefold() for name in likely}
    for least in range(len(wanted), 0, -1):

        def fits(headings: list[str], least: int = least) -> bool:
            return len(wanted.intersection(_saved_names(headings, likely))) >= least

        if header := find_header(table, fits):
            return least, header, fits
    return None


def _table_and_layout(request: Request, likely: Collection[str], optional: Collection[str]) -> tuple[Table, Layout]:
    """Of several sheets, the first whose header fits best."""
    parts = contents.of_file(request).parts
    tables = {title: part for title, part in parts.items() if isinstance(part, Table)}
    headers = {title: found for title, table in tables.items() if (found := _best_header(table, likely))}
    if not headers:
        for table in tables.values():
            workbook.account_for_cells(table, str(request.path))
        raise InputError(f"found no header with the columns {listing(name for name in likely if name not in optional)}")
    title = max(headers, key=lambda title: headers[title][0])
    table, (_, header, fits) = tables[title], headers[title]
    if others := [repr(other) for other in parts if other != title]:
        notes.warning(f"{request.path}: took the sheet {title!r}, and ignored {listing(others)}")

    def lay_out(table: Table, request: Request) -> tuple[Layout, CouldBeData]:
        layout = aligned(table, header, fits, str(request.path))
        return layout, lambda row: 2 * sum(map(is_number, row.cells)) > len(row.cells) > 1

    workbook.account_for_cells(table, str(request.path))
    return table, laid_out(table, lay_out, request)


class _SavedPoints(Points):
    def __init__(self, request: Request, likely: Collection[str], optional: Collection[str], are_small: bool) -> None:
        self._file, layout = _table_and_layout(request, likely, optional)
        super().__init__({}, str(request.path), likely)
        self.headings, self._rows = layout.headings, layout.rows
        self._names = _saved_names(self.headings, likely)
        numeric = {name.casefold() for name in likely} - {"instance"}
        columns = [i for i, name in enumerate(self._names) if name in numeric]
        if not (are_small and self._settle_on_decimals(columns)):
            self._file.settle_mark(self._rows, columns, request)

    def _settle_on_decimals(self, columns: list[int]) -> bool:
        """Among small numbers, one like 1.250 is a decimal unless others say otherwise."""
        marked = [cell for i in columns for cell in self._column(i) if "." in cell or "," in cell]
        if not (marked and all(map(could_be_thousands, marked)) and len({cell[-4] for cell in marked}) == 1):
            return False
        self._file.mark = marked[0][-4]
        if suspect := next((cell for cell in marked if cell.endswith("00")), None):
            notes.warning(f"{self.source}: read {suspect!r} as a decimal. Write thousands without a separator")
        return True

    def _column(self, place: int) -> list[str]:
        return column_of(self._rows, place)

    def _place(self, row: int) -> str:
        return f"line {self._rows[row].line}"

    def _numbers(self, place: int, name: str) -> np.ndarray:
        cells = self._column(place)
        values = plain_numbers(cells, self._file.mark)
        for i in np.flatnonzero(np.isnan(values)).tolist():
            values[i] = np.nan if is_blank(cells[i]) else self._file.number(self._rows[i], place, f"column {name}")
        return values


@contextlib.contextmanager
def opened_points(
    given: Any, what: str, likely: Collection[str], optional: Collection[str] = (), are_small: bool = True
) -> Iterator[Points]:
    """From a path or a table, with the `likely` columns. A refusal meanwhile names the path, or `what` the table is.

    Numbers that `are_small`, as parameters are, have no thousands.
    """
    is_path = isinstance(given, str | os.PathLike)
    request = Request(Path(given).expanduser() if is_path else Path(what), takes_options=False)
    with request.naming_the_file():
        yield _SavedPoints(request, likely, optional, are_small) if is_path else Points(given, what, likely)
