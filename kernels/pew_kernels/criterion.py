"""The PEW score, written once for scalars, CPU vectors and CUDA threads.

Everything is float32 and summed left to right. `times` and `reciprocal` are overloaded where a target needs it:
for vectors in `cpu.simd`, and against fused multiply-adds in `cuda.intrinsics`.
"""

from typing import Any

import numpy as np
from numba.extending import overload

from pew_kernels.jit import portable

ZERO = np.float32(0)
ONE = np.float32(1)
INFINITY = np.float32(np.inf)
INVERSE_OF_ZERO = np.float32(1e30)

Weights = tuple[Any, ...]
"""b1..b6, alpha and beta as float32."""


def times(a: Any, b: Any) -> Any:
    """A product that is rounded before anything is added to it."""
    return a * b


def reciprocal(x: Any) -> Any:
    return np.where(x == ZERO, INVERSE_OF_ZERO, ONE / x)[()]


@overload(times, target="cpu", jit_options={"forceinline": True}, strict=False)
def _times_on_cpu(a: Any, b: Any) -> Any:
    return times


@portable
def link_score(
    weights: Weights, negated: bool, link: Any, gate_to_j: Any, gate_to_s: Any, root_to_s: Any, root_to_j: Any
) -> Any:
    """The first five terms, for linking j to s in the subtree of a gate. Adding `pull` gives the score."""
    b1, b2, b3, b4, b5, _, alpha, _ = weights
    saving = root_to_j - times(alpha, link)
    asymmetry = abs(root_to_s - root_to_j)
    total = times(b1, link) + times(b2, gate_to_j) + times(b3, gate_to_s)
    if negated:
        return total - times(b4, saving) - times(b5, asymmetry)
    return total + times(b4, reciprocal(saving)) + times(b5, reciprocal(asymmetry))


@portable
def root_score(weights: Weights, negated: bool, root_to_j: Any) -> Any:
    """`link_score` for linking j to the root, which is its own gate."""
    return link_score(weights, negated, root_to_j, root_to_j, ZERO, ZERO, root_to_j)


@portable
def pull(weights: Weights, first_to_j: Any, moving_to_j: Any) -> Any:
    """The sixth term, which stays the same for j throughout a construction."""
    return times(weights[5], abs(first_to_j - times(weights[7], moving_to_j)))
