"""A network laid out on a device for the kernel that merges subtrees."""

from typing import Any

import numpy as np

from pew_kernels.cpu.tables import neighbours_together, padded
from pew_kernels.cuda import merging
from pew_kernels.cuda.card import MOST_WARPS, Card
from pew_kernels.cuda.language.words import placed
from pew_kernels.cuda.mappings import MappingKind, Moved, given_capacity_bits, scratch_for, upload_costs
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.variants import Launch
from pew_kernels.problem import DenseNetwork, Recipe, terminals
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import COST

_TEAM_WARPS = 2
_ROWS_AT_ONCE = 256


def merging_launch(count: int, score: Score, card: Card, only_blocks: bool, trees: int) -> Launch:
    """The smallest teams whose state this card holds. Small teams share a step's fixed work."""
    state = merging.state_layout(score).size(count)
    for lanes in () if only_blocks else (4, 8, 16, 32):
        shared, threads = _TEAM_WARPS * (card.lanes // lanes) * state, _TEAM_WARPS * card.lanes
        if lanes <= card.lanes and card.holds_enough(_TEAM_WARPS, shared):
            variant = merging.MergingVariant(score, card.warp, lanes, is_block=False, in_shared=True)
            return Launch(variant, -(-trees * lanes // threads), threads, shared)
    warps = card.fewest_warps(merging.BOARD.size + state)
    variant = merging.MergingVariant(score, card.warp, card.lanes, is_block=True, in_shared=bool(warps))
    return Launch(variant, trees, card.lanes * (warps or MOST_WARPS), merging.BOARD.size + state * bool(warps))


def _row_order(network: DenseNetwork, lanes: int) -> np.ndarray:
    """Neighbours share a turn of the lanes' runs, and within it they go to one lane after another."""
    turn, together = merging.RUN * lanes, neighbours_together(network.costs, terminals(network), merging.RUN * lanes)
    turns = (together[start : start + turn] for start in range(0, len(together), turn))
    together = np.concatenate([neighbours_together(network.costs, some, lanes) for some in turns])
    rows, order = np.arange(len(together)), np.empty_like(together)
    order[np.lexsort((rows, rows % merging.RUN, rows // turn))] = together
    return order


def _upload_neighbours(device: Any, network: DenseNetwork, order: np.ndarray, labels: np.ndarray) -> Any:
    table = device.empty((len(order), len(order)), np.int64)
    for start in range(0, len(order), _ROWS_AT_ONCE):
        costs = network.costs[order[start : start + _ROWS_AT_ONCE]].astype(np.float32).take(order, axis=1)
        np.fill_diagonal(costs[:, start:], np.inf)
        # Floats that are not negative order as their bits do, and the low half of each pair is stored first.
        device.fill(table[start : start + len(costs)], np.sort(costs.view(np.int32).astype(np.int64) << 32 | labels))
    return table


class MergingMapping:
    def __init__(self, device: Any, network: DenseNetwork, lanes: int, only_blocks: bool, needs_costs: bool) -> None:
        self._device, self._only_blocks, self._count = device, only_blocks, len(network.demands) - 1
        order, facts = _row_order(network, lanes), merging.FACT.zeros(self._count)
        self.row, self._root = np.argsort(np.append(order, network.root)), int(network.root)
        self._least_demand = int(network.demands[order].min())
        facts["to_root"], facts["demand"] = network.costs[network.root, order], network.demands[order]
        facts["number"], facts["vertex"] = order + (order < network.root), order
        labels = placed(facts["number"], merging.NUMBER) | np.arange(self._count, dtype=np.int32)
        rows = order if needs_costs else order[:1]
        self._network = merging.Tables(
            neighbours=_upload_neighbours(device, network, order, labels),
            costs=upload_costs(device, network, rows, rows, len(rows)),
            facts=device.upload(facts.view(np.int32).reshape(self._count, -1)),
            labels=device.upload(
                np.pad(labels, (0, padded(self._count, merging.RUN) - self._count), constant_values=NONE)
            ),
        )

    def launch_for(self, score: Score, count: int, is_moved: bool = False) -> Launch:
        return merging_launch(self._count, score, self._device.card, self._only_blocks, count)

    def arguments(self, recipe: Recipe, moved: Moved | None, settings: Any, parents: Any) -> tuple[Any, ...]:
        variant: Any = self.launch_for(recipe.score, 1).variant
        state_bytes = variant.state.size(self._count)
        scratch = scratch_for(self._device, len(parents), 0 if variant.in_shared else state_bytes)
        numbers = merging.Numbers(
            capacity=recipe.capacity,
            least_demand=self._least_demand,
            given_capacity_bits=given_capacity_bits(recipe),
            root_vertex=self._root,
            gives_gates=int(recipe.span),
            state_bytes=state_bytes,
        )
        return self._network, scratch, settings, parents, numbers


def merging_kind(card: Card, network: DenseNetwork, score: Score, only_blocks: bool) -> MappingKind:
    variant: Any = merging_launch(len(network.demands) - 1, score, card, only_blocks, 1).variant
    needs_costs = any(term.kind == COST and term.name not in merging.Terms._fields for term in score.terms)
    return MappingKind(MergingMapping, (variant.lanes, only_blocks, needs_costs))
