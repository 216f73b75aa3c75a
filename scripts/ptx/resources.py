"""The registers and the stack of the very machine code that a launch loads, and some cards' sizes. Needs no GPU."""

import io
import struct
from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile

from pew_kernels.cuda.card import Card
from pew_kernels.cuda.compiler import machine_code
from pew_kernels.cuda.variants import Launch

CARDS = {
    "V100": Card(70, most_warps=64, most_blocks=32, shared_bytes=96 * 1024, reserved_bytes=0),
    "T4": Card(75, most_warps=32, most_blocks=16, shared_bytes=64 * 1024, reserved_bytes=0),
    "A100": Card(80, most_warps=64, most_blocks=32, shared_bytes=164 * 1024, reserved_bytes=1024),
    "L4": Card(89, most_warps=48, most_blocks=24, shared_bytes=100 * 1024, reserved_bytes=1024),
    "H100": Card(90, most_warps=64, most_blocks=32, shared_bytes=228 * 1024, reserved_bytes=1024),
    "B200": Card(100, most_warps=64, most_blocks=32, shared_bytes=228 * 1024, reserved_bytes=1024),
    "RTX 5090": Card(120, most_warps=48, most_blocks=24, shared_bytes=100 * 1024, reserved_bytes=1024),
}
"""An RTX 4090 has the multiprocessors of an L4."""
_QUARTERS, _REGISTERS_A_QUARTER, _REGISTER_UNIT = 4, 16_384, 8
_SIZED_VALUE, _FRAME_BYTES, _REGISTERS = 4, 0x11, 0x2F
"""A format and two attributes of the records in a cubin's section `.nv.info`."""


class Resources(NamedTuple):
    registers: int
    local_bytes: int
    """Stack and spills."""

    def occupancy(self, launch: Launch, card: Card) -> float:
        a_warp = card.lanes * _REGISTER_UNIT * -(-self.registers // _REGISTER_UNIT)
        by_registers = _QUARTERS * (_REGISTERS_A_QUARTER // a_warp)
        return card.occupancy(-(-launch.threads // card.lanes), launch.shared_bytes, by_registers)


def resources_of(cubin: bytes) -> Resources:
    section: Any = ELFFile(io.BytesIO(cubin)).get_section_by_name(".nv.info")
    records, found = io.BytesIO(section.data()), {_FRAME_BYTES: 0}
    while header := records.read(4):
        form, attribute, size = struct.unpack("<BBH", header)
        value = records.read(size * (form == _SIZED_VALUE))
        if attribute in (_FRAME_BYTES, _REGISTERS):
            _function, amount = struct.unpack("<II", value)
            found[attribute] = max(amount, found.get(attribute, 0))
    return Resources(found[_REGISTERS], found[_FRAME_BYTES])


def assemble(ptx: str, architecture: int) -> Resources:
    return resources_of(machine_code(ptx, architecture))
