"""Raising the lower bound of a network without a matrix, at a pace that fits the time."""

import numpy as np

from pew_kernels.bounds.linkage import Linkage
from pew_kernels.spatial.network import SpatialNetwork
from sweep.machine.budget import Budget
from sweep.machine.limits import available_memory
from sweep.solver.incumbent import Incumbent
from sweep.solver.loads import Loads, coarse_loads
from sweep.solver.sparse_relaxation import SparseRelaxation

_FEWEST_STEPS, _WANTED_STEPS, _MOST_STEPS = 50, 600, 2500
"""With fewer, the simple bounds are as good. More gain next to nothing."""
_UNTIMED_STEPS = 200
_LENGTHS = 0.03, 0.001
"""Steps shrink from the one to the other."""
_MEAN_SPAN, _WEIGHTS = 0.03, (0.02, 0.3)
"""The mean prices look back over this share of the ascent, as far as a step's weight in them allows."""
_CERTIFICATES, _STEPS_A_CERTIFICATE = 25, (8, 60)
_FINENESS = 400, 200, 100, 50
_LOAD_SECONDS, _PAIR_SECONDS = 8e-9, 8e-11
"""For each vertex in a step: with each load, and with each pair of loads."""
_BYTES_A_LOAD, _BYTES_A_SITE = 10, 700
_MOST_LOAD = 1000


def _step_seconds(loads: Loads) -> float:
    return len(loads.of_vertex) * loads.capacity * (_LOAD_SECONDS + _PAIR_SECONDS * loads.capacity)


def _affordable_loads(network: SpatialNetwork, capacity: int, seconds: float) -> Loads | None:
    """The finest that leave time for enough steps. None where even the coarsest would not help, or not fit."""
    for finest in _FINENESS:
        loads = coarse_loads(network, capacity, finest)
        needed_bytes = len(loads.of_vertex) * (_BYTES_A_SITE + _BYTES_A_LOAD * loads.capacity)
        steps = _FEWEST_STEPS if finest == _FINENESS[-1] else _WANTED_STEPS
        if (
            steps * _step_seconds(loads) <= seconds
            and loads.capacity <= _MOST_LOAD
            and needed_bytes <= available_memory()
        ):
            return loads
    return None


def prove_without_a_matrix(
    incumbent: Incumbent, network: SpatialNetwork, linkage: Linkage, budget: Budget, untimed_rounds: int
) -> None:
    """The last certificate begins as the budget ends."""
    loads = _affordable_loads(network, incumbent.capacity, budget.left)
    if loads is None:
        return
    relaxation = SparseRelaxation(network, incumbent.capacity, loads, linkage)
    most_steps = _MOST_STEPS if budget.timed else min(_MOST_STEPS, _UNTIMED_STEPS * untimed_rounds)
    progress, since_certificate = 0.0, 0
    for done, elapsed in enumerate(budget.slices(most_steps), 1):
        before, progress = progress, max(elapsed, done / most_steps)
        pace = max(progress - before, 1 / most_steps)
        length = _LENGTHS[0] ** (1 - progress) * _LENGTHS[1] ** progress
        relaxation.ascend(length, float(np.clip(pace / _MEAN_SPAN, *_WEIGHTS)))
        since_certificate += 1
        if progress >= 1 or incumbent.settled:
            break
        if since_certificate >= np.clip(1 / (pace * _CERTIFICATES), *_STEPS_A_CERTIFICATE):
            incumbent.prove(relaxation.certify())
            since_certificate = 0
    incumbent.prove(relaxation.certify())
