"""A quick check of each CPU kernel before its first use, since LLVM compiles it anew for every kind of CPU.

The kernel builds a few trees whose checksum is known. The tests hold those checksums to the literal method.
"""

import functools
import threading
import zlib
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling import cache
from pew_kernels.compiling.jit import target_cpu
from pew_kernels.cpu.builder import CpuBuilder, Kernel
from pew_kernels.spatial.builder import SpatialBuilder
from sweep.errors import SweepError
from sweep.plan.grid import Grid
from sweep.plan.stage import Stage, stages_of
from sweep.problem.instance import Instance, spatial_network
from sweep.problem.network import network_of
from sweep.problem.synthetic import generate

CAPACITY, _TERMINALS, _TREES = 9, 50, 8
_UNITS = {"u2": 1 << 8, "i4": 1 << 16}
"""Of demand, so that loads need that type. They change no tree."""
_POLL_SECONDS, _PATIENT_POLLS = 0.1, 200
"""The trees take a millisecond. Polls in which something compiles do not count."""
_WITH_A_LOAD = "c(s,j)*(1 + a*(load(g)/Q)**1.5) + b*log(c(0,s) + 1) - b*c(0,j) + 0.1*c(m,j)"
_ITS_VALUES = {"a": "0:2:0.25", "b": "0.1:0.9:0.2"}


class Trial(NamedTuple):
    scheme: str
    has_equal_demands: bool
    is_moved: bool
    is_spanned: bool
    has_load: bool
    partners: int

    def job(self, unit: int = 1) -> tuple[Instance, Stage, np.ndarray]:
        """An instance with many ties and demands in this unit, a stage, and some of its constructions."""
        exact = generate(_TERMINALS, max_demand=1 if self.has_equal_demands else 4)
        places = np.asarray(exact.coordinates) / 20
        instance = Instance.from_coordinates(places, metric="euclidean:up", demands=exact.demands * unit)
        if self.scheme == "merge":
            grid = Grid(criterion="savings", span=self.is_spanned, partners=self.partners)
        else:
            rule: Any = {"grow": _WITH_A_LOAD, "values": _ITS_VALUES} if self.has_load else {"criterion": "reciprocal"}
            grid = Grid(**rule, span=self.is_spanned, plc="all" if self.is_moved else "off")
        stage = stages_of(grid, len(instance))[-1]
        return instance, stage, np.arange(1, _TREES + 1) * (stage.units // (_TREES + 3))


CHECKSUMS = {
    Trial("grow", False, False, False, False, 1): 0x525E0C04,
    Trial("grow", False, False, False, True, 1): 0x50FA6B04,
    Trial("grow", False, False, True, False, 1): 0x6FAFC946,
    Trial("grow", False, False, True, True, 1): 0xB103F5FA,
    Trial("grow", False, True, False, False, 1): 0x30254330,
    Trial("grow", False, True, False, True, 1): 0x65940D9F,
    Trial("grow", False, True, True, False, 1): 0x5D124F89,
    Trial("grow", False, True, True, True, 1): 0xD56DC67F,
    Trial("grow", True, False, False, False, 1): 0x2A5489F3,
    Trial("grow", True, False, False, True, 1): 0x935F0DD6,
    Trial("grow", True, False, True, False, 1): 0x0E8CF8CA,
    Trial("grow", True, False, True, True, 1): 0xBBBFA700,
    Trial("grow", True, True, False, False, 1): 0x139C384A,
    Trial("grow", True, True, False, True, 1): 0x69C62850,
    Trial("grow", True, True, True, False, 1): 0x4560F5CF,
    Trial("grow", True, True, True, True, 1): 0x7AF8A2FE,
    Trial("merge", False, False, False, False, 1): 0xC19C9432,
    Trial("merge", False, False, False, False, 2): 0x950540EE,
    Trial("merge", False, False, False, False, 3): 0xC020A3B4,
    Trial("merge", False, False, True, False, 1): 0x91ABB6E1,
    Trial("merge", False, False, True, False, 2): 0xC471AD42,
    Trial("merge", False, False, True, False, 3): 0x0BAD4456,
}


def checksum(parents: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(parents, "<i4").tobytes())


def _builds_rightly(kernel: Kernel, trial: Trial) -> bool:
    unit = _UNITS.get(kernel.load_kind, 1)
    instance, stage, constructions = trial.job(unit)
    network = network_of(instance)
    builder: CpuBuilder | SpatialBuilder
    if kernel.is_spatial:
        builder = SpatialBuilder(spatial_network(instance))
    else:
        builder = CpuBuilder(network, kernel.scheme, dense_limit=_TERMINALS * kernel.is_dense)
    recipe = stage.recipe(network, CAPACITY * unit)
    assert builder.kernel_for(recipe) == kernel
    return checksum(builder.build(recipe, constructions)) == CHECKSUMS[trial]


def _wait_for(outcome: Future[bool]) -> None:
    polls = 0
    while not outcome.done() and polls < _PATIENT_POLLS:
        before = cache.compiling_seconds()
        wait([outcome], _POLL_SECONDS)
        polls += cache.compiling_seconds() == before


def _passes(kernel: Kernel, trial: Trial) -> bool:
    """On a thread that can be left behind, since a faulty kernel may never return."""
    outcome: Future[bool] = Future()

    def try_out() -> None:
        try:
            outcome.set_result(_builds_rightly(kernel, trial))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=try_out, daemon=True).start()
    try:
        _wait_for(outcome)
    except KeyboardInterrupt:
        _wait_for(outcome)  # The process must not end while a thread is within LLVM.
        raise
    return outcome.done() and outcome.result()


_trying = threading.Lock()


@functools.cache
def _is_sound(kernel: Kernel, trial: Trial) -> bool:
    """A pass is kept beside the machine code."""
    key = f"{kernel} {trial} {CHECKSUMS[trial]} {target_cpu()}"
    if cache.load("trial", key):
        return True
    if passes := _passes(kernel, trial):
        cache.save("trial", key, b"passed")
    return passes


def require_sound(kernel: Kernel, is_moved: bool, is_spanned: bool) -> None:
    trial = Trial(kernel.scheme, kernel.counts_members, is_moved, is_spanned, kernel.has_load, kernel.partners)
    with _trying:
        is_sound = _is_sound(kernel, trial)
    if not is_sound:
        raise SweepError(
            f"the kernel that was compiled for this CPU failed its check, so none of its trees are used ({kernel}). "
            "Report this with the output of `pew-sweep doctor`. With NUMBA_CPU_NAME=generic, plainer code is compiled"
        )
