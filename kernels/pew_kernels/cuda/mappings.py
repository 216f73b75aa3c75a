"""A network laid out on a device for one of the two kernels, and the launches that build trees there."""

import itertools
from typing import Any, NamedTuple, Protocol

import numpy as np

from pew_kernels.cpu.tables import build_patch, build_tables, neighbours_together, padded
from pew_kernels.cuda import block, team
from pew_kernels.cuda.steps import SETTING_WORDS
from pew_kernels.cuda.variants import PLAIN_THREADS, SHARED_BYTES, Variant
from pew_kernels.plc import Moves, moves_of
from pew_kernels.problem import Network, Recipe, terminals

_MOST_SLOTS = {(True, True): 10, (False, True): 8, (True, False): 6, (False, False): 6}
"""By `negated` and `equal_demands`. More would take too many registers for a third of full occupancy."""
_TEAM_WARPS = 4
_SM80_SHARED, _SM80_RESERVED, _A_THIRD_OF_THE_WARPS = 164 * 1024, 1024, 22
_MOST_WARPS, _WARPS_BY_REGISTERS = 8, 24
_ROWS_AT_ONCE = 256


class Launch(NamedTuple):
    variant: Variant
    blocks: int
    threads: int
    shared_bytes: int


class Mapping(Protocol):
    row: np.ndarray
    """The row of each vertex."""

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        """Of device memory for a launch, at worst."""

    def launch_for(self, negated: bool, count: int) -> Launch: ...

    def arguments(self, recipe: Recipe, moves: Moves, settings: Any, parents: Any) -> tuple[Any, ...]: ...


