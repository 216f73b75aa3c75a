import sys
from types import SimpleNamespace

import pytest

import sweep
from pew_kernels.cuda import detect
from pew_kernels.cuda.host import HostDevice
from sweep.backends.choice import choose_backend
from sweep.running.pools import place


def fail(error):
    def failing(*_):
        raise error

    return failing


def card(architecture=80, **changes):
    facts = HostDevice.card._replace(architecture=architecture)
    return type("Card", (HostDevice,), {"name": "the card", "card": facts, **changes})


@pytest.fixture
def machine(monkeypatch):
    def set_up(package=True, driver=str, devices=lambda: 1, device=card(), numba_cuda=str):  # noqa: B008
        def import_module(name):
            return SimpleNamespace(count_devices=devices) if name.endswith("device") else numba_cuda()

        finder = SimpleNamespace(find_spec=lambda _: package)
        monkeypatch.setattr(detect, "importlib", SimpleNamespace(util=finder, import_module=import_module))
        monkeypatch.setattr(detect, "ctypes", SimpleNamespace(CDLL=driver))
        monkeypatch.setattr(detect, "open_device", device)

    return set_up


@pytest.mark.parametrize(
    ("facts", "reason"),
    [
        ({"package": None}, "no CUDA package"),
        ({"driver": fail(OSError())}, "no CUDA driver"),
        ({"devices": int}, "no CUDA device"),
        ({"devices": fail(RuntimeError("cudaErrorNoDevice"))}, "cudaErrorNoDevice"),
        ({"numba_cuda": fail(AttributeError("numba has no NPDatetime"))}, "AttributeError: numba has no"),
        ({"device": card(architecture=61)}, "sm_61"),
        (
            {"device": card(architecture=70, launch=fail(Exception("unsupported architecture")))},
            "needs the extra cuda12",
        ),
        ({"device": card(free_bytes=lambda _: 1 << 20)}, "is full"),
        ({"device": card(upload=fail(RuntimeError("busy or unavailable")))}, "cannot be used: RuntimeError: busy"),
    ],
)
def test_auto_falls_back_and_cuda_refuses_with_the_reason(machine, facts, reason):
    machine(**facts)
    choice = choose_backend("auto")
    assert choice.name == "cpu" and reason in choice.reason
    with pytest.raises(sweep.InputError, match=reason):
        choose_backend("cuda")


def test_a_card_that_works_is_taken(machine):
    machine()
    assert choose_backend("auto").name == "cuda"


def test_with_several_gpus_the_parent_opens_none(machine, cli):
    machine(devices=lambda: 2, device=lambda: sys.exit("a context was opened"))
    assert place("auto", "auto", None).gpus == 2
    assert cli("run", "--generate", 9, "--capacity", 3, "--dry-run").status == 0
