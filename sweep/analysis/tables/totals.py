"""A case's statistics, added up from its parts."""

from collections.abc import Iterable

from sweep.machine.threads import in_order
from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, WholeProgress
from sweep.store.statistics import Pair, Statistics, total

MOST_CELLS = 1 << 22
"""In the table of one pair of parameters."""


def summarise(progress: CaseProgress, pairs: Iterable[Pair], criterion: str | None = None) -> list[Statistics]:
    """For each whole stage that has rows, with the tables of those pairs that it has both parameters of."""
    pairs = sorted(set(pairs))

    def of_whole(whole: WholeProgress) -> Statistics:
        own = tuple(pair for pair in pairs if pair[1] < len(whole.stage.extents))

        def of_part(part: Part) -> Statistics:
            return part.steadily(lambda found: found.statistics(progress.stored(part).record.stop, own))

        pieces = (total(in_order(of_part, progress.finished_parts(each.stage))) for each in whole.pieces if each.parts)
        return total(piece.within(whole.stage) for piece in pieces)

    return [
        of_whole(each) for each in progress.wholes.values() if each.rows and criterion in (None, each.stage.criterion)
    ]
