"""The terminals from which annealing may hang a vertex."""

import numpy as np

from pew_kernels.compiling.jit import helper, lean_kernel
from pew_kernels.dropping import steps
from pew_kernels.problem import DenseNetwork

NEIGHBOURS = 16
_FAR_NEIGHBOURS, _EXAMINED = 3, 128
_ENTRIES_AT_ONCE = 1 << 18


@helper
def _is_behind(costs: np.ndarray, v: int, leads: np.ndarray, count: int, other: int) -> bool:
    """Whether one of the leads lies as near to the other as v does."""
    for lead in range(count):  # noqa: SIM110, since Numba has no generators.
        if costs[leads[lead], other] <= costs[v, other]:
            return True
    return False


@lean_kernel
def _choose(costs: np.ndarray, vertices: np.ndarray, near: np.ndarray, leads: np.ndarray, taken: np.ndarray) -> None:
    """Mark each row's nearest, and a few farther ones that no nearer one leads to: the way out of a cluster."""
    for row in range(len(near)):
        count = chosen = 0
        for k in range(near.shape[1]):
            if chosen < _FAR_NEIGHBOURS and not _is_behind(costs, vertices[row], leads, count, near[row, k]):
                leads[count] = near[row, k]
                count += 1
                taken[row, k] = k >= NEIGHBOURS - _FAR_NEIGHBOURS
                chosen += taken[row, k]
        for k in range(near.shape[1]):
            if not taken[row, k] and chosen < NEIGHBOURS:
                taken[row, k] = True
                chosen += 1


def _nearest_first(network: DenseNetwork, vertices: np.ndarray, count: int) -> np.ndarray:
    """Among equals, each vertex starts after itself, so that coincident sites do not all name the same few."""
    size = len(network.demands)
    place_mask = (1 << size.bit_length()) - 1
    own = vertices[:, None]
    costs = network.costs[vertices]
    costs[:, network.root] = costs[np.arange(len(vertices)), vertices] = np.inf
    # A cost's bits order as it does. Its last few give way to the place, and plain numbers sort fastest.
    keys = np.abs(costs, out=costs).view(np.int64)
    keys &= ~place_mask
    keys |= (np.arange(size) - own) & place_mask
    keys.sort(axis=1)
    return (keys[:, :count] + own) & place_mask


def nearest_terminals(network: DenseNetwork) -> tuple[np.ndarray, np.ndarray]:
    """For each vertex, some terminals by rising cost, and those costs."""
    size = len(network.demands)
    examined, vertices = min(_EXAMINED, size - 2), np.arange(size)
    neighbours = np.empty((size, min(NEIGHBOURS, examined)), np.int32)
    for some in steps(size, max(1, _ENTRIES_AT_ONCE // size)):
        near = _nearest_first(network, vertices[some], examined)
        taken = np.zeros(near.shape, bool)
        _choose(network.costs, vertices[some], near, np.empty(examined, np.int64), taken)
        neighbours[some] = near[taken].reshape(len(near), neighbours.shape[1])
    return neighbours, np.take_along_axis(network.costs, neighbours, axis=1)
