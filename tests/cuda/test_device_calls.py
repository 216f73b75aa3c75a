"""The calls that need a GPU, held against the installed CuPy."""

import ast
import inspect
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

cupy = pytest.importorskip("cupy", reason="needs a CUDA extra")

import sweep  # noqa: E402
from pew_kernels.cuda import device, host  # noqa: E402
from scripts.ptx import execute  # noqa: E402
from sweep.backends.base import Wanted  # noqa: E402
from sweep.backends.cpu import CpuBackend  # noqa: E402
from sweep.backends.cuda import CudaBackend  # noqa: E402
from sweep.plan.stage import stages_of  # noqa: E402
from sweep.problem.network import network_of  # noqa: E402


def test_every_name_exists_and_every_call_fits_its_signature():
    calls = [node for node in ast.walk(ast.parse(inspect.getsource(device))) if isinstance(node, ast.Call)]
    checked = 0
    for call in calls:
        name = ast.unparse(call.func)
        if name.split(".")[0] == "cupy" and "(" not in name:
            function = eval(name, vars(device))
            try:
                signature = inspect.signature(function)
            except ValueError:
                assert all(keyword.arg in function.__doc__ for keyword in call.keywords)
            else:
                signature.bind(*call.args, **{keyword.arg: None for keyword in call.keywords})
            checked += 1
    assert checked >= 12


def test_methods_of_objects_that_only_a_gpu_can_make():
    for kind, names in {
        cupy.cuda.Stream: ("__enter__",),
        type(cupy.get_default_memory_pool()): ("free_bytes", "free_all_blocks"),
        cupy.cuda.Event: ("record", "synchronize"),
        cupy.ndarray: ("get", "set", "take", "fill", "data"),
        cupy.cuda.function.Module: ("load", "get_function"),
    }.items():
        assert all(hasattr(kind, name) for name in names)
    assert all("stream" in method.__doc__ for method in (cupy.ndarray.get, cupy.ndarray.set))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_the_host_offers_the_same_methods():
    def methods(kind):
        functions = {name: value for name, value in vars(kind).items() if inspect.isfunction(value) and name[0] != "_"}
        return {name: list(inspect.signature(value).parameters) for name, value in functions.items()}

    assert methods(device.Device) == methods(host.HostDevice)


class Array(np.ndarray):
    """Host memory with the methods of CuPy's arrays."""

    by_address = {}  # noqa: RUF012

    @property
    def data(self):
        self.by_address[self.ctypes.data] = np.asarray(self)
        return SimpleNamespace(ptr=self.ctypes.data)

    def set(self, values, stream):
        assert values.flags.c_contiguous and (values.dtype, values.shape) == (self.dtype, self.shape)
        self[...] = values

    def get(self, stream):
        return np.array(self)


@pytest.fixture
def stand_in(monkeypatch):
    """A CuPy that has no `asarray`, which would pin host memory, and whose kernels are the executed PTX."""
    fake, sources = mock.MagicMock(spec=["cuda", "empty", "ndarray", "get_default_memory_pool"]), {}
    fake.ndarray, fake.empty = Array, lambda shape, dtype: np.zeros(shape, dtype).view(Array)
    facts = {"name": b"card", "major": 8, "minor": 0, "multiProcessorCount": 2, "maxThreadsPerMultiProcessor": 64}
    fake.cuda.runtime.getDeviceProperties.return_value, fake.cuda.runtime.memGetInfo.return_value = facts, (1 << 30, 0)
    fake.get_default_memory_pool.return_value.free_bytes.return_value = 0
    fake.cuda.Stream.return_value.__exit__.return_value = False
    assemble = device.machine_code
    monkeypatch.setattr(
        device, "machine_code", lambda ptx, card: sources.setdefault(assemble(ptx, card), ptx) and assemble(ptx, card)
    )

    class Module:
        def load(self, code):
            self.ptx = sources[code]

        def get_function(self, name):
            assert f".entry {name}(" in self.ptx

            def launch(grid, block, parameters, shared_mem):
                assert {type(item) for item in parameters} <= {np.int64, np.uint64}
                with mock.patch("scripts.ptx.launching.flattened", list):
                    given = (Array.by_address[int(item)] if type(item) is np.uint64 else item for item in parameters)
                    execute(self.ptx, *grid, *block, shared_mem, *given)

            return launch

    fake.cuda.function.Module = Module
    monkeypatch.setattr(device, "cupy", fake)
    return fake


def test_the_launch_path_builds_the_cpus_trees_and_instances_share_their_streams(stand_in, toolchain):
    gpu = device.Device()
    for seed in range(2):
        network, stage = network_of(sweep.generate(10, seed=seed)), stages_of(sweep.Grid(), 11)[3]
        job = stage.recipe(network, 4), [stage.indices(range(9))], Wanted()
        assert all(
            map(
                np.array_equal,
                CudaBackend(network, stage.method, device=gpu).build(*job)[0],
                CpuBackend(network, stage.method).build(*job)[0],
            )
        )
    assert stand_in.cuda.Stream.call_count == 1


def test_every_report_of_missing_memory_becomes_a_memory_error(stand_in):
    gpu = device.Device()
    for error in cupy.cuda.runtime.CUDARuntimeError(2), Exception("CUDA_ERROR_OUT_OF_MEMORY: no status and no code"):
        with pytest.raises(MemoryError), gpu.session():
            raise error
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError), gpu.session():
        raise cupy.cuda.runtime.CUDARuntimeError(700)
