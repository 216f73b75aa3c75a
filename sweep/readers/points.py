"""A table with a column for each parameter, from a file or from memory."""

import contextlib
import functools
import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.readers import archives, foreign, parquet, workbook
from sweep.readers.delimited import read_table
from sweep.readers.header import aligned, find_header
from sweep.readers.ledger import account_for
from sweep.readers.numbers import could_be_thousands, is_number, plain_numbers
from sweep.readers.request import Request
from sweep.readers.table import Table, column_of, is_blank
from sweep.readers.text import decode, shown


class Points:
    """A mapping of columns, a data frame or an Arrow table. Headings match in any letter case."""

    def __init__(self, table: Any, source: str) -> None:
        names = table if isinstance(table, Mapping) else getattr(table, "column_names", getattr(table, "columns", None))
        if names is None:
            raise InputError(f"expected a table or a mapping of columns, not {type(table).__name__}")
        self.source, self._keys, self._table = source, list(names), table
        self.headings, self._taken = list(map(str, self._keys)), set[int]()

    @functools.cached_property
    def _folded(self) -> list[str]:
        return [heading.casefold() for heading in self.headings]

    def has(self, name: str) -> bool:
        return name.casefold() in self._folded

    def _take(self, name: str) -> int:
        if not (count := self._folded.count(name.casefold())):
            raise InputError(f"there is no column {name}. There are: {listing(map(repr, self.headings))}")
        if count > 1:
            raise InputError(f"{count} columns are headed {name}")
        self._taken.add(place := self._folded.index(name.casefold()))
        return place

    def _column(self, place: int) -> Any:
        column = self._table[self._keys[place]]
        return column.to_pylist() if hasattr(column, "to_pylist") and column.type not in ("double", "float") else column

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def texts(self, name: str) -> np.ndarray:
        return np.atleast_1d(np.asarray(self._column(self._take(name)), str))

    def numbers(self, name: str) -> np.ndarray:
        """NaN where there is none."""
        column = self._column(self._take(name))
        try:
            if np.iscomplexobj(column) or (values := np.atleast_1d(np.asarray(column, np.float64))).ndim > 1:
                raise TypeError("it holds more than one real number in a row")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the column {name} must hold numbers: {error}") from None
        return values

    def require(self, name: str, values: np.ndarray, are_right: np.ndarray, wanted: str) -> None:
        if not are_right.all():
            found = values[row := int(are_right.argmin())].item()
            text = shown(found) if isinstance(found, str) else "nothing" if found != found else f"{found:.12g}"
            raise InputError(f"{self.place(row)}, column {name}: expected {wanted}, and found {text}")

    def note_the_rest(self, expected: Collection[str] = ()) -> None:
        rest = [
            repr(name) for i, name in enumerate(self.headings) if i not in self._taken and name not in ("", *expected)
        ]
        if rest:
            notes.warning(f"{self.source}: ignoring the column{'s' * (len(rest) > 1)} {listing(rest)}")


def _table_of(path: Path) -> Table:
    data = path.read_bytes()
    if data.startswith(parquet.MARK) and b"\0" in data:
        return parquet.read_table(data, lambda _: None)
    if data.startswith(archives.MARK) and workbook.recognises(archives.open_archive(data)):
        sheets = {title: sheet for title, sheet in workbook.read_sheets(data, lambda _: None).items() if sheet}
        if len(sheets) > 1:
            notes.warning(f"{path}: took the sheet {next(iter(sheets))!r}, and ignored the others")
        return next((sheet.table for sheet in sheets.values()), Table([]))
    foreign.refuse_bytes(data)
    return read_table(decode(data, None, str(path)))


class _SavedPoints(Points):
    """The header is the line that has most of the `likely` names."""

    def __init__(self, path: Path, likely: Collection[str]) -> None:
        table, wanted = _table_of(path), {name.casefold() for name in likely}

        def fits(least: int, headings: list[str]) -> bool:
            return len(wanted.intersection(map(str.casefold, headings))) >= least

        tests = (functools.partial(fits, least) for least in range(len(wanted), 0, -1))
        if not (found := next(((header, test) for test in tests if (header := find_header(table, test))), None)):
            raise InputError(f"found no header with the columns {listing(likely)}")
        layout = aligned(table, *found, str(path))
        account_for(table, layout, lambda row: 2 * sum(map(is_number, row.cells)) > len(row.cells) > 1, str(path))
        super().__init__(dict.fromkeys(range(len(layout.headings))), str(path))
        self.headings, self._file, self._rows = layout.headings, table, layout.rows
        self._settle_mark([i for i, heading in enumerate(self.headings) if heading.casefold() in wanted], path)

    def _settle_mark(self, columns: list[int], path: Path) -> None:
        """Parameters are mostly small, so a number like 1.250 is a decimal unless others say otherwise."""
        marked = [cell for i in columns for cell in self._column(i) if "." in cell or "," in cell]
        if marked and all(map(could_be_thousands, marked)) and len({cell[-4] for cell in marked}) == 1:
            self._file.mark = marked[0][-4]
            if suspect := next((cell for cell in marked if cell.endswith("00")), None):
                notes.warning(f"{path}: read {suspect!r} as a decimal. Write thousands without a separator")
        else:
            self._file.settle_mark(self._rows, columns, Request(path))

    def _column(self, place: int) -> list[str]:
        return column_of(self._rows, place)

    def place(self, row: int) -> str:
        return f"line {self._rows[row].line}"

    def numbers(self, name: str) -> np.ndarray:
        cells = self._column(place := self._take(name))
        values = plain_numbers(cells, self._file.mark)
        for i in np.flatnonzero(np.isnan(values)).tolist():
            values[i] = np.nan if is_blank(cells[i]) else self._file.number(self._rows[i], place, f"column {name}")
        return values


@contextlib.contextmanager
def opened_points(given: Any, what: str, likely: Collection[str]) -> Iterator[Points]:
    """From a path or a table. Any refusal meanwhile names the path, or else `what` the table is."""
    is_path = isinstance(given, str | os.PathLike)
    try:
        yield _SavedPoints(Path(given).expanduser(), likely) if is_path else Points(given, what)
    except OSError as error:
        raise InputError(f"{given}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{given if is_path else what}: {error}") from None
