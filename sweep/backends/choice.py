"""Choosing a back end."""

from dataclasses import dataclass
from typing import cast

from pew_kernels.problem import DenseNetwork, Method, Network
from pew_kernels.spatial.network import SpatialNetwork
from sweep.backends.base import Backend
from sweep.backends.cpu import CpuBackend
from sweep.backends.launching import DeviceFullError
from sweep.errors import InputError, notes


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


def _cuda_backend(network: Network, method: Method, mapping: str) -> Backend:
    from sweep.backends.cuda import CudaBackend
    from sweep.backends.spatial_cuda import SpatialCudaBackend

    if isinstance(network, DenseNetwork):
        return CudaBackend(network, method, mapping)
    return SpatialCudaBackend(cast(SpatialNetwork, network), method)


def make_backend(network: Network, method: Method, choice: Choice, otherwise: Network | None = None) -> Backend:
    """`otherwise` is the same network without a matrix, for a device that has no room for that."""
    if choice.name == "cpu":
        return CpuBackend(network, method)
    try:
        return _cuda_backend(network, method, choice.mapping)
    except DeviceFullError as error:
        if otherwise is not None:
            return make_backend(otherwise, method, choice)
        if not choice.may_fall_back:
            raise InputError(f"{error}: use --backend cpu") from None
        notes.warning(f"{error}, so the CPU builds this instance")
    return CpuBackend(network, method)
