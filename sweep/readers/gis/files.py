"""Finding the GIS files at a path or in a zip archive, each with its companions."""

import functools
import os
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from sweep.errors import InputError, listing, notes
from sweep.readers import archives
from sweep.readers.gis import kml, ogr
from sweep.readers.gis.layer import Layer

_KINDS = {".shp": "shapefile", ".gpkg": "GeoPackage", ".kml": "KML"}
_NO_DATA = (".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".xml", ".gpkg-shm", ".png", ".jpg", ".jpeg", ".gif")
"""Indexes, metadata and icons."""

Layers = dict[str, Layer | None]


class _Dataset(NamedTuple):
    name: PurePosixPath
    """Without an ending."""
    ending: str
    members: dict[str, str]
    """The names of its files, by their endings."""


def _ending_by_content(data: bytes, name: str) -> str | None:
    if ogr.is_geopackage(data, name):
        return ".gpkg"
    return ".shp" if ogr.is_shapefile(data) else ".kml" if kml.recognises(data) else None


def _dataset(name: str, ending: str, neighbours: Iterable[str]) -> _Dataset:
    stem = name.removesuffix(PurePosixPath(name).suffix)
    wanted = {name: ending}
    if ending == ".shp":
        is_a_part = PurePosixPath(name).suffix.lower() in ogr.SHAPEFILE_PARTS
        wanted = ({} if is_a_part else wanted) | {stem + part: part for part in ogr.SHAPEFILE_PARTS}
    elif ending == ".gpkg":
        wanted |= {name + companion: ending + companion for companion in ogr.GEOPACKAGE_COMPANIONS}
    in_any_case = {other.casefold(): other for other in sorted(neighbours, key=lambda other: other.startswith(stem))}
    members = {part: in_any_case[file.casefold()] for file, part in wanted.items() if file.casefold() in in_any_case}
    return _Dataset(PurePosixPath(stem), ending, members)


def _layers(dataset: _Dataset, read: Callable[[str], bytes], encoding: str | None, source: str) -> Layers:
    files, title = {part: read(member) for part, member in dataset.members.items()}, dataset.name.name
    if dataset.ending == ".gpkg":
        return ogr.read_geopackage(files)
    if dataset.ending == ".shp":
        return {title: ogr.read_shapefile(files, title, encoding)}
    return {title: kml.read_layer(files[".kml"], encoding, source)}


def at_path(path: Path, data: bytes, encoding: str | None) -> tuple[Layers, str] | None:
    """The layers of a GIS file and the name of its kind, or None for any other file."""
    if not (ending := _ending_by_content(data, path.name)):
        return None
    if ending == ".kml":
        return {path.stem: kml.read_layer(data, encoding, str(path))}, _KINDS[ending]
    # A link's companions lie beside it, or beside the file that it points to.
    found = [(own, _dataset(own.name, ending, os.listdir(own.parent))) for own in (path, path.resolve())]
    own, dataset = max(found, key=lambda each: len(each[1].members))
    return _layers(dataset, lambda name: own.with_name(name).read_bytes(), encoding, str(path)), _KINDS[ending]


def _titled(found: list[tuple[_Dataset, Layers]]) -> Layers:
    """Layers of one title are told apart by where they lie."""
    counts = Counter(title for _, layers in found for title in layers)
    titled: Layers = {}
    for dataset, layers in found:
        for title, layer in layers.items():
            if counts[title] > 1:
                title = str(dataset.name / title if dataset.ending == ".gpkg" else dataset.name)
            titled[title + dataset.ending * (title in titled)] = layer
    return titled


def in_archive(archive: zipfile.ZipFile, encoding: str | None, source: str) -> tuple[Layers, str] | None:
    """As `at_path`, for all GIS files in an archive."""
    names = [
        name for name in archive.namelist() if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    endings = {name: PurePosixPath(name).suffix.lower() for name in names}
    if not (datasets := [_dataset(name, ending, names) for name, ending in endings.items() if ending in _KINDS]):
        return None
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"it has several members named {repeated[0]}")
    found = []
    for dataset in datasets:
        member = dataset.members[dataset.ending]
        if _ending_by_content(archives.read_member(archive, member), member) != dataset.ending:
            raise InputError(f"its member {member} is not what its name says")
        found.append((dataset, _layers(dataset, functools.partial(archives.read_member, archive), encoding, source)))
    used = {member for dataset in datasets for member in dataset.members.values()}
    if others := [repr(name) for name, ending in endings.items() if name not in used and ending not in _NO_DATA]:
        notes.warning(f"{source}: ignoring the member{'s' * (len(others) > 1)} {listing(others)}")
    return _titled(found), _KINDS[datasets[0].ending]
