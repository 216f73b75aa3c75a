"""A store's place, in a folder or a bucket, and being its one writer."""

import contextlib
import functools
import json
import os
from collections.abc import Iterator
from typing import Any

from sweep.errors import InputError, SweepError, listing
from sweep.machine.litter import is_litter
from sweep.plan.grid import Grid
from sweep.plan.shards import Shard
from sweep.plan.stage import stages_of
from sweep.problem.case import Case
from sweep.problem.instance import Instance, fingerprint_of, has_matrix, with_costs
from sweep.problem.metrics import is_on_a_sphere
from sweep.problem.network import network_size
from sweep.store.instances import is_intact, read_instance, write_instance
from sweep.store.lease import LEASE, Lease
from sweep.store.listings import Listings
from sweep.store.local import LOCK, STAGING
from sweep.store.location import Location, open_storage, scheme_of
from sweep.store.manifest import FORMAT_VERSION, HAS_COMPUTED_ARCS, Manifest
from sweep.store.storage import Staged

_WITH_SUMMARIES, _WITH_SHARED_GROUPS = 2, 3
"""The formats that a store needs once it gains any part, and one whose chunks share row groups."""
_RECENT_VERTICES = 4000
"""Instances of so many in all stay loaded, or else the latest alone, so that each case does not fetch its own again."""
_MANIFEST, _FINDINGS = "store.json", "damaged.json"


def names_a_store(location: Any) -> bool:
    """As opposed to a file of input, or a folder of those. A store that has lost its manifest still has its lock."""
    return scheme_of(location) is not None or any(os.path.lexists(location / name) for name in (_MANIFEST, LOCK))