def plain_launch(kind: str, count: int) -> Launch:
    return Launch(Variant(kind), -(-count // PLAIN_THREADS), PLAIN_THREADS, 0)


def team_shape(count: int, negated: bool, equal_demands: bool, warp: int) -> tuple[int, int] | None:
    """The smallest team that holds this many terminals, as (lanes, slots). Small teams share a step's fixed work."""
    for lanes in 4, 8, 16, 32:
        if lanes <= warp and count <= min(team.MAX_TERMINALS, lanes * _MOST_SLOTS[negated, equal_demands]):
            return lanes, -(-count // lanes)
    return None


class TeamMapping:
    def __init__(self, device: Any, network: Network, shape: tuple[int, int]) -> None:
        self._device, self._shape, order = device, shape, terminals(network)
        self._tables, self._demands = build_tables(network, order, 1), network.demands[order]
        (lanes, slots), count = shape, len(order)
        self.row, every_row = (self._tables.row + 1) % (count + 1), np.arange(count + 1)
        places = np.add.outer(16 * np.arange(lanes), team.slot_offsets(lanes, slots))
        self._places, self._half = np.sort(places, axis=None)[:count] // 4, team.half_row_bytes(lanes, slots) // 4
        ranks, costs = (np.roll(table, 1, axis=0) for table in (self._tables.keys, self._tables.costs))
        self._table = device.upload(self._rows(ranks, costs, every_row)[None])
        facts, demands = np.zeros((count + 1, 4), np.int32), np.full(self._half, -1, np.int32)
        facts[1:, 0], facts[1:, 1], facts[:, 2] = 4 * self._places, self._demands, np.roll(self._tables.vertex, 1)
        demands[self._places] = self._demands
        column_of = np.full(2 * self._half, -1, np.int32)
        column_of[self._places], column_of[self._half + self._places] = 2 * every_row[1:], 2 * every_row[1:] + 1
        self._facts, self._lane_demands, self._column_of = map(device.upload, (facts, demands, column_of))

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        return 4 * SETTING_WORDS * count + min(count, recipe.shape.moves) * 8 * self._half * (len(self.row) + 2)

    def _rows(self, ranks: np.ndarray, costs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Spare places name the root, which is never linked."""
        count = len(self._places)
        words = np.zeros((len(rows), 2 * self._half), np.int32)
        words[:, self._places] = ranks[:, :count].astype(np.int32) << 16 | np.arange(1, count + 1) << 8 | rows[:, None]
        words[:, self._half + self._places] = costs[:, :count].view(np.int32)
        return words

    def launch_for(self, negated: bool, count: int) -> Launch:
        threads, lanes = self._device.warp * _TEAM_WARPS, self._shape[0]
        threads = min(threads, padded(count * lanes, self._device.warp))
        variant = Variant("team", negated, bool(np.ptp(self._demands) == 0), *self._shape)
        return Launch(variant, -(-count * lanes // threads), threads, threads // lanes * team.team_bytes(*self._shape))

    def _patched(self, moves: Moves) -> Any:
        patch, size = build_patch(self._tables, moves.vertices, moves.rows), len(self.row)
        moved, rows = patch.lane + 1, np.arange(size, dtype=np.int32)
        keys = np.roll(patch.lane_keys, 1, axis=1).astype(np.int32) << 16 | moved[:, None] << 8 | rows
        columns = np.stack([keys, np.roll(patch.costs[:, :size], 1, axis=1).view(np.int32)], axis=2)
        news = map(self._device.upload, (moved, self._rows(patch.row_keys, patch.costs, moved), columns))
        tables = self._device.empty((len(keys), size, 2 * self._half), np.int32)
        launch = Launch(Variant("patch"), len(keys) * size, self._device.warp, 0)
        self._device.launch(launch, self._table[0], self._column_of, *news, tables)
        return tables

    def arguments(self, recipe: Recipe, moves: Moves, settings: Any, parents: Any) -> tuple[Any, ...]:
        tables = self._patched(moves) if len(recipe.angles) else self._table
        numbers = int(self.row[recipe.first]), int(recipe.capacity), int(self._demands.min())
        return tables, self._facts, self._lane_demands, settings, parents, *numbers


def block_shape(count: int, equal_demands: bool, warp: int) -> tuple[int, int, bool]:
    """Warps, shared bytes, and whether those hold the state. As few warps as give a third of full occupancy."""
    groups = -(-count // (block.SLOTS * warp))
    state = block.state_bytes(count, equal_demands)
    if state + block.board_bytes(_MOST_WARPS) > SHARED_BYTES:
        warps = max(_MOST_WARPS, -(-groups // warp))
        return warps, block.board_bytes(warps), False
    blocks = _SM80_SHARED // (padded(state + block.board_bytes(_MOST_WARPS), 128) + _SM80_RESERVED)
    fewest = max(-(-_A_THIRD_OF_THE_WARPS // blocks), -(-groups // warp))
    warps = next(count for count in itertools.count(fewest) if _WARPS_BY_REGISTERS % count == 0)
    return warps, state + block.board_bytes(warps), True


class BlockMapping:
    def __init__(self, device: Any, network: Network) -> None:
        order, group = terminals(network), block.SLOTS * device.warp
        order = neighbours_together(network.costs, order, group)
        self._device, self._root, self._demands = device, int(network.root), network.demands[order]
        self._vertex, count, self._width = np.append(order, network.root), len(order), padded(len(order), group)
        self.row, self._equal = np.argsort(self._vertex), bool(np.ptp(self._demands) == 0)
        self._table = device.empty((count + 1, self._width), np.float32)
        for start in range(0, count + 1, _ROWS_AT_ONCE):
            # Rounded on the host, since CuPy's kernels may flush tiny values to zero.
            rows = network.costs[self._vertex[start : start + _ROWS_AT_ONCE]].astype(np.float32).take(order, axis=1)
            device.fill(self._table[start : start + len(rows)], np.pad(rows, ((0, 0), (0, self._width - count))))
        labels, spare = (order + 1) << 16 | np.arange(count), (0, self._width - count)
        self._labels = device.upload(np.pad(labels, spare, constant_values=0x7FFFFFFF).astype(np.int32))
        self._lane_demands = device.upload(np.pad(self._demands, spare, constant_values=-1))
        self._warps, self._shared, self._in_shared = block_shape(count, self._equal, device.warp)
        self._scratch_bytes = 0 if self._in_shared else block.state_bytes(count, self._equal)

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        return (4 * SETTING_WORDS + self._scratch_bytes) * count + min(count, recipe.shape.moves) * 4 * (
            self._width + 4
        )

    def launch_for(self, negated: bool, count: int) -> Launch:
        variant = Variant("block", negated, self._equal, in_shared=self._in_shared)
        return Launch(variant, count, self._warps * self._device.warp, self._shared)

    def arguments(self, recipe: Recipe, moves: Moves, settings: Any, parents: Any) -> tuple[Any, ...]:
        patches = np.zeros((len(moves.rows), self._width + 4), np.float32)
        patches[:, : len(self._vertex)] = moves.rows[:, self._vertex]
        scratch = self._device.empty((len(parents), self._scratch_bytes) if self._scratch_bytes else (1, 16), np.uint8)
        arrays = self._table, self._labels, self._lane_demands, self._device.upload(patches), scratch, settings, parents
        demands = int(self._demands.min()), int(self._demands.max())
        return *arrays, int(self.row[recipe.first]), int(recipe.capacity), *demands, self._root, len(recipe.angles)


def make_mappings(device: Any, network: Network, name: str) -> dict[bool, Mapping]:
    """For each value of `negated`: teams wherever they hold the terminals, unless `name` is "block"."""
    demands = np.delete(network.demands, network.root)
    shapes = {
        negated: None if name == "block" else team_shape(len(demands), negated, bool(np.ptp(demands) == 0), device.warp)
        for negated in (False, True)
    }
    made: dict[Any, Mapping] = {
        shape: TeamMapping(device, network, shape) if shape else BlockMapping(device, network)
        for shape in set(shapes.values())
    }
    return {negated: made[shape] for negated, shape in shapes.items()}


def launch_constructions(
    device: Any, mapping: Mapping, network: Network, recipe: Recipe, constructions: np.ndarray, parents: Any
) -> None:
    """Queue the launches that fill a row of `parents` for each construction."""
    moves, count = moves_of(network, recipe, constructions), len(constructions)
    rows = mapping.row[moves.vertices if len(recipe.angles) else recipe.movers].astype(np.int32)
    settings = device.empty((count, SETTING_WORDS), np.int32)
    given = map(device.upload, (recipe.values.view(np.int32), rows, constructions, moves.of_construction))
    device.launch(plain_launch("prepare", count), recipe.shape, *given, settings)
    device.launch(mapping.launch_for(bool(recipe.negated), count), *mapping.arguments(recipe, moves, settings, parents))


def launch_finish(device: Any, costs: Any, root: int, parents: Any, sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each tree's cost, and the first equal tree of its batch, on the host. The batches have these sizes."""
    count = len(parents)
    batch_of = device.upload(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
    table = device.empty((2 << count.bit_length(),), np.int32)
    table.fill(-1)
    totals, places = device.empty((count,), np.float64), device.empty((count,), np.int32)
    device.launch(plain_launch("finish", count), costs, int(root), parents, batch_of, table, totals, places)
    return device.download(totals), device.download(table.take(places))
