"""A figure that is saved as a file."""

import contextlib
import io
import os
from collections.abc import Iterator
from typing import Any

from sweep.analysis.files import PICTURES, output_format, write_file
from sweep.showing.figures import figure
from sweep.showing.tables import printable


@contextlib.contextmanager
def canvas(path: str | os.PathLike[str], title: str, size: tuple[float, float] = (7.5, 5)) -> Iterator[Any]:
    """Yield axes, and save their figure afterwards."""
    format, content = output_format(path, PICTURES), io.BytesIO()
    with figure(size) as drawn:
        yield drawn.add_subplot(title=printable(title))
        drawn.savefig(content, format=format, dpi=130, metadata={"Date": None} if format == "svg" else None)
    write_file(path, content.getvalue())
