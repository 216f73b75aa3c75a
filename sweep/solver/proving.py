"""The lower bounds of a large network, which take one worker for a while."""

import contextlib
from typing import cast

import numpy as np

from pew_kernels.bounds.linkage import linkage_of
from pew_kernels.dropping import Dropped
from pew_kernels.problem import DenseNetwork
from pew_kernels.spatial.network import SpatialNetwork
from sweep.machine.budget import Budget
from sweep.solver.bounds import degree_bound
from sweep.solver.incumbent import Incumbent
from sweep.solver.prover import Prover
from sweep.solver.sparse_prover import prove_without_a_matrix

_DENSE_SHARES, _SECONDS_A_VERTEX = (0.25, 0.5), (0.02, 0.05)
"""Of one worker's time: the first where annealing is short of time, and the second where it has enough."""
_SPARSE_SHARE, _MOST_SHARE = 0.25, 0.8
_GRACE = 1.3
"""The last certificate is given up once the bound has had this many times its share."""


def _prove_with_a_matrix(incumbent: Incumbent, seed: int, budget: Budget, untimed_rounds: int) -> None:
    prover = Prover(incumbent, incumbent.parent[None], seed, 0.9 * budget.left)
    for _ in range(1 if budget.timed else untimed_rounds):
        prover.advance(budget)


def prove(incumbent: Incumbent, seed: int, workers: int, budget: Budget, untimed_rounds: int) -> None:
    """With the part of the search's budget that the bound deserves."""
    network = incumbent.network
    is_dense = isinstance(network, DenseNetwork)
    share = (
        np.interp(budget.left / len(network.demands), _SECONDS_A_VERTEX, _DENSE_SHARES) if is_dense else _SPARSE_SHARE
    )
    share = min(_MOST_SHARE, float(share) * workers / 2)
    own = budget.share(share)
    with contextlib.suppress(Dropped), budget.share(_GRACE * share).dropping():
        if is_dense:
            _prove_with_a_matrix(incumbent, seed, own, untimed_rounds)
        else:
            linkage = linkage_of(network)
            incumbent.prove(degree_bound(network, incumbent.capacity, linkage))
            prove_without_a_matrix(incumbent, cast(SpatialNetwork, network), linkage, own, untimed_rounds)
