"""The one way up from a lower room: a notebook asks a result for its own picture."""

import importlib
from typing import Any


def notebook() -> Any:
    return importlib.import_module("sweep.analysis.notebook")
