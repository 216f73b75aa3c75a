"""A network laid out on a device for one of the kernels that build trees."""

import itertools
from typing import Any, Protocol

import numpy as np

from pew_kernels.cpu.tables import build_patch, build_tables, neighbours_together, padded
from pew_kernels.cuda import block, steps, team
from pew_kernels.cuda.language.layouts import WORD
from pew_kernels.cuda.language.words import placed
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.variants import SHARED_BYTES, Launch
from pew_kernels.plc import Moves
from pew_kernels.problem import Network, Recipe, terminals
from pew_kernels.rules.program import leaves
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import OF_THE_SOURCE

_TEAM_WARPS = 4
_SM80_SHARED, _SM80_RESERVED, _A_THIRD_OF_THE_WARPS = 164 * 1024, 1024, 22
_MOST_WARPS, _WARPS_BY_REGISTERS = 8, 24
_ROWS_AT_ONCE = 256


class Mapping(Protocol):
    row: np.ndarray
    """The row of each vertex."""

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        """Of device memory for a launch, at worst."""

    def launch_for(self, score: Score, count: int) -> Launch: ...

    def arguments(self, recipe: Recipe, moves: Moves, settings: Any, parents: Any) -> tuple[Any, ...]: ...


def has_equal_demands(network: Network) -> bool:
    return bool(np.ptp(np.delete(network.demands, network.root)) == 0)


def upload_costs(device: Any, network: Network, rows: np.ndarray, columns: np.ndarray, width: int) -> Any:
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
    divides = any(step.kind in ("/", "inverse", "sqrt") for step in score.link)
    rereads = leaves(score.link, "term") - OF_THE_SOURCE - {"root_to_j", "capacity"}
    burdens = divides + bool(rereads) + (len(score.link_weights) > 8) + (len(score.link) > 60)
    return max(4, min(10 - 2 * burdens, 10 if equal_demands else 6))


