"""Figures that need no display, and in which users' text is never mathematics."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,  # Publishers refuse the usual kind.
    "svg.fonttype": "none",
    "svg.hashsalt": "pew-sweep",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # Or each title's place is searched for.
    "legend.frameon": False,
}


@contextlib.contextmanager
def figure(size: tuple[float, float], layout: Any = "constrained") -> Iterator[Any]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(size, dpi=100, layout=layout)


def saved(drawn: Any, format: str) -> bytes:
    """A figure as a file's content, without a date, so that the same figure gives the same bytes."""
    content, undated = io.BytesIO(), {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    drawn.savefig(content, format=format, dpi=130, metadata=undated.get(format))
    return content.getvalue()
