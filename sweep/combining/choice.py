"""Which of several stores' parts a combined store takes, so that each point stands once."""

import bisect
from typing import NamedTuple

from sweep.store.parts import Part
from sweep.store.progress import CaseProgress, StageProgress


class Offer(NamedTuple):
    source: CaseProgress
    part: Part

    @property
    def units(self) -> range:
        return range(self.part.start, self.source.stored(self.part).record.stop)


def _within(units: range, gaps: list[range]) -> bool:
    place = bisect.bisect_right(gaps, units.start, key=lambda gap: gap.start) - 1
    return place >= 0 and units.stop <= gaps[place].stop


def widest_cover(offers: list[Offer], target: StageProgress) -> list[Offer]:
    """Those that fill most of the target's gaps without overlapping. Among equals, the earlier offer is taken."""
    gaps = list(target.gaps())
    offers = sorted((offer for offer in offers if _within(offer.units, gaps)), key=lambda offer: offer.units.stop)
    stops = [offer.units.stop for offer in offers]
    earlier = [bisect.bisect_right(stops, offer.units.start) for offer in offers]
    covered = [0]  # By the first so many offers.
    for offer, count in zip(offers, earlier, strict=True):
        covered.append(max(covered[-1], covered[count] + len(offer.units)))
    taken, count = [], len(offers)
    while count:
        if covered[count] == covered[count - 1]:
            count -= 1
        else:
            taken.append(offers[count - 1])
            count = earlier[count - 1]
    return taken[::-1]
