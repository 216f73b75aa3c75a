"""Builds trees on a device without a matrix, in launches that each end after a short while."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.tables import rounded_up_division
from pew_kernels.cuda.language.kinds import DeviceArray
from pew_kernels.cuda.language.layouts import FLOAT, WORD
from pew_kernels.cuda.language.words import Space
from pew_kernels.cuda.launches import plain_launch, prepared, upload_grid
from pew_kernels.cuda.mappings import given_capacity_bits
from pew_kernels.cuda.spatial.growing import GrowingVariant
from pew_kernels.cuda.spatial.merging import MergingVariant
from pew_kernels.cuda.spatial.pricing import PricingVariant, Vertices
from pew_kernels.cuda.spatial.spanning import SpanningVariant
from pew_kernels.cuda.spatial.tables import upload_neighbours, upload_tables
from pew_kernels.cuda.spatial.variants import BOX, PROGRESS, Batch, SpatialVariant
from pew_kernels.cuda.spatial.walking import stack_bytes
from pew_kernels.cuda.variants import Launch
from pew_kernels.dropping import drop_if_unwanted, steps
from pew_kernels.problem import Recipe
from pew_kernels.rules.plc import distinct_moves, moved_rows
from pew_kernels.rules.score import Score
from pew_kernels.spatial.network import SpatialNetwork
from pew_kernels.spatial.terminals import lanes_by_vertex

_WORK_A_LAUNCH, _LEAST_WORK = 1 << 15, 1 << 10
"""Leaves and list entries for each warp of a wave. Each is a few reads of memory in a row, so by arithmetic a launch
takes about a tenth of a second, and a display's watchdog allows two."""
_PRICED_A_LAUNCH = 1 << 15
_MOVED_BYTES_AT_ONCE = 1 << 24


class Trees(NamedTuple):
    parents: DeviceArray
    """As int32."""
    costs: DeviceArray


class SpatialGpuBuilder:
    """Puts a network's tables on the device, and builds trees of one scheme there. Threads can share it."""

    def __init__(self, device: Any, network: SpatialNetwork, scheme: str) -> None:
        self._device, self._network, terminals = device, network, network.in_lanes
        self._space, self._warp = Space(network.metric, has_z=len(network.points) == 3), device.card.warp
        self._tables = upload_tables(device, terminals)
        self._neighbours = upload_neighbours(device, terminals) if scheme == "merge" else None
        self._lanes = lanes_by_vertex(terminals)
        """By vertex."""
        self._vertices = Vertices(device.upload(self._lanes), device.upload(network.to_root))
        device.wait()

    @property
    def wave(self) -> int:
        """The most constructions that the device runs at once."""
        return self._device.resident_threads // self._warp.lanes

    def _variant(self, score: Score, is_moved: bool) -> GrowingVariant | MergingVariant:
        if score.scheme == "merge":
            return MergingVariant(self._space, self._warp, score)
        return GrowingVariant(self._space, self._warp, score, is_moved)

    def _state_bytes(self, score: Score) -> int:
        return self._variant(score, False).state.size(len(self._tables.facts))

    def bytes_a_construction(self, score: Score) -> int:
        """At most: its state, its tree, and under `grow` a PLC move of its own."""
        move = FLOAT.size * len(self._tables.facts) * score.has_mover
        return self._state_bytes(score) + BOX.size * len(self._tables.corners) + WORD.size * len(self._lanes) + move

    def _upload_moves(self, recipe: Recipe, moves: np.ndarray) -> DeviceArray:
        """Each moved vertex's costs, by lane."""
        lanes, vertices = len(self._tables.facts), self._network.in_lanes.vertex
        table = self._device.empty((len(moves), lanes), np.float32)
        for some in steps(len(moves), max(1, _MOVED_BYTES_AT_ONCE // (FLOAT.size * lanes))):
            _, rows = moved_rows(self._network, recipe, moves[some])
            self._device.fill(table[some], np.pad(rows.take(vertices, axis=1), ((0, 0), (0, lanes - len(vertices)))))
        return table

    def _batch(self, recipe: Recipe, constructions: np.ndarray, move_of: np.ndarray) -> Batch:
        device, count = self._device, len(constructions)
        grid = upload_grid(device, recipe, self._lanes)
        return Batch(
            settings=prepared(device, recipe, grid, device.upload(constructions), device.upload(move_of)),
            states=device.empty((count, self._state_bytes(recipe.score)), np.uint8),
            boxes=device.empty((count, BOX.size * len(self._tables.corners)), np.uint8),
            progress=device.empty((count, PROGRESS.size), np.uint8),
            parents=device.empty((count, len(self._lanes)), np.int32),
            capacity=recipe.capacity,
            given_capacity_bits=given_capacity_bits(recipe),
            work=max(_LEAST_WORK, _WORK_A_LAUNCH // rounded_up_division(count, self.wave)),
        )

    def _run(self, variant: SpatialVariant, batch: Batch, *arguments: Any) -> None:
        """Launch a kernel until all its warps are done. `Dropped` may be raised between launches."""
        threads = self._warp.lanes
        launch = Launch(variant, len(batch.progress), threads, stack_bytes(threads))
        self._device.set_bytes(batch.progress, 0)
        while True:
            self._device.launch(launch, self._tables, batch, *arguments)
            progress = self._device.download(batch.progress)[0].view(PROGRESS.zeros(0).dtype)
            if progress["is_done"].all():
                return
            share = float(progress["steps"].mean()) / len(self._lanes) if variant.builds else 1.0
            drop_if_unwanted(1 - (1 - share) ** 2 if isinstance(variant, GrowingVariant) else share)

    def price(self, parents: DeviceArray) -> DeviceArray:
        costs = self._device.empty((len(parents),), np.float64)
        launch = plain_launch(PricingVariant(self._space, self._warp), len(parents))
        self._device.set_bytes(costs, 0)
        for start in range(0, len(self._lanes), _PRICED_A_LAUNCH):
            stop = min(len(self._lanes), start + _PRICED_A_LAUNCH)
            self._device.launch(launch, self._tables, self._vertices, parents, start, stop, costs)
        return costs

    def build(self, recipe: Recipe, constructions: np.ndarray) -> Trees:
        # Where nothing moves, any array of the right type will do.
        moved_costs, move_of = self._tables.spots, np.zeros(0, np.int32)
        if recipe.move_count:
            moves, move_of = distinct_moves(recipe, constructions)
            moved_costs = self._upload_moves(recipe, moves)
        batch, variant = self._batch(recipe, constructions, move_of), self._variant(recipe.score, len(move_of) > 0)
        if recipe.score.scheme == "merge":
            self._run(variant, batch, self._neighbours, int(not recipe.span))
        else:
            self._run(variant, batch, moved_costs, int(self._lanes[recipe.first]))
        if recipe.span:
            self._run(SpanningVariant(self._space, self._warp), batch)
        return Trees(batch.parents, self.price(batch.parents))
