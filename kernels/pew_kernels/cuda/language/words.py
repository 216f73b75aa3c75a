"""The words that kernels are written in, with their meaning in plain Python.

On a GPU an integer is a 32-bit *word*, where Numba would widen it to 64 bits. A *vector* is a few values in one
thread's registers, and a scalar beside a vector is broadcast. Here they are Python's integers and NumPy's arrays.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pew_kernels.cuda.language import simulator
from pew_kernels.cuda.language.kinds import DeviceArray, Double, Float, Floats, Loaded, Memory, Test, Tests, Word, Words
from pew_kernels.cuda.language.layouts import BYTE, PIECE_BYTES, Array, Bits, Declared, Values, column_length
from pew_kernels.cuda.language.simulator import running
from pew_kernels.cuda.language.views import Place, View, place_of
from pew_kernels.metric import Metric, cost_of
from pew_kernels.rules.arithmetic import ON_ARRAYS
from pew_kernels.rules.program import Program, run
from pew_kernels.rules.terms import COST, DEMAND, LOAD, NOISE, Term

_atomic = threading.Lock()

# Threads


def thread_number() -> Word:
    return running.number


def block_number() -> Word:
    return running.block.number


def block_size() -> Word:
    return running.block.barrier.parties


def sync_block() -> None:
    running.block.barrier.wait()


def sync_warp() -> None:
    simulator.wait_for_warp()


def ballot(test: Test) -> Word:
    """A bit for each lane of the warp whose test holds."""
    return sum(bool(holds) << lane for lane, holds in enumerate(simulator.values_of_team(test, simulator.WARP)))


def swap(value: Word, lane_bits: Word) -> Word:
    """The value of the lane whose number differs from this one's in these bits. The whole warp takes part."""
    return simulator.values_of_team(value, simulator.WARP)[running.number % simulator.WARP ^ lane_bits]


def team_lowest(team: Any, value: Word | Float) -> Word | Float:
    """The least value among `team.lanes` neighbouring lanes. With `team.uses_redux`, it must be a word."""
    return min(simulator.values_of_team(value, team.lanes))


# Numbers and vectors


def word(number: Word | int) -> Word:
    return int(number)


def index(number: Word) -> int:
    """A word as one of Numba's own integers."""
    return int(number)


def bits(x: Floats) -> Words:
    return np.asarray(x, np.float32).view(np.int32)[()]


def as_float(x: Words) -> Floats:
    """The float with these bits."""
    return np.asarray(x, np.int32).view(np.float32)[()]


def to_float(x: Words) -> Floats:
    """The float nearest to this whole number."""
    return np.asarray(x).astype(np.float32)[()]


def times(a: Floats, b: Floats) -> Floats:
    """A product of floats that is rounded before anything is added to it."""
    return a * b


def where(mask: Tests, chosen: Words | Floats, otherwise: Words | Floats) -> Words | Floats:
    return np.asarray(np.where(mask, chosen, otherwise))[()]


def lesser(a: Words | Floats, b: Words | Floats) -> Words | Floats:
    """NaN loses to any number."""
    return np.fmin(a, b)


def lowest(vector: Words | Floats) -> Word | Float:
    return np.fmin.reduce(np.atleast_1d(vector))


def some(mask: Tests) -> bool:
    return bool(np.any(mask))


def first_where(mask: Tests, values: Words | Floats) -> Word | Float:
    """Any of the values, if the mask holds nowhere."""
    return np.atleast_1d(values)[np.argmax(mask)]


def first_place(mask: Tests) -> Word:
    """Any place, if the mask holds nowhere."""
    return int(np.argmax(mask))


def mask_bits(mask: Tests) -> Word:
    """A word with bit k for the vector's place k."""
    return sum(bool(holds) << place for place, holds in enumerate(np.atleast_1d(mask)))


def highest_bit(x: Word) -> Word:
    return (int(x) & 0xFFFFFFFF).bit_length() - 1


