"""What a store holds: its grid, its instances and its cases."""

import functools
import hashlib
import json
import pickle
from collections.abc import Iterable
from types import EllipsisType
from typing import Any

from sweep.errors import InputError
from sweep.plan.grid import Grid, rule_of
from sweep.plan.keep import trees_to_keep
from sweep.plan.layers import layered_stages
from sweep.plan.rule import PEW, PEW_WEIGHTS, Rule
from sweep.plan.shards import Key, Shard, shard_of, shares_of
from sweep.plan.stage import Stage
from sweep.version import build_id

FORMAT_VERSION = 4
HAS_COMPUTED_ARCS = "has_computed_arcs"
"""In an instance's record: its great-circle costs follow from its coordinates, and are not stored."""
_OPTIONS = ("criterion", "moving", "plc", "angles", "radii", "sample", "seed")
_ABSENT = ...
_FIELDS = {"grid": dict | None, "keep": str, "instances": dict, "cases": list, "grids": list | EllipsisType}
_INSTANCE_FIELDS = {"fingerprint": str, "vertices": int, "roots": int | EllipsisType}
_CASE_FIELDS = {
    "instance": str,
    "capacity": int,
    "swept": bool,
    "esau_williams": float | int | None,
    "grids": list | EllipsisType,
    "earlier_movers": dict | EllipsisType,
}


def _require_fields(record: Any, kinds: dict[str, Any]) -> None:
    for name, kind in kinds.items():
        if not isinstance(record, dict) or not isinstance(record.get(name, _ABSENT), kind):
            raise ValueError(f"{name!r} is missing, or is of the wrong type")


def _require_sound(saved: dict[str, Any]) -> None:
    _require_fields(saved, _FIELDS)
    trees_to_keep(saved["keep"])
    for about in saved["instances"].values():
        _require_fields(about, _INSTANCE_FIELDS)
        if not 0 < about.get("roots", 1) < about["vertices"]:
            raise ValueError("an instance needs a root and a terminal")
    for case in saved["cases"]:
        _require_fields(case, _CASE_FIELDS)
        if case["instance"] not in saved["instances"] or case["capacity"] < 1:
            raise ValueError(f"there can be no case {case['instance']!r} at capacity {case['capacity']}")
        if not all(place in range(len(saved.get("grids", ()))) for place in case.get("grids", ())):
            raise ValueError("a case names a grid that is not listed")


def _grid_record(grid: Grid) -> dict[str, Any]:
    """Parts name its digest, so a grid keeps the record that the first format which could hold it gave it."""
    is_the_papers = grid.criterion[0] in PEW and not grid.span and not grid.settings
    names = (*PEW_WEIGHTS, *_OPTIONS) if is_the_papers else ("grow", "merge", "values", "span", *_OPTIONS)
    record = {name: getattr(grid, name) for name in names}
    if grid.partners > 1:
        record["partners"] = grid.partners
    if grid.settings:  # A column is one text, since JSON would give each value a line.
        record["values"] = {name: own for name, own in grid.values.items() if name not in grid.settings}
        record["settings"] = {name: ",".join(map(str, column)) for name, column in grid.settings.items()}
    return record


@functools.lru_cache(8)
def _checked_grid(pickled_record: bytes) -> Grid:
    record = pickle.loads(pickled_record)
    columns = {name: str(values).split(",") for name, values in dict(record.get("settings", {})).items()}
    return Grid(**{**record, "settings": columns or None})


def _grid_of(record: dict[str, Any]) -> Grid:
    """Shards all have the same record, and a long one is slow to check. Its pickle is a key that is quick to make."""
    return _checked_grid(pickle.dumps(record))


@functools.lru_cache(16)
def _digest(grids: tuple[Grid, ...], trees: int | None) -> str:
    facts = [fact for grid in grids for fact in _grid_record(grid).values()]
    return hashlib.sha256(json.dumps([*facts, trees]).encode()).hexdigest()[:32]


