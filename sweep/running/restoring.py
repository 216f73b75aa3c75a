"""Choosing a case's kept trees anew. The rows have the costs, so only the cheapest few trees are built again."""

import math
from collections.abc import Iterator

import numpy as np

from pew_kernels.choosing import builder_for
from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.problem import Recipe
from pew_kernels.spatial.builder import SpatialBuilder
from sweep.backends.base import Wanted
from sweep.backends.cpu import distinct_trees
from sweep.backends.trial import require_sound
from sweep.problem.network import View
from sweep.running.outcome import Encoder, Outcome
from sweep.running.writing import write_part
from sweep.store import columns
from sweep.store.parts import Part, Record
from sweep.store.progress import CaseProgress
from sweep.store.pruning import prune


def recipe_of(part: Part, view: View) -> Recipe:
    """The one that built a stored part."""
    recipe = part.stage.recipe(view.network, part.key[1])
    if not part.stage.needs_best_mover:
        return recipe
    return recipe._replace(movers=np.flatnonzero(view.vertices == part.summary()["parameters"]["moving_vertex"]))


def _replayed(part: Part, record: Record, encoder: Encoder, builder: CpuBuilder | SpatialBuilder) -> Iterator[Outcome]:
    recipe, seconds = encoder.recipe, math.nan if record.seconds is None else record.seconds
    require_sound(builder.kernel_for(recipe), bool(recipe.move_count), recipe.span)
    for chunk, tables, _ in part.chunk_rows(record.stop, ["cost"]):
        costs, entries = np.empty(len(chunk.constructions)), np.arange(len(chunk.counts))
        costs[chunk.constructions_of(entries)] = chunk.by_entry(columns.joined(table["cost"]) for table in tables)
        candidates = encoder.wanted.candidates(costs)
        parents = builder.build(recipe, chunk.constructions[candidates])
        yield encoder.encode(chunk, distinct_trees(costs, candidates, parents, chunk.construction_starts), seconds)
        seconds = 0.0


def restore_trees(progress: CaseProgress, view: View) -> None:
    """Each part is written again with its candidates, and takes the place of the old one as the case is pruned."""
    if (best := progress.best) is None or progress.keep is None:
        return
    prune(progress, view)
    folder, builder = progress.folder, builder_for(view.network, progress.folder.manifest.rule.score.scheme)
    # Where one tree is kept, no part names another's.
    parts = [progress.part_of(best.tree_id)] if progress.keep == 1 else list(progress.finished_parts())
    for part in filter(None, parts):
        wanted, stored = Wanted(progress.keep, progress.threshold), progress.stored(part)
        encoder = Encoder(part.key, part.stage, view, recipe_of(part, view), wanted)
        about = folder.manifest.origin(part.key, part.stage.piece.layer), part.summary().get("built_by")
        written = write_part(part, encoder, _replayed(part, stored.record, encoder, builder), *about)
        assert written
        progress.add(part, progress.commit(part, *written))
        if stored.trees_stamp and not written.trees:
            folder.remove(part.name("trees"))
    prune(progress, view)
