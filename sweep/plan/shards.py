"""Sharing a sweep out among shards, which run apart and know nothing of each other."""

import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.plan.stage import Stage
from sweep.problem.checks import whole_number

Key = tuple[str, int]
"""A case's instance name and capacity."""


class Shard(NamedTuple):
    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


def shard_of(given: Any) -> Shard | None:
    """From the text I/N or the pair (I, N)."""
    if given is None:
        return None
    if isinstance(given, str) and (match := re.fullmatch(r"\s*([0-9]{1,18})\s*/\s*([0-9]{1,18})\s*", given)):
        given = int(match[1]), int(match[2])
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"a shard is I/N, such as 0/8, or in Python the pair (I, N), and not {given!r}")
    shard = Shard(whole_number(given[0], "a shard's number", least=0), whole_number(given[1], "the count of shards"))
    if shard.number >= shard.total:
        raise InputError(f"shards count from 0, so the last of {shard.total} is {shard.total - 1}, not {shard.number}")
    return shard


def shares_of(stages: Mapping[Key, list[Stage]], shard: Shard) -> dict[tuple[Key, str], range]:
    """The units that a shard builds of each case's stages, by their names.

    Stages that take about equally long are laid end to end and cut evenly, so a shard gets few and long runs.
    A stage that waits for the best mover is in no shard, since none has all the unmoved rows.
    """

    def likeness(item: tuple[Key, Stage]) -> tuple[Any, ...]:
        (_, capacity), stage = item
        return stage.piece.layer, stage.size, capacity, stage.name

    items = [(key, stage) for key in sorted(stages) for stage in stages[key]]
    shares, first_longer = {(key, stage.name): range(0) for key, stage in items}, 0
    items = [(key, stage) for key, stage in items if shard.total == 1 or not stage.needs_best_mover]
    for _, group in itertools.groupby(sorted(items, key=likeness), likeness):
        alike = list(group)
        each, longer = divmod(sum(stage.units for _, stage in alike), shard.total)
        place = (shard.number - first_longer) % shard.total  # The shards take turns at the units that are left over.
        start = place * each + min(place, longer)
        stop = start + each + (place < longer)
        first_longer += longer
        for key, stage in alike:
            shares[key, stage.name] = range(stage.units)[max(0, start) : max(0, stop)]
            start, stop = start - stage.units, stop - stage.units
    return shares