def team_shape(count: int, score: Score, equal_demands: bool, warp: int) -> tuple[int, int] | None:
    """The smallest team that holds this many terminals, as (lanes, slots). Small teams share a step's fixed work."""
    for lanes in 4, 8, 16, 32:
        if lanes <= warp and count <= min(team.MAX_TERMINALS, lanes * _most_slots(score, equal_demands)):
            return lanes, -(-count // lanes)
    return None


class TeamMapping:
    def __init__(self, device: Any, network: Network, shape: tuple[int, int]) -> None:
        self._device, self._shape, order, self._equal = device, shape, terminals(network), has_equal_demands(network)
        self._tables, self._least_demand = build_tables(network, order, 1), int(network.demands[order].min())
        slots, count = team.lane_slots(WORD, *shape), len(order)
        self.row, self._half = (self._tables.row + 1) % (count + 1), slots.size // WORD.size
        cells = np.add.outer(team.SLOTS_A_PIECE * np.arange(shape[0]), np.array(slots.offsets) // WORD.size)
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

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        return min(count, recipe.move_count) * 2 * self._half * WORD.size * (len(self.row) + 2)

    def _rows(self, ranks: np.ndarray, costs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Spare places name the root, which is never linked."""
        count = len(self._cells)
        words = np.zeros((len(rows), 2 * self._half), np.int32)
        words[:, self._cells] = _keys(ranks[:, :count], np.arange(1, count + 1), rows[:, None])
        words[:, self._half + self._cells] = costs[:, :count].view(np.int32)
        return words

    def launch_for(self, score: Score, count: int) -> Launch:
        warp, lanes = self._device.warp, self._shape[0]
        threads = min(warp.lanes * _TEAM_WARPS, padded(count * lanes, warp.lanes))
        variant = team.TeamVariant(score, self._equal, *self._shape, warp)
        return Launch(variant, -(-count * lanes // threads), threads, threads // lanes * variant.boards.element.size)

    def _patched(self, moves: Moves) -> Any:
        patch, size = build_patch(self._tables, moves.vertices, moves.rows), len(self.row)
        moved = patch.lane + 1
        keys = _keys(np.roll(patch.lane_keys, 1, axis=1), moved[:, None], np.arange(size))
        costs = np.roll(patch.costs[:, :size], 1, axis=1).view(np.int32)
        changes = map(self._device.upload, (moved, self._rows(patch.row_keys, patch.costs, moved), keys, costs))
        tables = self._device.empty((len(moved), size, 2 * self._half), np.int32)
        launch = Launch(steps.Step("patch"), len(moved) * size, self._device.warp.lanes, 0)
        self._device.launch(launch, self._table[0], self._key_cells, self._cost_cells, steps.Changes(*changes), tables)
        return tables

    def arguments(self, recipe: Recipe, moves: Moves, settings: Any, parents: Any) -> tuple[Any, ...]:
        numbers = team.Numbers(
            first=int(self.row[recipe.first]),
            capacity=recipe.capacity,
            least_demand=self._least_demand,
            given_capacity_bits=given_capacity_bits(recipe),
            gives_gates=int(recipe.span),
        )
        tables = self._patched(moves) if recipe.move_count else self._table
        return tables, self._facts, self._demands, settings, parents, numbers


def _keys(ranks: np.ndarray, terminals: np.ndarray, sources: np.ndarray) -> np.ndarray:
    keys = placed(ranks.astype(np.int32), team.RANK) | placed(terminals, team.TERMINAL) | placed(sources, team.SOURCE)
    return keys.astype(np.int32)


def fewest_warps(shared_bytes: int, at_least: int = 1) -> int:
    """For a block with this much shared memory to give a third of full occupancy."""
    blocks = _SM80_SHARED // (padded(shared_bytes, 128) + _SM80_RESERVED)
    fewest = max(-(-_A_THIRD_OF_THE_WARPS // blocks), at_least)
    return next(count for count in itertools.count(fewest) if _WARPS_BY_REGISTERS % count == 0)


def block_shape(count: int, equal_demands: bool, warp: int) -> tuple[int, int, bool]:
    """Warps, shared bytes, and whether those hold the state."""
    groups, state = -(-count // (block.SLOTS * warp)), block.state_layout(equal_demands).size(count)
    if state + block.board_bytes(_MOST_WARPS) > SHARED_BYTES:
        warps = max(_MOST_WARPS, -(-groups // warp))
        return warps, block.board_bytes(warps), False
    warps = fewest_warps(state + block.board_bytes(_MOST_WARPS), -(-groups // warp))
    return warps, state + block.board_bytes(warps), True


class BlockMapping:
    def __init__(self, device: Any, network: Network) -> None:
        order, group = terminals(network), block.SLOTS * device.warp.lanes
        order = neighbours_together(network.costs, order, group)
        self._device, self._root, self._demands = device, int(network.root), network.demands[order]
        self._vertex, count, self._width = np.append(order, network.root), len(order), padded(len(order), group)
        self.row, self._equal = np.argsort(self._vertex), has_equal_demands(network)
        labels, spare = placed(order + 1, block.NUMBER) | np.arange(count), (0, self._width - count)
        self._network = block.Network(
            table=upload_costs(device, network, self._vertex, order, self._width),
            labels=device.upload(np.pad(labels, spare, constant_values=NONE).astype(np.int32)),
            demands=device.upload(np.pad(self._demands, spare, constant_values=-1)),
        )
        self._warps, self._shared, self._in_shared = block_shape(count, self._equal, device.warp.lanes)
        self._scratch_bytes = 0 if self._in_shared else block.state_layout(self._equal).size(count)

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        return self._scratch_bytes * count + min(count, recipe.move_count) * WORD.size * (self._width + block.SLOTS)

    def launch_for(self, score: Score, count: int) -> Launch:
        variant = block.BlockVariant(score, self._equal, self._in_shared, self._device.warp)
        return Launch(variant, count, self._warps * self._device.warp.lanes, self._shared)

    def arguments(self, recipe: Recipe, moves: Moves, settings: Any, parents: Any) -> tuple[Any, ...]:
        patches = np.zeros((len(moves.rows), self._width + block.SLOTS), np.float32)
        patches[:, : len(self._vertex)] = moves.rows[:, self._vertex]
        numbers = block.Numbers(
            first=int(self.row[recipe.first]),
            capacity=recipe.capacity,
            least_demand=int(self._demands.min()),
            most_demand=int(self._demands.max()),
            given_capacity_bits=given_capacity_bits(recipe),
            root_vertex=self._root,
            is_moved=int(recipe.move_count > 0),
            gives_gates=int(recipe.span),
        )
        scratch = scratch_for(self._device, len(parents), self._scratch_bytes)
        return self._network, self._device.upload(patches), scratch, settings, parents, numbers


def scratch_for(device: Any, blocks: int, size: int) -> Any:
    """Global memory for each block's state. A kernel that needs none still takes an array."""
    return device.empty((blocks, size) if size else (1, 1), np.uint8)


def make_mappings(device: Any, network: Network, scores: tuple[Score, ...], only_blocks: bool) -> dict[Score, Mapping]:
    """Teams wherever they hold the terminals. Scores with the same kind of kernel share its tables."""
    count, equal = len(network.demands) - 1, has_equal_demands(network)
    shapes = {score: None if only_blocks else team_shape(count, score, equal, device.warp.lanes) for score in scores}
    made: dict[Any, Mapping] = {
        shape: TeamMapping(device, network, shape) if shape else BlockMapping(device, network)
        for shape in set(shapes.values())
    }
    return {score: made[shape] for score, shape in shapes.items()}
