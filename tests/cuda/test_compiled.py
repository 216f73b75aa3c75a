"""Real NVVM and ptxas, without a GPU."""

import importlib.util
import re
from importlib import metadata

import pytest

if not importlib.util.find_spec("numba_cuda") or not any(metadata.distributions(name="nvidia-cuda-nvcc")):
    pytest.skip("compiling for CUDA needs the extra `dev`", allow_module_level=True)

from pew_kernels.cuda.inspection import ARCHITECTURES, KERNELS, assemble
from pew_kernels.cuda.launch import SHARED_BYTES, THREAD_LIMIT, geometry
from pew_kernels.cuda.mappings import MOST_THREADS
from sweep.machine.limits import MAX_VERTICES


@pytest.mark.parametrize("kernel", KERNELS)
def test_arithmetic_and_resources(kernel):
    launches = [geometry("thread", size, 1000, MOST_THREADS) for size in range(2, THREAD_LIMIT + 1)]
    launches += [geometry("auto", size, 1000, MOST_THREADS) for size in range(2, MAX_VERTICES + 1)]
    dynamic = max((launch.shared_bytes for launch in launches if launch.kernel == kernel), default=0)
    assert max(launch.threads for launch in launches) <= MOST_THREADS
    for architecture in ARCHITECTURES:
        found = assemble(kernel, architecture)
        instructions = set(re.findall(r"^\s*(?:@!?%\w+\s+)?([a-z]+(?:\.\w+)+)\s", found.ptx, re.MULTILINE))
        floating = {name for name in instructions if re.search(r"\.f(16|32|64)", name)}
        assert not [name for name in floating if re.search(r"fma|mad|approx|ftz|full|f16", name)]
        if kernel == "price":
            assert "add.f64" in floating and not [name for name in floating if "f32" in name or "mul" in name]
        else:
            # The assembler may fuse a product unless it names its rounding.
            assert {name for name in floating if name.startswith("mul")} == {"mul.rn.f32"}
            assert {name for name in floating if name.startswith(("div", "rcp"))} <= {"div.rn.f32", "rcp.rn.f32"}
            assert ".f64" not in found.ptx
        assert (found.spilled_bytes, found.local_bytes) == (0, 0)
        assert 0 < found.registers * MOST_THREADS <= 65_536
        assert found.shared_bytes + dynamic <= SHARED_BYTES