class Folder:
    """A store, or a place for a new one. Outside `writing`, nothing is written but what `verify` found."""

    def __init__(self, location: Location) -> None:
        self.storage = open_storage(location)
        self.path = self.storage.location
        self._lease: Lease | None = None
        self._recent: dict[tuple[str, str], Instance] = {}
        self.reload()

    @classmethod
    def existing(cls, location: Location) -> "Folder":
        storage = open_storage(location)
        if _MANIFEST not in storage.top_names():
            raise InputError(f"{storage.location} is not a pew-sweep store: it has no {_MANIFEST}")
        return cls(location)

    @functools.cached_property
    def real_path(self) -> str:
        """The same text however the place was named. It ends in a slash."""
        path = os.path.realpath(self.path).replace(os.sep, "/") if isinstance(self.path, os.PathLike) else self.path
        return path.rstrip("/") + "/"

    def _read_manifest(self) -> bytes | None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return self.storage.read(_MANIFEST)
        return None

    def _require_empty(self) -> None:
        others = sorted(name for name in self.files.top if name not in (LOCK, LEASE) and not is_litter(name))
        # A run that was killed before its manifest appeared leaves its lock and its drafts.
        if others and not (others == [STAGING] and LOCK in self.files.top):
            raise InputError(
                f"{self.path} holds something other than a pew-sweep store ({listing(others, most=4)}): "
                "choose a new or empty folder"
            )

    def reload(self) -> None:
        """Forget all that was read or listed."""
        self.files, self._needed_format = Listings(self.storage), _WITH_SUMMARIES
        self._saved = self._read_manifest() if _MANIFEST in self.files.top else None
        if self._saved is None:
            self._require_empty()
        try:
            self.manifest = Manifest() if self._saved is None else Manifest.from_bytes(self._saved)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.storage.where(_MANIFEST)} is not a manifest that pew-sweep can read: {error}"
            ) from None

    def instance(self, name: str) -> Instance:
        known = self.manifest.instances
        if name not in known:
            raise InputError(f"{self.path} has no instance {name!r}. It has: {listing(known)}")
        key, recent = (name, known[name]["fingerprint"]), self._recent
        if key not in recent:
            if sum(map(len, recent.values())) + known[name]["vertices"] > _RECENT_VERTICES:
                recent = {}
            self._recent = recent = {**recent, key: self.instance_from_disk(name)}
        return recent[key]

    def instance_from_disk(self, name: str) -> Instance:
        return read_instance(self.storage, name, self.manifest.instances[name]["fingerprint"])

    def _as_stored(self, instance: Instance) -> Instance:
        """Before format 4, costs on a sphere came from the machine's trigonometry, and so were stored whole."""
        if not is_on_a_sphere(instance.metric):
            return instance
        if (known := self.manifest.instances.get(instance.name)) and not known.get(HAS_COMPUTED_ARCS):
            with contextlib.suppress(SweepError):
                return with_costs(instance, self.instance(instance.name).costs)
        return with_costs(instance, None)

    def as_stored(self, cases: list[Case]) -> list[Case]:
        """With the very costs that this store has for them, or is to have."""
        own = {instance: self._as_stored(instance) for instance in {case.instance for case in cases}}
        return [Case(own[case.instance], case.capacity) for case in cases]

    def findings(self) -> dict[str, str]:
        """The parts in which `verify` found a fault, each with the stamp that its rows had."""
        with contextlib.suppress(FileNotFoundError, ValueError, TypeError):
            return dict(json.loads(self.storage.read(_FINDINGS))) if _FINDINGS in self.files.top else {}
        return {}

    def save_findings(self, findings: dict[str, str]) -> None:
        if findings:
            self.storage.write(_FINDINGS, json.dumps(findings, indent=1).encode())
        elif _FINDINGS in self.files.top:
            self.storage.delete(_FINDINGS)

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
        """A store keeps its format until it gains something that the releases of that format do not understand."""
        self.confirm_writer()
        if self._saved is None or self.manifest.version < self._needed_format:
            self.manifest.version = max(self.manifest.version, self._needed_format)
            self.save()
        return self.storage.commit(staged)

    def remove(self, name: str, keep_aside: bool = False) -> None:
        self.confirm_writer()
        with contextlib.suppress(FileNotFoundError):
            self.storage.move(name, f"set-aside/{name}") if keep_aside else self.storage.delete(name)

    def add_instance(self, instance: Instance) -> None:
        about: dict[str, Any] = {"fingerprint": fingerprint_of(instance), "vertices": len(instance)}
        if len(instance.roots) > 1:
            about["roots"] = len(instance.roots)
        if is_on_a_sphere(instance.metric) and not has_matrix(instance):
            about[HAS_COMPUTED_ARCS], self._needed_format = True, FORMAT_VERSION
        if instance.name not in self.manifest.instances or not is_intact(self.storage, instance.name):
            self.commit(write_instance(self.storage, instance))
        self.manifest.instances[instance.name] = about

    def add(self, cases: list[Case], grid: Grid | None = None, keep: str = "all", shard: Shard | None = None) -> None:
        """Record cases that the store can take, to be swept with `grid` or else only solved."""
        manifest, sizes = self.manifest, {network_size(case.instance) for case in cases}
        if grid and any(stage.shares_row_groups for size in sizes for stage in stages_of(grid, size)):
            self._needed_format = max(self._needed_format, _WITH_SHARED_GROUPS)
        for instance in dict.fromkeys(case.instance for case in cases):
            self.add_instance(instance)
        if grid and not manifest.grid:
            manifest.grid, manifest.keep, manifest.shard = grid, keep, shard
            manifest.version = FORMAT_VERSION
        for case in cases:
            manifest.add_case(case.key, is_swept=grid is not None)
        self.save()

    def save(self) -> None:
        if (text := self.manifest.to_bytes()) == self._saved:
            return
        self.confirm_writer()
        if self._read_manifest() != self._saved:  # A writer that knows no lease. Its cases must not be lost.
            raise SweepError(f"another run has changed {self.storage.where(_MANIFEST)}: run again once it has ended")
        self.storage.write(_MANIFEST, text)
        self._saved = text
