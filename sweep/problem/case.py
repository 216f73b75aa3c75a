"""A case: one instance with one capacity."""

from collections.abc import Iterable
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.problem.best_known import published_costs
from sweep.problem.checks import whole_number
from sweep.problem.instance import Instance, fingerprint_of

PUBLISHED = "published"
Capacities = int | Iterable[int] | str | None
"""The one text is `PUBLISHED`, for the capacities that have a built-in best known cost."""


@dataclass(frozen=True)
class Case:
    instance: Instance
    capacity: int

    @property
    def key(self) -> tuple[str, int]:
        return self.instance.name, self.capacity

    @property
    def binding_capacity(self) -> int:
        """The capacity, cut to the total demand so that it fits the kernels' integers."""
        return min(self.capacity, max(1, int(self.instance.demands.sum())))

    def __str__(self) -> str:
        return f"{self.instance.name}, capacity {self.capacity}"


def distinct_instances(instances: Instance | Iterable[Instance]) -> list[Instance]:
    """One for each name. Different instances under one name are refused."""
    by_name: dict[str, Instance] = {}
    for instance in instances if isinstance(instances, Iterable) else [instances]:
        if not isinstance(instance, Instance):
            raise InputError(f"expected an Instance, not {type(instance).__name__}: open a file with sweep.read")
        if fingerprint_of(by_name.setdefault(instance.name, instance)) != fingerprint_of(instance):
            raise InputError(f"two different instances are named {instance.name!r}: rename one")
    if not by_name:
        raise InputError("no instance was given")
    return list(by_name.values())


def listed_capacities(capacity: Capacities) -> list[int]:
    """Those that are given as numbers, each once."""
    if capacity is None or is_published(capacity):
        return []
    given = capacity if isinstance(capacity, Iterable) and not isinstance(capacity, str) else [capacity]
    return list(dict.fromkeys(whole_number(value, "a capacity") for value in given))


def is_published(capacity: Capacities) -> bool:
    return isinstance(capacity, str) and capacity == PUBLISHED


def _published_capacities(instance: Instance) -> list[int]:
    if not (found := published_costs(instance)):
        raise InputError(
            f"{instance.name} has no published capacities: only OR-Library's instances have built-in best known "
            "costs. Give numbers to --capacity, or leave it out with --instance"
        )
    return list(found)


def _own_capacity(instance: Instance) -> list[int]:
    if instance.capacity is None:
        raise InputError(f"{instance.name}: no capacity. The instance holds none, so give one with --capacity")
    return [instance.capacity]


def make_cases(instances: Instance | Iterable[Instance], capacity: Capacities) -> list[Case]:
    """Every instance with every capacity, with its published ones, or with its own where none is given."""
    listed, cases = listed_capacities(capacity), []
    for instance in distinct_instances(instances):
        capacities = _published_capacities(instance) if is_published(capacity) else listed or _own_capacity(instance)
        heaviest = int(instance.demands.argmax())
        for value in capacities:
            if instance.demands[heaviest] > value:
                raise InputError(
                    f"{instance.name}: vertex {instance.ids[heaviest]!r} has demand {instance.demands[heaviest]}, "
                    f"which is above the capacity {value}"
                )
            cases.append(Case(instance, value))
    return cases
