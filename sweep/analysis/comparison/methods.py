"""The methods that some stores hold, and the cases on which all of them can be compared."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from sweep.analysis.cases import select_cases
from sweep.errors import InputError, listing, notes
from sweep.plan.grid import rule_of
from sweep.plan.rule import CUSTOM
from sweep.plan.shards import Key
from sweep.problem.case import Capacities
from sweep.store.compatibility import require_same_instances
from sweep.store.folder import Folder
from sweep.store.location import Location
from sweep.store.progress import CaseProgress, WholeProgress

BASELINE = "Esau-Williams"


@dataclass(frozen=True, eq=False)
class Method:
    """One criterion of one store."""

    name: str
    folder: Folder
    criterion: str
    cases: dict[Key, CaseProgress]

    def stages(self, key: Key) -> list[WholeProgress]:
        """The unmoved one first."""
        return [whole for whole in self.cases[key].wholes.values() if whole.stage.criterion == self.criterion]

    def unmoved(self, key: Key) -> WholeProgress:
        return self.cases[key].wholes[self.criterion, False]

    def has_rows(self, key: Key) -> bool:
        return any(whole.rows for whole in self.stages(key))

    @property
    def rule(self) -> str:
        """The rule in a few words, such as "savings, 2 partners, spanned"."""
        grid = self.folder.manifest.grid
        assert grid
        rule = rule_of(grid, self.criterion)
        words = [f"{rule.score.scheme} {rule.formula}" if self.criterion == CUSTOM else self.criterion]
        if grid.partners > 1:
            words.append(f"{grid.partners} partners")
        if grid.span:
            words.append("spanned")
        return ", ".join(words)


def open_stores(stores: Location | Iterable[Location]) -> list[Folder]:
    """Each once, however often it is named."""
    folders: dict[str, Folder] = {}
    for location in [stores] if isinstance(stores, str | os.PathLike) else stores:
        folder = Folder.existing(location)
        if folders.setdefault(folder.real_path, folder) is not folder:
            notes.warning(f"{folder.path} is named twice, and counts once")
    if not folders:
        raise InputError("no store was given")
    return list(folders.values())


def _store_names(folders: list[Folder]) -> list[str]:
    """Each folder's own name. Where that is taken, as many of the folders above it as tell it apart."""
    paths = [os.path.normpath(each.path) if isinstance(each.path, os.PathLike) else each.path for each in folders]
    steps = [re.split(r"[/\\]", path) if os.name == "nt" else path.split("/") for path in paths]
    names = [own[-1] for own in steps]
    for depth in range(2, max(map(len, steps)) + 1):
        uses = Counter([BASELINE, *names])
        names = ["/".join(own[-depth:]) if uses[name] > 1 else name for name, own in zip(names, steps, strict=True)]
    return names


def _case_list(keys: Iterable[Key]) -> str:
    return listing((f"{name} at {capacity}" for name, capacity in keys), most=8)


class Field:
    """The methods that are compared, and the `keys` of the cases that count."""

    def __init__(self, folders: list[Folder], instance: str | Iterable[str] | None, capacity: Capacities) -> None:
        instance = instance if instance is None or isinstance(instance, str) else list(instance)
        chosen = [dict.fromkeys(select_cases(folder, instance, capacity)) for folder in folders]
        shared = [key for key in chosen[0] if all(key in own for own in chosen)]
        require_same_instances(folders, dict(shared))
        self.folders, self.methods = folders, list[Method]()
        for folder, name in zip(folders, _store_names(folders), strict=True):
            self._add_methods(folder, name, shared)
        if not self.methods:
            raise InputError("no store holds a sweep, so there is no method to compare")
        self.keys = [key for key in shared if all(method.has_rows(key) for method in self.methods)]
        others = sorted(set().union(*chosen).difference(self.keys))
        if not self.keys:
            raise InputError(f"the stores have no swept case in common. Between them they have {_case_list(others)}")
        if others:
            notes.warning(f"Leaving out the cases that not every store has rows of: {_case_list(others)}")

    def _add_methods(self, folder: Folder, name: str, keys: list[Key]) -> None:
        if (grid := folder.manifest.grid) is None:
            notes.info(f"{folder.path} holds no sweep, so it only gives trees to measure the gaps against")
            return
        cases = {key: CaseProgress(folder, key, check_seals=False) for key in keys}
        for case in cases.values():
            case.warn_of_damage()
        if folder.manifest.shard or not all(case.complete for case in cases.values()):
            notes.warning(f"{folder.path} holds only a part of its grid, and is compared by the rows that it has")
        for criterion in grid.criterion:
            own_name = f"{name}:{criterion}" if len(grid.criterion) > 1 else name
            self.methods.append(Method(own_name, folder, criterion, cases))
