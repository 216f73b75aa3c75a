"""The sheets of an .xlsx workbook, as tables."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.readers.table import Row, Table, Watch, cell_text, gathered

_MOST_CELLS = 25_000_000
_EMPTY = re.compile(rb'<c r="[^<>]*(?:/>|></c>)'), re.compile(rb'<row r="[^<>]*(?:/>|></row>)')
"""Cells and rows that have only a style."""


class Sheet(NamedTuple):
    table: Table
    """A row's line is its number in the sheet."""
    hidden_lines: list[int]
    unsaved_lines: list[int]
    """Those with a formula that has no result."""


def recognises(archive: zipfile.ZipFile) -> bool:
    return any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.namelist())


def _parser(sheet: Any, unsaved: list[int]) -> Any:
    """openpyxl's own rows would be padded out to the last cell that has a style."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            # One that may give an empty text leaves no result either.
            if cell["value"] is None and (formula := element.find(FORMULA_TAG)) is not None:
                unsaved.extend([cell["row"]] * ('""' not in (formula.text or "") and element.get("t") != "str"))
            return cell

    with sheet._get_source() as source:
        content, book = source.read(), sheet.parent
    for pattern in _EMPTY:
        content = pattern.sub(b"", content)
    return Parser(io.BytesIO(content), sheet._shared_strings, True, book.epoch, book._date_formats)


def _rows(parser: Any) -> Iterator[Row]:
    count = 0
    for line, cells in parser.parse():
        if texts := {cell["column"]: text for cell in cells if (text := cell_text(cell["value"]))}:
            if (count := count + max(texts)) > _MOST_CELLS:
                raise InputError(f"line {line}: a sheet is past the limit of {_MOST_CELLS:,} cells. Save it as CSV")
            yield Row(line, [texts.get(column, "") for column in range(1, max(texts) + 1)])


def _sheet(sheet: Any, watch: Watch) -> Sheet:
    parser = _parser(sheet, unsaved := list[int]())
    table = gathered(Table([]), _rows(parser), watch)
    hidden = {int(line) for line, about in parser.row_dimensions.items() if about.get("hidden") in ("1", "true")}
    return Sheet(table, [row.line for row in table.rows if row.line in hidden], unsaved)


def read_sheets(data: bytes, watch: Watch) -> dict[str, Sheet | None]:
    """Those that are not empty. None stands for a hidden one."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            found = {sheet.title: _sheet(sheet, watch) if sheet.sheet_state == "visible" else None for sheet in sheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged archive can raise anything.
        raise InputError(f"this archive is not a readable .xlsx workbook ({error}): save the sheet as CSV") from None
    return {title: sheet for title, sheet in found.items() if not sheet or sheet.table.rows or sheet.unsaved_lines}
