"""Which of a case's files are sound parts of this store.

An index remembers each part that was found sound, with its files' stamps. Only other files are read.
"""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweep.machine.limits import usable_cores
from sweep.plan.chunk import Chunks
from sweep.plan.stage import Stage
from sweep.store.folder import Folder
from sweep.store.parts import Part, Record, case_name
from sweep.store.sealed import DamagedFileError, damage_named
from sweep.store.storage import HELD

_FOREIGN = "it belongs to another grid or instance"


class Stored(NamedTuple):
    record: Record
    rows_stamp: str
    trees_stamp: str | None
    is_held: bool = False


@dataclass(frozen=True)
class Damage:
    where: str
    cause: str
    part: Part | None
    """None for a file that is not named as a part of this store."""

    @property
    def is_foreign(self) -> bool:
        return self.cause == _FOREIGN

    def __str__(self) -> str:
        return f"{self.where} is damaged: {self.cause}" if self.part else f"{self.where} does not belong to this store"


def _index_name(key: tuple[str, int]) -> str:
    return f"index/{case_name(key)}.json"


def _read_index(folder: Folder, key: tuple[str, int], parts: Iterable[Part]) -> dict[Part, Stored]:
    """What it knows of these parts."""
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        saved = json.loads(folder.storage.read(_index_name(key)))
        if saved["origin"] == folder.manifest.origin(key):
            rows = {part: saved["parts"].get(part.label.partition("/")[2]) for part in parts}
            return {
                part: Stored(Record.of(dict(zip(Record._fields, row[2:], strict=False)), part), *row[:2])
                for part, row in rows.items()
                if row
            }
    return {}


def write_index(folder: Folder, key: tuple[str, int], parts: dict[Part, Stored]) -> None:
    rows = {
        part.label.partition("/")[2]: [*stamps, *record.as_fields(part.stage).values()]
        for part, (record, *stamps, _) in parts.items()
    }
    folder.storage.write(_index_name(key), json.dumps({"origin": folder.manifest.origin(key), "parts": rows}).encode())


def _is_own(folder: Folder, part: Part, summary: dict[str, Any]) -> bool:
    """A part of format 1 does not name its origin, so its rows and its cheapest point must fit the grid."""
    if "origin" in summary:
        return summary["origin"] == folder.manifest.origin(part.key, part.stage.piece.layer)
    if not folder.manifest.has_format_1_parts or "parameters" not in summary:
        return folder.manifest.has_format_1_parts
    stage, place = part.stage, summary["tree_id"] - part.stage.first_id - part.start
    chunk = Chunks(stage, next(stage.cut(range(part.start, stage.units))))
    if chunk.rows != summary["rows"] or not 0 <= place < len(chunk.constructions):
        return False
    points = (
        {name: axis[code] for (name, axis), code in zip(stage.grid.values.items(), codes, strict=False)}
        for codes in chunk.codes_of(chunk.entries_of(place))
    )
    return any(point.items() <= summary["parameters"].items() for point in points)


def _examine(
    folder: Folder, part: Part, rows_stamp: str, trees_stamp: str | None, check_seals: bool
) -> Stored | Damage:
    record = None
    for dataset in "runs", "trees":
        if record and not record.trees and not trees_stamp:
            break
        try:
            summary = part.summary(dataset, check_seals)
            with damage_named():
                if not _is_own(folder, part, summary):
                    raise DamagedFileError(_FOREIGN)
                if summary["part"] != part.label:
                    raise DamagedFileError(f"it is a copy of {summary['part']}")
                record = record or Record.of(summary, part)
                if part.stop_in(summary) != record.stop:
                    raise DamagedFileError("its trees and its rows are of different chunks")
        except DamagedFileError as error:
            return Damage(part.where(dataset), str(error), part)
    assert record
    return Stored(record, rows_stamp, trees_stamp, part.is_held)


class Scan:
    """`sound` is in the order of the sweep.

    A kill can leave `orphans`, which are trees without rows, and held parts that are `spent`. A run removes both.
    """

    def __init__(
        self, folder: Folder, key: tuple[str, int], stages: list[Stage], check_seals: bool, use_index: bool = True
    ) -> None:
        self._folder, self._key, self._stages = folder, key, {stage.name: stage for stage in stages}
        self.damage: list[Damage] = []
        self.sound: dict[Part, Stored] = {}
        # Held parts are listed first, so that one which is published meanwhile is seen at least once.
        held_rows, held_trees, rows, trees = (
            dict(self._parts(dataset, is_held)) for is_held in (True, False) for dataset in ("runs", "trees")
        )
        self.orphans = [part for part in trees if part not in rows and part not in held_rows]
        self.spent = [part for part in held_rows | held_trees if part in rows or part not in held_rows]
        for part in [part for part in held_rows if part not in rows]:
            rows[part] = held_rows[part]
            trees.pop(part, None)
            trees |= {part: held_trees[part]} if part in held_trees else {}
        index = _read_index(folder, key, rows) if use_index and rows else {}
        found: dict[Part, Stored | Damage] = {}
        for part, stamp in rows.items():
            known = index.get(part)
            if known and (known.rows_stamp, known.trees_stamp) == (stamp, trees.get(part)):
                found[part] = known._replace(is_held=part.is_held)
        self.matches_index = len(found) == len(rows)
        if unknown := [part for part in rows if part not in found]:
            with ThreadPoolExecutor(max(4, usable_cores())) as threads:
                verdicts = threads.map(
                    lambda part: _examine(folder, part, rows[part], trees.get(part), check_seals), unknown
                )
                found.update(zip(unknown, verdicts, strict=True))
        self._sort_out(found, folder.findings() if use_index else {})

    def _parts(self, dataset: str, is_held: bool) -> Iterator[tuple[Part, str]]:
        for name, stamp in sorted(self._folder.files.of_case(HELD * is_held + dataset, self._key).items()):
            match = re.fullmatch(r"(.+)-([0-9]{6,18}(_[0-9]{1,18})?)\.parquet", name.split("/", 2)[2])
            stage = self._stages.get(match[1]) if match else None
            part = match and stage and Part(self._folder.storage, self._key, stage, stage.unit_at(match[2]), is_held)
            if part and part.name(dataset) == name:
                if part.start < part.stage.units:
                    yield part, stamp
                else:
                    self.damage.append(Damage(part.where(dataset), _FOREIGN, part))
            elif name.endswith(".parquet"):
                self.damage.append(Damage(self._folder.storage.where(name), "", None))

    def _sort_out(self, found: dict[Part, Stored | Damage], findings: dict[str, str]) -> None:
        reached = dict.fromkeys(self._stages, 0)
        for part in sorted(found, key=lambda part: (part.stage.first_id, part.start)):
            verdict = found[part]
            if isinstance(verdict, Damage):
                self.damage.append(verdict)
            elif findings and findings.get(part.label) == verdict.rows_stamp:
                self.damage.append(
                    Damage(part.where("runs"), f"`verify` found a fault in it or in {part.where('trees')}", part)
                )
            elif part.start < reached[part.stage.name]:
                self.damage.append(Damage(part.where("runs"), "it repeats the rows of the part before it", part))
            else:
                self.sound[part], reached[part.stage.name] = verdict, verdict.record.stop
