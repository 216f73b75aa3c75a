"""Pricing trees from coordinates, with a thread for each, since the sum must go in the order of the vertices."""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Kernel
from pew_kernels.cuda.language.layouts import DOUBLES, WORDS
from pew_kernels.cuda.language.words import index, view, word
from pew_kernels.cuda.spatial.atlas import Atlas, Tables, exact_cost, open_atlas, point_at
from pew_kernels.cuda.spatial.variants import SpatialVariant
from pew_kernels.cuda.steps import own_tree


class Vertices(NamedTuple):
    lanes: DeviceArray
    to_root: DeviceArray
    """As float64."""


@dataclass(frozen=True)
class PricingVariant(SpatialVariant):
    kind, cooperates = "spatial_pricing", False

    def define(self) -> Kernel:
        def pricing(
            tables: Tables, vertices: Vertices, parents: DeviceArray, start: int, stop: int, totals: DeviceArray
        ) -> None:
            _add_links(open_atlas(self, tables), vertices, parents, start, stop, totals)

        return pricing


@portable
def _add_links(
    atlas: Atlas, vertices: Vertices, parents: DeviceArray, start: int, stop: int, totals: DeviceArray
) -> None:
    """Those of some vertices, to each tree's total."""
    tree = own_tree()
    if tree >= len(totals):
        return
    parent, lanes = view(parents, WORDS, tree), view(vertices.lanes, WORDS)
    root = atlas.facts[atlas.root].vertex
    total, j = totals[index(tree)], word(start)
    while j < stop:
        above = parent[j]
        if (j == root) | (above == root):
            total += view(vertices.to_root, DOUBLES)[j]
        else:
            total += exact_cost(atlas, point_at(atlas, lanes[j]), point_at(atlas, lanes[above]))
        j += 1
    totals[index(tree)] = total