def count_bits(x: Word) -> Word:
    return (int(x) & 0xFFFFFFFF).bit_count()


def equal_bytes(a: Word, b: Word) -> Word:
    """A word with 1 in each byte in which two words agree, and 0 in the others."""
    return sum(1 << shift for shift in range(0, 32, 8) if not (int(a) ^ int(b)) >> shift & 0xFF)


def part(packed: Words, field: Bits) -> Words:
    return packed >> field.shift & field.mask


def placed(value: Words, field: Bits) -> Words:
    """A word with this field, and zeros in the others."""
    return value << field.shift


def only(packed: Words, field: Bits) -> Words:
    """With zeros in the other fields."""
    return packed & field.mask << field.shift


@dataclass(frozen=True)
class Lookups(Declared):
    """How a kernel finds the terms of each kind. Each function takes the kernel's context, and the term's vertices."""

    cost: Callable[..., Any]
    demand: Callable[..., Any]
    noise: Callable[..., Any]
    load: Callable[..., Any] | None = None

    def of(self, term: Term) -> Any:
        return {COST: self.cost, DEMAND: self.demand, NOISE: self.noise, LOAD: self.load}[term.kind]


def formula(program: Program, weights: Floats, terms: Any, lookups: Lookups, context: Any) -> Floats:
    """Its value, as wide as the widest of the `terms`. Terms that it does not use cost a GPU nothing.

    `terms` has some by their names, the vertices by their letters, and any `piece`. The others are looked up.
    """

    def value_of(term: Term) -> Any:
        if term.name in terms._fields:
            return np.float32(getattr(terms, term.name))
        return np.float32(lookups.of(term)(context, *(getattr(terms, vertex) for vertex in term.vertices)))

    given: dict[str, Any] = {
        "weight": np.atleast_1d(weights).__getitem__,
        "term": value_of,
        "piece": lambda _: terms.piece,
    }
    return np.broadcast_arrays(run(program, {**ON_ARRAYS, **given}), *terms)[0][()]


@dataclass(frozen=True)
class Space(Declared):
    metric: Metric
    has_z: bool


def distance(space: Space, dx: Double, dy: Double, dz: Double) -> Double:
    """The cost between two points that differ by so much, with the CPU's steps, each rounded and none fused."""
    return cost_of(space.metric, dx, dy, dz if space.has_z else 0.0)


# Memory


def shared_memory() -> Memory:
    """As an array of bytes."""
    return View(Place(running.block.memory, 0, Array(BYTE)))


def view(source: DeviceArray | Memory, layout: Declared, start: Word = 0) -> Memory:
    """What lies in an array from its element `start` on, seen through a layout. No index may be negative."""
    place = place_of(source)
    return View(Place(place.memory, place.element(start).offset, layout, place.pitch))


def with_length(columns: Memory, length: Word) -> Memory:
    """Complete a view of `Columns`."""
    return View(place_of(columns)._replace(pitch=column_length(length)))


def four_at_once(array: Array) -> Array:
    return Array(Values(array.element.kind, tuple(range(0, PIECE_BYTES, array.element.size)), array.element.size))


def four(array: Memory) -> Memory:
    """The same words or floats, where index j, a multiple of 4, stands for the vector of the four from j on."""
    place = place_of(array)
    return View(place._replace(layout=four_at_once(place.layout)))


def read(record: Memory) -> Loaded:
    """A copy of a record of two or four words and floats, made by one load."""
    layout = place_of(record).layout
    return layout.copy(*(getattr(record, field.name) for field in layout.fields))


def compare_and_swap(words: Memory, place: Word, expected: Word, value: Word) -> Word:
    with _atomic:
        old = words[place]
        words[place] = value if old == expected else old
    return int(old)


def atomic_min(words: Memory, place: Word, value: Word) -> None:
    with _atomic:
        words[place] = min(words[place], value)
