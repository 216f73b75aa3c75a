"""Telling a file's format from its content, and handing it to that format's reader."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_VERTICES, available_memory, size_text
from sweep.problem.instance import Instance
from sweep.readers import (
    archives,
    edges,
    features,
    foreign,
    geojson,
    gis,
    matrix,
    orlib,
    parquet,
    sites,
    tsplib,
    workbook,
)
from sweep.readers.columns import OF_LINKS
from sweep.readers.delimited import read_table
from sweep.readers.header import bare_rows
from sweep.readers.ledger import account_for
from sweep.readers.request import Request
from sweep.readers.table import Row, Table
from sweep.readers.text import KNOWN_FORMATS, decode

FORMATS = ("auto", "orlib", "vrplib", "tsplib", "sites", "matrix", "npy", "edges", "geojson")
_TABLES: dict[str, Any] = {"sites": sites, "matrix": matrix, "edges": edges}
_BYTES_A_BYTE, _BYTES_A_BYTE_OF_A_TABLE = 2, 15


class Found(NamedTuple):
    instance: Instance
    format: str
    columns: str = ""
    """Those that were taken, as `--columns` would name them."""


def _could_be_square(rows: list[Row]) -> bool:
    """Whether rows of two or three cells are as many as a matrix has, or are one below a row of labels."""
    width = len(rows[0].cells)
    if len(rows) == width + 1:
        return all(row.cell(i) == "0" for i, row in enumerate(rows[1:]))
    return len(rows) <= width


def _stated_format(table: Table, request: Request, format: str) -> str | None:
    """By the options or by the header."""
    if format != "auto":
        return format
    if request.columns.has(*OF_LINKS):
        return "edges"
    if request.columns.has("id", "x", "y", "lat", "lon") or sites.has_header(table):
        return "sites"
    return "edges" if edges.has_header(table) else None


def _table_format(table: Table, request: Request, format: str) -> str | None:
    if stated := _stated_format(table, request, format):
        return stated
    if (rows := bare_rows(table)) and len(rows[0].cells) <= 3 and not _could_be_square(rows):
        as_sites, as_edges = sites.fits_bare(rows), edges.fits_bare(rows)
        if as_sites and as_edges:
            raise InputError(
                "these could be sites or links: add a header, or give --format sites or --format edges, or --columns"
            )
        if as_sites or as_edges:
            return "sites" if as_sites else "edges"
    return "matrix" if matrix.recognises(table) else None


def _require_room(size: int) -> None:
    if size > (free := available_memory()):
        raise InputError(f"reading it takes about {size_text(size)} of memory, and {size_text(free)} is free")


def _watch(request: Request, format: str, table: Table) -> None:
    """Sees a table that has more rows than an instance has vertices, before the rest is read."""
    if not edges.goes_on(table, request, _table_format(table, request, format)):
        raise InputError(f"it has more than {MAX_VERTICES:,} vertices, and so is past the limit: split the instance")
    _require_room(_BYTES_A_BYTE_OF_A_TABLE * len(table.text))


def _read_table(table: Table, name: str, request: Request, format: str) -> list[Found]:
    if not request.wants(name):
        return []
    if (found := _table_format(table, request, format)) not in _TABLES:
        top = next((row.line for row in table.rows if len(row.cells) > 1), 0)
        hint = f"If line {top} begins a table, name its columns: --columns x=2,y=3 or --columns from=1,to=2,cost=3. "
        raise InputError(f"this file is of an unknown kind. {hint * bool(top)}{KNOWN_FORMATS}")
    reader = _TABLES[found]
    layout, could_be_data = reader.lay_out(table, request)
    account_for(table, layout, could_be_data, str(request.path))
    return [Found(reader.read(table, layout, name, request), found, request.taken.pop(name, ""))]


def _read_sheet(sheet: workbook.Sheet, name: str, request: Request, format: str) -> list[Found]:
    if sheet.unsaved_lines and request.wants(name):
        raise InputError(f"line {sheet.unsaved_lines[0]}: a formula has no result. Open the workbook and save it")
    found = _read_table(sheet.table, name, request, format)
    if found and sheet.hidden_lines:
        lines = listing(f"line {line}" for line in sheet.hidden_lines)
        notes.warning(f"{request.path}: read hidden rows like all others: {lines}")
    return [each._replace(format=f"{each.format} in a workbook") for each in found]


def _holds_a_network(sheet: workbook.Sheet, request: Request, format: str) -> bool:
    """Whether its header says so, or else it can be read."""
    if format == "auto" and not request.columns and _stated_format(sheet.table, request, format):
        return True
    with request.on_trial() as trial:
        return bool(_read_table(sheet.table, "trial", trial, format))
    return sum(len(row.cells) > 1 for row in sheet.table.rows) > 2 and matrix.has_labels_twice(sheet.table)


def _read_each(
    parts: dict[str, Any], usable: list[str], kind: str, read: Callable[..., Any], request: Request
) -> list[Found]:
    """One sheet or layer with a network is named as the file is. Several go by their own names."""
    if ignored := [repr(title) for title in parts if title not in usable]:
        notes.warning(f"{request.path}: ignoring the {kind}{'s' * (len(ignored) > 1)} {listing(ignored)}")
    found: list[Found] = []
    for title in usable:
        try:
            found += read(parts[title], title if len(usable) > 1 else request.path.stem)
        except InputError as error:
            place = f"{kind} {title}{',' if str(error).startswith('line') else ':'}"
            raise InputError(f"{place} {error}" + f". --instance picks a {kind}" * (len(usable) > 1)) from None
    return found


def _read_workbook(data: bytes, request: Request, format: str) -> list[Found]:
    sheets = workbook.read_sheets(data, functools.partial(_watch, request, format))
    visible = {title: sheet for title, sheet in sheets.items() if sheet}
    usable = [
        title for title, sheet in visible.items() if len(visible) > 1 and _holds_a_network(sheet, request, format)
    ]
    read = functools.partial(_read_sheet, request=request, format=format)
    return _read_each(sheets, usable or list(visible), "sheet", read, request)


def _read_layers(layers: dict[str, gis.Layer], kind: str, request: Request) -> list[Found]:
    def read(layer: gis.Layer, name: str) -> list[Found]:
        return (
            [Found(features.read(*layer, name, request), kind, request.taken.pop(name))] if request.wants(name) else []
        )

    if not (usable := [title for title, layer in layers.items() if any(point for point, _ in layer.features)]):
        raise InputError("it has no points")
    return _read_each(layers, usable, "layer", read, request)


def _read_library(text: str, request: Request, format: str) -> list[Found] | None:
    if format in ("vrplib", "tsplib") or (format == "auto" and tsplib.recognises(text)):
        request.require_no_columns("TSPLIB's and VRPLIB's")
        return [Found(found, "vrplib" if found.capacity else "tsplib") for found in tsplib.read(text, request)]
    if format == "orlib" or (format == "auto" and not request.columns and orlib.recognises(text)):
        request.require_no_columns("OR-Library's")
        return [Found(found, "orlib") for found in orlib.read(text, request)]
    return None


def _read_text(text: str, name: str, request: Request, format: str) -> list[Found]:
    if not text.strip():
        raise InputError("the file is empty")
    if format == "geojson" or (format == "auto" and geojson.recognises(text)):
        wanted = request.wants(name)
        return [Found(geojson.read(text, name, request), "geojson", request.taken.pop(name))] if wanted else []
    if (found := _read_library(text, request, format)) is not None:
        return found
    if format == "auto":
        foreign.refuse_text(text)
    return _read_table(read_table(text, functools.partial(_watch, request, format)), name, request, format)


def read_file(request: Request, format: str, encoding: str | None) -> list[Found]:
    _require_room(_BYTES_A_BYTE * request.path.stat().st_size)
    data, name = request.path.read_bytes(), request.path.stem
    if format == "npy" or data.startswith(matrix.NPY_MARK):
        request.require_no_columns("NumPy's")
        return [Found(matrix.read_npy(data, name, request), "npy")] if request.wants(name) else []
    if data.startswith(parquet.MARK) and b"\0" in data:
        table = parquet.read_table(data, functools.partial(_watch, request, format))
        found = _read_table(table, name, dataclasses.replace(request, decimal=request.decimal or "."), format)
        return [each._replace(format=f"{each.format} in Parquet") for each in found]
    archive = archives.open_archive(data) if data.startswith(archives.MARK) else None
    if archive and workbook.recognises(archive):
        return _read_workbook(data, request, format)
    if kind := gis.kind_of(data, archive):
        return _read_layers(gis.read_layers(request.path, data, archive), kind, request)
    if archive:
        raise foreign.archive_refusal(archive)
    foreign.refuse_bytes(data)
    return _read_text(decode(data, encoding, str(request.path)), name, request, format)
