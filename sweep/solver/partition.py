"""Set partitioning by branch and bound on HiGHS's linear programs, with subset-row cuts.

HiGHS's own integer solver would spend a whole turn of the search at its root node.
"""

import heapq
import itertools
from typing import Any

import numpy as np

from sweep.machine.budget import Budget
from sweep.solver import highs

_CUT_ROUNDS, _CUT_SHARE, _VIOLATED, _TRIPLES_A_TERMINAL = 20, 0.25, 1.05, 2
_UNTIMED_NODES = 100
_TOLERANCE = 1e-6


def _partial(holds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The subtrees that are taken in part, and how far."""
    partial = (values > _TOLERANCE) & (values < 1 - _TOLERANCE)
    return holds[partial].astype(np.float32), values[partial].astype(np.float32)[:, None]


def _together(holds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Not a matrix product, whose library would start threads of its own.
    return np.einsum("ka,kb->ab", holds * weights, holds)


def _violated_triples(holds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sets of three terminals. At most one subtree can hold two of them, and here more than one does."""
    together = _together(holds, weights)
    a, b = np.nonzero(np.triu((together > 1 / 3) & (together < 0.999), 1))
    total = together[a, b, None] + together[a] + together[b]
    total -= 2 * np.einsum("kp,kc->pc", holds[:, a] * holds[:, b] * weights, holds)
    total[np.arange(len(a)), a] = total[np.arange(len(a)), b] = 0
    found, uses = {}, np.zeros(len(together), int)
    for pair in np.argsort(-total.max(axis=1), kind="stable"):
        triple = [a[pair], b[pair], total[pair].argmax()]
        if total[pair, triple[2]] > _VIOLATED and uses[triple].max() < _TRIPLES_A_TERMINAL:
            uses[triple] += frozenset(triple) not in found
            found[frozenset(triple)] = triple
    return np.array(list(found.values()), int).reshape(-1, 3)


def _add_cuts(model: Any, holds: np.ndarray, budget: Budget) -> None:
    size = model.getNumRow()
    for _ in range(_CUT_ROUNDS):
        if not budget.left or (solution := highs.solve_relaxation(model, budget)) is None:
            return
        slack = size + np.flatnonzero(np.abs(solution[1][size:]) < _TOLERANCE)
        model.deleteRows(len(slack), slack.astype(np.int32))
        if not len(triples := _violated_triples(*_partial(holds, solution[0]))):
            return
        highs.add_limits(model, (holds[:, triples].sum(axis=2) > 1).T, np.ones(len(triples)))


def _doubtful_pair(holds: np.ndarray, values: np.ndarray, worth: np.ndarray) -> tuple[int, ...] | None:
    """Two terminals that share a subtree about half the time. None where the solution is a partition."""
    together = np.triu(_together(*_partial(holds, values)), 1)
    doubt = np.minimum(together, 1 - together)
    return np.unravel_index((doubt * np.add.outer(worth, worth)).argmax(), doubt.shape) if doubt.max() > 1e-4 else None


def cheapest_partition(model: Any, holds: np.ndarray, ceiling: float, step: float, budget: Budget) -> np.ndarray | None:
    """The columns of the best partition found below `ceiling`. Two costs that differ do so by at least `step`.

    `holds` has a row for each of the model's columns, which marks its terminals.
    """
    _add_cuts(model, holds, budget.share(_CUT_SHARE))
    count, order, best = len(holds), itertools.count(), None
    columns, step = np.arange(count, dtype=np.int32), max(_TOLERANCE, step - _TOLERANCE)
    waiting: list[tuple[float, int, np.ndarray]] = []
    allowed: np.ndarray | None = np.ones(count, bool)
    for _ in budget.slices(_UNTIMED_NODES):
        if allowed is None:
            if not waiting or waiting[0][0] > ceiling - step:
                break
            allowed = heapq.heappop(waiting)[2]
        model.changeColsBounds(count, columns, np.zeros(count), np.where(allowed, highs.INFINITY, 0))
        model.setOptionValue("objective_bound", ceiling - step)
        solution, cost = highs.solve_relaxation(model, budget), model.getInfo().objective_function_value
        if solution is None or cost > ceiling - step:
            allowed = None
        elif (pair := _doubtful_pair(holds, solution[0], np.abs(solution[1][: holds.shape[1]]) + _TOLERANCE)) is None:
            best, ceiling, allowed = np.flatnonzero(solution[0] > 0.5), cost, None
        else:
            allowed = allowed & (np.array(model.getSolution().col_dual) <= ceiling - step - cost)
            held = holds[:, pair].sum(axis=1)
            heapq.heappush(waiting, (cost, next(order), allowed & (held < 2)))
            allowed = allowed & (held != 1)
    return best
