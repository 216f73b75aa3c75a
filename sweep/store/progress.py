"""How far a case has come, as its parts tell, and adding to them."""

import bisect
import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.errors import SweepError, notes
from sweep.plan.keep import trees_to_keep
from sweep.plan.stage import Stage, stages_of
from sweep.store.folder import Folder
from sweep.store.parts import Part, Record, Result
from sweep.store.scan import Scan, Stored, write_index
from sweep.store.storage import Staged


@dataclass
class StageProgress:
    stage: Stage
    share: range
    """The units that the store is to hold: all, unless it is a shard."""
    parts: dict[int, Stored] = field(default_factory=dict)
    """By first unit."""
    lacking: int = field(init=False)
    rows: int = 0
    best: Record | None = None

    def __post_init__(self) -> None:
        self.lacking = len(self.share)

    @property
    def complete(self) -> bool:
        return not self.lacking

    @property
    def points(self) -> int:
        """The rows that it is to have. For an unfinished shard that is an estimate."""
        if len(self.share) == self.stage.units:
            return self.stage.points
        return self.rows + self.lacking * self.stage.points // self.stage.units

    def add(self, start: int, stored: Stored) -> None:
        record = stored.record
        if start not in self.parts:
            self.lacking -= len(range(max(start, self.share.start), min(record.stop, self.share.stop)))
            self.rows += record.rows
        self.parts[start] = stored
        if self.best is None or record.rank < self.best.rank:
            self.best = record

    def gaps(self) -> Iterator[range]:
        """The units of the share that no part holds."""
        reached = self.share.start
        for start in sorted(self.parts):
            if gap := range(reached, min(start, self.share.stop)):
                yield gap
            reached = max(reached, self.parts[start].record.stop)
        if reached < self.share.stop:
            yield range(reached, self.share.stop)


@dataclass
class WholeProgress:
    """That of a stage of the store's grid, which is one piece unless the grid was extended."""

    stage: Stage
    pieces: list[StageProgress]

    @property
    def complete(self) -> bool:
        return all(piece.complete for piece in self.pieces)

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    @property
    def best(self) -> Record | None:
        return min(filter(None, (piece.best for piece in self.pieces)), key=lambda record: record.rank, default=None)

    @property
    def constructions(self) -> int:
        """Pieces may share a few, where a parameter is idle. Those count once."""
        built = sum(stored.record.stop - start for piece in self.pieces for start, stored in piece.parts.items())
        return self.stage.units if self.rows == self.stage.points else min(built, self.stage.units)


def build_seconds(wholes: Iterable[WholeProgress]) -> float | None:
    """None where any part does not say."""
    known = [stored.record.seconds for whole in wholes for piece in whole.pieces for stored in piece.parts.values()]
    return None if None in known else math.fsum(filter(None, known))


class CaseProgress:
    """With `check_seals`, files that the index does not know are read whole."""

    def __init__(self, folder: Folder, key: tuple[str, int], check_seals: bool = True, use_index: bool = True) -> None:
        manifest = folder.manifest
        self.folder, self.key, self.keep = folder, key, trees_to_keep(manifest.keep)
        grids, stages = manifest.history(key), manifest.stages(key)
        self.stages = {stage.name: StageProgress(stage, manifest.share(key, stage)) for stage in stages}
        """By name, in the order of their tree ids."""
        self.wholes = {
            whole.kind: WholeProgress(whole, [each for each in self.stages.values() if each.stage.kind == whole.kind])
            for whole in (stages_of(grids[-1], stages[0].size) if len(grids) > 1 else stages)
        }
        self._cheapest: list[float] = []
        scan = Scan(folder, key, stages, check_seals, use_index)
        while scan.damage and folder.files.look_again(key):
            scan = Scan(folder, key, stages, check_seals, use_index)
        for part, stored in scan.sound.items():
            self.add(part, stored)
        self.damage, self.orphans, self._spent = scan.damage, scan.orphans, scan.spent
        self._indexed = scan.matches_index and not scan.damage

    def add(self, part: Part, stored: Stored) -> None:
        self.stages[part.stage.name].add(part.start, stored)
        self._indexed = False
        if self.keep and stored.record.cost < self.threshold:
            self._cheapest = heapq.nsmallest(self.keep, {*self._cheapest, stored.record.cost})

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
        return sum(progress.points for progress in self.stages.values())

    @property
    def is_settled(self) -> bool:
        """Whether no rows or trees wait to be checked against a new best mover, or chosen anew."""
        return not (self.folder.manifest.earlier_movers(self.key) or self.folder.manifest.doubts_trees(self.key))

    @property
    def complete(self) -> bool:
        return self.is_settled and all(progress.complete for progress in self.stages.values())

    @property
    def best(self) -> Record | None:
        """The cheapest row; among ties, that of the earliest stage."""
        found = [progress.best for progress in self.stages.values() if progress.best]
        return min(found, key=lambda record: record.cost, default=None)

    def chosen_mover(self, criterion: str) -> int | None:
        """The place of the cheapest unmoved row's moving vertex, once all those rows are there."""
        unmoved = self.wholes[criterion, False]
        return unmoved.best.mover if unmoved.rows == unmoved.stage.points and unmoved.best else None

    def best_mover(self, stage: Stage) -> int | None:
        """The mover that a stage is told to move, if it needs one and that is settled."""
        is_open = stage.criterion in self.folder.manifest.earlier_movers(self.key)
        return self.chosen_mover(stage.criterion) if stage.needs_best_mover and not is_open else None

    def _part(self, progress: StageProgress, start: int) -> Part:
        return Part(self.folder.storage, self.key, progress.stage, start, progress.parts[start].is_held)

    def finished_parts(self, stage: Stage | None = None) -> Iterator[Part]:
        for progress in [self.stages[stage.name]] if stage else self.stages.values():
            for start in sorted(progress.parts):
                yield self._part(progress, start)

    def parts_of(self, whole: WholeProgress) -> list[Part]:
        return [part for piece in whole.pieces for part in self.finished_parts(piece.stage)]

    def part_of(self, tree_id: int) -> Part | None:
        """The finished part whose units have this id."""
        for progress in self.stages.values():
            if progress.stage.has_id(tree_id):
                unit, starts = tree_id - progress.stage.first_id, sorted(progress.parts)
                place = bisect.bisect_right(starts, unit) - 1
                if place >= 0 and unit < progress.parts[starts[place]].record.stop:
                    return self._part(progress, starts[place])
        return None

    def parameters(self, best: Record) -> dict[str, Any]:
        """Of a part's cheapest row."""
        part = self.part_of(best.tree_id)
        assert part
        return part.steadily(Part.summary)["parameters"]

    def warn_of_damage(self) -> None:
        for damage in self.damage:
            notes.warning(f"{damage}; leaving it out")

    def read_parent(self, tree_id: int) -> np.ndarray | None:
        if not (part := self.part_of(tree_id)) or not self.stored(part).trees_stamp:
            return None
        with part.damage_reported("trees"):
            return part.read_tree(tree_id)

    def steadily(self, read: Callable[["CaseProgress"], Result]) -> Result:
        """For reading trees, which a run may drop meanwhile. If nothing is found and files have changed, look anew."""
        try:
            if (found := read(self)) is not None or not self.folder.files.look_again(self.key):
                return found
        except SweepError:
            if not self.folder.files.look_again(self.key):
                raise
        return CaseProgress(self.folder, self.key, check_seals=False).steadily(read)
