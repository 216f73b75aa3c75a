"""A network laid out on a device for one of the kernels that build trees."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from pew_kernels.cpu.tables import build_patch, build_tables, neighbours_together, padded, rounded_up_division
from pew_kernels.cuda import block, steps, team
from pew_kernels.cuda.card import MOST_WARPS, Card
from pew_kernels.cuda.language.layouts import WORD
from pew_kernels.cuda.language.words import placed
from pew_kernels.cuda.scores import NONE, GrowTerms
from pew_kernels.cuda.variants import Launch
from pew_kernels.problem import DenseNetwork, Recipe, terminals
from pew_kernels.rules.program import divides, has_powers, terms_of
from pew_kernels.rules.score import Score

_TEAM_WARPS = (4, 2)
_ROWS_AT_ONCE = 256


class Moved(NamedTuple):
    """A launch's PLC moves, on the device."""

    arrays: tuple[Any, ...]
    """What a mapping made of some moves, with a row for each."""
    places: Any
    """The rows of the launch's own."""


class Mapping(Protocol):
    row: np.ndarray
    """The row of each vertex."""

    def launch_for(self, score: Score, count: int, is_moved: bool = False) -> Launch: ...

    def arguments(self, recipe: Recipe, moved: Moved | None, settings: Any, parents: Any) -> tuple[Any, ...]: ...


def has_equal_demands(network: DenseNetwork) -> bool:
    return bool(np.ptp(np.delete(network.demands, network.root)) == 0)


def upload_costs(device: Any, network: DenseNetwork, rows: np.ndarray, columns: np.ndarray, width: int) -> Any:
    """Between these vertices, as float32 and padded with zeros."""
    table = device.empty((len(rows), width), np.float32)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        # Rounded on the host, since CuPy's kernels may flush tiny values to zero.
        some = network.costs[rows[start : start + _ROWS_AT_ONCE]].astype(np.float32).take(columns, axis=1)
        device.fill(table[start : start + len(some)], np.pad(some, ((0, 0), (0, width - len(columns)))))
    return table


def given_capacity_bits(recipe: Recipe) -> int:
    return int(recipe.given_capacity.view(np.int32))


def _most_slots(score: Score, equal_demands: bool) -> int:
    """More would take too many registers for a third of full occupancy."""
    own_terms = {term.name for term in terms_of(score.link) if term.vertices[-1:] == ("j",)}
    rereads = own_terms - {"s_to_j", "g_to_j", "root_to_j"}
    looked_up = sum(term.name not in GrowTerms._fields for term in terms_of(score.link))
    burdens = divides(score.link) + bool(rereads) + (len(score.link_weights) > 8) + (len(score.link) > 60)
    burdens += has_powers(score.link) + rounded_up_division(looked_up, 2)
    return max(4, min(10 - 2 * burdens, 10 if equal_demands else 6))


class TeamShape(NamedTuple):
    lanes: int
    slots: int
    warps: int
    """In a block."""


