"""What both merging kernels do with one link: finding it, scoring it and making it.

A partner that stops fitting never fits again, so the cursor that finds a terminal's nearest partner in its list of
neighbours only moves on, and so does that of each further one. They wait where the links get too dear for a candidate.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Floats, Memory, Test, Word
from pew_kernels.cuda.language.layouts import FLOAT, FLOATS, WORD, Array, Bits, Rows, record
from pew_kernels.cuda.language.words import Lookups, as_float, formula, read, to_float, view, where
from pew_kernels.cuda.scores import BuildingVariant, bounded, noise
from pew_kernels.rules.program import INFINITY, ZERO

NUMBER, ROW = Bits(16, 15), Bits(0, 16)
"""A terminal's *label*. Numbers break ties, and count from 1 in the input's order."""
FACT = record(to_root=FLOAT, demand=WORD, number=WORD, vertex=WORD)
_FACTS, _NEIGHBOURS, _COSTS = Array(FACT), Rows(Array(record(row=WORD, cost=FLOAT))), Rows(FLOATS)


@dataclass(frozen=True)
class MergingVariant(BuildingVariant):
    """Its state has the columns `gate`, `load` and `score`, and `noise` if it `keeps_noise`."""

    keeps_noise: bool

    kind, bounds = "merging", (256, 3)
    keeps_order = False
    """Whether the rows are in the input's order."""


class Tables(NamedTuple):
    neighbours: DeviceArray
    """For each terminal, the others by cost and number, and last an infinite cost."""
    costs: DeviceArray
    """Between the terminals, where a formula needs more than the links' own."""
    facts: DeviceArray
    to_root: DeviceArray
    """As in the facts. A warp's reads meet in fewer sectors here."""
    labels: DeviceArray
    """Padded to a whole run."""


class Numbers(NamedTuple):
    capacity: int
    least_demand: int
    given_capacity_bits: int
    root_vertex: int
    gives_gates: int
    state_bytes: int


class Forest(NamedTuple):
    """One construction, and what it is built from."""

    variant: MergingVariant
    neighbours: Memory
    costs: Memory
    facts: Memory
    to_root: Memory
    state: Memory
    weights: Floats
    seed: Word
    numbers: Numbers


@portable
def forest_of(variant: MergingVariant, network: Tables, state: Memory, setting: Memory, numbers: Numbers) -> Forest:
    return Forest(
        variant,
        neighbours=view(network.neighbours, _NEIGHBOURS),
        costs=view(network.costs, _COSTS),
        facts=view(network.facts, _FACTS),
        to_root=view(network.to_root, FLOATS),
        state=state,
        weights=setting.weights,
        seed=setting.choices.seed,
        numbers=numbers,
    )


@portable
def link_to_root(forest: Forest, i: Word, out: Memory) -> None:
    own = read(forest.facts[i])
    forest.state.gate[i] = i
    forest.state.load[i] = own.demand
    if forest.numbers.gives_gates == 0:
        out[own.vertex] = forest.numbers.root_vertex
    if forest.variant.keeps_noise:
        forest.state.noise[i] = noise(forest.seed, own.number)


class Seeker(NamedTuple):
    """A terminal that looks for partners."""

    vertex: Word
    gate: Word
    load: Word
    root_to_gate: Float
    room: Word
    bar: Float
    """What a link must cost less than. It is 0 where there is no room for anyone."""


@portable
def seeker_of(forest: Forest, i: Word) -> Seeker:
    gate = forest.state.gate[i]
    load, root_to_gate = forest.state.load[gate], forest.to_root[gate]
    room = forest.numbers.capacity - load
    return Seeker(i, gate, load, root_to_gate, room, where(room < forest.numbers.least_demand, ZERO, root_to_gate))


class Partner(NamedTuple):
    cursor: Word
    vertex: Word
    gate: Word
    load: Word
    cost: Float
    suits: Test
    """Otherwise the link is too dear, and the cursor waits."""


@portable
def next_partner(forest: Forest, own: Seeker, cursor: Word) -> Partner:
    """The first neighbour from the cursor on that fits, or is too dear."""
    neighbours, state = forest.neighbours[own.vertex], forest.state
    while True:
        link = read(neighbours[cursor])
        h = state.gate[link.row]
        load_h, is_cheap = state.load[h], link.cost < own.bar
        if not (is_cheap & ((h == own.gate) | (load_h > own.room))):
            return Partner(cursor, link.row, h, load_h, link.cost, is_cheap)
        cursor += 1


class Terms(NamedTuple):
    """What a kernel has at hand for a link, as `formula` takes it."""

    i: Word
    j: Word
    g: Word
    h: Word
    i_to_j: Float
    root_to_i: Float
    root_to_j: Float
    root_to_g: Float
    root_to_h: Float
    load_g: Float
    load_h: Float
    capacity: Float


@portable
def _cost(forest: Forest, a: Word, b: Word) -> Float:
    return forest.costs[a][b]


@portable
def _demand(forest: Forest, v: Word) -> Float:
    return to_float(forest.facts[v].demand)


@portable
def _noise(forest: Forest, v: Word) -> Float:
    if forest.variant.keeps_noise:
        return forest.state.noise[v]
    return noise(forest.seed, v + 1 if forest.variant.keeps_order else forest.facts[v].number)


_LOOKUPS = Lookups(_cost, _demand, _noise)


@portable
def link_score(forest: Forest, own: Seeker, partner: Partner) -> Float:
    """Infinite where the partner does not suit."""
    terms = Terms(
        i=own.vertex,
        j=partner.vertex,
        g=own.gate,
        h=partner.gate,
        i_to_j=partner.cost,
        root_to_i=forest.to_root[own.vertex],
        root_to_j=forest.to_root[partner.vertex],
        root_to_g=own.root_to_gate,
        root_to_h=forest.to_root[partner.gate],
        load_g=to_float(own.load),
        load_h=to_float(partner.load),
        capacity=as_float(forest.numbers.given_capacity_bits),
    )
    score = formula(forest.variant.score.program, forest.weights, terms, _LOOKUPS, forest)
    return where(partner.suits, bounded(score), INFINITY)


@portable
def hang(forest: Forest, i: Word, cursor: Word, out: Memory) -> None:
    """Link i to the neighbour at a cursor, which turns round the path from i to its old gate."""
    j = forest.neighbours[i][cursor].row
    vertex, above = forest.facts[i].vertex, forest.facts[j].vertex
    while vertex != forest.numbers.root_vertex:
        old = out[vertex]
        out[vertex] = above
        vertex, above = old, vertex


@portable
def end_tree(forest: Forest, first: Word, step: Word, count: Word, out: Memory) -> None:
    """Write what is still missing, with every so-many-th terminal for this thread."""
    if (first == 0) & (count > 0):
        out[forest.numbers.root_vertex] = -1
    i = first
    while (i < count) & (forest.numbers.gives_gates != 0):
        out[forest.facts[i].vertex] = forest.facts[forest.state.gate[i]].vertex
        i += step
