"""How far a case has come, as its parts on disk tell."""

import heapq
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweep.errors import SweepError, notes
from sweep.plan.keep import trees_to_keep
from sweep.plan.stage import Stage, stages_of
from sweep.store.files import DamagedFileError, read_summary
from sweep.store.folder import Folder
from sweep.store.parts import Part, Summary, case_folder


@dataclass
class StageProgress:
    stage: Stage
    costs: dict[int, float] = field(default_factory=dict)
    """The least cost of each finished chunk."""
    rows: int = 0
    best: Summary | None = None

    @property
    def complete(self) -> bool:
        return len(self.costs) == self.stage.chunks


@dataclass(frozen=True)
class Damage:
    path: Path
    cause: str
    part: Part | None
    """None for a file that is not a part of this store at all."""

    def __str__(self) -> str:
        return f"{self.path} is damaged: {self.cause}" if self.part else f"{self.path} does not belong to this store"


class CaseProgress:
    def __init__(self, folder: Folder, key: tuple[str, int], check_seals: bool = True) -> None:
        self.store, self.key, self.keep = folder.path, key, trees_to_keep(folder.keep)
        grid = folder.grid if folder.cases[key]["swept"] else None
        stages = stages_of(grid, folder.instances[key[0]]["vertices"]) if grid else []
        self.stages = {stage.name: StageProgress(stage) for stage in stages}
        self.damage: list[Damage] = []
        self._cheapest: list[float] = []
        for part in self.parts_on_disk("runs"):
            self._scan(part, check_seals)

    def parts_on_disk(self, dataset: str) -> Iterator[Part]:
        """A dataset's parts. Any other Parquet file among them is recorded as damage."""
        for path in sorted(case_folder(self.store, dataset, self.key).glob("*.parquet")):
            match = re.fullmatch(r"(.+)-([0-9]+)\.parquet", path.name)
            if match and match[1] in self.stages:
                part = Part(self.store, self.key, self.stages[match[1]].stage, int(match[2]))
                if part.chunk < part.stage.chunks and part.path(dataset) == path:
                    yield part
                    continue
            self.damage.append(Damage(path, "", None))

    def _scan(self, part: Part, check_seals: bool) -> None:
        dataset = "runs"
        try:
            summary = part.summary(check_seals)
            label = summary.part
            if label == part.label and (summary.trees or part.path("trees").exists()):
                dataset = "trees"
                label = read_summary(part.path("trees"), check_seals)["part"]
            if label != part.label:
                raise DamagedFileError(f"it is a copy of {label}")
        except DamagedFileError as error:
            self.damage.append(Damage(part.path(dataset), str(error), part))
        else:
            self.add(part, summary)

    def add(self, part: Part, summary: Summary) -> None:
        progress = self.stages[part.stage.name]
        progress.costs[part.chunk] = summary.cost
        progress.rows += summary.rows
        if progress.best is None or summary.rank < progress.best.rank:
            progress.best = summary
        if self.keep and summary.cost < self.threshold:
            self._cheapest = heapq.nsmallest(self.keep, {*self._cheapest, summary.cost})

    @property
    def threshold(self) -> float:
        """No tree that costs more than this will be kept."""
        return self._cheapest[-1] if len(self._cheapest) == self.keep else np.inf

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
    def best(self) -> Summary | None:
        """The cheapest row; among ties, that of the earliest stage."""
        found = [progress.best for progress in self.stages.values() if progress.best]
        return min(found, key=lambda summary: summary.cost, default=None)

    def best_mover(self, stage: Stage) -> int | None:
        """The mover that a stage is told to move, if it needs one and the unmoved stage has settled it."""
        unmoved = self.stages[f"{stage.criterion}-pew"]
        return unmoved.best.mover if stage.needs_best_mover and unmoved.complete and unmoved.best else None

    def least_cost(self, part: Part) -> float:
        return self.stages[part.stage.name].costs[part.chunk]

    def finished_parts(self) -> Iterator[Part]:
        for progress in self.stages.values():
            for chunk in sorted(progress.costs):
                yield Part(self.store, self.key, progress.stage, chunk)

    def warn_of_damage(self) -> None:
        for damage in self.damage:
            notes.warning(f"{damage}; leaving it out")

    def trees_intact(self, part: Part) -> bool:
        """Check the seal of a part's trees, and record any damage."""
        try:
            read_summary(part.path("trees"))
        except DamagedFileError as error:
            self.damage.append(Damage(part.path("trees"), str(error), part))
            return False
        return True

    def read_parent(self, tree_id: int) -> np.ndarray | None:
        for progress in self.stages.values():
            if (chunk := progress.stage.chunk_of(tree_id)) is not None:
                part = Part(self.store, self.key, progress.stage, chunk)
                if part.path("trees").exists():
                    if not self.trees_intact(part):
                        raise SweepError(f"{self.damage[-1]}. `pew-sweep run` rebuilds it")
                    ids, parents = part.read_trees(near=tree_id)
                    return next(iter(parents[ids == tree_id]), None)
        return None
