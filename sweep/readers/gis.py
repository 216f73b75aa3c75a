"""Shapefiles, GeoPackages and KML, through pyogrio. It is given copies under plain names, since it interprets paths."""

import re
import shutil
import tempfile
import warnings
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.machine.limits import MAX_VERTICES
from sweep.readers.features import Feature, point_of_wkb
from sweep.readers.systems import NEEDS_GIS
from sweep.readers.text import decode

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_ENDINGS = {".shp": "shapefile", ".gpkg": "GeoPackage", ".kml": "KML"}
_DECLARATION = re.compile(r"""\s*<\?xml(?:[^>]*?encoding=["']([\w-]+))?[^>]*>""")
_KML = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*<(\w+:)?kml\b", re.DOTALL)
_KML_STYLE = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon", "id")
_UNDEFINED = r"(?i)undefined (geographic|cartesian) SRS|Undefined SRS"


class Layer(NamedTuple):
    features: list[Feature]
    system: str


def _ending(data: bytes) -> str | None:
    if data.startswith(b"SQLite format 3\0") and data[68:70] == b"GP":
        return ".gpkg"
    return (
        ".shp" if data.startswith(b"\0\0\x27\x0a") else ".kml" if _KML.match(data[:4000].replace(b"\0", b"")) else None
    )


def _members(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    paths = map(PurePosixPath, archive.namelist())
    return [path for path in paths if path.suffix.lower() in _ENDINGS and not path.name.startswith(".")]


def kind_of(data: bytes, archive: zipfile.ZipFile | None) -> str | None:
    endings = [path.suffix.lower() for path in _members(archive)] if archive else [_ending(data)]
    return _ENDINGS.get(next(iter(endings), None) or "")


def _copies(path: Path, data: bytes, archive: zipfile.ZipFile | None, folder: Path) -> dict[str, Path]:
    """By the name of each file of points."""
    if archive is None:
        (copy := folder / f"0{_ending(data)}").write_bytes(data)
        for other in path.parent.iterdir() if copy.suffix == ".shp" else ():
            if other.stem == path.stem and other.suffix.lower() in _SHAPEFILE_PARTS[1:]:
                shutil.copyfile(other, copy.with_suffix(other.suffix.lower()))
        return {path.stem: copy}
    copies = {}
    for number, member in enumerate(_members(archive)):
        copies[member.stem] = copy = folder / f"{number}{member.suffix.lower()}"
        for name in archive.namelist():
            ending = PurePosixPath(name).suffix.lower()
            if name[: -len(ending)] == str(member.with_suffix("")) and ending in (copy.suffix, *_SHAPEFILE_PARTS):
                copy.with_suffix(ending).write_bytes(archive.read(name))
        if _ending(copy.read_bytes()) != copy.suffix:
            raise InputError(f"its member {member} is not what its name says")
    return copies


def _recode(kml: Path, source: str) -> None:
    """To UTF-8, which is all that the library reads."""
    declared = _DECLARATION.match((data := kml.read_bytes())[:200].decode("latin-1"))
    encoding = declared[1] if declared and declared[1] and declared[1].lower() != "utf-8" else None
    text = decode(data, encoding, source)
    kml.write_bytes(text[found.end() if (found := _DECLARATION.match(text)) else 0 :].encode())


def _layer(pyogrio: Any, path: Path, title: str) -> Layer:
    about, _, shapes, columns = pyogrio.raw.read(
        path, layer=title, max_features=4 * MAX_VERTICES, datetime_as_string=True
    )
    if len(shapes) == 4 * MAX_VERTICES:
        raise InputError(f"its {len(shapes):,} or more features are past the limit of {MAX_VERTICES:,} vertices")
    style = _KML_STYLE if path.suffix == ".kml" else ()
    fields = {name: column.tolist() for name, column in zip(about["fields"], columns, strict=True) if name not in style}
    fields = {name: [None if x != x else x for x in values] for name, values in fields.items()}
    fields = {name: values for name, values in fields.items() if any(value not in (None, "") for value in values)}
    features = []
    for number, shape in enumerate(shapes):
        facts = {name: values[number] for name, values in fields.items()}
        if shape is None:
            raise InputError(f"the feature with the properties {facts} has no geometry")
        features.append((point_of_wkb(shape), facts))
    system = about["crs"] or ""
    return Layer(features, "" if re.search(_UNDEFINED, system) else system)


def read_layers(path: Path, data: bytes, archive: zipfile.ZipFile | None) -> dict[str, Layer]:
    """The folders of a KML file are one layer."""
    kind, layers = kind_of(data, archive), dict[str, Layer]()
    try:
        import pyogrio.raw
    except ImportError:
        raise InputError(f"this is a {kind} file, which needs {NEEDS_GIS}") from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            for name, copy in _copies(path, data, archive, Path(folder)).items():
                if copy.suffix == ".shp" and not copy.with_suffix(".shx").exists():
                    raise InputError(f"the shapefile {name} lacks its .shx file: keep all of its files together")
                if copy.suffix == ".kml":
                    _recode(copy, str(path))
                own = {title: _layer(pyogrio, copy, title) for title, shape in pyogrio.list_layers(copy) if shape}
                if own and copy.suffix != ".gpkg":
                    whole = [feature for layer in own.values() for feature in layer.features]
                    own = {name: Layer(whole, next(iter(own.values())).system)}
                layers |= own
        except (RuntimeError, KeyError, zipfile.BadZipFile, UnicodeError, NotImplementedError) as error:
            raise InputError(f"this is not a readable {kind} file: {str(error).replace(folder, '')}") from None
    return layers
