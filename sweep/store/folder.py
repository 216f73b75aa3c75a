"""A store's place, in a folder or a bucket, and the manifest that says what it holds."""

import contextlib
import functools
import hashlib
import json
import threading
from collections import defaultdict
from collections.abc import Iterator
from types import EllipsisType
from typing import Any

from sweep.errors import InputError, SweepError, listing
from sweep.machine.limits import MAX_VERTICES
from sweep.plan.grid import Grid, differences, has_same_rule, rule_of, rule_text
from sweep.plan.keep import trees_to_keep
from sweep.plan.rule import PEW, PEW_WEIGHTS, Rule
from sweep.plan.stage import stages_of
from sweep.problem.case import Case
from sweep.problem.instance import Instance, fingerprint_of, has_matrix, with_costs
from sweep.problem.metrics import is_on_a_sphere
from sweep.problem.network import network_size
from sweep.store.columns import ARROWS_OWN
from sweep.store.instances import difference, is_intact, read_instance, write_instance
from sweep.store.lease import LEASE, Lease
from sweep.store.local import LOCK, STAGING
from sweep.store.location import Location, open_storage, scheme_of
from sweep.store.parts import case_name
from sweep.store.storage import HELD, Staged
from sweep.version import build_id

FORMAT_VERSION = 4
_WITH_SUMMARIES, _WITH_SHARED_GROUPS = 2, 3
"""The formats that a store needs once it gains any part, and one whose chunks share row groups."""
_OPTIONS = ("criterion", "moving", "plc", "angles", "radii", "sample", "seed")
_RECENT_VERTICES = 4000
"""Instances of so many in all stay loaded, or else the latest alone, so that each case does not fetch its own again."""
_MANIFEST, _FINDINGS = "store.json", "damaged.json"
_IS_COMPUTED = "has_computed_arcs"
_ABSENT = ...
_MANIFEST_FIELDS = {"grid": dict | None, "keep": str, "instances": dict, "cases": list}
_INSTANCE_FIELDS = {"fingerprint": str, "vertices": int, "roots": int | EllipsisType}
_CASE_FIELDS = {"instance": str, "capacity": int, "swept": bool, "esau_williams": float | int | None}
_LITTER = ("lost+found", "Thumbs.db", "desktop.ini", "__MACOSX", "$RECYCLE.BIN", "System Volume Information")


def is_litter(name: str) -> bool:
    """Whether systems and file managers leave such a file or folder on their own."""
    return any(piece.startswith(".") or piece in _LITTER for piece in name.split("/"))


def names_a_store(location: Any) -> bool:
    """As opposed to a file of input."""
    return scheme_of(location) is not None or location.is_dir()


def _require_fields(record: Any, kinds: dict[str, Any]) -> None:
    for name, kind in kinds.items():
        if not isinstance(record, dict) or not isinstance(record.get(name, _ABSENT), kind):
            raise ValueError(f"{name!r} is missing, or is of the wrong type")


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


def _grid_of(record: dict[str, Any]) -> Grid:
    columns = {name: str(text).split(",") for name, text in dict(record.get("settings", {})).items()}
    return Grid(**{**record, "settings": columns or None})


@functools.lru_cache(8)
def _digest(grid: Grid | None, trees: int | None) -> str:
    facts = _grid_record(grid).values() if grid else ()
    return hashlib.sha256(json.dumps([*facts, trees]).encode()).hexdigest()[:32]


