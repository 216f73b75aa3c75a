"""Putting the stand-in between CuPy and CUDA.

CuPy links the runtime statically, but its modules reach it through a table of function pointers, which they read when
they are imported. So the stand-in must come before CuPy, and stays for the life of the process.
"""

import contextlib
import ctypes
import importlib
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pew_kernels.cuda import compiler, detect
from scripts.driver.lifetimes import Lifetimes
from scripts.ptx.launching import execute_flat
from scripts.ptx.program import parse
from scripts.ptx.resources import CARDS

_LOAD = ctypes.PYFUNCTYPE(ctypes.c_ssize_t, ctypes.py_object)
_PARAMETERS = ctypes.POINTER(ctypes.POINTER(ctypes.c_int64))
_RUN = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_ssize_t, *[ctypes.c_uint] * 3, ctypes.c_ssize_t, _PARAMETERS)
_TRACE = ctypes.PYFUNCTYPE(None, ctypes.c_char_p, ctypes.c_ssize_t, ctypes.c_ssize_t)
_OBSERVE = ctypes.PYFUNCTYPE(None, ctypes.c_char_p)
_LOWEST_ADDRESS = 1 << 20


def c_library(name: str) -> ctypes.CDLL:
    """Compile and load a file of this folder."""
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder, f"{name}.so"), Path(__file__).with_name(f"{name}.c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
        return ctypes.CDLL(str(library))


def _python_api(name: str, result: Any, *parameters: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, ctypes.py_object, *parameters)((name, ctypes.pythonapi))


def _with_arrays(values: list[int]) -> list[Any]:
    """Numba passes an array as two null pointers, its size, its item size, its address, and more."""
    flat: list[Any] = list(values)
    for place, (owner, parent, size, item_size, address) in enumerate(
        zip(*(values[i:] for i in range(5)), strict=False)
    ):
        if owner == parent == 0 and item_size in (1, 2, 4, 8) and address >= _LOWEST_ADDRESS:
            flat[place + 4] = np.frombuffer((ctypes.c_char * (size * item_size)).from_address(address), np.uint8)
    return flat


class StandIn:
    """Makes this process find an A100. With `executes`, a launch runs its PTX on the CPU. Otherwise it is idle."""

    def __init__(self, executes: bool, multiprocessors: int = 108) -> None:
        if "cupy" in sys.modules:
            raise RuntimeError("the stand-in must be installed before CuPy is imported")
        self._library, self._hooks = c_library("stand_in"), dict[str, Any]()
        self._ptx_of_code: dict[bytes, str] = {}
        self._modules: list[str] = []
        self._lifetimes: Lifetimes | None = None
        detect._DRIVER = self._library._name
        self.free_bytes = ctypes.c_size_t.in_dll(self._library, "free_bytes")
        self.free_bytes.value = 40 << 30
        self._redirect(multiprocessors)
        self._hook("load_module", _LOAD(self._load))
        if executes:
            self._hook("run_kernel", _RUN(self._run))
        assemble = compiler.machine_code

        def noting_the_source(ptx: str, architecture: int) -> bytes:
            self._ptx_of_code[code := assemble(ptx, architecture)] = ptx
            return code

        vars(importlib.import_module("pew_kernels.cuda.device"))["machine_code"] = noting_the_source

    def _hook(self, name: str, function: Any) -> None:
        self._hooks[name] = function
        ctypes.c_void_p.in_dll(self._library, name).value = ctypes.cast(function, ctypes.c_void_p).value

    def _redirect(self, multiprocessors: int) -> None:
        runtime, driver = (importlib.import_module(f"cupy_backends.cuda.api.{name}") for name in ("runtime", "driver"))
        set_pointer = _python_api("PyCapsule_SetPointer", ctypes.c_int, ctypes.c_void_p)
        for name, capsule in (runtime.__pyx_capi__ | driver.__pyx_capi__).items():
            if function := getattr(self._library, f"stand_in_{name}", None):
                set_pointer(capsule, function)
        checking = runtime.__pyx_capi__["check_status"]
        signature = _python_api("PyCapsule_GetName", ctypes.c_char_p)(checking)
        self._hook(
            "raise_status", _python_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)(checking, signature)
        )
        card = CARDS["A100"]
        facts = {
            "name": b"a stand-in for an A100",
            "major": card.architecture // 10,
            "minor": card.architecture % 10,
            "warpSize": card.lanes,
            "multiProcessorCount": multiprocessors,
            "maxThreadsPerMultiProcessor": card.most_warps * card.lanes,
            "maxBlocksPerMultiProcessor": card.most_blocks,
            "sharedMemPerMultiprocessor": card.shared_bytes,
            "reservedSharedMemPerBlock": card.reserved_bytes,
        }
        vars(runtime).update(
            getDeviceCount=lambda: 1, getDeviceProperties=lambda _: facts, memGetInfo=lambda: (self.free_bytes.value, 0)
        )

    def _load(self, code: bytes) -> int:
        self._modules.append(self._ptx_of_code[code])
        return len(self._modules)

    def _run(self, module: int, blocks: int, threads: int, shared_bytes: int, stream: int, parameters: Any) -> bool:
        ptx = self._modules[module - 1]
        try:
            values = [parameters[place][0] for place in range(parse(ptx).parameters)]
            flat = _with_arrays(values)
            for address, item in zip(values, flat, strict=True):
                if self._lifetimes and isinstance(item, np.ndarray):
                    self._lifetimes.use(address, stream)
            execute_flat(ptx, blocks, threads, shared_bytes, flat)
        except Exception as error:  # None can cross the C code, so the launch fails as a GPU's would.
            print(repr(error), file=sys.stderr)
            return False
        return True

    def observe(self, observer: Callable[[str], object] | None) -> None:
        """Hear of each upload, set, launch, record, wait, download and new stream."""
        self._hook("observe", observer and _OBSERVE(lambda call: observer(call.decode())))

    @contextlib.contextmanager
    def watching_lifetimes(self) -> Iterator[list[str]]:
        """Yield a list that gains each misuse of memory. CuPy's pools are off, since they hide what is let go."""
        import cupy

        self._lifetimes = lifetimes = Lifetimes()
        self._hook("trace", _TRACE(lambda method, *arguments: getattr(lifetimes, method.decode())(*arguments)))
        cupy.cuda.set_allocator(None)
        cupy.cuda.set_pinned_memory_allocator(None)
        try:
            yield lifetimes.faults
        finally:
            cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
            cupy.cuda.set_pinned_memory_allocator(cupy.get_default_pinned_memory_pool().malloc)
            self._hook("trace", None)
            self._lifetimes = None
