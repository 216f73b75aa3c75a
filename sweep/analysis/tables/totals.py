"""A case's statistics, added up from its parts."""

from collections.abc import Iterable

from sweep.machine.threads import in_order
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, damaged
from sweep.store.sealed import DamagedFileError
from sweep.store.statistics import Pair, Statistics, total

MOST_CELLS = 1 << 22
"""In the table of one pair of parameters."""


def summarise(progress: CaseProgress, pairs: Iterable[Pair], criterion: str | None = None) -> list[Statistics]:
    """For each stage that has rows, with the tables of those pairs that it has both parameters of."""
    found, pairs = [], sorted(set(pairs))
    for stage in (each.stage for each in progress.stages.values() if each.parts):
        own = tuple(pair for pair in pairs if pair[1] < len(stage.extents))

        def of_part(part: Part, own: tuple[Pair, ...] = own) -> Statistics:
            try:
                return part.steadily(lambda found: found.statistics(progress.stored(part).record.stop, own))
            except DamagedFileError as error:
                raise damaged(part, "runs", error) from None

        if criterion in (None, stage.criterion):
            found.append(total(in_order(of_part, progress.finished_parts(stage))))
    return found
