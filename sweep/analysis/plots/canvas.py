"""A figure that is saved as a file."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from sweep.analysis.files import PICTURES, output_format, write_file
from sweep.showing.figures import figure, saved
from sweep.showing.tables import printable


@contextlib.contextmanager
def canvas(path: str | os.PathLike[str], title: str, size: tuple[float, float] = (7.5, 5)) -> Iterator[Any]:
    """Yield axes, and save their figure afterwards."""
    format = output_format(path, PICTURES)
    with figure(size) as drawn:
        yield drawn.add_subplot(title=printable(title))
        content = saved(drawn, format)
    write_file(path, content)