def team_shape(count: int, score: Score, equal_demands: bool, card: Card) -> TeamShape | None:
    """The smallest team that holds this many terminals on this card. Small teams share a step's fixed work."""
    for lanes, warps in itertools.product((4, 8, 16, 32), _TEAM_WARPS):
        slots = -(-count // lanes)
        if lanes <= card.lanes and count <= team.MAX_TERMINALS and slots <= _most_slots(score, equal_demands):
            board = team.TeamVariant(score, card.warp, lanes, equal_demands, slots).boards.element.size
            if card.holds_enough(warps, warps * card.lanes // lanes * board):
                return TeamShape(lanes, slots, warps)
    return None


class TeamMapping:
    def __init__(self, device: Any, network: DenseNetwork, shape: TeamShape) -> None:
        self._device, self._shape, order, self._equal = device, shape, terminals(network), has_equal_demands(network)
        self._tables, self._least_demand = build_tables(network, order, 1), int(network.demands[order].min())
        slots, count = team.lane_slots(WORD, shape.lanes, shape.slots), len(order)
        self.row, self._half = (self._tables.row + 1) % (count + 1), slots.size // WORD.size
        cells = np.add.outer(team.SLOTS_A_PIECE * np.arange(shape.lanes), np.array(slots.offsets) // WORD.size)
        self._cells = np.sort(cells, axis=None)[:count]
        """Where each terminal's key stands in a row of the table. Its cost stands half a row further on."""
        ranks, costs = (np.roll(table, 1, axis=0) for table in (self._tables.keys, self._tables.costs))
        self._table = device.upload(self._rows(ranks, costs, np.arange(count + 1))[None])
        facts, demands = team.FACT.zeros(count + 1), np.full(self._half, -1, np.int32)
        key_cells = np.r_[0, self._cells].astype(np.int32)
        facts["cost_cell"], facts["vertex"] = self._half + key_cells, np.roll(self._tables.vertex, 1)
        facts["demand"][1:] = demands[self._cells] = network.demands[order]
        self._facts, self._demands = device.upload(facts.view(np.int32).reshape(count + 1, -1)), device.upload(demands)
        self._key_cells, self._cost_cells = device.upload(key_cells), device.upload(self._half + key_cells)

    def _keys(self, ranks: np.ndarray, terminals: np.ndarray, sources: np.ndarray) -> np.ndarray:
        key = team.key_for(self._shape.lanes * self._shape.slots)
        keys = placed(ranks.astype(np.int32), key.rank) | placed(terminals, key.terminal) | placed(sources, key.source)
        return keys.astype(np.int32)

    def _rows(self, ranks: np.ndarray, costs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Spare places name the root, which is never linked."""
        count = len(self._cells)
        words = np.zeros((len(rows), 2 * self._half), np.int32)
        words[:, self._cells] = self._keys(ranks[:, :count], np.arange(1, count + 1), rows[:, None])
        words[:, self._half + self._cells] = costs[:, :count].view(np.int32)
        return words

    def launch_for(self, score: Score, count: int, is_moved: bool = False) -> Launch:
        warp, (lanes, slots, warps) = self._device.card.warp, self._shape
        threads = min(warp.lanes * warps, padded(count * lanes, warp.lanes))
        variant = team.TeamVariant(score, warp, lanes, self._equal, slots)
        return Launch(variant, -(-count * lanes // threads), threads, threads // lanes * variant.boards.element.size)

    def move_arrays(self, vertices: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        patch, size = build_patch(self._tables, vertices, rows), len(self.row)
        moved = patch.lane + 1
        keys = self._keys(np.roll(patch.lane_keys, 1, axis=1), moved[:, None], np.arange(size))
        costs = np.roll(patch.costs[:, :size], 1, axis=1).view(np.int32)
        return steps.Changes(moved, self._rows(patch.row_keys, patch.costs, moved), keys, costs)

    def _patched(self, moved: Moved) -> Any:
        tables = self._device.empty((len(moved.places), len(self.row), 2 * self._half), np.int32)
        launch = Launch(steps.Step("patch"), len(tables) * len(self.row), self._device.card.lanes, 0)
        changes = steps.Changes(*moved.arrays)
        self._device.launch(launch, self._table, self._key_cells, self._cost_cells, changes, moved.places, tables)
        return tables

    def arguments(self, recipe: Recipe, moved: Moved | None, settings: Any, parents: Any) -> tuple[Any, ...]:
        numbers = team.Numbers(
            first=int(self.row[recipe.first]),
            capacity=recipe.capacity,
            least_demand=self._least_demand,
            given_capacity_bits=given_capacity_bits(recipe),
            gives_gates=int(recipe.span),
        )
        tables = self._patched(moved) if moved else self._table
        return tables, self._facts, self._demands, settings, parents, numbers


def _block_width(count: int, card: Card) -> int:
    return padded(count, block.SLOTS * card.lanes)


def block_shape(count: int, equal_demands: bool, card: Card) -> tuple[int, int, bool]:
    """Warps, shared bytes, and whether those hold the state. A warp's lanes must be enough for its groups."""
    fewest = -(-count // (block.SLOTS * card.lanes**2))
    state = block.state_layout(equal_demands).size(_block_width(count, card))
    if warps := card.fewest_warps(state + block.board_bytes(MOST_WARPS), fewest):
        return warps, state + block.board_bytes(warps), True
    return max(MOST_WARPS, fewest), block.board_bytes(max(MOST_WARPS, fewest)), False


class BlockMapping:
    def __init__(self, device: Any, network: DenseNetwork) -> None:
        order = neighbours_together(network.costs, terminals(network), block.SLOTS * device.card.lanes)
        self._device, self._root, self._demands = device, int(network.root), network.demands[order]
        self._vertex, count = np.append(order, network.root), len(order)
        self._width = _block_width(count, device.card)
        self.row, self._equal = np.argsort(self._vertex), has_equal_demands(network)
        labels, spare = placed(order + 1, block.NUMBER) | np.arange(count), (0, self._width - count)
        self._network = block.Tables(
            table=upload_costs(device, network, self._vertex, order, self._width),
            labels=device.upload(np.pad(labels, spare, constant_values=NONE).astype(np.int32)),
            demands=device.upload(np.pad(self._demands, spare, constant_values=-1)),
        )
        self._warps, self._shared, self._in_shared = block_shape(count, self._equal, device.card)
        self._scratch_bytes = 0 if self._in_shared else block.state_layout(self._equal).size(self._width)

    def launch_for(self, score: Score, count: int, is_moved: bool = False) -> Launch:
        warp = self._device.card.warp
        variant = block.BlockVariant(score, warp, warp.lanes, self._equal, self._in_shared, is_moved)
        return Launch(variant, count, self._warps * warp.lanes, self._shared)

    def move_arrays(self, vertices: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        patches = np.zeros((len(rows), self._width + block.SLOTS), np.float32)
        patches[:, : len(self._vertex)] = rows.take(self._vertex, axis=1)
        return (patches,)

    def arguments(self, recipe: Recipe, moved: Moved | None, settings: Any, parents: Any) -> tuple[Any, ...]:
        numbers = block.Numbers(
            first=int(self.row[recipe.first]),
            capacity=recipe.capacity,
            least_demand=int(self._demands.min()),
            most_demand=int(self._demands.max()),
            given_capacity_bits=given_capacity_bits(recipe),
            root_vertex=self._root,
            gives_gates=int(recipe.span),
        )
        sizes = self._scratch_bytes, block.aside_layout(recipe.score.has_load).size(self._width)
        scratch = block.Scratch(*(scratch_for(self._device, len(parents), size) for size in sizes))
        # Where nothing moves, any arrays of the right types will do.
        (patches,), places = moved or ((self._network.table,), self._network.labels)
        moves = block.Moves(patches, places)
        return self._network, moves, scratch, settings, parents, numbers


def scratch_for(device: Any, blocks: int, size: int) -> Any:
    """Global memory for each block's state. A kernel that needs none still takes an array."""
    return device.empty((blocks, size) if size else (1, 1), np.uint8)


class MappingKind(NamedTuple):
    """A class and what it takes after the device and the network. Scores of one kind share its tables."""

    make: Callable[..., Mapping]
    options: tuple[Any, ...]


def growing_kind(card: Card, network: DenseNetwork, score: Score, only_blocks: bool) -> MappingKind:
    """Teams wherever they hold the terminals."""
    equal = has_equal_demands(network)
    if not only_blocks and (shape := team_shape(len(network.demands) - 1, score, equal, card)):
        return MappingKind(TeamMapping, (shape,))
    return MappingKind(BlockMapping, ())
