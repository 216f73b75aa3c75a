"""The sheets of an .xlsx workbook, as tables."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from sweep.errors import InputError, listing, notes
from sweep.readers.table import Row, Table, Watch, cell_text, gathered

_MOST_CELLS = 25_000_000
_EMPTY = re.compile(rb'<c r="[^<>]*(?:/>|></c>)'), re.compile(rb'<row r="[^<>]*(?:/>|></row>)')
"""Cells and rows that have only a style."""


def recognises(archive: zipfile.ZipFile) -> bool:
    return any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.namelist())


def _parser(sheet: Any, table: Table) -> Any:
    """openpyxl's own rows would be padded out to the last cell that has a style."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            formula = element.find(FORMULA_TAG)
            if cell["value"] is None and formula is not None and element.get("t") != "str":
                # Some programs save an empty text as no result at all.
                lines = table.blank_lines if '""' in (formula.text or "") else table.unsaved_lines
                lines.append(cell["row"])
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


def _sheet(sheet: Any, watch: Watch) -> Table:
    """A row's line is its number in the sheet."""
    table = Table([])
    parser = _parser(sheet, table)
    gathered(table, _rows(parser), watch)
    hidden = {int(line) for line, about in parser.row_dimensions.items() if about.get("hidden") in ("1", "true")}
    table.hidden_lines = [row.line for row in table.rows if row.line in hidden]
    return table


def account_for_cells(table: Table, source: str) -> None:
    """Refuses, or notes, what a sheet shows otherwise than it is read."""

    def named(lines: list[int]) -> str:
        return listing(f"line {line}" for line in dict.fromkeys(lines))

    if table.unsaved_lines:
        raise InputError(f"line {table.unsaved_lines[0]}: a formula has no result. Open the workbook and save it")
    if table.blank_lines:
        lines = named(table.blank_lines)
        notes.warning(f"{source}: took formulas without a result for empty. If not, open and save the file: {lines}")
    if table.hidden_lines:
        notes.warning(f"{source}: read hidden rows like all others: {named(table.hidden_lines)}")


def read_sheets(data: bytes, watch: Watch) -> dict[str, Table | None]:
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
    return {title: sheet for title, sheet in found.items() if not sheet or sheet.rows or sheet.unsaved_lines}
