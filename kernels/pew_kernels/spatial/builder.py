"""Runs the kernels that need no matrix, one construction at a time."""

from typing import Any

import numpy as np

from pew_kernels.cpu.builder import Kernel
from pew_kernels.dropping import steps
from pew_kernels.numbering.indexing import first_digits
from pew_kernels.problem import Recipe, parent_type
from pew_kernels.rules.noise import NOISE_UNIT, noise_units, seed_of
from pew_kernels.rules.plc import moves_of
from pew_kernels.spatial import growing_terms, merging_terms
from pew_kernels.spatial.atlas import number_of
from pew_kernels.spatial.growing import grow
from pew_kernels.spatial.merging import merge
from pew_kernels.spatial.network import SpatialNetwork
from pew_kernels.spatial.spanning import span
from pew_kernels.spatial.terminals import as_parents, lanes_by_vertex
from pew_kernels.trees import gates_of

Lanes = tuple[np.ndarray, np.ndarray]
"""Each lane's parent, and its gate."""


class SpatialBuilder:
    """Builds trees for one network. Threads can share it."""

    def __init__(self, network: SpatialNetwork) -> None:
        self.network, self._terminals = network, network.in_lanes

    def kernel_for(self, recipe: Recipe) -> Kernel:
        return Kernel(recipe.score.scheme, is_dense=False, is_spatial=True)

    def _noise(self, draw: int) -> np.ndarray:
        return noise_units(seed_of(draw), number_of(self._terminals.atlas.tags)).astype(np.float32) * NOISE_UNIT

    def _merge(self, recipe: Recipe, terms: dict[str, Any]) -> Lanes:
        score, functions = recipe.score, merging_terms.functions_for(recipe.score)
        scorer = merging_terms.pair_scorer(self._terminals, score, functions, **terms)
        return merge(self._terminals, recipe.capacity, scorer, score.partners, score.has_load)

    def _grow(self, recipe: Recipe, terms: dict[str, Any], construction: np.ndarray, mover: int) -> Lanes:
        functions, vertices = growing_terms.functions_for(recipe.score), np.arange(len(self.network.demands))
        moved_costs = next(iter(moves_of(self.network, recipe, construction).rows), None)
        scorer = growing_terms.growing_scorer(
            self._terminals,
            recipe.score,
            functions,
            lambda vertex: self.network.between(vertex, vertices),
            recipe.first,
            mover,
            moved_costs,
            **terms,
        )
        return grow(self._terminals, recipe.capacity, scorer)

    def _construct(self, recipe: Recipe, construction: np.ndarray) -> np.ndarray:
        digits, count = first_digits(recipe.axes, construction)[:, 0], recipe.score.weight_count
        digits[1 : recipe.listed] = digits[:1]
        weights = recipe.values[np.arange(count), digits[:count]]
        noise = self._noise(int(weights[-1])) if recipe.score.has_noise else np.zeros(0, np.float32)
        terms = {"weights": weights.ctypes.data, "noise": noise.ctypes.data, "capacity": recipe.given_capacity}
        if recipe.score.scheme == "merge":
            parents, gates = self._merge(recipe, terms)
        else:
            mover = recipe.movers[digits[count] if len(digits) > count else 0]
            parents, gates = self._grow(recipe, terms, construction, int(mover))
        return as_parents(self._terminals, span(self._terminals, gates) if recipe.span else parents)

    def build(self, recipe: Recipe, constructions: np.ndarray) -> np.ndarray:
        """A parent array for each construction."""
        size = len(self.network.demands)
        parents = np.empty((len(constructions), size), parent_type(size))
        for one in steps(len(constructions), 1):
            parents[one] = self._construct(recipe, constructions[one])
        return parents


def esau_williams(network: SpatialNetwork, capacity: int) -> np.ndarray:
    """The parent array of that heuristic's tree, with savings in float64."""
    parents, _ = merge(network.in_lanes, capacity, merging_terms.baseline_scorer())
    return as_parents(network.in_lanes, parents)


def respan(network: SpatialNetwork, parent: np.ndarray) -> np.ndarray:
    """Rebuild each main subtree as a minimum spanning tree with the root, by float32 costs."""
    terminals = network.in_lanes
    gates = gates_of(parent, network.root)[terminals.vertex]
    return as_parents(terminals, span(terminals, lanes_by_vertex(terminals)[gates]))
