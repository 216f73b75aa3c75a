"""The calls that need a GPU, held against the installed CuPy and numba-cuda."""

import ast
import inspect
from unittest import mock

import numpy as np
import pytest

cupy = pytest.importorskip("cupy", reason="needs a CUDA extra")

import numba  # noqa: E402

import sweep  # noqa: E402
from pew_kernels.cuda import device, inspection, simulator  # noqa: E402
from pew_kernels.cuda.launch import make_job  # noqa: E402
from sweep.plan.stage import stages_of  # noqa: E402
from sweep.problem.network import network_of  # noqa: E402


def test_every_name_exists_and_every_call_fits_its_signature():
    calls = [node for node in ast.walk(ast.parse(inspect.getsource(device))) if isinstance(node, ast.Call)]
    checked = 0
    for call in calls:
        name = ast.unparse(call.func)
        if name.split(".")[0] in ("cupy", "cupyx", "cuda") and "(" not in name:
            function = eval(name, vars(device))
            try:
                signature = inspect.signature(function)
            except ValueError:
                assert all(keyword.arg in function.__doc__ for keyword in call.keywords)
            else:
                signature.bind(*call.args, **{keyword.arg: None for keyword in call.keywords})
            checked += 1
    assert checked >= 13


def test_methods_of_objects_that_only_a_gpu_can_make():
    for kind, names in {
        cupy.cuda.Stream: ("synchronize", "__enter__"),
        cupy.cuda.stream.Stream.null: ("ptr",),
        type(cupy.get_default_memory_pool()): ("free_bytes", "free_all_blocks"),
        type(cupy.get_default_pinned_memory_pool()): ("free_all_blocks",),
        cupy.cuda.Event: ("record", "synchronize"),
        cupy.ndarray: ("get", "__cuda_array_interface__"),
        cupy: ("asarray", "empty", "unique", "flatnonzero"),
    }.items():
        assert all(hasattr(kind, name) for name in names)
    assert all(word in cupy.ndarray.get.__doc__ for word in ("stream", "out", "blocking"))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_the_simulator_offers_the_same_methods():
    def methods(kind):
        return {
            name: list(inspect.signature(value).parameters)
            for name, value in vars(kind).items()
            if inspect.isfunction(value) and name[0] != "_"
        }

    assert methods(device.Stream) == methods(simulator.Stream) and methods(device.Device) == methods(simulator.Device)


def test_every_report_of_missing_memory_becomes_a_memory_error():
    from numba.cuda.cudadrv.driver import CudaAPIError

    stream = object.__new__(device.Stream)
    stream._cupy = mock.MagicMock()
    for error in cupy.cuda.runtime.CUDARuntimeError(2), CudaAPIError(2, "out of memory"):
        with pytest.raises(MemoryError), stream.current():
            raise error
    with pytest.raises(CudaAPIError), stream.current():
        raise CudaAPIError(700, "illegal address")


def test_a_launchs_arguments_have_the_compiled_types_and_can_be_marshalled():
    """Real device arrays, over addresses that nothing follows."""
    from numba.cuda import dispatcher
    from numba.cuda.cudadrv import devicearray, driver
    from numba.cuda.typing.typeof import typeof

    def on_device(array, sync):
        memory = driver.MemoryPointer(None, driver.binding.CUdeviceptr(array.ctypes.data), array.nbytes)
        return devicearray.DeviceNDArray(array.shape, array.strides, array.dtype, gpu_data=memory)

    network = network_of(sweep.generate(9, max_demand=3))
    for stage in stages_of(sweep.Grid(), 10):
        job, state = make_job(np, network, stage.recipe(network, 5), stage.indices(range(4)))
        with mock.patch.object(cupy, "ndarray", np.ndarray), mock.patch.object(device.cuda, "as_cuda_array", on_device):
            arguments = tuple(map(device._for_numba, (job, network.costs.astype(np.float32).ravel(), state)))
        assert tuple(map(typeof, arguments)) == inspection.signature("block")
        kernel, flat = object.__new__(dispatcher._Kernel), []
        kernel.extensions = []
        with mock.patch.object(devicearray, "auto_device", lambda array, *_, **__: (array, False)):
            for argument in arguments:
                kernel._prepare_args(numba.typeof(argument), argument, 0, [], flat)
        assert job.parents.ctypes.data in flat
