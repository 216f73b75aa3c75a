"""The hash behind `noise(v)`, for the CPU's 64-bit integers and the GPU's 32-bit words alike."""

from typing import Any

import numpy as np

from pew_kernels.compiling.jit import portable

NOISE_UNIT = np.float32(2.0**-23)
_WORD = 0xFFFFFFFF


@portable
def _mix(x: Any) -> Any:
    x = (x ^ (x >> 16) & 0xFFFF) * 0x7FEB352D & _WORD
    x = (x ^ (x >> 15) & 0x1FFFF) * 0x846CA68B & _WORD
    return x ^ (x >> 16) & 0xFFFF


@portable
def seed_of(draw: Any) -> Any:
    return _mix(draw + 1)


@portable
def noise_units(seed: Any, number: Any) -> Any:
    """A terminal's noise, in `NOISE_UNIT`s. Terminals are numbered from 1, in the input's order."""
    return ((_mix(seed ^ number * 0x9E3779B1 & _WORD) >> 8) & 0xFFFFFF) - (1 << 23)
