"""Telling a file's format from its content, and handing it to that format's reader."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_SITES, MAX_VERTICES, available_memory, past_the_limit, size_text
from sweep.problem.instance import Instance
from sweep.readers import contents, edges, matrix, orlib, sites, tsplib, workbook
from sweep.readers.columns import OF_LINKS
from sweep.readers.contents import Contents
from sweep.readers.gis import features
from sweep.readers.gis.layer import Layer
from sweep.readers.header import bare_rows
from sweep.readers.ledger import laid_out
from sweep.readers.oversize import refuse_too_many_sites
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


@contextlib.contextmanager
def _taken_for(format: str, request: Request) -> Iterator[None]:
    """A refusal meanwhile says that the format was a guess, if it was."""
    try:
        yield
    except InputError as error:
        if request.format != "auto":
            raise
        raise InputError(f"{error}. The format was taken to be {format}, and --format names another") from None


def _could_be_square(rows: list[Row]) -> bool:
    """Whether rows of two or three cells are as many as a matrix has, or are one below a row of labels."""
    width = len(rows[0].cells)
    if len(rows) == width + 1:
        return all(row.cell(i) == "0" for i, row in enumerate(rows[1:]))
    return len(rows) <= width


def _reads_as(format: str, table: Table, request: Request) -> bool:
    with request.on_trial(format) as trial:
        return bool(_read_table(table, "trial", trial))
    return False


def _stated_format(table: Table, request: Request) -> str | None:
    """By the options or by the header."""
    if request.format != "auto":
        return request.format
    if request.columns.has(*OF_LINKS):
        return "edges"
    if request.columns.has("id", "x", "y", "lat", "lon", "root") or sites.has_header(table):
        return "sites"
    if edges.has_header(table):
        return "edges"
    # Such headings as "plant x" and "plant y" may also label a matrix.
    if sites.has_likely_header(table) and not (matrix.recognises(table) and _reads_as("matrix", table, request)):
        return "sites"
    return None


def _table_format(table: Table, request: Request) -> str | None:
    if stated := _stated_format(table, request):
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


def _has_sites(table: Table, request: Request) -> bool:
    return _table_format(table, request) == "sites"


def _watch(request: Request, table: Table, limit: int) -> None:
    """Sees a table that has more rows than a limit on vertices, before the rest is read."""
    format = _table_format(table, request)
    if format == "sites" and limit == MAX_SITES:
        raise past_the_limit(f"more than {MAX_SITES:,}", MAX_SITES)
    if format != "sites" and not edges.goes_on(table, request, format):
        raise past_the_limit(f"more than {MAX_VERTICES:,}", MAX_VERTICES)
    _require_room(_BYTES_A_BYTE_OF_A_TABLE * len(table.text))


def _read_table(table: Table, name: str, request: Request) -> Found:
    workbook.account_for_cells(table, str(request.path))
    if (format := _table_format(table, request)) not in _TABLES:
        top = next((row.line for row in table.rows if len(row.cells) > 1), 0)
        hint = f"If line {top} begins a table, name its columns: --columns x=2,y=3 or --columns from=1,to=2,cost=3. "
        raise InputError(f"this file is of an unknown kind. {hint * bool(top)}{KNOWN_FORMATS}")
    reader = _TABLES[format]
    with _taken_for(format, request):
        instance = reader.read(table, laid_out(table, reader.lay_out, request), name, request)
    return Found(instance, format, request.taken.pop(name, ""))


def _read_part(part: contents.Part, kind: str, name: str, request: Request) -> Found:
    if isinstance(part, Layer):
        found = features.gather(part, request)
        return Found(request.from_sites(found, name), kind, found.columns)
    read = _read_table(part, name, request)
    return read._replace(format=f"{read.format} in {kind}") if kind else read


def _holds_a_network(part: contents.Part, request: Request) -> bool:
    """Whether a layer has points. For a sheet, whether its header says so, or else it can be read."""
    if isinstance(part, Layer):
        return features.has_sites(part, request)
    if request.format == "auto" and not request.columns and _stated_format(part, request):
        return True
    has_labels = sum(len(row.cells) > 1 for row in part.rows) > 2 and matrix.has_labels_twice(part)
    return has_labels or bool(part.unsaved_lines and not part.rows) or _reads_as(request.format, part, request)


def _usable(found: Contents, request: Request) -> dict[str, contents.Part]:
    """The parts that hold networks. If none does, all are tried, so that a refusal names the cause."""
    parts = {title: part for title, part in found.parts.items() if part}
    if len(parts) > 1:
        parts = {title: part for title, part in parts.items() if _holds_a_network(part, request)} or parts
    layers = [part for part in parts.values() if isinstance(part, Layer)]
    has_only_layers = found.noun == "layer" and len(layers) == len(parts)
    if has_only_layers and not any(features.has_sites(layer, request) for layer in layers):
        raise features.no_points(layers)
    if ignored := [repr(title) for title in found.parts if title not in parts]:
        notes.warning(f"{request.path}: ignoring the {found.noun}{'s' * (len(ignored) > 1)} {listing(ignored)}")
    return parts


def _read_parts(found: Contents, request: Request) -> list[Found]:
    """One sheet or layer with a network is named as the file is. Several go by their own names."""
    parts, read = _usable(found, request), []
    for title, part in parts.items():
        name = title if len(parts) > 1 else request.path.stem
        if request.gives_the_roots(title) or not request.wants(name):
            continue
        try:
            read.append(_read_part(part, found.kind, name, request))
        except InputError as error:
            if len(found.parts) == 1 and found.noun == "layer":
                raise
            place = f"{found.noun} {title}{',' if str(error).startswith(('line', 'feature')) else ':'}"
            remedy = f". --instance picks a {found.noun}, and --roots-from FILE:{found.noun.upper()} one of roots"
            raise InputError(f"{place} {error}{remedy * (len(parts) > 1)}") from None
    return read


def _read_text(text: str, request: Request) -> list[Found]:
    if not text.strip():
        raise InputError("the file is empty")
    format, may_guess = request.format, request.format == "auto" and not contents.is_geojson(text, request)
    if format in ("vrplib", "tsplib") or (may_guess and tsplib.recognises(text)):
        with _taken_for("tsplib", request):
            request.require_no_table("TSPLIB's and VRPLIB's")
            return [Found(found, "vrplib" if found.capacity else "tsplib") for found in tsplib.read(text, request)]
    if format == "orlib" or (may_guess and not request.columns and orlib.recognises(text)):
        with _taken_for("orlib", request):
            request.require_no_table("OR-Library's")
            return [Found(found, "orlib") for found in orlib.read(text, request)]
    with _taken_for("geojson", request) if contents.is_geojson(text, request) else contextlib.nullcontext():
        found = contents.of_text(text, request, functools.partial(_watch, request))
    return _read_parts(found, request)


def read_file(request: Request) -> list[Found]:
    refuse_too_many_sites(request, _has_sites)
    _require_room(_BYTES_A_BYTE * request.path.stat().st_size)
    data, name = request.path.read_bytes(), request.path.stem
    if request.format == "npy" or data.startswith(matrix.NPY_MARK):
        request.require_no_table("NumPy's")
        return [Found(matrix.read_npy(data, name, request), "npy")] if request.wants(name) else []
    if found := contents.of_bytes(data, request, functools.partial(_watch, request)):
        return _read_parts(found, request)
    return _read_text(decode(data, request.encoding, str(request.path)), request)
