"""Executing one launch on NumPy arrays, and the work that it took."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from pew_kernels.cuda.compiler import flattened
from scripts.ptx import machine
from scripts.ptx.program import parse

_GAP = 256
"""Between arrays, so that an index a little too far lands in none."""


class KernelFault(Exception):
    pass


@dataclass(frozen=True)
class Work:
    slots: int = 0
    """Warp instructions, each weighted by roughly what it assembles to."""
    busy_lanes: int = 0
    loaded_sectors: int = 0
    stored_sectors: int = 0
    wavefronts: int = 0
    barriers: int = 0

    def __add__(self, other: "Work") -> "Work":
        return Work(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def cycles(self) -> float:
        """The least that one multiprocessor needs, by its instruction issue or by its memory pipe."""
        return max(self.slots / 4, self.wavefronts + self.loaded_sectors / 4 + self.stored_sectors / 2)

    def each(self, count: int) -> dict[str, float]:
        sectors = self.loaded_sectors + self.stored_sectors
        totals = {"cycles": self.cycles, "slots": self.slots, "sectors": sectors, "wavefronts": self.wavefronts}
        return {name: round(total / count) for name, total in totals.items()} | {
            "lanes": round(self.busy_lanes / self.slots, 1)
        }


def execute(ptx: str, blocks: int, threads: int, shared_bytes: int, *arguments: Any) -> Work:
    """As a launch of a Numba kernel. Arrays are contiguous, and are changed in place."""
    return execute_flat(ptx, blocks, threads, shared_bytes, flattened(arguments))


def execute_flat(ptx: str, blocks: int, threads: int, shared_bytes: int, flat: list[Any]) -> Work:
    """With the kernel's own parameters, where an array stands for its address."""
    try:
        program = parse(ptx)
    except ValueError as error:
        raise KernelFault(str(error)) from None
    regions = [(0, shared_bytes, 0)]
    if len(flat) != program.parameters or blocks < 1 or not 0 < threads <= 1024:
        raise KernelFault(f"cannot launch {blocks} blocks of {threads} threads with {len(flat)} parameters")
    arrays = [item.reshape(-1).view(np.uint8) for item in flat if isinstance(item, np.ndarray)]
    for array in arrays:
        start = (regions[-1][1] // _GAP + 2) * _GAP
        regions.append((start, start + len(array), 0))
    memory, starts = np.zeros(regions[-1][1], np.uint8), iter(regions[1:])
    for array, (start, end, _) in zip(arrays, regions[1:], strict=True):
        memory[start:end] = array
    parameters = np.array([next(starts)[0] if isinstance(item, np.ndarray) else item for item in flat], np.int64)
    scratch = (
        np.zeros((len(memory), 3), np.int64),
        np.zeros(9, np.int64),
        np.zeros(32, np.int64),
        np.zeros(160, np.int64),
    )
    state = machine.Machine(program.code, parameters, memory, np.array(regions), *scratch)
    fault, line = machine.run(state, program.registers, blocks, threads)
    if fault:
        raise KernelFault(f"line {line}: {machine.Fault(fault).name.replace('_', ' ')}")
    for array, (start, end, _) in zip(arrays, regions[1:], strict=True):
        if not np.array_equal(array, memory[start:end]):
            array[:] = memory[start:end]
    return Work(*state.counts[: machine.CLOCK].tolist())
