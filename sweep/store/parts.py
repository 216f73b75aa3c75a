"""A part: the rows of some consecutive chunks in one file, and the trees that they keep in another.

The trees are committed first. The rows make the chunks count as done, and their footer sums them up.
"""

import contextlib
import functools
import hashlib
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from pew_kernels.problem import PARENT, parent_type
from sweep.errors import SweepError
from sweep.plan.chunk import Chunks
from sweep.plan.stage import Stage
from sweep.store import columns
from sweep.store.sealed import DamagedFileError, damage_named, open_parquet, read_summary
from sweep.store.statistics import Pair, Statistics, total
from sweep.store.storage import HELD, Storage

Result = TypeVar("Result")
_TREES_AT_ONCE = 64


def safe_name(name: str) -> str:
    """A file name that is distinct for each name, even where the file system ignores case."""
    return (
        f"{re.sub('[^A-Za-z0-9-]+', '-', name).strip('-')[:40] or 'x'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    )


@functools.lru_cache(256)
def case_name(key: tuple[str, int]) -> str:
    # No `key=value` folders: readers guess their types, and would turn an instance named 9319 into a number.
    return f"{safe_name(key[0])}-q{key[1]}"


def _groups_holding(file: Any, ids: range | None) -> list[int]:
    """The row groups of a file of trees that may hold these ids, or all."""
    place = columns.TREES.get_field_index("tree_id")
    known = (file.metadata.row_group(i).column(place).statistics for i in range(file.num_row_groups))
    return [i for i, own in enumerate(known) if ids is None or (own.min_raw < ids.stop and own.max_raw >= ids.start)]


class Record(NamedTuple):
    """What a scheduler or a resumed run needs to know of a part."""

    stop: int
    """The unit after its last."""
    rows: int
    trees: int
    """How many trees the part's own file holds."""
    cost: float
    mover: int
    """The place, among the moving vertices, of the cheapest row's."""
    tree_id: int
    seconds: float | None = None
    """What its constructions took, unless it is from a release that did not record that."""

    @classmethod
    def of(cls, fields: dict[str, Any], part: "Part") -> "Record":
        """A part of format 1 is one chunk."""
        cost = math.inf if fields["cost"] is None else fields["cost"]
        counts, place = (fields["rows"], fields["trees"]), (fields["mover"], fields["tree_id"])
        return cls(part.stop_in(fields), *counts, cost, *place, fields.get("seconds"))

    def as_fields(self, stage: Stage) -> dict[str, Any]:
        """For JSON, which has no infinity."""
        return self._asdict() | {"stop": stage.mark_of(self.stop), "cost": self.cost if self.cost < math.inf else None}

    @property
    def rank(self) -> tuple[float, int, int]:
        return self.cost, self.mover, self.tree_id


@dataclass(frozen=True)
class Part:
    storage: Storage = field(compare=False)
    key: tuple[str, int]
    stage: Stage
    start: int
    """Its first unit."""
    is_held: bool = field(default=False, compare=False)
    """Out of other readers' sight, since its trees are only candidates for being kept."""

    @property
    def label(self) -> str:
        """The file's place in its dataset."""
        return f"{case_name(self.key)}/{self.stage.name}-{self.stage.mark_of(self.start):0>6}.parquet"

    def stop_in(self, summary: dict[str, Any]) -> int:
        stop = self.stage.unit_at(summary["stop"]) if "stop" in summary else self.start + self.stage.chunk_size
        return min(stop, self.stage.units)

    def has_whole_chunks(self, stop: int) -> bool:
        return all(isinstance(self.stage.mark_of(unit), int) for unit in (self.start, stop))

    @property
    def published(self) -> "Part":
        return replace(self, is_held=False)

    def name(self, dataset: str) -> str:
        return f"{HELD * self.is_held}{dataset}/{self.label}"

    def where(self, dataset: str) -> str:
        return self.storage.where(self.name(dataset))

    def summary(self, dataset: str = "runs", check_seal: bool = False) -> dict[str, Any]:
        return read_summary(self.storage, self.name(dataset), check_seal)

    def steadily(self, read: Callable[["Part"], Result]) -> Result:
        """For reading what stays the same when a run publishes or replaces the part meanwhile: all but its trees."""
        with self.damage_reported("runs"):
            try:
                return read(self)
            except DamagedFileError as error:
                with contextlib.suppress(DamagedFileError):
                    return read(self.published)
                raise error

    @contextlib.contextmanager
    def damage_reported(self, dataset: str) -> Iterator[None]:
        """Turn damage in one of the part's files into an error that names the file and the remedy."""
        try:
            yield
        except DamagedFileError as error:
            remedy = "`pew-sweep verify` and then `run` rebuild it"
            raise SweepError(f"{self.where(dataset)} is damaged: {error}. {remedy}") from None

    def chunk_rows(
        self, stop: int, names: list[str] | None = None
    ) -> Iterator[tuple[Chunks, Iterator[pa.Table], list[int]]]:
        """Each chunk, with its pieces of row groups and their sizes."""
        with open_parquet(self.storage, self.name("runs")) as file:
            bounds = np.cumsum([0, *(file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))])

            @functools.lru_cache(1)
            def read_group(group: int) -> pa.Table:
                with damage_named():
                    return file.read_row_group(group, names, use_threads=False)

            def read(start: int, end: int) -> pa.Table:
                group = int(bounds.searchsorted(start, "right")) - 1
                return read_group(group).slice(start - bounds[group], end - start)

            end = 0
            for units in self.stage.cut(range(self.start, stop)):
                chunk = Chunks(self.stage, units)
                start, end = end, end + chunk.rows
                if end > bounds[-1] or (units.stop == stop and end < bounds[-1]):
                    raise DamagedFileError(f"it has {bounds[-1] - start:,} rows for {chunk.rows:,} points")
                cuts = [start, *bounds[(start < bounds) & (bounds < end)].tolist(), end]
                yield chunk, itertools.starmap(read, itertools.pairwise(cuts)), np.diff(cuts).tolist()

    def costs(self) -> Iterator[np.ndarray]:
        """Those of all rows, a row group at a time."""
        with self.damage_reported("runs"), contextlib.ExitStack() as opened:
            file = self.steadily(lambda found: opened.enter_context(open_parquet(found.storage, found.name("runs"))))
            for group in range(file.num_row_groups):
                yield columns.joined(file.read_row_group(group, ["cost"], use_threads=False)["cost"])

    def row(self, place: int) -> dict[str, Any]:
        with open_parquet(self.storage, self.name("runs")) as file:
            group = 0
            while place >= (rows := file.metadata.row_group(group).num_rows):
                place -= rows
                group += 1
            return file.read_row_group(group, use_threads=False).slice(place, 1).to_pylist()[0]

    def statistics(self, stop: int, pairs: tuple[Pair, ...]) -> Statistics:
        """From the part's own summary. Only where that lacks one of these tables are the rows' costs read."""
        if (stored := self.stored_statistics()) and set(pairs) <= set(stored.pairs):
            return stored.narrowed(pairs)
        with damage_named():
            return total(
                Statistics.of(chunk, chunk.by_entry(columns.joined(table["cost"]) for table in tables), pairs)
                for chunk, tables, _ in self.chunk_rows(stop, ["cost"])
            )

    def stored_statistics(self) -> Statistics | None:
        """Releases that recorded no time summed a grid up wrongly if only its first axis varied. Those are not used."""
        summary, stage = self.summary(), self.stage
        is_spoilt = "seconds" not in summary and stage.fastest_axis == 0 and not stage.goes_by_points
        if is_spoilt or not (place := summary.get("statistics")):
            return None
        with damage_named():
            return Statistics.from_bytes(self.stage, self.storage.read(self.name("runs"), *place))

    def tree_groups(self, holding: range | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The ids and the parent arrays, a row group at a time: of all, or of those that may hold these ids."""
        with open_parquet(self.storage, self.name("trees")) as file:
            for i in _groups_holding(file, holding):
                table = file.read_row_group(i, ["tree_id", "parent"], use_threads=False)
                entries = np.concatenate([columns.numbers(batch.values) for batch in table["parent"].chunks])
                parents = entries.reshape(len(table), -1)
                yield columns.joined(table["tree_id"]), parents.astype(parent_type(parents.shape[1]), copy=False)

    def read_tree(self, tree_id: int) -> np.ndarray | None:
        """In small batches, since decoding a whole row group can take a second."""
        with open_parquet(self.storage, self.name("trees")) as file:
            groups = _groups_holding(file, range(tree_id, tree_id + 1))
            batches = file.iter_batches(_TREES_AT_ONCE, groups, ["tree_id", "parent"], use_threads=False)
            for batch in batches if groups else ():
                for place in np.flatnonzero(columns.numbers(batch["tree_id"]) == tree_id).tolist():
                    parent = columns.numbers(batch["parent"][place].values)
                    return parent.astype(parent_type(len(parent)))
        return None

    def read_trees(self, holding: range | None = None) -> tuple[np.ndarray, np.ndarray]:
        if not (groups := list(self.tree_groups(holding))):
            return np.zeros(0, np.int64), np.zeros((0, 0), PARENT)
        return np.concatenate([ids for ids, _ in groups]), np.concatenate([parents for _, parents in groups])
