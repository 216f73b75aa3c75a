"""Figures that need no display, and in which users' text is never mathematics."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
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
