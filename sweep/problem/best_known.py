"""Best known costs of the OR-Library cases, found by an instance's data and never by its name.

They are the best published values that we found: at 80 vertices and for cm those that Ruiz et al. (2015) list, and
for cm200 those of Lu, Benlic and Wu (2022) where cheaper. At 40 vertices they come from HiGHS, annealing and set
partitioning.
"""

import functools
import hashlib
import json
from importlib import resources
from typing import Any

import numpy as np

from sweep.problem.instance import Instance

SUMMING_ERROR = 1e-12
"""Links of the same costs, added up in another order, can differ by this share."""


@functools.cache
def _table() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("best_known.json").read_text())


@functools.cache
def known_sizes() -> frozenset[int]:
    """The counts of vertices at which an instance may have a best known cost."""
    return frozenset(entry["vertices"] for entry in _table().values())


def published_costs(instance: Instance) -> dict[int, float]:
    """By capacity, ascending."""
    if len(instance) not in known_sizes() or len(instance.roots) > 1:
        return {}
    order = np.r_[instance.root, np.delete(np.arange(len(instance)), instance.root)]
    demands, costs = instance.demands[order].astype("<i4"), instance.costs[np.ix_(order, order)].astype("<f8")
    digest = hashlib.sha256(demands.tobytes() + costs.tobytes()).hexdigest()
    for entry in _table().values():
        if digest.startswith(entry["digest"]):
            return dict(sorted((int(capacity), float(cost)) for capacity, cost in entry["best"].items()))
    return {}


def best_known(instance: Instance, capacity: int) -> float | None:
    return published_costs(instance).get(capacity)


def gap_percent(cost: float | None, reference: float | None) -> float | None:
    if cost is None or reference is None or np.inf in (cost, reference):
        return None
    return 100 * (cost - reference) / reference if reference else 0.0 if cost == 0 else None
