"""Whether CUDA can run here, and if not, why. Imports nothing heavy unless the packages and a driver are present."""

import ctypes
import functools
import importlib
import importlib.util
import os
import sys
from typing import Any, NamedTuple

import numpy as np
from numba import config

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_LEAST_FREE_BYTES = 1 << 27


class Gpus(NamedTuple):
    devices: int
    text: str
    simulated: bool = False


def _device_module() -> Any:
    """CuPy's import makes a folder for its cache, and fails where the home folder cannot be written."""
    if "cupy" not in sys.modules and "CUPY_CACHE_DIR" not in os.environ:
        try:
            os.makedirs(os.path.expanduser("~/.cupy/kernel_cache"), exist_ok=True)
        except OSError:
            # In memory, nothing is read from the folder or written to it, so any that exists will do.
            os.environ.update(CUPY_CACHE_DIR=os.path.dirname(__file__), CUPY_CACHE_IN_MEMORY="1")
    return importlib.import_module("pew_kernels.cuda.device")


@functools.cache
def open_device() -> Any:
    """The process's one device, which creates its CUDA context."""
    if config.ENABLE_CUDASIM:
        return importlib.import_module("pew_kernels.cuda.host").HostDevice()
    return _device_module().Device()


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def find_gpus() -> Gpus:
    """Creates no CUDA context."""
    if config.ENABLE_CUDASIM:
        return Gpus(1, "the CUDA simulator", simulated=True)
    missing = [name for name in ("numba_cuda", "cupy") if importlib.util.find_spec(name) is None]
    if missing:
        return Gpus(0, f"no CUDA package: {' and '.join(missing)} not installed; the extras cuda12 and cuda13 add them")
    try:
        ctypes.CDLL(_DRIVER)
    except OSError:
        return Gpus(0, f"no CUDA driver: {_DRIVER} was not found")
    try:
        count = _device_module().count_devices()
        importlib.import_module("pew_kernels.cuda.language.compiled")
    except Exception as error:  # Packages that do not fit each other fail in any way.
        return Gpus(0, f"no usable CUDA device: {_cause(error)}")
    return Gpus(count, f"{count} GPU{'s' * (count > 1)} found" if count else "no CUDA device")


def trial_failure() -> str | None:
    """Compile and launch a small kernel on the first GPU. Return why that failed, if it did."""
    from pew_kernels.cuda.compiler import OLDEST_ARCHITECTURE
    from pew_kernels.cuda.launches import gathered

    name, hint = "the GPU", ""
    try:
        device = open_device()
        name, architecture = device.name, device.card.architecture
        if architecture < OLDEST_ARCHITECTURE:
            return f"{name} is sm_{architecture}, and the kernels need sm_{OLDEST_ARCHITECTURE} or later"
        hint = ". CUDA 13 has dropped this card, so it needs the extra cuda12" * (architecture < 75)
        with device.session():
            if device.free_bytes() < _LEAST_FREE_BYTES:
                return f"{name} is full, with {device.free_bytes() >> 20} MiB free"
            trees = device.upload(np.array([[5], [3]], np.int16))
            if device.download(gathered(device, trees, device.upload(np.ones(1, np.int32))))[0].tolist() != [[3]]:
                return f"{name} gave a wrong result"
    except Exception as error:  # The driver, the runtime and the compiler each have their own.
        return f"{name} cannot be used: {_cause(error)}{hint}"
    return None
