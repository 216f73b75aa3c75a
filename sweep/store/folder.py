"""A store's folder: where things are, and the manifest that says what they are."""

import contextlib
import dataclasses
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.errors import InputError, listing, notes
from sweep.plan.grid import Grid, differences
from sweep.plan.keep import trees_to_keep
from sweep.problem.case import Case
from sweep.problem.instance import Instance, fingerprint_of
from sweep.store.files import STAGING, whole_file
from sweep.store.instances import difference, is_intact, load_instance, read_instance, remember, write_instance
from sweep.version import build_id

FORMAT_VERSION = 1
_MANIFEST, _LOCK = "store.json", "store.lock"


class Folder:
    """A store, or a place for a new one. Nothing is written outside `writing`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self.staging = self.path / STAGING
        self._load()

    @classmethod
    def existing(cls, path: str | os.PathLike[str]) -> "Folder":
        if not Path(path, _MANIFEST).expanduser().is_file():
            raise InputError(f"{path} is not a pew-sweep store: it has no {_MANIFEST}")
        return cls(path)

    def _load(self) -> None:
        self.grid: Grid | None = None
        self.keep = "all"
        self.instances: dict[str, dict[str, Any]] = {}
        self.cases: dict[tuple[str, int], dict[str, Any]] = {}
        self._created_by = build_id()
        manifest = self.path / _MANIFEST
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, and a store is a folder")
        others = sorted(set(os.listdir(self.path)) - {_LOCK}) if self.path.exists() else []
        if not manifest.exists():
            # A run that was killed before its manifest appeared leaves its lock and a draft.
            if others and not (others == [STAGING] and (self.path / _LOCK).exists()):
                raise InputError(
                    f"{self.path} holds something other than a pew-sweep store ({listing(others, most=4)}): "
                    "choose a new or empty folder"
                )
            return
        try:
            saved = json.loads(manifest.read_bytes())
            if (version := saved["format_version"]) != FORMAT_VERSION:
                raise InputError(f"its format version is {version}, and this release reads {FORMAT_VERSION}: upgrade")
            self.grid, self.keep = saved["grid"] and Grid(**saved["grid"]), saved["keep"]
            self.instances, self._created_by = saved["instances"], saved["created_by"]
            self.cases = {(case["instance"], case["capacity"]): case for case in saved["cases"]}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{manifest} is not a manifest that pew-sweep can read: {error}") from None

    def instance(self, name: str) -> Instance:
        if name not in self.instances:
            raise InputError(f"{self.path} has no instance {name!r}. It has: {listing(self.instances)}")
        return load_instance(self.path, name, self.instances[name]["fingerprint"])

    def instance_from_disk(self, name: str) -> Instance:
        return read_instance(self.path, name, self.instances[name]["fingerprint"])

    def require_compatible(self, cases: list[Case], grid: Grid | None = None, keep: str = "all") -> None:
        found = differences(self.grid, grid) if self.grid and grid else []
        if self.grid and grid and trees_to_keep(keep) != trees_to_keep(self.keep):
            found.append(f"keep is {self.keep} there and {keep} here")
        if found:
            raise InputError(f"{self.path} was made for another grid: {'; '.join(found)}. Use a new --out folder")
        for instance in {case.instance for case in cases}:
            known = self.instances.get(instance.name)
            if known and known["fingerprint"] != fingerprint_of(instance):
                raise InputError(
                    f"{self.path} holds other data under the name {instance.name!r}: "
                    f"{difference(self.instance(instance.name), instance)}. Rename the instance, or use a new folder"
                )

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the store's lock, which the operating system releases when the process dies."""
        import filelock

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            (self.path / _LOCK).touch()
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        lock = filelock.FileLock(self.path / _LOCK, blocking=False, fallback_to_soft=False, preserve_lock_file=True)
        with contextlib.ExitStack() as held:
            try:
                held.enter_context(lock)
            except filelock.Timeout:
                raise InputError(f"another run is writing to {self.path}: wait for it to end") from None
            except (NotImplementedError, OSError):
                notes.warning(f"{self.path}: this file system has no locks, so run one command on the store at a time")
            self._load()
            shutil.rmtree(self.staging, ignore_errors=True)
            held.callback(shutil.rmtree, self.staging, ignore_errors=True)
            yield

    def add(self, cases: list[Case], grid: Grid | None = None, keep: str = "all") -> None:
        """Record cases, to be swept with `grid` or else only solved."""
        self.require_compatible(cases, grid, keep)
        if not (self.path / _MANIFEST).exists():
            self.save()
        if grid and not self.grid:
            self.grid, self.keep = grid, keep
        for instance in dict.fromkeys(case.instance for case in cases):
            if instance.name not in self.instances or not is_intact(self.path, instance.name):
                write_instance(self.path, instance)
            self.instances[instance.name] = {"fingerprint": fingerprint_of(instance), "vertices": len(instance)}
            remember(instance)
        for case in cases:
            blank = {"instance": case.instance.name, "capacity": case.capacity, "swept": False, "esau_williams": None}
            self.cases.setdefault(case.key, blank)["swept"] |= grid is not None
        self.save()

    def save(self) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "created_by": self._created_by,
            "grid": self.grid and dataclasses.asdict(self.grid),
            "keep": self.keep,
            "instances": self.instances,
            "cases": list(self.cases.values()),
        }
        path, text = self.path / _MANIFEST, json.dumps(manifest, indent=1).encode()
        if not path.exists() or path.read_bytes() != text:
            with whole_file(path, self.staging) as draft:
                draft.write_bytes(text)
