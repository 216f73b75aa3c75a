"""Zip archives, within a limit on what they unpack to."""

import io
import zipfile
import zlib

from sweep.errors import InputError
from sweep.machine.limits import size_text

MARK = b"PK\x03\x04"
MOST_UNPACKED_BYTES = 256_000_000


def open_archive(data: bytes) -> zipfile.ZipFile:
    """No member gives more bytes than it states."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"this is a damaged archive or workbook ({error}): save the sheet as CSV") from None
    if (size := sum(member.file_size for member in archive.infolist())) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to {size_text(size)}, past the limit of {size_text(MOST_UNPACKED_BYTES)}. "
            "Unpack it, or save the sheet as CSV"
        )
    return archive


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        return archive.read(name)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise InputError(f"its member {name} cannot be unpacked: {error}") from None
