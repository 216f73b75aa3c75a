"""The CPU's kernels for either kind of network."""

from typing import cast

import numpy as np

from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.problem import DenseNetwork, Network
from pew_kernels.search.esau_williams import esau_williams
from pew_kernels.search.spanning import respan
from pew_kernels.spatial import builder as spatial
from pew_kernels.spatial.network import SpatialNetwork


def builder_for(network: Network, scheme: str) -> CpuBuilder | spatial.SpatialBuilder:
    if isinstance(network, DenseNetwork):
        return CpuBuilder(network, scheme)
    return spatial.SpatialBuilder(cast(SpatialNetwork, network))


def baseline_tree(network: Network, capacity: int) -> np.ndarray:
    """The parent array of Esau and Williams's tree, with savings in float64."""
    if isinstance(network, DenseNetwork):
        return esau_williams(network, capacity, is_one_off=True)
    return spatial.esau_williams(cast(SpatialNetwork, network), capacity)


def spanned_tree(network: Network, parent: np.ndarray) -> np.ndarray:
    """With each main subtree rebuilt as a minimum spanning tree with the root."""
    if isinstance(network, DenseNetwork):
        return respan(network, parent)
    return spatial.respan(cast(SpatialNetwork, network), parent)
