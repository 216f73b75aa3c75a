import sys
from types import SimpleNamespace

import pytest

import sweep
from pew_kernels.cuda import detect
from sweep.backends.choice import choose_backend


def fail(error):
    def failing(*_):
        raise error

    return failing


@pytest.mark.parametrize(
    ("package", "driver", "devices", "reason"),
    [
        (None, str, int, "no CUDA package"),
        (True, fail(OSError()), int, "no CUDA driver"),
        (True, str, int, "no CUDA device"),
        (True, str, fail(RuntimeError("cudaErrorNoDevice")), "no usable CUDA device: cudaErrorNoDevice"),
        (True, str, lambda: 2, None),
    ],
)
def test_auto_falls_back_and_cuda_refuses_with_the_reason(monkeypatch, package, driver, devices, reason):
    monkeypatch.setattr(detect, "importlib", SimpleNamespace(util=SimpleNamespace(find_spec=lambda _: package)))
    monkeypatch.setattr(detect, "ctypes", SimpleNamespace(CDLL=driver))
    monkeypatch.setitem(sys.modules, "pew_kernels.cuda.device", SimpleNamespace(count_devices=devices))
    choice = choose_backend("auto")
    if reason is None:
        assert (choice.name, choice.gpus) == ("cuda", 2)
        return
    assert choice.name == "cpu" and reason in choice.reason
    with pytest.raises(sweep.InputError, match=reason):
        choose_backend("cuda")
