"""The one place that imports numba.cuda."""

from typing import Any

from numba import config, cuda
from numba.extending import overload

from pew_kernels.criterion import times

SIMULATED = bool(config.ENABLE_CUDASIM)

if not SIMULATED:
    from numba.cuda import libdevice

    @overload(times, target="cuda", jit_options={"forceinline": True}, strict=False)
    def _times_on_device(a: Any, b: Any) -> Any:
        # The compiler fuses a plain product into the sum that follows, whatever its flags say.
        return lambda a, b: libdevice.fmul_rn(a, b)


__all__ = ["SIMULATED", "cuda"]
