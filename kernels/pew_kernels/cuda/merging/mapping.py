"""A network laid out on a device for one of the kernels that merge subtrees."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.tables import neighbours_together, padded, rounded_up_division
from pew_kernels.cuda.card import MOST_WARPS, Card
from pew_kernels.cuda.language.words import placed
from pew_kernels.cuda.mappings import MappingKind, Moved, given_capacity_bits, scratch_for, upload_costs
from pew_kernels.cuda.merging import block, links, team
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.variants import Launch
from pew_kernels.problem import DenseNetwork, Recipe, terminals
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import COST

_TEAM_LANES, _TEAM_WARPS = (4, 8, 16, 32), (4, 2)
_ROWS_AT_ONCE, _KEPT_SHAPES = 256, 8
_MOST_LIGHT_LOAD = 255


class Shape(NamedTuple):
    """Of a kernel's blocks, on one card and for one network."""

    variant: Any
    threads: int
    trees: int
    state_bytes: int
    """Of one tree."""
    shared_bytes: int


def _team_shapes(network: DenseNetwork, score: Score, card: Card) -> Iterator[Shape]:
    """The smallest teams first, since they share a step's fixed work."""
    count, is_light = len(network.demands) - 1, bool(network.demands.sum() <= _MOST_LIGHT_LOAD)
    for lanes, keeps_noise, warps in itertools.product(_TEAM_LANES, (score.has_noise, False), _TEAM_WARPS):
        if lanes <= card.lanes and count <= min(team.MAX_TERMINALS, lanes * team.RUN * team.MOST_RUNS):
            variant = team.TeamVariant(score, card.warp, lanes, keeps_noise, is_light)
            # An odd number of turns of the lanes' runs, so that the teams of a warp do not meet in the banks.
            turn = team.RUN * lanes
            state = (rounded_up_division(variant.state.size(count), turn) | 1) * turn
            trees = warps * card.lanes // lanes
            yield Shape(variant, warps * card.lanes, trees, state, trees * state + warps * team.QUEUE.size)


def _block_shape(network: DenseNetwork, score: Score, card: Card) -> Shape:
    keeps_noise = score.has_noise and score.partners == 1
    variant = block.BlockVariant(score, card.warp, card.lanes, keeps_noise, in_shared=True)
    state = variant.state.size(len(network.demands) - 1)
    if warps := card.fewest_warps(block.BOARD.size + state):
        return Shape(variant, warps * card.lanes, 1, state, block.BOARD.size + state)
    return Shape(replace(variant, in_shared=False), MOST_WARPS * card.lanes, 1, state, block.BOARD.size)


def merging_shape(network: DenseNetwork, score: Score, card: Card, only_blocks: bool) -> Shape:
    for shape in () if only_blocks else _team_shapes(network, score, card):
        if card.holds_enough(shape.threads // card.lanes, shape.shared_bytes):
            return shape
    return _block_shape(network, score, card)


def _block_order(network: DenseNetwork, lanes: int) -> np.ndarray:
    """Neighbours share a turn of the lanes' runs, and within it they go to one lane after another."""
    turn = block.RUN * lanes
    together = neighbours_together(network.costs, terminals(network), turn)
    turns = (together[start : start + turn] for start in range(0, len(together), turn))
    together = np.concatenate([neighbours_together(network.costs, some, lanes) for some in turns])
    rows, order = np.arange(len(together)), np.empty_like(together)
    order[np.lexsort((rows, rows % block.RUN, rows // turn))] = together
    return order


def _upload_neighbours(device: Any, network: DenseNetwork, order: np.ndarray, labels: np.ndarray) -> Any:
    table = device.empty((len(order), len(order)), np.int64)
    for start in range(0, len(order), _ROWS_AT_ONCE):
        costs = network.costs[order[start : start + _ROWS_AT_ONCE]].astype(np.float32).take(order, axis=1)
        np.fill_diagonal(costs[:, start:], np.inf)
        # Floats that are not negative order as their bits do, and the low half of each pair is stored first.
        pairs = np.sort(costs.view(np.int32).astype(np.int64) << 32 | labels)
        device.fill(table[start : start + len(costs)], pairs & ~placed(links.NUMBER.mask, links.NUMBER))
    return table


class MergingMapping:
    def __init__(self, device: Any, network: DenseNetwork, only_blocks: bool, needs_costs: bool) -> None:
        self._device, self._root = device, int(network.root)
        self._shape_for = functools.lru_cache(_KEPT_SHAPES)(
            lambda score: merging_shape(network, score, device.card, only_blocks)
        )
        order = _block_order(network, device.card.lanes) if only_blocks else terminals(network)
        self.row, count = np.argsort(np.append(order, network.root)), len(order)
        self._least_demand = int(network.demands[order].min())
        facts = links.FACT.zeros(count)
        facts["to_root"], facts["demand"] = network.costs[network.root, order], network.demands[order]
        facts["number"], facts["vertex"] = order + (order < network.root), order
        labels = placed(facts["number"], links.NUMBER) | np.arange(count, dtype=np.int32)
        rows = order if needs_costs else order[:1]
        self._network = links.Tables(
            neighbours=_upload_neighbours(device, network, order, labels),
            costs=upload_costs(device, network, rows, rows, len(rows)),
            facts=device.upload(facts.view(np.int32).reshape(count, -1)),
            to_root=device.upload(facts["to_root"]),
            labels=device.upload(np.pad(labels, (0, padded(count, block.RUN) - count), constant_values=NONE)),
        )

    def launch_for(self, score: Score, count: int, is_moved: bool = False) -> Launch:
        shape = self._shape_for(score)
        return Launch(shape.variant, rounded_up_division(count, shape.trees), shape.threads, shape.shared_bytes)

    def arguments(self, recipe: Recipe, moved: Moved | None, settings: Any, parents: Any) -> tuple[Any, ...]:
        shape = self._shape_for(recipe.score)
        in_shared = shape.shared_bytes > shape.state_bytes
        numbers = links.Numbers(
            capacity=recipe.capacity,
            least_demand=self._least_demand,
            given_capacity_bits=given_capacity_bits(recipe),
            root_vertex=self._root,
            gives_gates=int(recipe.span),
            state_bytes=shape.state_bytes,
        )
        scratch = scratch_for(self._device, len(parents), 0 if in_shared else shape.state_bytes)
        return self._network, scratch, settings, parents, numbers


def merging_kind(card: Card, network: DenseNetwork, score: Score, only_blocks: bool) -> MappingKind:
    is_block = isinstance(merging_shape(network, score, card, only_blocks).variant, block.BlockVariant)
    needs_costs = any(term.kind == COST and term.name not in links.Terms._fields for term in score.terms)
    return MappingKind(MergingMapping, (is_block, needs_costs))
