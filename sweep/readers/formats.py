"""Telling a file's format from its content, and handing it to that format's reader."""

import re

from sweep.errors import InputError, listing, notes
from sweep.problem.instance import Instance
from sweep.readers import edges, geojson, matrix, orlib, sites, tsplib, workbook
from sweep.readers.header import bare_rows
from sweep.readers.request import Request
from sweep.readers.table import Row, Table, read_table
from sweep.readers.text import KNOWN_FORMATS, decode

FORMATS = ("auto", "orlib", "vrplib", "tsplib", "sites", "matrix", "npy", "edges", "geojson")
_TABLES = {"sites": sites.read, "matrix": matrix.read, "edges": edges.read}
_UNKNOWN = f"this file is of an unknown kind. {KNOWN_FORMATS}"

Found = list[tuple[Instance, str]]


def _could_be_square(rows: list[Row]) -> bool:
    """Whether rows of two or three cells are as many as a matrix has, or are one below a row of labels."""
    width = len(rows[0].cells)
    if len(rows) == width + 1:
        return all(row.cells[i] == "0" for i, row in enumerate(rows[1:]))
    return len(rows) <= width


def _table_format(table: Table) -> str | None:
    if edges.has_header(table):
        return "edges"
    if sites.has_header(table):
        return "sites"
    if (rows := bare_rows(table)) and len(rows[0].cells) <= 3 and not _could_be_square(rows):
        as_sites, as_edges = sites.fits_bare(rows), edges.fits_bare(rows)
        if as_sites and as_edges:
            raise InputError("these could be sites or links: add a header, or give --format sites or --format edges")
        if as_sites or as_edges:
            return "sites" if as_sites else "edges"
    return "matrix" if matrix.recognises(table) else None


def _read_table(table: Table, name: str, request: Request, format: str) -> Found:
    if not request.wants(name):
        return []
    if (found := _table_format(table) if format == "auto" else format) not in _TABLES:
        raise InputError(_UNKNOWN)
    return [(_TABLES[found](table, name, request), found)]


def _read_workbook(data: bytes, request: Request, format: str) -> Found:
    """One sheet with a network is named as the file is. Several go by their own names."""
    sheets = workbook.read_sheets(data)
    usable = {title: table for title, table in sheets.items() if _table_format(table)} or sheets
    if ignored := [repr(title) for title in sheets if title not in usable]:
        notes.warning(f"{request.path}: ignoring the sheet{'s' * (len(ignored) > 1)} {listing(ignored)}")
    found: Found = []
    for title, table in usable.items():
        try:
            found += _read_table(table, title if len(usable) > 1 else request.path.stem, request, format)
        except InputError as error:
            raise InputError(f"sheet {title}: {error}" + ". --instance picks a sheet" * (len(usable) > 1)) from None
    return [(instance, f"{kind} in a workbook") for instance, kind in found]


def read_file(request: Request, format: str, encoding: str | None) -> Found:
    data, name = request.path.read_bytes(), request.path.stem
    if format == "npy" or data.startswith(matrix.NPY_MARK):
        return [(matrix.read_npy(data, name, request), "npy")] if request.wants(name) else []
    if data.startswith(workbook.MARK):
        return _read_workbook(data, request, format)
    text = decode(data, encoding, str(request.path))
    if not text.strip():
        raise InputError("the file is empty")
    if format == "geojson" or (format == "auto" and geojson.recognises(text)):
        return [(geojson.read(text, name, request), "geojson")] if request.wants(name) else []
    if format in ("vrplib", "tsplib") or (format == "auto" and tsplib.recognises(text)):
        return [(found, "vrplib" if found.capacity else "tsplib") for found in tsplib.read(text, request)]
    if format == "orlib" or (format == "auto" and orlib.recognises(text)):
        return [(found, "orlib") for found in orlib.read(text, request)]
    if format == "auto" and re.match(r'\s*(\{\s*"|\[\s*[\[{]|<[?!a-z]+[\s>]|%PDF)', text, re.IGNORECASE):
        raise InputError(_UNKNOWN)
    return _read_table(read_table(text), name, request, format)
