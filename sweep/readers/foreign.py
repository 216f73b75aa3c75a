"""Kinds of file that are not read, so that a refusal can name them."""

import itertools
import re
import zipfile

from sweep.errors import InputError
from sweep.readers.text import KNOWN_FORMATS, first_lines

_BY_BYTES = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a compressed file",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"SQLite format 3": "an SQLite database",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file",
    rb"MATLAB \d": "a MATLAB file",
    rb"ARROW1": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"AC10\d\d\0": "a DWG drawing",
    rb"fgb\x03": "a FlatGeobuf file",
}
_BY_TEXT = {
    r"<(\?xml[^>]*>\s*<)?gpx\b": "a GPX file",
    r"<(!doctype html|html)\b": "a web page",
    r"<[?!a-z]+[\s>]": "an XML file",
    r'\{\s*"|\[\s*[\[{]': "a JSON file that is not GeoJSON",
    r"0\s+SECTION\s+2\s+[A-Z]+\s": "a DXF drawing",
}
_YAML = re.compile(r"\s*(-\s+)*[\w.-]+:(\s.*)?|\s*-\s.*|---")
_LINES_OF_YAML = 60
_BY_MEMBER = {"content.xml": "an OpenDocument file", "word/": "a Word document", "xl/workbook.bin": "an .xlsb workbook"}


def _refusal(kind: str) -> InputError:
    return InputError(f"this is {kind}, a kind of file that is not read. {KNOWN_FORMATS}")


def refuse_bytes(data: bytes) -> None:
    for mark, kind in _BY_BYTES.items():
        if re.match(mark, data):
            raise _refusal(kind)


def refuse_text(text: str) -> None:
    for start, kind in _BY_TEXT.items():
        if re.match(rf"\s*(?:{start})", text, re.IGNORECASE):
            raise _refusal(kind)
    lines = list(itertools.islice((line for _, line in first_lines(text) if not line.startswith("#")), _LINES_OF_YAML))
    has_keys = sum(line.endswith(":") or ": [" in line for line in lines)
    if has_keys and sum(bool(_YAML.fullmatch(line)) for line in lines) > 0.8 * len(lines):
        raise _refusal("a YAML file")


def archive_refusal(archive: zipfile.ZipFile) -> InputError:
    names = archive.namelist()
    kinds = (kind for start, kind in _BY_MEMBER.items() if any(name.startswith(start) for name in names))
    return _refusal(next(kinds, "an .npz archive" if all(name.endswith(".npy") for name in names) else "a zip archive"))
