"""Picking the cases of a store, and a case's cheapest tree."""

import math
from collections.abc import Iterable

from sweep.errors import InputError, SweepError, listing
from sweep.problem.case import Capacities, Case, is_published
from sweep.problem.tree import Tree, checked_tree
from sweep.readers import require_matches, split_patterns
from sweep.readers.request import matches
from sweep.store.catalogue import stored_best_known
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from sweep.store.solutions import read_solutions
from sweep.store.ties import cheapest_tree_id


def select_cases(folder: Folder, instance: str | Iterable[str] | None, capacity: Capacities) -> list[tuple[str, int]]:
    keys = list(folder.manifest.cases)
    if isinstance(instance, str) and instance in folder.manifest.instances:
        keys = [key for key in keys if key[0] == instance]
    elif patterns := split_patterns(instance):
        require_matches(patterns, list(folder.manifest.instances), str(folder.path))
        keys = [key for key in keys if any(matches(key[0], pattern) for pattern in patterns)]
    if capacity is None:
        return keys
    if is_published(capacity):
        if not (keys := [key for key in keys if stored_best_known(folder, key) is not None]):
            raise InputError(f"{folder.path}: no such case has a built-in best known cost, so none is published")
        return keys
    capacities = list(capacity) if isinstance(capacity, Iterable) and not isinstance(capacity, str) else [capacity]
    present = sorted({key[1] for key in keys})
    if absent := [value for value in capacities if value not in present]:
        raise InputError(f"{folder.path}: no case has the capacity {listing(absent)}. Present: {listing(present)}")
    return [key for key in keys if key[1] in capacities]


def best_tree(progress: CaseProgress, case: Case) -> Tree | None:
    """The cheapest, whether swept or solved."""
    return progress.steadily(lambda found: _best_tree(found, case))


def _best_tree(progress: CaseProgress, case: Case) -> Tree | None:
    solved = min(read_solutions(progress.folder, case.key), key=lambda row: row["cost"], default=None)
    cost = progress.best.cost if progress.best else math.inf
    if solved and solved["cost"] < cost:
        return checked_tree(case, solved["parent"])
    if (tree_id := cheapest_tree_id(progress)) is None or (parent := progress.read_parent(tree_id)) is None:
        return None
    if (tree := checked_tree(case, parent)).cost != cost:
        raise SweepError(f"{case}: the cheapest row's tree is damaged. `pew-sweep verify` and then `run` rebuild it")
    return tree
