"""Which links a case's cheapest trees agree on."""

import math
from typing import NamedTuple

import numpy as np

from pew_kernels.problem import parent_type
from pew_kernels.trees import first_twins, price
from sweep.plan.stage import sortable
from sweep.problem.network import View
from sweep.store.progress import CaseProgress

USUAL_TOP = 1000


class LinkShares(NamedTuple):
    """The most used links first."""

    vertices: np.ndarray
    others: np.ndarray
    shares: np.ndarray
    """In percent."""
    trees: int


def _cheapest(parents: np.ndarray, costs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distinct, by rising cost. Ties go by the parents, so that the order of the store's parts has no bearing."""
    distinct = np.unique(first_twins(parents))
    chosen = distinct[np.lexsort((sortable(parents[distinct].T + 1), costs[distinct]))[:count]]
    return parents[chosen], costs[chosen]


def _cheapest_trees(progress: CaseProgress, count: int) -> np.ndarray:
    instance = progress.folder.instance(progress.key[0])
    view, parts = View(instance), [part for part in progress.finished_parts() if progress.stored(part).trees_stamp]
    trees, costs, dearest = np.empty((0, len(instance)), parent_type(len(instance))), np.empty(0), math.inf
    for part in sorted(parts, key=lambda part: progress.stored(part).record.cost):
        if progress.stored(part).record.cost > dearest:
            break
        with part.damage_reported("trees"):
            for _, parents in part.tree_groups():
                own = view.true_costs(price(view.network, view.to_network(parents)))
                if (are_cheap := (own <= dearest) & (own < math.inf)).any():
                    trees, costs = _cheapest(
                        np.vstack([trees, parents[are_cheap]]), np.append(costs, own[are_cheap]), count
                    )
                    dearest = costs[-1] if len(costs) == count else math.inf
    return trees


def link_shares(progress: CaseProgress, top: int) -> LinkShares:
    """Among the `top` cheapest distinct stored trees that use no missing link, or as many as there are."""
    trees = progress.steadily(lambda found: _cheapest_trees(found, top))
    size = trees.shape[1]
    links, counts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for vertices in np.array_split(np.arange(size), 1 + trees.size // (1 << 22)):
        parents = trees[:, vertices]
        own = (np.minimum(parents, vertices) * size + np.maximum(parents, vertices))[parents >= 0]
        for found, column in zip(np.unique(own, return_counts=True), (links, counts), strict=True):
            column.append(found)
    distinct, places = np.unique(np.concatenate(links), return_inverse=True)
    uses = np.bincount(places, np.concatenate(counts))
    order = np.argsort(-uses, kind="stable")
    vertices, others = np.divmod(distinct[order], size)
    return LinkShares(vertices, others, 100 * uses[order] / max(1, len(trees)), len(trees))
