import importlib.util
from importlib import metadata

import pytest


@pytest.fixture(scope="session")
def toolchain():
    if not importlib.util.find_spec("numba_cuda") or not any(metadata.distributions(name="nvidia-cuda-nvcc")):
        pytest.skip("compiling for CUDA needs the extra `dev`")
