"""Choosing the kernels for a network and a rule, and queueing a launch: its uploads, and then its kernels."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cpu.tables import rounded_up_division
from pew_kernels.cuda.language.layouts import WORD
from pew_kernels.cuda.mappings import Mapping, Moved, growing_kind
from pew_kernels.cuda.merging.mapping import merging_kind
from pew_kernels.cuda.moves import MoveStore
from pew_kernels.cuda.scores import setting_layout
from pew_kernels.cuda.spanners import make_spanner
from pew_kernels.cuda.steps import Step
from pew_kernels.cuda.variants import PLAIN_THREADS, Launch, Variant
from pew_kernels.problem import PARENT, DenseNetwork, Method, Recipe
from pew_kernels.rules.noise import seed_of
from pew_kernels.rules.plc import distinct_moves
from pew_kernels.rules.score import Score

_MOST_KEPT = 8
"""Stages whose axes, values and moves stay on the device."""


class Uploaded(NamedTuple):
    """All that a launch's kernels need."""

    recipe: Recipe
    grid: tuple[Any, ...]
    constructions: Any
    batch_ends: Any
    moved: Moved | None
    move_of: Any


class Queued(NamedTuple):
    parents: Any
    costs: Any
    twins: Any
    """The first equal tree of each one's batch, as two halves of a word."""


def _with_latest(kept: dict[Any, Any], key: Any, value: Any) -> dict[Any, Any]:
    """A copy without the oldest entries, so that other threads need no lock to read."""
    return dict(list(kept.items())[-_MOST_KEPT:]) | {key: value}


def plain_launch(variant: Variant, threads: int) -> Launch:
    """For a kernel whose threads work alone."""
    return Launch(variant, rounded_up_division(threads, PLAIN_THREADS), PLAIN_THREADS, 0)


def upload_grid(device: Any, recipe: Recipe, row_of_vertex: np.ndarray) -> tuple[Any, ...]:
    """The first arguments of `prepare`."""
    draws = recipe.values[-1] if recipe.score.has_noise else np.zeros(recipe.values.shape[1] + 1)
    given = recipe.axes, recipe.values, seed_of(draws.astype(np.int64)), row_of_vertex[recipe.movers].astype(np.int32)
    return *map(device.upload, given), recipe.listed


def prepared(device: Any, recipe: Recipe, grid: tuple[Any, ...], constructions: Any, move_of: Any) -> Any:
    """Each construction's setting."""
    count = len(constructions)
    settings = device.empty((count, setting_layout(recipe.score.weight_count).size // WORD.size), np.int32)
    device.launch(plain_launch(Step("prepare"), count), *grid, constructions, move_of, settings)
    return settings


def gathered(device: Any, source: Any, rows: Any) -> Any:
    """Some rows of 16-bit values."""
    out, shift = (
        device.empty((len(rows), source.shape[1]), np.int16),
        0 if source.shape[1] <= 2 else device.card.warp.shift,
    )
    device.launch(plain_launch(Step("gather"), len(rows) << shift), source, rows, shift, out)
    return out


class GpuBuilder:
    """Puts a network's tables on the device, and builds trees there. Threads can share it."""

    def __init__(self, device: Any, network: DenseNetwork, method: Method, only_blocks: bool = False) -> None:
        self._device, self._network, self._true_costs = device, network, device.upload(network.costs)
        self._only_blocks, self._lock = only_blocks, threading.Lock()
        self._no_moves = device.empty((0,), np.int32)
        self._tables: dict[Any, Any] = {}
        self._of_score: dict[Score, Mapping] = {}
        self._kept: dict[Any, Any] = {}
        for score in method.scores:
            self.mapping_for(score)
        if method.span:
            self._spanner()

    def mapping_for(self, score: Score) -> Mapping:
        if (found := self._of_score.get(score)) is None:
            kind_of = growing_kind if score.scheme == "grow" else merging_kind
            kind = kind_of(self._device.card, self._network, score, self._only_blocks)
            found = self._table(kind, lambda: kind.make(self._device, self._network, *kind.options))
            self._of_score = _with_latest(self._of_score, score, found)
        return found

    def _spanner(self) -> Any:
        return self._table("spanner", lambda: make_spanner(self._device, self._network, self._only_blocks))

    def _table(self, key: Any, make: Callable[[], Any]) -> Any:
        """Something that stays on the device, and is made at its first use."""
        if key not in self._tables:
            with self._lock:
                if key not in self._tables:
                    made = make()
                    self._device.wait()
                    self._tables[key] = made
        return self._tables[key]

    def _resident(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        if (found := self._kept.get(key)) is None:
            with self._lock:
                if (found := self._kept.get(key)) is None:
                    found = make()
                    self._device.wait()
                    self._kept = _with_latest(self._kept, key, found)
        return found

    def upload(self, recipe: Recipe, constructions: np.ndarray, starts: Sequence[int]) -> Uploaded:
        """In batches with these borders. A copy to the device waits for the kernels before it, so all come first."""
        device, mapping, moved, move_of = self._device, self.mapping_for(recipe.score), None, self._no_moves
        movers = recipe.movers.tobytes()
        stage = recipe.score, movers, recipe.axes.tobytes(), recipe.values.tobytes(), recipe.listed
        grid = self._resident(stage, lambda: upload_grid(device, recipe, mapping.row))
        if recipe.move_count:
            key = mapping, movers, recipe.angles.tobytes(), recipe.radii.tobytes()
            store = self._resident(key, lambda: MoveStore(device, self._network, mapping, recipe))
            moves, places = distinct_moves(recipe, constructions)
            moved, move_of = store.for_launch(moves), device.upload(places)
        both = device.upload(np.concatenate([constructions, starts[1:]]))
        return Uploaded(recipe, grid, both[: len(constructions)], both[len(constructions) :], moved, move_of)

    def queue(self, given: Uploaded) -> Queued:
        """Build the trees, price them, and find the equal ones."""
        device, recipe, count = self._device, given.recipe, len(given.constructions)
        parents, mapping = device.empty((count, len(self._network.demands)), PARENT), self.mapping_for(recipe.score)
        table, costs = device.empty((2 << count.bit_length(),), np.int32), device.empty((count,), np.float64)
        places, root = device.empty((count,), np.int32), int(self._network.root)
        device.set_bytes(table, 0xFF)
        settings = prepared(device, recipe, given.grid, given.constructions, given.move_of)
        device.launch(
            mapping.launch_for(recipe.score, count, bool(given.moved)),
            *mapping.arguments(recipe, given.moved, settings, parents),
        )
        if recipe.span:
            self._spanner().span(parents)
        device.launch(
            plain_launch(Step("finish"), count), self._true_costs, root, parents, given.batch_ends, table, costs, places
        )
        return Queued(parents, costs, gathered(device, table.view(np.int16).reshape(-1, 2), places))
