"""From a variant to PTX and to machine code, which needs no GPU and no driver. Both are cached on disk.

Launches load this very machine code, so the PTX that the tests execute and inspect is what a GPU gets.
"""

import contextlib
import functools
import importlib
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

from pew_kernels.compiling.cache import cached_bytes
from pew_kernels.cuda.card import MOST_REGISTERS
from pew_kernels.cuda.variants import Variant

OLDEST_ARCHITECTURE = 70
_PACKAGES = ("numba-cuda", "nvidia-nvvm", "nvidia-cuda-nvcc", "nvidia-cuda-nvcc-cu12")

_compiling = threading.RLock()


@functools.cache
def _toolchain() -> str:
    """The versions of all that writes or assembles PTX."""
    versions = []
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package}={metadata.version(package)}")
    return " ".join(versions)


def flattened(arguments: tuple[Any, ...], address_of: Callable[[Any], Any] = lambda array: array) -> list[Any]:
    """The 64-bit parameters that Numba's kernels take."""
    flat: list[Any] = []
    for item in arguments:
        if isinstance(item, tuple):
            flat += flattened(item, address_of)
        elif getattr(item, "ndim", 0):
            flat += (0, 0, item.size, item.itemsize, address_of(item), *item.shape, *item.strides)
        else:
            flat.append(int(item))
    return flat


def _type_of(argument: Any) -> Any:
    import numba

    if isinstance(argument, tuple):
        return numba.types.BaseTuple.from_types(list(map(_type_of, argument)), type(argument))
    return numba.typeof(np.empty((1,) * argument.ndim, argument.dtype) if hasattr(argument, "strides") else argument)


def ptx_of(variant: Variant, architecture: int, arguments: tuple[Any, ...]) -> str:
    """`arguments` are those of any launch, and give their types."""

    def compile() -> bytes:
        from numba import cuda

        importlib.import_module("pew_kernels.cuda.language.compiled")
        capability, signature = divmod(architecture, 10), tuple(map(_type_of, arguments))
        # Compiling a helper asks the current device for its compute capability.
        card = SimpleNamespace(compute_capability=capability)
        with mock.patch("numba.cuda.dispatcher.get_current_device", lambda: card):
            ptx, _ = cuda.compile_ptx(variant.define(), signature, cc=capability, launch_bounds=variant.bounds)
        return ptx.encode()

    with _compiling:
        return cached_bytes(f"{variant.kind}.ptx", f"{variant!r} {architecture} {_toolchain()}", compile).decode()


@functools.cache
def _assembler() -> str:
    from cuda.pathfinder import find_nvidia_binary_utility

    if (found := find_nvidia_binary_utility("ptxas") or shutil.which("ptxas")) is None:
        raise FileNotFoundError("ptxas is missing: the extras cuda12 and cuda13 add it")
    return found


def _assembled(ptx: str, architecture: int, *options: str) -> tuple[bytes, int]:
    """The machine code, and its registers."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [
            _assembler(),
            f"--gpu-name=sm_{architecture}",
            "--verbose",
            *options,
            "-o=kernel.cubin",
            "kernel.ptx",
        ]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            raise RuntimeError(f"ptxas failed: {done.stderr.strip()}")
        registers = re.findall(r"Used (\d+) registers", done.stdout + done.stderr)
        return Path(folder, "kernel.cubin").read_bytes(), max(map(int, registers), default=0)


def machine_code(ptx: str, architecture: int) -> bytes:
    """Assembled here, since a driver may be too old for the PTX that the packages write.

    By ptxas, since nvJitLink takes PTX for relocatable code, which needs more registers and then spills.
    """

    def assemble() -> bytes:
        code, registers = _assembled(ptx, architecture)
        if registers > MOST_REGISTERS:  # A limit comes second, since ptxas then uses all that it allows, and more.
            code, _ = _assembled(ptx, architecture, f"--maxrregcount={MOST_REGISTERS}")
        return code

    return cached_bytes("kernel.cubin", f"{architecture} {_toolchain()} {ptx}", assemble)
