"""From what a user names as a store to the place where its files are kept."""

import os
import re
from pathlib import Path

from sweep.errors import InputError
from sweep.store.local import LocalStorage
from sweep.store.s3 import BucketStorage
from sweep.store.storage import Storage

Location = str | os.PathLike[str]


def scheme_of(location: Location) -> str | None:
    """A `Path` has made the two slashes one."""
    found = re.match(r"([a-z][a-z0-9+.-]+):[/\\]", os.fspath(location), re.IGNORECASE)
    return found[1].lower() if found else None


def open_storage(location: Location) -> Storage:
    if (scheme := scheme_of(location)) is None:
        return LocalStorage(Path(location).expanduser().absolute())
    if scheme != "s3":
        raise InputError(f"{scheme}:// is not supported: a store is a folder or s3://bucket/prefix")
    bucket, _, prefix = re.sub(r"[/\\]+", "/", os.fspath(location)[3:]).strip("/").partition("/")
    return BucketStorage(bucket, prefix)
