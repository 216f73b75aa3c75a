"""What a GPU's multiprocessors hold, from which each kernel's shape is chosen."""

from typing import NamedTuple

from pew_kernels.cuda.variants import SHARED_BYTES, Warp

_FIRST_WITH_REDUX = 80
MOST_REGISTERS, _WARPS_BY_REGISTERS = 80, 24
"""What a thread is given, and the warps that then fit a multiprocessor."""
MOST_WARPS = 8
"""In a block."""


class Card(NamedTuple):
    architecture: int
    most_warps: int
    most_blocks: int
    shared_bytes: int
    reserved_bytes: int
    """Of shared memory, for each block."""
    lanes: int = 32

    @property
    def warp(self) -> Warp:
        return Warp(self.lanes, self.architecture >= _FIRST_WITH_REDUX)

    def occupancy(self, warps: int, shared_bytes: int, warps_by_registers: int = _WARPS_BY_REGISTERS) -> float:
        """For blocks of this size."""
        unit = 128 if self.architecture >= 80 else 256
        by_memory = self.shared_bytes // max(unit, -(-shared_bytes // unit) * unit + self.reserved_bytes)
        return (
            min(by_memory, self.most_blocks, min(warps_by_registers, self.most_warps) // warps)
            * warps
            / self.most_warps
        )

    def holds_enough(self, warps: int, shared_bytes: int) -> bool:
        """Whether such blocks give a third of full occupancy, which should hide the latency of memory."""
        return shared_bytes <= SHARED_BYTES and 3 * self.occupancy(warps, shared_bytes) >= 1 - 1e-9

    def fewest_warps(self, shared_bytes: int, at_least: int = 1) -> int | None:
        """For a block with this much shared memory to hold enough, if it can."""
        return next(
            (warps for warps in range(at_least, MOST_WARPS + 1) if self.holds_enough(warps, shared_bytes)), None
        )
