"""What the kernels that build trees share: a construction's setting, noise, and comparing scores."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import Float, Floats, Word, Words
from pew_kernels.cuda.language.layouts import FLOAT, FLOATS, WORD, Record, record, vector
from pew_kernels.cuda.language.words import as_float, bits, times, to_float, where
from pew_kernels.cuda.variants import Variant, Warp
from pew_kernels.rules.noise import NOISE_UNIT, noise_units
from pew_kernels.rules.program import WORST
from pew_kernels.rules.score import Score

NONE = 0x7FFFFFFF
"""A word that loses every comparison for the least."""

_CHOICES = record(moving=WORD, move=WORD, seed=WORD, spare=WORD)
"""The moving vertex's row, the PLC move's place among those of the launch, and the seed of the noise."""
ANY_SETTING = record(choices=_CHOICES, weights=FLOATS)


@functools.cache
def setting_layout(weight_count: int) -> Record:
    """What `prepare` hands to a construction."""
    return record(choices=_CHOICES, weights=vector(FLOAT, max(1, weight_count)))


class GrowTerms(NamedTuple):
    """What a growing kernel has at hand for a link, as `formula` takes it."""

    root: Word
    f: Word
    s: Words
    g: Words
    s_to_j: Floats
    g_to_j: Floats
    g_to_s: Floats
    root_to_s: Floats
    root_to_j: Floats
    f_to_j: Floats
    m_to_j: Floats
    demand_j: Floats
    noise_j: Floats
    capacity: Float
    piece: Floats


class Source(NamedTuple):
    """A shortest point, its gate, and its costs to that and to the root. Each may be a vector."""

    vertex: Words
    gate: Words
    to_gate: Floats
    to_root: Floats


@dataclass(frozen=True)
class BuildingVariant(Variant):
    score: Score
    warp: Warp
    lanes: int
    """Of a team, or of a warp where a whole block builds one tree."""

    builds = True

    @property
    def setting(self) -> Record:
        return setting_layout(self.score.weight_count)

    @property
    def lane_shift(self) -> int:
        return self.lanes.bit_length() - 1

    @property
    def uses_redux(self) -> bool:
        return self.warp.uses_redux and self.lanes == self.warp.lanes


@portable
def noise(seed: Word, number: Words) -> Floats:
    return times(to_float(noise_units(seed, number)), NOISE_UNIT)


@portable
def bounded(score: Floats) -> Floats:
    return where(abs(score) < WORST, score, WORST)


@portable
def as_ordered_word(score: Floats) -> Words:
    """A word that compares as the float does, which is neither NaN nor -0."""
    return bits(score) ^ ((bits(score) >> 31) & NONE)


@portable
def from_ordered_word(ordered: Word) -> Float:
    return as_float(as_ordered_word(as_float(ordered)))
