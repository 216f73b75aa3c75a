"""What the kernels without a matrix are compiled for, and the layouts that they share."""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.cuda.language.kinds import DeviceArray
from pew_kernels.cuda.language.layouts import DOUBLE, FLOAT, WORD, Array, Record, Reusing, Values, record
from pew_kernels.cuda.language.words import Space
from pew_kernels.cuda.scores import setting_layout
from pew_kernels.cuda.variants import Variant, Warp
from pew_kernels.rules.score import Score

CLOSED = -1
"""The room of a lane that nothing may be linked to."""
MEMBER = record(gate=WORD, room=WORD, next=WORD, last=WORD, to_gate=Reusing("last", FLOAT))
"""The first column of every state. A subtree's members are a list from its gate on, that ends at the root.

Under `merge` a gate knows the last of them, and under `grow` each member knows its cost to the gate.
"""
BOX = record(score=WORD, number=WORD, roomiest=WORD, dearest=FLOAT)
BOXES = Array(BOX)
"""A construction's state for each box. `tournament`, `walking` and `growing` explain the fields."""
PROGRESS = record(is_done=WORD, steps=WORD, pending=WORD, newest=WORD)
"""What a kernel needs to go on in its next launch. It starts from zeros."""


def _place_layout(number: Values, has_z: bool) -> Record:
    return record(x=number, y=number, z=number if has_z else Reusing("y", number))


class Batch(NamedTuple):
    """Each array has a row for each construction."""

    settings: DeviceArray
    states: DeviceArray
    boxes: DeviceArray
    progress: DeviceArray
    parents: DeviceArray
    capacity: int
    given_capacity_bits: int
    work: int
    """How many leaves and list entries a warp looks at before it stops for this launch."""


@dataclass(frozen=True)
class SpatialVariant(Variant):
    space: Space
    warp: Warp

    @property
    def points(self) -> Array:
        return Array(_place_layout(DOUBLE, self.space.has_z))

    @property
    def spots(self) -> Array:
        return Array(_place_layout(FLOAT, self.space.has_z))

    @property
    def corners(self) -> Array:
        return Array(record(low=self.spots.element, high=self.spots.element))


@dataclass(frozen=True)
class ScoringVariant(SpatialVariant):
    score: Score

    builds = True

    def __str__(self) -> str:
        return self.kind.replace("_", " ")

    @property
    def setting(self) -> Record:
        return setting_layout(self.score.weight_count)
