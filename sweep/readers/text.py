"""From bytes to numbered lines, however the file was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from sweep.errors import InputError, notes

KNOWN_FORMATS = (
    "The formats are: sites (a table that needs a header with x and y, lat and lon, or WKT points), matrix, edges "
    "(from, to and cost), any of those as .xlsx or Parquet, geojson, KML, npy, orlib, tsplib, vrplib, and with the "
    "extra gis shapefiles and GeoPackage. --format names one"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Line(NamedTuple):
    number: int
    text: str


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode_strictly(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"this is not valid {encoding}: {error}") from None


def decode(data: bytes, encoding: str | None, source: str, takes_options: bool = True) -> str:
    encoding = marked_encoding(data) or encoding
    try:
        text = decode_strictly(data, encoding or "utf-8")
    except InputError:
        if encoding:
            raise
        remedy = "give --encoding" if takes_options else "save it as UTF-8"
        notes.warning(f"{source}: not UTF-8, so read as Windows-1252. If names look wrong, {remedy}")
        # Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8.
        text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"this is not a text file. {KNOWN_FORMATS}")
    text = unicodedata.normalize("NFC", text)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def first_lines(text: str) -> Iterator[Line]:
    """As `filled_lines`, for a caller that stops early."""
    for number, found in enumerate(re.finditer(r"(?m)^.*", text), 1):
        if line := found[0].strip():
            yield Line(number, line)


def filled_lines(text: str) -> list[Line]:
    return [Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def shown(text: str) -> str:
    """A piece of the input, for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
