"""What each setting costs on each case, gathered from the unmoved rows a chunk at a time."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.numbering import indexing
from sweep.errors import InputError
from sweep.machine.limits import available_memory, size_text
from sweep.machine.threads import in_order
from sweep.plan.chunk import Chunks
from sweep.plan.layers import located_in
from sweep.plan.stage import Stage
from sweep.store import columns
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, WholeProgress

_BYTES_A_COST, _BYTES_A_SETTING = 40, 100
"""With the copies that choosing makes."""


class _Least(NamedTuple):
    """Settings by their numbers, which ascend as their values do, and the least cost of each.

    Settings that differ only in idle parameters have one entry, and go by the first of them.
    """

    numbers: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray, costs: np.ndarray) -> "_Least":
        order = np.argsort(numbers, kind="stable")
        starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
        return cls(numbers[order[starts]], np.minimum.reduceat(costs[order], starts))


def _merged(pieces: Iterable[_Least]) -> _Least:
    """Pieces wait until they are as long as what is merged, so that time and memory both stay in proportion."""
    waiting, length = [_Least(np.zeros(0, np.int64), np.zeros(0))], 0
    for piece in pieces:
        waiting.append(piece)
        if (length := length + len(piece.numbers)) > len(waiting[0].numbers):
            waiting, length = [_Least.of(*map(np.concatenate, zip(*waiting, strict=True)))], 0
    return _Least.of(*map(np.concatenate, zip(*waiting, strict=True)))


def _extents(stage: Stage) -> tuple[int, ...]:
    return stage.extents[: len(stage.rule.setting_names)]


def _of_chunk(whole: Stage, chunk: Chunks, costs: np.ndarray) -> _Least:
    """From the costs by entry."""
    digits, entries, _ = located_in(whole, chunk)
    if whole.settings is not None:
        return _Least.of(whole.setting_numbers(digits), costs[entries])
    if not whole.sampled:
        digits[indexing.idle_axes(whole.axes, digits)] = 0
    extents = _extents(whole)
    steps = np.array([math.prod(extents[place + 1 :]) for place in range(len(extents))], np.int64)
    return _Least.of(steps @ digits[: len(extents)], costs[entries])


def _of_part(progress: CaseProgress, whole: Stage, part: Part) -> _Least:
    def read(found: Part) -> _Least:
        return _merged(
            _of_chunk(whole, chunk, chunk.by_entry(columns.joined(table["cost"]) for table in tables))
            for chunk, tables, _ in found.chunk_rows(progress.stored(part).record.stop, ["cost"])
        )

    return part.steadily(read)


def setting_count(stage: Stage) -> int:
    return math.prod(_extents(stage)) if stage.settings is None else stage.settings.shape[1]


def _require_room(cases: list[list[WholeProgress]]) -> None:
    settings = max(sum(min(setting_count(each.stage), each.rows) for each in stages) for stages in cases)
    if (needed := settings * (_BYTES_A_COST * len(cases) + _BYTES_A_SETTING)) > (free := available_memory()):
        raise InputError(
            f"{settings:,} settings on {len(cases):,} cases need about {size_text(needed)} of memory, and "
            f"{size_text(free)} is free. Take fewer with --instance, --capacity or --criterion, or sweep a coarser grid"
        )


def unmoved_stages(progress: CaseProgress, criteria: Iterable[str]) -> list[WholeProgress]:
    return [each for each in progress.wholes.values() if not each.stage.moved and each.stage.criterion in criteria]


class SettingCosts:
    """Of the settings that have a row on every case, by criterion and values. `costs` has a row for each."""

    def __init__(self, cases: list[CaseProgress], criteria: list[str]) -> None:
        stages = [unmoved_stages(case, criteria) for case in cases]
        _require_room(stages)
        self._stages, self._numbers, blocks = [each.stage for each in stages[0]], [], []
        for own in zip(*stages, strict=True):
            found = [
                _merged(in_order(functools.partial(_of_part, case, each.stage), case.parts_of(each)))
                for case, each in zip(cases, own, strict=True)
            ]
            shared = functools.reduce(lambda a, b: a[np.isin(a, b)], (each.numbers for each in found))
            self._numbers.append(shared)
            blocks.append(np.column_stack([each.costs[each.numbers.searchsorted(shared)] for each in found]))
        self.costs = np.vstack(blocks)

    def setting(self, row: int) -> dict[str, Any]:
        starts = np.cumsum([0, *map(len, self._numbers)])
        which = int(starts.searchsorted(row, "right")) - 1
        stage, number = self._stages[which], self._numbers[which][row - starts[which]]
        places = np.unravel_index(number, _extents(stage)) if stage.settings is None else stage.settings[:, number]
        values = zip(stage.rule.setting_names, places, strict=True)
        return {"criterion": stage.criterion} | {name: stage.grid.values[name][place] for name, place in values}
