"""Whether CUDA can run here, and if not, why. Imports nothing heavy unless the packages and a driver are present."""

import ctypes
import importlib.util
import sys
from typing import NamedTuple

from numba import config

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


class Gpus(NamedTuple):
    devices: int
    text: str
    simulated: bool = False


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
        from pew_kernels.cuda.device import count_devices

        count = count_devices()
    except (ImportError, RuntimeError, OSError) as error:
        return Gpus(0, f"no usable CUDA device: {error}")
    return Gpus(count, f"{count} GPU{'s' * (count > 1)} found" if count else "no CUDA device")
