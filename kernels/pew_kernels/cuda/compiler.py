"""From a variant to PTX and to machine code, which needs no GPU and no driver. Both are cached on disk.

Launches load this very machine code, so the PTX that the tests execute and inspect is what a GPU gets.
"""

import functools
import importlib
import threading
from collections.abc import Iterator
from importlib import metadata
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

from pew_kernels.cache import cached_bytes
from pew_kernels.cuda.variants import Variant

OLDEST_ARCHITECTURE = 70

_compiling = threading.RLock()


@functools.cache
def _toolchain() -> str:
    packages = (
        package
        for package in metadata.distributions()
        if "nvvm" in package.name or "cuda" in package.name or "jitlink" in package.name
    )
    return " ".join(sorted(f"{package.name}={package.version}" for package in packages))


def flattened(argument: Any) -> Iterator[Any]:
    """An argument as the 64-bit parameters that Numba's kernels take. An array stands in place of its address."""
    if isinstance(argument, tuple):
        for item in argument:
            yield from flattened(item)
    elif hasattr(argument, "strides") and argument.ndim:
        yield from (0, 0, argument.size, argument.itemsize, argument, *argument.shape, *argument.strides)
    else:
        yield int(argument)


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


def machine_code(ptx: str, architecture: int) -> bytes:
    """Assembled here, since a driver may be too old for the PTX that the packages write."""

    def assemble() -> bytes:
        from cuda.bindings import nvjitlink

        source, linker = ptx.encode() + b"\0", nvjitlink.create(1, [f"-arch=sm_{architecture}"])
        try:
            nvjitlink.add_data(linker, nvjitlink.InputType.PTX, source, len(source), "kernel.ptx")
            nvjitlink.complete(linker)
            code = bytearray(nvjitlink.get_linked_cubin_size(linker))
            nvjitlink.get_linked_cubin(linker, code)
        finally:
            nvjitlink.destroy(linker)
        return bytes(code)

    with _compiling:
        return cached_bytes("kernel.cubin", f"{architecture} {_toolchain()} {ptx}", assemble)
