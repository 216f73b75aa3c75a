"""A network laid out on a device for one of the two kernels that span."""

from typing import Any

import numpy as np

from pew_kernels.cuda import small_span, span
from pew_kernels.cuda.card import MOST_WARPS
from pew_kernels.cuda.language.words import placed
from pew_kernels.cuda.mappings import scratch_for, upload_costs
from pew_kernels.cuda.variants import Launch
from pew_kernels.problem import DenseNetwork, terminals


class SmallSpanner:
    def __init__(self, device: Any, network: DenseNetwork, numbered: np.ndarray) -> None:
        self._device, self._root, self._size = device, int(network.root), len(numbered)
        lower, higher = np.triu_indices(self._size, 1)
        order = np.argsort(network.costs[numbered[lower], numbered[higher]].astype(np.float32), kind="stable")
        ranks, (sources, ends) = np.zeros((self._size, self._size), np.int32), np.indices((self._size, self._size))
        ranks[lower[order], higher[order]] = ranks[higher[order], lower[order]] = np.arange(len(order))
        keys = placed(ranks, small_span.RANK) | placed(sources, small_span.SOURCE) | placed(ends, small_span.TERMINAL)
        self._keys = device.upload(keys.astype(np.int32))

    def span(self, trees: Any) -> None:
        shape = len(trees), self._device.card.lanes, small_span.STATE.size(self._size)
        self._device.launch(Launch(small_span.SmallSpanVariant(), *shape), self._keys, trees, self._root)


class BlockSpanner:
    def __init__(self, device: Any, network: DenseNetwork, numbered: np.ndarray) -> None:
        self._device, self._root, state = device, int(network.root), span.STATE.size(len(numbered))
        self._costs = upload_costs(device, network, numbered, numbered, len(numbered))
        warps = device.card.fewest_warps(span.BOARD.size + state)
        self._threads, self._scratch_bytes = device.card.lanes * (warps or MOST_WARPS), 0 if warps else state
        self._variant, self._shared = span.SpanVariant(in_shared=bool(warps)), span.BOARD.size + state * bool(warps)

    def span(self, trees: Any) -> None:
        launch = Launch(self._variant, len(trees), self._threads, self._shared)
        scratch = scratch_for(self._device, len(trees), self._scratch_bytes)
        self._device.launch(launch, self._costs, scratch, trees, self._root)


def make_spanner(device: Any, network: DenseNetwork, only_blocks: bool) -> SmallSpanner | BlockSpanner:
    numbered = np.r_[network.root, terminals(network)]
    is_small = len(numbered) <= small_span.MAX_TERMINALS + 1 and not only_blocks
    return (SmallSpanner if is_small else BlockSpanner)(device, network, numbered)
