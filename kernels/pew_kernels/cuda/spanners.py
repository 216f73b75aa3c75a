"""A network laid out on a device for one of the two kernels that span."""

from typing import Any

import numpy as np

from pew_kernels.cuda import small_span, span
from pew_kernels.cuda.language.words import placed
from pew_kernels.cuda.mappings import fewest_warps, scratch_for, upload_costs
from pew_kernels.cuda.variants import SHARED_BYTES, Launch
from pew_kernels.problem import Network, terminals

_GLOBAL_WARPS = 8


class SmallSpanner:
    scratch_bytes = 0

    def __init__(self, device: Any, network: Network, numbered: np.ndarray) -> None:
        self._device, self._root, self._size = device, int(network.root), len(numbered)
        lower, higher = np.triu_indices(self._size, 1)
        order = np.argsort(network.costs[numbered[lower], numbered[higher]].astype(np.float32), kind="stable")
        ranks, (sources, ends) = np.zeros((self._size, self._size), np.int32), np.indices((self._size, self._size))
        ranks[lower[order], higher[order]] = ranks[higher[order], lower[order]] = np.arange(len(order))
        keys = placed(ranks, small_span.RANK) | placed(sources, small_span.SOURCE) | placed(ends, small_span.TERMINAL)
        self._keys = device.upload(keys.astype(np.int32))

    def span(self, trees: Any) -> None:
        shape = len(trees), self._device.warp.lanes, small_span.STATE.size(self._size)
        self._device.launch(Launch(small_span.SmallSpanVariant(), *shape), self._keys, trees, self._root)


class BlockSpanner:
    def __init__(self, device: Any, network: Network, numbered: np.ndarray) -> None:
        self._device, self._root, state = device, int(network.root), span.STATE.size(len(numbered))
        self._costs = upload_costs(device, network, numbered, numbered, len(numbered))
        self.scratch_bytes = state if span.BOARD.size + state > SHARED_BYTES else 0
        self._shared = span.BOARD.size + state - self.scratch_bytes

    def span(self, trees: Any) -> None:
        warps = _GLOBAL_WARPS if self.scratch_bytes else fewest_warps(self._shared)
        launch = Launch(
            span.SpanVariant(not self.scratch_bytes), len(trees), warps * self._device.warp.lanes, self._shared
        )
        self._device.launch(
            launch, self._costs, scratch_for(self._device, len(trees), self.scratch_bytes), trees, self._root
        )


def make_spanner(device: Any, network: Network, only_blocks: bool) -> SmallSpanner | BlockSpanner:
    numbered = np.r_[network.root, terminals(network)]
    is_small = len(numbered) <= small_span.MAX_TERMINALS + 1 and not only_blocks
    return (SmallSpanner if is_small else BlockSpanner)(device, network, numbered)
