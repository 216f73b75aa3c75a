"""What names a kernel: its kind, and the constants that it is compiled for. Imports nothing of CUDA."""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.cuda.language.kinds import Kernel
from pew_kernels.cuda.language.layouts import Declared

SHARED_BYTES = 48 * 1024
"""What a block gets on every GPU without asking for more."""
PLAIN_THREADS = 128


@dataclass(frozen=True)
class Warp(Declared):
    lanes: int
    uses_redux: bool
    """Whether one instruction finds a warp's least word, as it does from sm_80 on."""

    @property
    def shift(self) -> int:
        return self.lanes.bit_length() - 1


class Variant(Declared):
    """A kernel's module has a frozen dataclass of this kind, with its constants and the layouts that follow."""

    kind: str
    builds = False
    """Whether it constructs trees."""
    cooperates = True
    """Whether its threads wait for each other."""
    bounds: tuple[int, int] | None = None
    """The most threads, and the fewest such blocks that a multiprocessor must hold."""

    def define(self) -> Kernel:
        """The kernel, as a Python function."""
        raise NotImplementedError


class Launch(NamedTuple):
    variant: Variant
    blocks: int
    threads: int
    shared_bytes: int
