"""What names a kernel: its kind, and the constants that it is compiled for. Imports nothing of CUDA."""

import importlib
from typing import Any, NamedTuple

SHARED_BYTES = 48 * 1024
"""What a block gets on every GPU without asking for more."""
PLAIN_THREADS = 128


class Variant(NamedTuple):
    kind: str
    """team or block, which build trees, or one of the steps around them: prepare, patch and finish."""
    negated: bool = False
    equal_demands: bool = False
    lanes: int = 0
    """Of a team."""
    slots: int = 0
    """Terminals for each lane of a team."""
    in_shared: bool = False
    """Whether a block's state fits shared memory."""

    @property
    def builds(self) -> bool:
        return self.kind in ("team", "block")

    def __str__(self) -> str:
        shape = {"team": f" {self.lanes}×{self.slots}", "block": " shared" if self.in_shared else " global"}
        about = f", {'negated' if self.negated else 'reciprocal'}, {'equal' if self.equal_demands else 'any'} demands"
        return self.kind + shape.get(self.kind, "") + about * self.builds


def define(variant: Variant, words: Any, has_redux: bool) -> Any:
    """A variant's Python function, written in the module `words`: `intrinsics` or `twins`."""
    module = importlib.import_module(f"{__package__}.{variant.kind if variant.builds else 'steps'}")
    return getattr(module, f"define_{variant.kind}")(words, variant, has_redux)
