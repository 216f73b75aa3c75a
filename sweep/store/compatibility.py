"""Refusing what a store cannot take: another rule, grid or shard, or other data under a stored name."""

from collections.abc import Iterable

from sweep.errors import InputError
from sweep.machine.limits import MAX_VERTICES
from sweep.plan.grid import Grid, differences, has_same_rule, rule_text
from sweep.plan.keep import trees_to_keep
from sweep.plan.layers import shortfalls
from sweep.plan.shards import Shard
from sweep.problem.case import Case
from sweep.problem.instance import fingerprint_of
from sweep.store.columns import ARROWS_OWN
from sweep.store.folder import Folder
from sweep.store.instances import difference
from sweep.store.manifest import FORMAT_VERSION, HAS_COMPUTED_ARCS

_ELSEWHERE = "Use a new --out folder"


def require_same_data(folder: Folder, cases: list[Case]) -> None:
    for instance in {case.instance for case in cases}:
        if len(instance) > MAX_VERTICES and folder.manifest.version < FORMAT_VERSION:
            raise InputError(
                f"{folder.path} was made by a release whose instances have at most {MAX_VERTICES:,} vertices, and "
                f"{instance.name} has {len(instance):,}. {_ELSEWHERE}"
            )
        known = folder.manifest.instances.get(instance.name)
        if known and known["fingerprint"] != fingerprint_of(instance):
            raise InputError(
                f"{folder.path} holds other data under the name {instance.name!r}: "
                f"{difference(folder.instance(instance.name), instance)}. Rename the instance, or use a new folder"
            )


def _keep_difference(stored: str, asked: str) -> list[str]:
    return [f"keep is {stored} there and {asked} here"] * (trees_to_keep(stored) != trees_to_keep(asked))


def _require_same_shard(folder: Folder, shard: Shard | None) -> None:
    if (stored := folder.manifest.shard) == shard:
        return
    if stored is None:
        raise InputError(f"{folder.path} holds a whole sweep, and a shard needs a store of its own. {_ELSEWHERE}")
    remedy = _ELSEWHERE if shard else f"Give --shard {stored} to resume it, or join the shards with `pew-sweep combine`"
    raise InputError(f"{folder.path} is shard {stored} of a sweep. {remedy}")


def require_same_sweep(folder: Folder, grid: Grid, keep: str, shard: Shard | None, extend: bool) -> None:
    """With `extend`, a grid that holds the store's will do."""
    manifest = folder.manifest
    if manifest.grid is None:
        if names := sorted(ARROWS_OWN.intersection(grid.values)):
            raise InputError(f"the parameter {names[0]!r} clashes with a column that Arrow adds: rename it")
        return
    if not has_same_rule(manifest.grid, grid):
        raise InputError(
            f"{folder.path} was made for another rule: {rule_text(manifest.grid)} there, and {rule_text(grid)} here. "
            f"{_ELSEWHERE}"
        )
    _require_same_shard(folder, shard)
    other_keep = _keep_difference(manifest.keep, keep)
    if not (found := differences(manifest.grid, grid) + other_keep):
        return
    sizes = sorted({manifest.network_size(name) for name, _ in manifest.swept}) or [2]
    lacks = dict.fromkeys(reason for size in sizes for reason in shortfalls(manifest.grid, grid, size))
    if other_keep:
        remedy = f"{_ELSEWHERE}, since --extend cannot change which trees are kept"
    elif lacks:
        remedy = f"{_ELSEWHERE}. For --extend, this grid would have to hold the store's, but {'; '.join(lacks)}"
    elif extend:
        return
    else:
        remedy = "Give --extend to add the new points to it, or use a new --out folder"
    raise InputError(f"{folder.path} was made for another grid: {'; '.join(found)}. {remedy}")


def _require_one_sweep(one: Folder, other: Folder) -> None:
    a, b = one.manifest, other.manifest
    assert a.grid and b.grid
    if not has_same_rule(a.grid, b.grid):
        raise InputError(
            f"{one.path} was made for another rule than {other.path}: {rule_text(a.grid)} there, and "
            f"{rule_text(b.grid)} here. Only stores of one rule can be combined"
        )
    if found := differences(a.grid, b.grid) + _keep_difference(a.keep, b.keep):
        raise InputError(
            f"{one.path} was made for another grid than {other.path}: {'; '.join(found)}. Only stores of one grid can "
            "be combined, and `run --extend` can give them one"
        )


def _require_one_instance(one: Folder, other: Folder, name: str, to_the_bit: bool = True) -> None:
    a, b = one.manifest.instances[name], other.manifest.instances[name]
    if a["fingerprint"] != b["fingerprint"]:
        cause = difference(one.instance(name), other.instance(name))
    elif to_the_bit and a.get(HAS_COMPUTED_ARCS) != b.get(HAS_COMPUTED_ARCS):
        cause = "one has the great-circle costs of an earlier release, which differ in their last digits"
    else:
        return
    raise InputError(f"{one.path} holds other data under the name {name!r} than {other.path}: {cause}")


def require_same_instances(folders: list[Folder], names: Iterable[str]) -> None:
    """For instances that all these stores have. Their great-circle costs may come from different releases."""
    for name in names:
        for other in folders[1:]:
            _require_one_instance(folders[0], other, name, to_the_bit=False)


def require_combinable(folders: list[Folder]) -> None:
    swept = [folder for folder in folders if folder.manifest.grid]
    for folder in swept[1:]:
        _require_one_sweep(swept[0], folder)
    first_with: dict[str, Folder] = {}
    for folder in folders:
        for name in folder.manifest.instances:
            _require_one_instance(first_with.setdefault(name, folder), folder, name)
