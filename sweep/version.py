"""What identifies this build."""

import functools
import hashlib
from pathlib import Path

import pew_kernels

__version__ = "0.1.0"


@functools.cache
def build_id() -> str:
    """The version with a digest of the source, which tells apart two checkouts of one version."""
    digest = hashlib.sha256()
    for package in (pew_kernels.__file__, __file__):
        for path in sorted(Path(package).parent.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"
