"""The sheets of an .xlsx workbook, as tables."""

import io
import warnings
from typing import Any

from sweep.errors import InputError
from sweep.readers.table import Row, Table, cell_text

MARK = b"PK\x03\x04"


def _sheets(data: bytes, results: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    found = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results).worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the rows short.
            found[sheet.title] = list(sheet.iter_rows(min_row=1, min_col=1, values_only=True))
    return found


def _unsaved(values: tuple[Any, ...], typed: tuple[Any, ...]) -> bool:
    """Whether a formula has no result. One that may give an empty text leaves none either."""
    return any(
        value is None and str(cell).startswith("=") and '""' not in str(cell)
        for value, cell in zip(values, typed, strict=False)
    )


def read_sheets(data: bytes) -> dict[str, Table]:
    """The visible sheets that are not empty. A row's line is its number in the sheet."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets, formulas = _sheets(data, results=True), _sheets(data, results=False)
    except Exception as error:  # A damaged archive can raise anything.
        raise InputError(f"this archive is not a readable .xlsx workbook ({error}): save the sheet as CSV") from None
    tables = {}
    for title, sheet in sheets.items():
        rows = []
        for line, (values, typed) in enumerate(zip(sheet, formulas[title], strict=True), 1):
            if _unsaved(values, typed):
                raise InputError(f"sheet {title}, line {line}: a formula has no result. Open the workbook and save it")
            cells = [cell_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
        if rows:
            tables[title] = Table(rows)
    return tables
