"""How far a case has come, as its parts tell, and adding to them."""

import bisect
import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.errors import SweepError, notes
from sweep.plan.keep import trees_to_keep
from sweep.plan.stage import Stage, stages_of
from sweep.store.folder import Folder
from sweep.store.parts import Part, Record, Result
from sweep.store.scan import Scan, Stored, write_index
from sweep.store.sealed import DamagedFileError
from sweep.store.storage import Staged


@dataclass
class StageProgress:
    stage: Stage
    parts: dict[int, Stored] = field(default_factory=dict)
    """By first chunk."""
    chunks: int = 0
    rows: int = 0
    best: Record | None = None

    @property
    def complete(self) -> bool:
        return self.chunks == self.stage.chunks

    def gaps(self) -> Iterator[range]:
        """The chunks that no part holds."""
        reached = 0
        for start in [*sorted(self.parts), self.stage.chunks]:
            if reached < start:
                yield range(reached, start)
            reached = self.parts[start].record.stop if start in self.parts else start


class CaseProgress:
    """With `check_seals`, files that the index does not know are read whole."""

    def __init__(self, folder: Folder, key: tuple[str, int], check_seals: bool = True, use_index: bool = True) -> None:
        self.folder, self.key, self.keep = folder, key, trees_to_keep(folder.keep)
        grid = folder.grid if folder.cases[key]["swept"] else None
        stages = stages_of(grid, folder.network_size(key[0])) if grid else []
        self.stages = {stage.name: StageProgress(stage) for stage in stages}
        self._cheapest: list[float] = []
        scan = Scan(folder, key, stages, check_seals, use_index)
        while scan.damage and folder.look_again(key):
            scan = Scan(folder, key, stages, check_seals, use_index)
        for part, stored in scan.sound.items():
            self.add(part, stored)
        self.damage, self.orphans, self._spent = scan.damage, scan.orphans, scan.spent
        self._indexed = scan.matches_index and not scan.damage

    def add(self, part: Part, stored: Stored) -> None:
        progress, record = self.stages[part.stage.name], stored.record
        if part.start not in progress.parts:
            progress.chunks, progress.rows = progress.chunks + record.stop - part.start, progress.rows + record.rows
        progress.parts[part.start], self._indexed = stored, False
        if progress.best is None or record.rank < progress.best.rank:
            progress.best = record
        if self.keep and record.cost < self.threshold:
            self._cheapest = heapq.nsmallest(self.keep, {*self._cheapest, record.cost})

    def stored(self, part: Part) -> Stored:
        return self.stages[part.stage.name].parts[part.start]

    def commit(self, part: Part, record: Record, rows: Staged, trees: Staged | None) -> Stored:
        """Put a new part's files in place. Threads can do so at once, and then take turns to `add` the result."""
        trees_stamp = self.folder.commit(trees) if trees else None
        return Stored(record, self.folder.commit(rows), trees_stamp, is_held=rows.name != part.name("runs"))

    def clear_damage(self) -> None:
        """Remove what is to be built anew. Another sweep's parts may be someone's only copy, and are set aside."""
        for damage in self.damage:
            advice = "; moving it to set-aside/" if damage.is_foreign else "; rebuilding it" if damage.part else ""
            notes.warning(f"{damage}{advice}")
            if damage.part:
                self.remove_files(damage.part, keep_aside=damage.is_foreign)
        for part in self.orphans:
            self.folder.remove(part.name("trees"))
        for part in self._spent:
            self.remove_files(part)

    def remove_files(self, part: Part, keep_aside: bool = False) -> None:
        for dataset in "runs", "trees":
            self.folder.remove(part.name(dataset), keep_aside)

    def save_index(self) -> None:
        if not self._indexed:
            self.folder.confirm_writer()
            write_index(self.folder, self.key, {part: self.stored(part) for part in self.finished_parts()})
            self._indexed = True

    @property
    def threshold(self) -> float:
        """No tree that costs more than this will be kept."""
        return self._cheapest[-1] if len(self._cheapest) == self.keep else math.inf

    @property
    def rows(self) -> int:
        return sum(progress.rows for progress in self.stages.values())

    @property
    def points(self) -> int:
        return sum(progress.stage.points for progress in self.stages.values())

    @property
    def complete(self) -> bool:
        return all(progress.complete for progress in self.stages.values())

    @property
    def best(self) -> Record | None:
        """The cheapest row; among ties, that of the earliest stage."""
        found = [progress.best for progress in self.stages.values() if progress.best]
        return min(found, key=lambda record: record.cost, default=None)

    def best_mover(self, stage: Stage) -> int | None:
        """The mover that a stage is told to move, if it needs one and the unmoved stage has settled it."""
        unmoved = self.stages[f"{stage.criterion}-pew"]
        return unmoved.best.mover if stage.needs_best_mover and unmoved.complete and unmoved.best else None

    def _part(self, progress: StageProgress, start: int) -> Part:
        return Part(self.folder.storage, self.key, progress.stage, start, progress.parts[start].is_held)

    def finished_parts(self, stage: Stage | None = None) -> Iterator[Part]:
        for progress in [self.stages[stage.name]] if stage else self.stages.values():
            for start in sorted(progress.parts):
                yield self._part(progress, start)

    def part_of(self, tree_id: int) -> Part | None:
        """The finished part whose chunks have this id."""
        for progress in self.stages.values():
            if (chunk := progress.stage.chunk_of(tree_id)) is not None:
                starts = sorted(progress.parts)
                place = bisect.bisect_right(starts, chunk) - 1
                if place >= 0 and chunk < progress.parts[starts[place]].record.stop:
                    return self._part(progress, starts[place])
        return None

    def parameters(self, best: Record) -> dict[str, Any]:
        """Of a part's cheapest row."""
        part = self.part_of(best.tree_id)
        assert part
        try:
            return part.steadily(Part.summary)["parameters"]
        except DamagedFileError as error:
            raise damaged(part, "runs", error) from None

    def warn_of_damage(self) -> None:
        for damage in self.damage:
            notes.warning(f"{damage}; leaving it out")

    def read_parent(self, tree_id: int) -> np.ndarray | None:
        if not (part := self.part_of(tree_id)) or not self.stored(part).trees_stamp:
            return None
        try:
            ids, parents = part.read_trees(range(tree_id, tree_id + 1))
        except DamagedFileError as error:
            raise damaged(part, "trees", error) from None
        return next(iter(parents[ids == tree_id]), None)

    def steadily(self, read: Callable[["CaseProgress"], Result]) -> Result:
        """For reading trees, which a run may drop meanwhile. If nothing is found and files have changed, look anew."""
        try:
            if (found := read(self)) is not None or not self.folder.look_again(self.key):
                return found
        except SweepError:
            if not self.folder.look_again(self.key):
                raise
        return CaseProgress(self.folder, self.key, check_seals=False).steadily(read)


def damaged(part: Part, dataset: str, error: Exception) -> SweepError:
    return SweepError(f"{part.where(dataset)} is damaged: {error}. `pew-sweep verify` and then `run` rebuild it")
