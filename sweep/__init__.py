"""pew-sweep: parameter sweeps and a solver for the capacitated minimum spanning tree problem.

The names here are the whole public API. They load on first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sweep.version import __version__

if TYPE_CHECKING:
    from sweep.analysis.comparison.tables import compare
    from sweep.analysis.export import save_tree
    from sweep.analysis.store import Store, open_store
    from sweep.combining.api import combine
    from sweep.errors import InputError, SweepError
    from sweep.plan.grid import Grid
    from sweep.problem.instance import Instance
    from sweep.problem.synthetic import generate
    from sweep.problem.tree import Tree
    from sweep.readers import read, read_all
    from sweep.running.engine import run
    from sweep.running.evaluation import Evaluation, evaluate
    from sweep.running.results import Result, StageBest
    from sweep.solver.api import Solution, solve

_MODULES = {
    "analysis.comparison.tables": ("compare",),
    "analysis.export": ("save_tree",),
    "analysis.store": ("Store", "open_store"),
    "running.engine": ("run",),
    "running.results": ("Result", "StageBest"),
    "combining.api": ("combine",),
    "running.evaluation": ("Evaluation", "evaluate"),
    "errors": ("InputError", "SweepError"),
    "plan.grid": ("Grid",),
    "problem.instance": ("Instance",),
    "readers": ("read", "read_all"),
    "solver.api": ("Solution", "solve"),
    "problem.synthetic": ("generate",),
    "problem.tree": ("Tree",),
}

__all__ = [
    "Evaluation",
    "Grid",
    "InputError",
    "Instance",
    "Result",
    "Solution",
    "StageBest",
    "Store",
    "SweepError",
    "Tree",
    "__version__",
    "combine",
    "compare",
    "evaluate",
    "generate",
    "open_store",
    "read",
    "read_all",
    "run",
    "save_tree",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"sweep.{module}"), name)
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
