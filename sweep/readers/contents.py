"""Opening a file into its parts: the sheets of a workbook, the layers of a GIS file, or a single table."""

from typing import NamedTuple

from sweep.readers import archives, edges, foreign, parquet, sites, workbook
from sweep.readers.columns import OF_LINKS
from sweep.readers.delimited import read_table
from sweep.readers.gis import features, files, geojson, geoparquet
from sweep.readers.gis.layer import Layer
from sweep.readers.request import Request
from sweep.readers.table import Table, Watch
from sweep.readers.text import decode

Part = Table | Layer


class Contents(NamedTuple):
    parts: dict[str, Part | None]
    """By title. None stands for a hidden sheet, or for a layer without geometry."""
    kind: str = ""
    """Of the file, unless that is a table of text."""

    @property
    def noun(self) -> str:
        return "sheet" if self.kind == "a workbook" else "layer"


def _in_parquet(data: bytes, request: Request, watch: Watch) -> Part:
    """Features, unless the options or a lack of points leave only the other columns to read."""
    wants_table = request.format in ("matrix", "edges") or request.columns.has("x", "y", "lat", "lon", *OF_LINKS)
    layer = None if wants_table else geoparquet.read_layer(data)
    if layer and features.has_sites(layer, request):
        return layer
    table = parquet.read_table(data, watch)
    return table if not layer or sites.has_header(table) or edges.has_header(table) else layer


def of_bytes(data: bytes, request: Request, watch: Watch) -> Contents | None:
    """None for text that is left to `of_text`."""
    if parquet.recognises(data):
        part = _in_parquet(data, request, watch)
        return Contents({request.path.stem: part}, "GeoParquet" if isinstance(part, Layer) else "Parquet")
    if data.startswith(archives.MARK):
        archive = archives.open_archive(data)
        if workbook.recognises(archive):
            return Contents({**workbook.read_sheets(data, watch)}, "a workbook")
        if not (found := files.in_archive(archive, request.encoding, str(request.path))):
            raise foreign.archive_refusal(archive)
    elif not (found := files.at_path(request.path, data, request.encoding)):
        foreign.refuse_bytes(data)
        return None
    layers, kind = found
    return Contents({**layers}, kind)


def is_geojson(text: str, request: Request) -> bool:
    return request.format == "geojson" or (request.format == "auto" and geojson.recognises(text))


def of_text(text: str, request: Request, watch: Watch) -> Contents:
    if is_geojson(text, request):
        return Contents({request.path.stem: geojson.read_layer(text)}, "geojson")
    if request.format == "auto":
        foreign.refuse_text(text)
    return Contents({request.path.stem: read_table(text, watch)})


def of_file(request: Request) -> Contents:
    """For a file that is no instance, and so may have any number of rows."""
    data = request.path.read_bytes()

    def let_pass(table: Table, limit: int) -> None:
        pass

    return of_bytes(data, request, let_pass) or of_text(
        decode(data, request.encoding, str(request.path), request.takes_options), request, let_pass
    )
