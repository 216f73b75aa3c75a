"""The owner of what is computed for one instance, and the choice between kernels with a matrix and without."""

import math
import threading

from pew_kernels.problem import MOST_DENSE_VERTICES, DenseNetwork, Method
from sweep.backends.base import Backend
from sweep.backends.choice import Choice, make_backend
from sweep.backends.cpu import CpuBackend
from sweep.machine.limits import BYTES_A_PAIR, BYTES_A_SITE, has_room_for_tables
from sweep.problem.instance import Instance, has_matrix
from sweep.problem.network import View

RESIDENT_BYTES = 1 << 29
"""Instances stay loaded together up to this size. A larger one stays alone."""

MOST_WORTH_A_MATRIX = 12_000
"""Beyond so many vertices, the CPU's kernels gain too little from a matrix to spend gigabytes on one."""
_MOST_WORTH_A_MATRIX_ON_A_GPU = {"grow": MOST_WORTH_A_MATRIX, "merge": 4096}
"""By counted work, merging does better without one from about 1,100 on. But the counts flatter that kernel."""
_VERTICES_A_CONSTRUCTION = 40
"""A matrix and its tables pay for themselves after one construction for every so many vertices."""
_SECONDS_A_VERTEX = 2e-6
"""Roughly, for a construction without a matrix."""


def resident_bytes(instance: Instance) -> int:
    """The most that its tables take."""
    may_be_dense = has_matrix(instance) or len(instance) <= MOST_WORTH_A_MATRIX
    return BYTES_A_PAIR * len(instance) ** 2 if may_be_dense else BYTES_A_SITE * len(instance)


def _gpu_takes_a_matrix(size: int, method: Method, choice: Choice) -> bool:
    """A mapping that is asked for by name is one of the kernels that have a matrix."""
    most = _MOST_WORTH_A_MATRIX_ON_A_GPU[method.scheme] if choice.mapping == "auto" else MOST_DENSE_VERTICES
    return size <= most and has_room_for_tables(size)


class Resident:
    """An instance's view and back ends. Its matrix and tables stay for as long as this does. Threads can share it."""

    def __init__(self, instance: Instance) -> None:
        self.view, self.bytes, self._name = View(instance), resident_bytes(instance), instance.name
        self._backends: dict[tuple[str, str, str], Backend] = {}
        self._making = threading.Lock()

    def _is_worth_a_matrix(self, constructions: float, seconds: float) -> bool:
        size = len(self.view.vertices)
        constructions = min(constructions, seconds / (_SECONDS_A_VERTEX * size))
        is_long = constructions * _VERTICES_A_CONSTRUCTION >= size
        return size <= MOST_WORTH_A_MATRIX and is_long and has_room_for_tables(size)

    def _first_backend(self, method: Method, choice: Choice) -> Backend | None:
        """None where the CPU builds the trees, with a matrix or without."""
        if isinstance(self.view.network, DenseNetwork):
            return make_backend(self.view.network, method, choice)
        if choice.name == "cpu":
            return None
        if _gpu_takes_a_matrix(len(self.view.vertices), method, choice):
            return make_backend(self.view.dense, method, choice, self.view.network)
        return make_backend(self.view.network, method, choice)

    def backend(self, method: Method, choice: Choice, constructions: float, seconds: float = math.inf) -> Backend:
        """For so many constructions, or as many as fit in the seconds. All back ends build the same trees."""
        key = method.scheme, choice.name, choice.mapping  # Tables do not depend on the formula.
        with self._making:
            known = self._backends.get(key) or self._first_backend(method, choice)
            is_settled = known is not None and (known.name == "cuda" or isinstance(known.network, DenseNetwork))
            if not is_settled and self._is_worth_a_matrix(constructions, seconds):
                known = CpuBackend(self.view.dense, method)
            self._backends[key] = known or CpuBackend(self.view.network, method)
            return self._backends[key]
