"""A folder as input: the files in it that may hold instances."""

import os
import re
from pathlib import Path

from sweep.errors import InputError, listing, notes
from sweep.machine.litter import is_litter

_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml", "-wal", "-shm", "-journal")
"""The endings of files that are read along with a Shapefile or a GeoPackage."""
_DOCUMENTS, _PICTURES = (".md", ".rst", ".pdf", ".tex", ".html", ".htm"), (".png", ".jpg", ".jpeg", ".svg")
_NO_DATA = (*_DOCUMENTS, *_PICTURES, ".sol", ".log", ".py", ".sh")
_NOTES = re.compile(r"(readme|licen[cs]e|copying)\b")
_EDITORS_OWN = re.compile(r"~\$.*|.*~")


def _by_number(path: Path) -> list[int | str]:
    """Sorts net-9 before net-10."""
    pieces = re.split(r"([0-9]+)", path.name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _is_silently_passed(path: Path) -> bool:
    return is_litter(path.name) or path.name.lower().endswith(_COMPANIONS) or bool(_EDITORS_OWN.fullmatch(path.name))


def may_hold_instances(path: Path) -> bool:
    name = path.name.lower()
    is_file = path.is_file() or not path.exists()  # A broken link is for the reader to refuse.
    return is_file and not name.endswith(_NO_DATA) and not _NOTES.match(name)


def files_in(folder: Path, roots_file: Path | None) -> list[Path]:
    """By name, without the folders within. A note names what is left out, but for what no user made."""
    try:
        entries = sorted((folder / name for name in os.listdir(folder)), key=lambda path: (_by_number(path), path))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    entries = [path for path in entries if not _is_silently_passed(path)]
    files = list(filter(may_hold_instances, entries))
    if ignored := [path.name for path in entries if not may_hold_instances(path)]:
        notes.warning(f"{folder}: ignoring {listing(ignored, most=8)}")
    if roots_file and len(files) > 1:
        files = [path for path in files if path.resolve() != roots_file.resolve()]
    if not files:
        raise InputError(f"{folder} is neither a store nor a folder with files of instances")
    return files
