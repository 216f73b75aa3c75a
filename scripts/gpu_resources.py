"""Registers, memory and theoretical occupancy of each CUDA kernel. Needs the extra `dev`, but no GPU."""

import math
from typing import NamedTuple

import click

from pew_kernels.cuda.inspection import ARCHITECTURES, KERNELS, assemble
from pew_kernels.cuda.launch import SHARED_BYTES, geometry
from pew_kernels.cuda.mappings import MOST_THREADS
from sweep.analysis.formatting import as_markdown

_REGISTERS_A_QUARTER, _WARP = 16_384, 32


class Multiprocessor(NamedTuple):
    warps: int
    shared_bytes: int
    reserved_bytes: int


LIMITS = {
    75: Multiprocessor(32, 64 * 1024, 0),
    80: Multiprocessor(64, 164 * 1024, 1024),
    90: Multiprocessor(64, 228 * 1024, 1024),
    120: Multiprocessor(48, 100 * 1024, 1024),
}


def occupancy(limits: Multiprocessor, registers: int, shared_bytes: int) -> float:
    warps_a_block = MOST_THREADS // _WARP
    by_registers = 4 * (_REGISTERS_A_QUARTER // (_WARP * 8 * math.ceil(registers / 8))) // warps_a_block
    by_memory = limits.shared_bytes // max(1, shared_bytes + limits.reserved_bytes)
    return min(by_registers, by_memory, limits.warps // warps_a_block) * warps_a_block / limits.warps


def table() -> str:
    largest_shared = geometry("thread", math.isqrt(SHARED_BYTES // 4), 1, MOST_THREADS).shared_bytes
    rows = []
    for kernel in KERNELS:
        for architecture in ARCHITECTURES:
            found = assemble(kernel, architecture)
            shared = found.shared_bytes + largest_shared * (kernel == "thread_shared")
            rows.append(
                {
                    "kernel": kernel,
                    "target": f"sm_{architecture}",
                    "registers": found.registers,
                    "shared bytes": shared,
                    "local bytes": found.local_bytes,
                    "spilled bytes": found.spilled_bytes,
                    "occupancy": f"{occupancy(LIMITS[architecture], found.registers, shared):.0%}",
                }
            )
    return as_markdown(rows)


if __name__ == "__main__":
    click.echo(table(), nl=False)