class Manifest:
    def __init__(self) -> None:
        self.version, self._created_by = FORMAT_VERSION, build_id()
        self.grid: Grid | None = None
        self.keep, self.has_format_1_parts = "all", False
        self.shard: Shard | None = None
        self.instances: dict[str, dict[str, Any]] = {}
        self.cases: dict[Key, dict[str, Any]] = {}
        self._grids: list[Grid] = []
        """Those that the cases' histories name."""
        self._shares: dict[tuple[Key, str], range] = {}

    @classmethod
    def from_bytes(cls, content: bytes) -> "Manifest":
        """Raises a `ValueError`, a `KeyError` or a `TypeError` where it is not one."""
        saved, manifest = json.loads(content), cls()
        if (version := saved["format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"its format version is {version}, and this release reads up to {FORMAT_VERSION}: upgrade")
        _require_sound(saved)
        manifest.version, manifest._created_by = version, saved["created_by"]
        manifest.grid = _grid_of(saved["grid"]) if saved["grid"] else None
        manifest._grids = [_grid_of(record) for record in saved.get("grids", ())]
        manifest.keep, manifest.shard = saved["keep"], shard_of(saved.get("shard"))
        manifest.instances = saved["instances"]
        manifest.cases = {(case["instance"], case["capacity"]): case for case in saved["cases"]}
        manifest.has_format_1_parts = version == 1 or saved.get("has_format_1_parts", False)
        return manifest

    def to_bytes(self) -> bytes:
        record = {
            "format_version": self.version,
            "created_by": self._created_by,
            "grid": self.grid and _grid_record(self.grid),
            "keep": self.keep,
            "instances": self.instances,
            "cases": list(self.cases.values()),
        }
        occasional = {
            "has_format_1_parts": self.has_format_1_parts and self.version > 1,
            "grids": list(map(_grid_record, self._grids)),
            "shard": self.shard,
        }
        return json.dumps(record | {name: value for name, value in occasional.items() if value}, indent=1).encode()

    @property
    def rule(self) -> Rule:
        """The one that gives the rows their columns: the paper's, until there is a sweep."""
        return rule_of(self.grid or Grid())

    @property
    def swept(self) -> list[Key]:
        return [key for key, case in self.cases.items() if case["swept"]] if self.grid else []

    def network_size(self, name: str) -> int:
        return self.instances[name]["vertices"] - self.instances[name].get("roots", 1) + 1

    def add_case(self, key: Key, is_swept: bool) -> None:
        blank = {"instance": key[0], "capacity": key[1], "swept": False, "esau_williams": None}
        self.cases.setdefault(key, blank)["swept"] |= is_swept
        self._shares = {}

    def baseline(self, key: Key) -> float | None:
        """The Esau–Williams cost, once it is known. It is infinite where that tree uses a missing link."""
        return float("inf") if self.cases[key].get("esau_williams_infeasible") else self.cases[key]["esau_williams"]

    def set_baseline(self, key: Key, cost: float) -> None:
        self.cases[key] |= {"esau_williams": cost} if cost < float("inf") else {"esau_williams_infeasible": True}

    def history(self, key: Key) -> tuple[Grid, ...]:
        """The grids that a case was swept with, of which each holds the one before. The last is the store's."""
        if not (self.grid and self.cases[key]["swept"]):
            return ()
        return tuple(self._grids[place] for place in self.cases[key].get("grids", ())) or (self.grid,)

    def set_history(self, key: Key, grids: Iterable[Grid]) -> None:
        grids = list(grids)
        self._grids += [grid for grid in dict.fromkeys(grids) if grid not in self._grids]
        self.cases[key]["grids"] = list(map(self._grids.index, grids))
        self._shares = {}

    def extend(self, grid: Grid) -> None:
        for key in self.swept:
            self.set_history(key, [*self.history(key), grid])
        self.grid, self.version = grid, FORMAT_VERSION

    def stages(self, key: Key) -> list[Stage]:
        return layered_stages(grids, self.network_size(key[0])) if (grids := self.history(key)) else []

    def share(self, key: Key, stage: Stage) -> range:
        """The units of a stage that this store is to hold."""
        if self.shard is None:
            return range(stage.units)
        self._shares = self._shares or shares_of({key: self.stages(key) for key in self.swept}, self.shard)
        return self._shares[key, stage.name]

    def origin(self, key: Key, layer: int = 0) -> dict[str, str]:
        """What each part of one of a case's layers names, so that it is never taken for another sweep's."""
        digest = _digest(self.history(key)[: layer + 1], trees_to_keep(self.keep))
        return {"grid": digest, "instance": self.instances[key[0]]["fingerprint"]}

    def earlier_movers(self, key: Key) -> dict[str, int]:
        """By criterion, the place of the vertex that its rows have moved, while an extension may yet choose another."""
        return dict(self.cases[key].get("earlier_movers", {}))

    def set_earlier_movers(self, key: Key, movers: dict[str, int]) -> None:
        self._set_or_drop(key, "earlier_movers", movers)

    def doubts_trees(self, key: Key) -> bool:
        """Whether a case's kept trees must be chosen anew, since they were chosen against rows that have gone."""
        return bool(self.cases[key].get("doubts_trees"))

    def set_doubt(self, key: Key, doubts: bool) -> None:
        self._set_or_drop(key, "doubts_trees", doubts and self.keep != "all")

    def _set_or_drop(self, key: Key, name: str, value: Any) -> None:
        self.cases[key].pop(name, None)
        self.cases[key] |= {name: value} if value else {}