class Folder:
    """A store, or a place for a new one. Outside `writing`, nothing is written but what `verify` found."""

    def __init__(self, location: Location) -> None:
        self.storage = open_storage(location)
        self.path = self.storage.location
        self._lease: Lease | None = None
        self._listing, self._recent = threading.Lock(), dict[tuple[str, str], Instance]()
        self.reload()

    @classmethod
    def existing(cls, location: Location) -> "Folder":
        storage = open_storage(location)
        if _MANIFEST not in storage.top_names():
            raise InputError(f"{storage.location} is not a pew-sweep store: it has no {_MANIFEST}")
        return cls(location)

    def _read_manifest(self) -> bytes | None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return self.storage.read(_MANIFEST)
        return None

    def reload(self) -> None:
        """Forget all that was read or listed."""
        self.grid: Grid | None = None
        self.keep, self.has_format_1_parts = "all", False
        self.instances: dict[str, dict[str, Any]] = {}
        self.cases: dict[tuple[str, int], dict[str, Any]] = {}
        self._created_by, self._version = build_id(), FORMAT_VERSION
        self._needed_format = _WITH_SUMMARIES
        self._listed: dict[str, dict[str, dict[str, str]]] = {}
        self._top = self.storage.top_names()
        self._saved = self._read_manifest() if _MANIFEST in self._top else None
        if self._saved is None:
            others = sorted(name for name in self._top if name not in (LOCK, LEASE) and not is_litter(name))
            # A run that was killed before its manifest appeared leaves its lock and its drafts.
            if others and not (others == [STAGING] and LOCK in self._top):
                raise InputError(
                    f"{self.path} holds something other than a pew-sweep store ({listing(others, most=4)}): "
                    "choose a new or empty folder"
                )
            return
        try:
            saved = json.loads(self._saved)
            if (version := saved["format_version"]) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"its format version is {version}, and this release reads up to {FORMAT_VERSION}: upgrade"
                )
            _require_fields(saved, _MANIFEST_FIELDS)
            for about in saved["instances"].values():
                _require_fields(about, _INSTANCE_FIELDS)
                if not 0 < about.get("roots", 1) < about["vertices"]:
                    raise ValueError("an instance needs a root and a terminal")
            for case in saved["cases"]:
                _require_fields(case, _CASE_FIELDS)
                if case["instance"] not in saved["instances"] or case["capacity"] < 1:
                    raise ValueError(f"there can be no case {case['instance']!r} at capacity {case['capacity']}")
            trees_to_keep(saved["keep"])
            self.grid, self.keep = saved["grid"] and _grid_of(saved["grid"]), saved["keep"]
            self.instances, self._created_by, self._version = saved["instances"], saved["created_by"], version
            self.cases = {(case["instance"], case["capacity"]): case for case in saved["cases"]}
            self.has_format_1_parts = version == 1 or saved.get("has_format_1_parts", False)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.storage.where(_MANIFEST)} is not a manifest that pew-sweep can read: {error}"
            ) from None

    @property
    def rule(self) -> Rule:
        """The one that gives the rows their columns: the paper's, until there is a sweep."""
        return rule_of(self.grid or Grid())

    def instance(self, name: str) -> Instance:
        if name not in self.instances:
            raise InputError(f"{self.path} has no instance {name!r}. It has: {listing(self.instances)}")
        key, recent = (name, self.instances[name]["fingerprint"]), self._recent
        if key not in recent:
            if sum(map(len, recent.values())) + self.instances[name]["vertices"] > _RECENT_VERTICES:
                recent = {}
            self._recent = recent = {**recent, key: self.instance_from_disk(name)}
        return recent[key]

    def _as_stored(self, instance: Instance) -> Instance:
        """Before format 4, costs on a sphere came from the machine's trigonometry, and so were stored whole."""
        if not is_on_a_sphere(instance.metric):
            return instance
        if instance.name in self.instances and not self.instances[instance.name].get(_IS_COMPUTED):
            with contextlib.suppress(SweepError):
                return with_costs(instance, self.instance(instance.name).costs)
        return with_costs(instance, None)

    def as_stored(self, cases: list[Case]) -> list[Case]:
        """With the very costs that this store has for them, or is to have."""
        own = {instance: self._as_stored(instance) for instance in {case.instance for case in cases}}
        return [Case(own[case.instance], case.capacity) for case in cases]

    def instance_from_disk(self, name: str) -> Instance:
        return read_instance(self.storage, name, self.instances[name]["fingerprint"])

    def network_size(self, name: str) -> int:
        return self.instances[name]["vertices"] - self.instances[name].get("roots", 1) + 1

    def baseline(self, key: tuple[str, int]) -> float | None:
        """The Esau–Williams cost, once it is known. It is infinite where that tree uses a missing link."""
        return float("inf") if self.cases[key].get("esau_williams_infeasible") else self.cases[key]["esau_williams"]

    def set_baseline(self, key: tuple[str, int], cost: float) -> None:
        self.cases[key] |= {"esau_williams": cost} if cost < float("inf") else {"esau_williams_infeasible": True}

    def origin(self, key: tuple[str, int]) -> dict[str, str]:
        """What each of a case's parts names, so that it is never taken for another sweep's."""
        return {"grid": _digest(self.grid, trees_to_keep(self.keep)), "instance": self.instances[key[0]]["fingerprint"]}

    def _list(self, folder: str) -> dict[str, str]:
        return {name: stamp for name, stamp in self.storage.list_files(folder).items() if not is_litter(name)}

    def listed(self, dataset: str) -> dict[str, dict[str, str]]:
        """A dataset's files and stamps by the folder that they are in, from one listing. Litter is left out."""
        with self._listing:
            if dataset not in self._listed:
                found: dict[str, dict[str, str]] = defaultdict(dict)
                is_absent = dataset.startswith(HELD) and dataset not in self._top
                for name, stamp in () if is_absent else self._list(dataset).items():
                    found[name.split("/")[1]][name] = stamp
                self._listed[dataset] = dict(found)
            return self._listed[dataset]

    def look_again(self, key: tuple[str, int]) -> bool:
        """List a case's parts anew. Return whether a writer has changed or removed any file that was listed before."""
        has_changed = False
        for dataset in f"{HELD}runs", f"{HELD}trees", "runs", "trees":
            before, now = self.files(dataset, key), self._list(f"{dataset}/{case_name(key)}")
            self.listed(dataset)[case_name(key)] = now
            has_changed |= not before.items() <= now.items()
        return has_changed

    def files(self, dataset: str, key: tuple[str, int]) -> dict[str, str]:
        return self.listed(dataset).get(case_name(key), {})

    def findings(self) -> dict[str, str]:
        """The parts in which `verify` found a fault, each with the stamp that its rows had."""
        with contextlib.suppress(FileNotFoundError, ValueError, TypeError):
            return dict(json.loads(self.storage.read(_FINDINGS))) if _FINDINGS in self._top else {}
        return {}

    def save_findings(self, findings: dict[str, str]) -> None:
        if findings:
            self.storage.write(_FINDINGS, json.dumps(findings, indent=1).encode())
        elif _FINDINGS in self._top:
            self.storage.delete(_FINDINGS)

    def require_compatible(self, cases: list[Case], grid: Grid | None = None, keep: str = "all") -> None:
        if self.grid and grid and not has_same_rule(self.grid, grid):
            raise InputError(
                f"{self.path} was made for another rule: {rule_text(self.grid)} there, and {rule_text(grid)} here. "
                "Use a new --out folder"
            )
        if grid and not self.grid and (names := sorted(ARROWS_OWN.intersection(grid.values))):
            raise InputError(f"the parameter {names[0]!r} clashes with a column that Arrow adds: rename it")
        found = differences(self.grid, grid) if self.grid and grid else []
        if self.grid and grid and trees_to_keep(keep) != trees_to_keep(self.keep):
            found.append(f"keep is {self.keep} there and {keep} here")
        if found:
            raise InputError(f"{self.path} was made for another grid: {'; '.join(found)}. Use a new --out folder")
        for instance in {case.instance for case in cases}:
            if len(instance) > MAX_VERTICES and self._version < FORMAT_VERSION:
                raise InputError(
                    f"{self.path} was made by a release whose instances have at most {MAX_VERTICES:,} vertices, and "
                    f"{instance.name} has {len(instance):,}. Use a new --out folder"
                )
            known = self.instances.get(instance.name)
            if known and known["fingerprint"] != fingerprint_of(instance):
                raise InputError(
                    f"{self.path} holds other data under the name {instance.name!r}: "
                    f"{difference(self.instance(instance.name), instance)}. Rename the instance, or use a new folder"
                )

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Be the store's one writer. Whatever kills the process, nothing is left to clear by hand."""
        self._lease = Lease(self.storage)
        with self.storage.locked(), self._lease.held(), self.storage.drafting():
            self.reload()
            yield

    def confirm_writer(self) -> None:
        assert self._lease
        self._lease.confirm()

    def commit(self, staged: Staged) -> str:
        self.confirm_writer()
        self.upgrade()
        return self.storage.commit(staged)

    def remove(self, name: str, keep_aside: bool = False) -> None:
        self.confirm_writer()
        with contextlib.suppress(FileNotFoundError):
            self.storage.move(name, f"set-aside/{name}") if keep_aside else self.storage.delete(name)

    def upgrade(self) -> None:
        """A store keeps its format until it gains something that the releases of that format do not understand."""
        if self._version < self._needed_format:
            self._version = self._needed_format
            self.save()

    def _add_instance(self, instance: Instance) -> None:
        about: dict[str, Any] = {"fingerprint": fingerprint_of(instance), "vertices": len(instance)}
        if len(instance.roots) > 1:
            about["roots"] = len(instance.roots)
        if is_on_a_sphere(instance.metric) and not has_matrix(instance):
            about[_IS_COMPUTED], self._needed_format = True, FORMAT_VERSION
        if instance.name not in self.instances or not is_intact(self.storage, instance.name):
            self.commit(write_instance(self.storage, instance))
        self.instances[instance.name] = about

    def add(self, cases: list[Case], grid: Grid | None = None, keep: str = "all") -> None:
        """Record cases, to be swept with `grid` or else only solved."""
        self.require_compatible(cases, grid, keep)
        if self._saved is None:
            self.save()
        if grid and not self.grid:
            self.grid, self.keep = grid, keep
            self._needed_format = FORMAT_VERSION
            self.upgrade()
        sizes = {network_size(case.instance) for case in cases}
        if grid and any(stage.shares_row_groups for size in sizes for stage in stages_of(grid, size)):
            self._needed_format = max(self._needed_format, _WITH_SHARED_GROUPS)
        for instance in dict.fromkeys(case.instance for case in cases):
            self._add_instance(instance)
        for case in cases:
            blank = {"instance": case.instance.name, "capacity": case.capacity, "swept": False, "esau_williams": None}
            self.cases.setdefault(case.key, blank)["swept"] |= grid is not None
        self.save()

    def save(self) -> None:
        manifest = {
            "format_version": self._version,
            "created_by": self._created_by,
            "grid": self.grid and _grid_record(self.grid),
            "keep": self.keep,
            "instances": self.instances,
            "cases": list(self.cases.values()),
            **({"has_format_1_parts": True} if self.has_format_1_parts and self._version > 1 else {}),
        }
        if (text := json.dumps(manifest, indent=1).encode()) == self._saved:
            return
        self.confirm_writer()
        if self._read_manifest() != self._saved:  # A writer that knows no lease. Its cases must not be lost.
            raise SweepError(f"another run has changed {self.storage.where(_MANIFEST)}: run again once it has ended")
        self.storage.write(_MANIFEST, text)
        self._saved = text
