"""What NVIDIA's assembler makes of PTX: registers, spills, and the occupancy that follows. Needs no GPU."""

import re
import subprocess
import tempfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from pew_kernels.cuda.variants import Launch

_SM80_WARPS, _SM80_BLOCKS, _SM80_SHARED, _SM80_RESERVED, _REGISTERS_A_QUARTER = 64, 32, 164 * 1024, 1024, 16_384


class Resources(NamedTuple):
    registers: int
    local_bytes: int
    """Stack and spills."""

    def occupancy_on_sm80(self, launch: Launch) -> float:
        warps = -(-launch.threads // 32)
        by_registers = 4 * (_REGISTERS_A_QUARTER // (32 * 8 * -(-self.registers // 8))) // warps
        by_memory = _SM80_SHARED // (-(-launch.shared_bytes // 128) * 128 + _SM80_RESERVED)
        return min(by_registers, by_memory, _SM80_BLOCKS, _SM80_WARPS // warps) * warps / _SM80_WARPS


def assemble(ptx: str, architecture: int) -> Resources:
    # The package's own, since a system toolkit may be older than the PTX that NVVM writes.
    ptxas = next(file.locate() for file in metadata.files("nvidia-cuda-nvcc") or () if file.stem == "ptxas")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [str(ptxas), "--verbose", f"--gpu-name=sm_{architecture}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stderr
    registers, local = (
        sum(map(int, re.findall(rf"(\d+) {what}", report))) for what in ("registers", "bytes (?:stack|spill)")
    )
    return Resources(registers, local)
