"""Choosing a back end, and keeping each instance's alive between tasks."""

import threading
from collections import OrderedDict
from dataclasses import dataclass

from pew_kernels.problem import Method, Network
from sweep.backends.base import Backend
from sweep.backends.cpu import CpuBackend
from sweep.errors import InputError, notes
from sweep.machine.limits import BYTES_A_PAIR
from sweep.problem.instance import Instance, fingerprint_of
from sweep.problem.network import network_of

RESIDENT_BYTES = 1 << 29
"""Instances stay loaded together up to this size. A larger one stays alone."""


@dataclass(frozen=True)
class Choice:
    name: str
    reason: str
    gpus: int = 0
    mapping: str = "auto"
    may_fall_back: bool = False


def choose_backend(asked: str, mapping: str = "auto", most_gpus: int | None = 1) -> Choice:
    """Try a GPU out before choosing it, unless several are to be used, whose workers each try their own.

    `most_gpus` is None for all.
    """
    if asked not in ("auto", "cpu", "cuda"):
        raise InputError(f"the back end is auto, cpu or cuda, not {asked!r}")
    if mapping not in ("auto", "thread", "block"):
        raise InputError(f"the mapping is auto, thread or block, not {mapping!r}")
    if asked == "cpu":
        return Choice("cpu", "as asked")
    from pew_kernels.cuda import detect

    found = detect.find_gpus()
    if found.simulated and asked == "auto":
        return Choice("cpu", "NUMBA_ENABLE_CUDASIM is set, and auto never picks the simulator")
    gpus = min(found.devices, most_gpus or found.devices)
    failure = found.text if not gpus else detect.trial_failure() if gpus == 1 else None
    if failure is None:
        return Choice("cuda", found.text, gpus, mapping, may_fall_back=asked == "auto")
    if asked == "cuda":
        raise InputError(f"the cuda back end cannot run: {failure}")
    return Choice("cpu", failure)


_loading = threading.Lock()
_resident: OrderedDict[tuple[str, str, str, Method], tuple[Instance, Backend]] = OrderedDict()


def backend_for(instance: Instance, method: Method, choice: Choice) -> Backend:
    key = fingerprint_of(instance), choice.name, choice.mapping, method
    with _loading:
        if key not in _resident:
            while _resident and _bytes_with(instance) > RESIDENT_BYTES:
                _resident.popitem(last=False)
            _resident[key] = instance, make_backend(network_of(instance), method, choice)
        _resident.move_to_end(key)
        return _resident[key][1]


def release_backends() -> None:
    with _loading:
        _resident.clear()


def _bytes_with(instance: Instance) -> int:
    return BYTES_A_PAIR * (len(instance) ** 2 + sum(len(other) ** 2 for other, _ in _resident.values()))


def make_backend(network: Network, method: Method, choice: Choice) -> Backend:
    if choice.name == "cpu":
        return CpuBackend(network, method)
    from sweep.backends.cuda import CudaBackend, DeviceFullError

    try:
        return CudaBackend(network, method, choice.mapping)
    except DeviceFullError as error:
        if not choice.may_fall_back:
            raise InputError(f"{error}: use --backend cpu") from None
        notes.warning(f"{error}, so the CPU builds this instance")
    return CpuBackend(network, method)
