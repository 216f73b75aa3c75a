"""Compiling the kernels with NVVM and assembling them with ptxas, which needs no GPU and no driver."""

import re
import subprocess
import tempfile
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np

from pew_kernels.cuda import mappings
from pew_kernels.cuda.launch import make_job
from pew_kernels.cuda.toolchain import cuda
from pew_kernels.indexing import Shape
from pew_kernels.problem import Network, Recipe

KERNELS = ("thread_shared", "thread_global", "block", "price")
ARCHITECTURES = (75, 80, 90, 120)


class Assembled(NamedTuple):
    ptx: str
    registers: int
    shared_bytes: int
    local_bytes: int
    spilled_bytes: int


def signature(name: str) -> tuple[Any, ...]:
    """The types of the arguments that a launch passes."""
    network, none = Network(np.zeros((2, 2)), np.array([0, 1], np.int32), 0), np.zeros(0)
    recipe = Recipe(1, True, Shape._make([1] * 13), np.zeros((8, 1), np.float32), 1, np.array([1]), none, none)
    job, state = make_job(np, network, recipe, np.zeros(1, np.int64))
    if name == "price":
        return tuple(map(numba.typeof, (network.costs, job.root, job.parents, np.zeros(1))))
    return tuple(map(numba.typeof, (job, np.zeros(4, np.float32), state)))


def _ptxas() -> str:
    # The package's own, since a system toolkit may be older than the PTX that NVVM writes.
    return str(next(file.locate() for file in metadata.files("nvidia-cuda-nvcc") or () if file.stem == "ptxas"))


def assemble(name: str, architecture: int) -> Assembled:
    capability = divmod(architecture, 10)
    # Compiling a helper asks the current device for its compute capability.
    with mock.patch("numba.cuda.dispatcher.get_current_device", lambda: SimpleNamespace(compute_capability=capability)):
        ptx, _ = cuda.compile_ptx(getattr(mappings, name).py_func, signature(name), cc=capability)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [_ptxas(), "--verbose", f"--gpu-name=sm_{architecture}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stderr

    def total(pattern: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {pattern}", report)))

    return Assembled(ptx, total("registers"), total("bytes smem"), total("bytes stack frame"), total("bytes spill"))
