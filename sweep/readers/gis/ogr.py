"""Shapefiles and GeoPackages, through pyogrio.

It is given copies under plain names, since it interprets paths, and since SQLite changes a file that it opens.
"""

import contextlib
import dataclasses
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.readers import shapes
from sweep.readers.gis.layer import MOST_FEATURES, Layer
from sweep.readers.systems import NEEDS_GIS
from sweep.readers.text import decode_strictly

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
GEOPACKAGE_COMPANIONS = ("-wal", "-journal")
"""SQLite keeps saved edits in the first, and in the second what undoes unfinished ones."""

_UNDEFINED = r"(?i)undefined (geographic|cartesian) SRS|Undefined SRS"
_HARMLESS = r"Measured \(M\)|Non-conformant content|GPKG.*(version|application_id)"
_BYTES_AS_THEY_ARE = "ISO-8859-1"

Files = Mapping[str, bytes]
"""A file and its companions, by their endings."""


def is_shapefile(data: bytes) -> bool:
    return data.startswith(b"\0\0\x27\x0a")


def is_geopackage(data: bytes, name: str) -> bool:
    """The mark of a new one may still lie in its -wal file."""
    return data.startswith(b"SQLite format 3\0") and (data[68:70] == b"GP" or name.lower().endswith(".gpkg"))


@contextlib.contextmanager
def _copied(files: Files, kind: str) -> Iterator[tuple[Any, Path]]:
    """The library, and the copies' path without an ending."""
    try:
        import pyogrio.raw
    except ImportError:
        raise InputError(f"this is a {kind} file, which needs {NEEDS_GIS}") from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for ending, content in files.items():
            Path(folder, f"copy{ending}").write_bytes(content)
        try:
            yield pyogrio, Path(folder, "copy")
        except UnicodeError:
            raise InputError(f"the text in this {kind} file is not in the encoding it names: give --encoding") from None
        except (RuntimeError, KeyError, NotImplementedError) as error:
            raise InputError(f"this is not a readable {kind} file: {str(error).replace(folder, '')}") from None


def _layer(pyogrio: Any, path: Path, title: str | None = None, encoding: str | None = None) -> Layer:
    with warnings.catch_warnings(record=True, action="always") as complaints:
        about, keys, geometries, columns = pyogrio.raw.read(
            path, title, encoding, max_features=MOST_FEATURES, return_fids=True, datetime_as_string=True
        )
    properties = {name: column.tolist() for name, column in zip(about["fields"], columns, strict=True)}
    if key := pyogrio.read_info(path, title, encoding).get("fid_column"):
        properties.setdefault(key, keys.tolist())
    remarks = dict.fromkeys(
        f"GDAL says: {complaint.message}".replace(str(path.parent), "")
        for complaint in complaints or ()
        if complaint.category is RuntimeWarning and not re.search(_HARMLESS, str(complaint.message))
    )
    system = "" if re.search(_UNDEFINED, about["crs"] or "") else about["crs"] or ""
    return Layer(shapes.from_wkb(geometries), properties, system, len(keys) < MOST_FEATURES, remarks=list(remarks))


def read_geopackage(files: Files) -> dict[str, Layer | None]:
    """None stands for a table without geometry."""
    with _copied(files, "GeoPackage") as (pyogrio, copy):
        path = copy.with_suffix(".gpkg")
        return {title: _layer(pyogrio, path, title) if kind else None for title, kind in pyogrio.list_layers(path)}


def _recoded(layer: Layer, encoding: str) -> Layer:
    """A layer whose text was read byte for byte, in its true encoding."""

    def recode(value: Any) -> Any:
        return decode_strictly(value.encode(_BYTES_AS_THEY_ARE), encoding) if isinstance(value, str) else value

    properties = {recode(name): list(map(recode, values)) for name, values in layer.properties.items()}
    return dataclasses.replace(layer, properties=properties)


def _with_remark(layer: Layer, remark: str) -> Layer:
    return dataclasses.replace(layer, remarks=[*layer.remarks, remark])


def read_shapefile(files: Files, name: str, encoding: str | None) -> Layer:
    """Its text is in `encoding`, or in what its .cpg file names, or in UTF-8, or in the code page of its header."""
    for ending in ".shp", ".shx":
        if ending not in files:
            raise InputError(f"the shapefile {name} lacks its {ending} file: keep all of its files together")
    with _copied(files, "shapefile") as (pyogrio, copy):
        path = copy.with_suffix(".shp")
        if ".dbf" not in files:
            return _with_remark(_layer(pyogrio, path), f"{name}.dbf is missing, and with it any ids, roots and demands")
        if files.get(".cpg", b"").strip() and not encoding:
            layer = _layer(pyogrio, path)
        elif encoding:
            layer = _recoded(_layer(pyogrio, path, encoding=_BYTES_AS_THEY_ARE), encoding)
        else:
            try:
                layer = _recoded(_layer(pyogrio, path, encoding=_BYTES_AS_THEY_ARE), "utf-8")
            except InputError:
                remark = f"{name}.cpg is missing, and the text is not UTF-8. If names look wrong, give --encoding"
                layer = _with_remark(_layer(pyogrio, path), remark)
    if not layer.properties:
        raise InputError(f"{name}.dbf is damaged, or has no columns. Without it, the points alone can be read")
    return layer
