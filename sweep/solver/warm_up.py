"""Small jobs that call the solver's kernels, so that they are loaded or compiled before its time begins."""

import math
import threading

import numpy as np

from pew_kernels.esau_williams import esau_williams
from pew_kernels.problem import PARENT, Network
from pew_kernels.search.pool import Pool
from pew_kernels.search.spanning import best_partition
from pew_kernels.trees import check, price
from sweep.machine.compilers import Job
from sweep.problem.network import network_of
from sweep.problem.synthetic import generate
from sweep.solver.bounds import cut_bound, degree_bound, radial_bound
from sweep.solver.budget import Budget
from sweep.solver.cooling import Annealer, Heats
from sweep.solver.loads import coarse_loads
from sweep.solver.relaxation import Relaxation

_CAPACITY, _UNTIMED = 4, Budget(math.inf, threading.Event())


def _example(terminals: int = 12) -> tuple[Network, np.ndarray]:
    """With its star, as a batch of one tree."""
    network = network_of(generate(terminals, root="corner"))
    return network, np.where(np.arange(terminals + 1) == network.root, -1, network.root).astype(PARENT)[None]


def _relaxation() -> tuple[Relaxation, np.ndarray]:
    network, trees = _example()
    return Relaxation(network, _CAPACITY, coarse_loads(network, _CAPACITY, _CAPACITY), trees, 0), trees


def _ascent() -> None:
    _relaxation()[0].ascend(0.02, 1)


def _certificate() -> None:
    relaxation, trees = _relaxation()
    relaxation.certify(math.inf, trees, 1)


def _cuts() -> None:
    _relaxation()[0].renew_cuts()


def _simple_bounds() -> None:
    network, _ = _example()
    degree_bound(network, _CAPACITY)
    radial_bound(network, _CAPACITY)
    cut_bound(network, _CAPACITY, _UNTIMED)


def _annealing() -> None:
    network, trees = _example()
    Annealer(network, _CAPACITY).cool(trees[0], Heats(1.0, 1.0), 0, _UNTIMED, untimed_steps=1)


def _pool() -> None:
    network, trees = _example()
    check(network, _CAPACITY, esau_williams(network, _CAPACITY)[None])
    Pool(network).add(trees, price(network, trees))


def exhaustive_search() -> None:
    best_partition(_example(2)[0], _CAPACITY)


SOLVER_JOBS: list[Job] = [_ascent, _certificate, _cuts, _pool, _simple_bounds, _annealing]
