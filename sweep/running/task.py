"""What a worker is sent, and what it does with it."""

import platform
from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np
import pyarrow as pa

from pew_kernels.indexing import MOVER
from pew_kernels.problem import Recipe
from sweep.backends.base import Backend, Built, Wanted
from sweep.backends.choice import Choice, backend_for
from sweep.plan.chunk import Chunk
from sweep.plan.keep import choose
from sweep.store import columns
from sweep.store.instances import load_instance
from sweep.store.parts import Part, Summary
from sweep.version import build_id


@dataclass(frozen=True)
class Task:
    """Chunks of one stage. It carries no matrix: a worker reads the instance from the store, once."""

    parts: tuple[Part, ...]
    fingerprint: str
    binding_capacity: int
    best_mover: int | None
    wanted: Wanted


def built_by(backend: Backend) -> dict[str, str]:
    versions = {module.__name__: module.__version__ for module in (numba, np, pa)}
    python = platform.python_version()
    return {"pew-sweep": build_id(), "python": python, **versions, "backend": backend.name, "device": backend.device}


class Outcome:
    """A built chunk, with its trees made distinct and numbered."""

    def __init__(self, key: tuple[str, int], chunk: Chunk, recipe: Recipe, built: Built, wanted: Wanted) -> None:
        self._key, self._chunk, self._recipe, self._costs = key, chunk, recipe, built.costs
        self._best_digits, self._best = chunk.cheapest(built.costs)
        kept_as = choose(built.parents, built.costs[built.places], built.places == self._best, wanted.trees)
        self._tree_ids = np.full(len(built.costs), -1)
        self._tree_ids[built.places] = np.where(kept_as < 0, -1, chunk.first_id + built.places[kept_as])
        kept = np.flatnonzero(kept_as == np.arange(len(kept_as)))
        self.ids, self.parents = chunk.first_id + built.places[kept], built.parents[kept]

    def row_tables(self) -> Iterator[pa.Table]:
        stage = self._chunk.stage
        for digits, owners in self._chunk.points():
            yield columns.make_table(
                columns.RUNS,
                len(owners),
                instance=self._key[0],
                capacity=self._key[1],
                criterion=stage.criterion,
                cost=self._costs[owners],
                tree_id=self._tree_ids[owners],
                **stage.parameters(self._recipe, digits),
            )

    def summary(self, label: str, backend: Backend) -> Summary:
        parameters = self._chunk.stage.parameters(self._recipe, self._best_digits)
        return Summary(
            part=label,
            rows=self._chunk.rows,
            trees=len(self.ids),
            cost=float(self._costs[self._best]),
            mover=int(self._best_digits[MOVER]),
            tree_id=self._chunk.first_id + self._best,
            parameters={name: None if value is None else value.item() for name, value in parameters.items()},
            built_by=built_by(backend),
        )


def execute(task: Task, choice: Choice) -> list[Summary]:
    """Build a task's chunks and write their parts. Doing so twice writes the same rows and trees."""
    store, key, stage = task.parts[0].store, task.parts[0].key, task.parts[0].stage
    backend = backend_for(load_instance(store, key[0], task.fingerprint), choice)
    recipe = stage.recipe(backend.network, task.binding_capacity, task.best_mover)
    chunks = [Chunk(stage, stage.units_of(part.chunk)) for part in task.parts]
    results = backend.build(recipe, [chunk.constructions for chunk in chunks], task.wanted)
    summaries = []
    for part, chunk, built in zip(task.parts, chunks, results, strict=True):
        outcome = Outcome(key, chunk, recipe, built, task.wanted)
        summaries.append(outcome.summary(part.label, backend))
        part.write_trees(outcome.ids, outcome.parents)
        part.write_rows(outcome.row_tables(), summaries[-1])
    return summaries
