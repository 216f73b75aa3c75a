"""Choosing a kernel for a network and a rule, and queueing the launches that build its trees."""

from typing import Any

import numpy as np

from pew_kernels.cuda.language.layouts import WORD
from pew_kernels.cuda.mappings import Mapping, make_mappings
from pew_kernels.cuda.merging_mapping import MergingMapping
from pew_kernels.cuda.scores import setting_layout
from pew_kernels.cuda.spanners import make_spanner
from pew_kernels.cuda.steps import Step
from pew_kernels.cuda.variants import PLAIN_THREADS, Launch
from pew_kernels.plc import moves_of
from pew_kernels.problem import Method, Network, Recipe
from pew_kernels.rules.noise import seed_of
from pew_kernels.rules.score import Score


def _plain_launch(kind: str, count: int) -> Launch:
    return Launch(Step(kind), -(-count // PLAIN_THREADS), PLAIN_THREADS, 0)


class GpuBuilder:
    """Puts a network's tables on the device, and builds trees there. Threads can share it."""

    def __init__(self, device: Any, network: Network, method: Method, only_blocks: bool = False) -> None:
        self._device, self._network = device, network
        self.mappings: dict[Score, Mapping] = (
            make_mappings(device, network, method.scores, only_blocks)
            if method.scheme == "grow"
            else {score: MergingMapping(device, network, score, only_blocks) for score in method.scores}
        )
        self._spanner = make_spanner(device, network, only_blocks) if method.span else None

    def bytes_needed(self, recipe: Recipe, count: int) -> int:
        """Of device memory for a launch, at worst."""
        each = setting_layout(recipe.score).size + (self._spanner.scratch_bytes if self._spanner else 0)
        return each * count + self.mappings[recipe.score].bytes_needed(recipe, count)

    def _settings(self, recipe: Recipe, mapping: Mapping, constructions: np.ndarray, moves: np.ndarray) -> Any:
        score, count = recipe.score, len(constructions)
        draws = (
            recipe.values[-1].astype(np.int64) if score.has_noise else np.zeros(recipe.values.shape[1] + 1, np.int64)
        )
        given = (
            recipe.axes,
            recipe.values,
            seed_of(draws),
            mapping.row[recipe.movers].astype(np.int32),
            constructions,
            moves,
        )
        settings = self._device.empty((count, setting_layout(score).size // WORD.size), np.int32)
        self._device.launch(_plain_launch("prepare", count), *map(self._device.upload, given), settings)
        return settings

    def build(self, recipe: Recipe, constructions: np.ndarray, parents: Any) -> None:
        """Queue the launches that fill a row of `parents` for each construction."""
        mapping, moves = self.mappings[recipe.score], moves_of(self._network, recipe, constructions)
        settings = self._settings(recipe, mapping, constructions, moves.of_construction)
        launch = mapping.launch_for(recipe.score, len(constructions))
        self._device.launch(launch, *mapping.arguments(recipe, moves, settings, parents))
        if self._spanner:
            self._spanner.span(parents)


def launch_finish(device: Any, costs: Any, root: int, parents: Any, sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each tree's cost, and the first equal tree of its batch, on the host. The batches have these sizes."""
    count = len(parents)
    batch_of = device.upload(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
    table = device.empty((2 << count.bit_length(),), np.int32)
    table.fill(-1)
    totals, places = device.empty((count,), np.float64), device.empty((count,), np.int32)
    device.launch(_plain_launch("finish", count), costs, int(root), parents, batch_of, table, totals, places)
    return device.download(totals), device.download(table.take(places))
