"""The kernel that merges subtrees. A *team* builds a tree: some lanes of a warp, or for large networks a whole block.

Each thread looks after every so-many-th run of four terminals, and *rows* are ordered so that neighbours fall to
different threads of one warp. A step compares each terminal's gates with the two that it has joined, and only those
that match look for a partner and are scored again.

A partner that stops fitting never fits again, so the cursor that finds a terminal's nearest partner in its list of
neighbours only moves on, and so does that of each further one. They wait where the links get too dear for a candidate.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Floats, Kernel, Memory, Word
from pew_kernels.cuda.language.layouts import (
    COLUMN_ENTRIES,
    FLOAT,
    FLOATS,
    HALVES,
    WORD,
    WORDS,
    Array,
    Bits,
    Columns,
    Reusing,
    Rows,
    columns,
    record,
)
from pew_kernels.cuda.language.words import (
    Lookups,
    as_float,
    ballot,
    block_number,
    block_size,
    formula,
    four,
    highest_bit,
    lesser,
    lowest,
    mask_bits,
    part,
    placed,
    read,
    shared_memory,
    sync_block,
    sync_warp,
    team_lowest,
    thread_number,
    to_float,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.scores import NONE, BuildingVariant, as_ordered_word, bounded, noise
from pew_kernels.rules.program import INFINITY, ZERO
from pew_kernels.rules.score import Score

RUN = 4
NUMBER, ROW = Bits(16, 15), Bits(0, 16)
"""A terminal's *label*. Numbers break ties, and count from 1 in the input's order."""
_CURSOR, _PARTNERS_GATE = NUMBER, ROW
_IS_BEST = -1 << 31
"""The sign of a search."""
_NO_GATE, _START = ROW.mask, ROW.mask - 1
_NEVER = int(INFINITY.view("i4"))
_RUNS_A_STRETCH = 32 // RUN
"""A word has a bit for each terminal of a stretch."""

FACT = record(to_root=FLOAT, demand=WORD, number=WORD, vertex=WORD)
_FACTS, _NEIGHBOURS = Array(FACT), Rows(Array(record(label=WORD, cost=FLOAT)))
_COSTS = Rows(FLOATS)
_LEADER = record(score=WORD, label=WORD)
BOARD = record(leaders=Array(_LEADER, 32), rest=WORDS)
"""Of a block: each warp's best candidate, and then any state."""


def _keeps_noise(score: Score) -> bool:
    """With several partners, room for a smaller team saves more work than a column of noise does."""
    return score.has_noise and score.partners == 1


def state_layout(score: Score) -> Columns:
    """For each terminal. Only a gate's load counts. A search is a cursor above the gate of the partner that it found.

    There is a column of searches for each partner, one after another. The best partner's search is marked.
    """
    noise = FLOAT if _keeps_noise(score) else Reusing("score", FLOAT)
    further = {f"search_{k}": WORD for k in range(1, score.partners)}
    return columns(gate=WORD, load=WORD, score=FLOAT, noise=noise, search=WORD, **further)


@dataclass(frozen=True)
class MergingVariant(BuildingVariant):
    is_block: bool
    in_shared: bool

    kind, bounds = "merging", (256, 3)

    def __str__(self) -> str:
        return (
            f"merging block {'shared' if self.in_shared else 'global'}"
            if self.is_block
            else f"merging team {self.lanes}"
        )

    @property
    def state(self) -> Columns:
        return state_layout(self.score)

    @property
    def keeps_noise(self) -> bool:
        return _keeps_noise(self.score)

    def define(self) -> Kernel:
        find_state = _team_state if not self.is_block else _block_state if self.in_shared else _global_state

        def merging(
            network: Tables, scratch: DeviceArray, settings: DeviceArray, parents: DeviceArray, numbers: Numbers
        ) -> None:
            state = with_length(find_state(self, scratch, numbers), len(network.facts))
            _construct(self, network, state, settings, parents, numbers)

        return merging


class Tables(NamedTuple):
    neighbours: DeviceArray
    """For each terminal, the others by cost and number, and last an infinite cost."""
    costs: DeviceArray
    """Between the terminals, where a formula needs more than the links' own."""
    facts: DeviceArray
    labels: DeviceArray
    """Padded to a whole run."""


class Numbers(NamedTuple):
    capacity: int
    least_demand: int
    given_capacity_bits: int
    root_vertex: int
    gives_gates: int
    state_bytes: int


class _Team(NamedTuple):
    """What stays the same throughout a construction."""

    variant: MergingVariant
    first: Word
    step: Word
    count: Word
    """This thread's runs begin at `first`, `step` apart, and end before `count`."""
    plane: Word
    """From a terminal's search to its next."""
    neighbours: Memory
    costs: Memory
    facts: Memory
    labels: Memory
    state: Memory
    weights: Floats
    seed: Word
    out: Memory
    numbers: Numbers


@portable
def _team_state(variant: MergingVariant, _: DeviceArray, numbers: Numbers) -> Memory:
    return view(shared_memory(), variant.state, (thread_number() >> variant.lane_shift) * numbers.state_bytes)


@portable
def _block_state(variant: MergingVariant, _: DeviceArray, __: Numbers) -> Memory:
    return view(view(shared_memory(), BOARD).rest, variant.state)


@portable
def _global_state(variant: MergingVariant, scratch: DeviceArray, _: Numbers) -> Memory:
    return view(scratch, variant.state, block_number())


@portable
def _sync(variant: MergingVariant) -> None:
    if variant.is_block:
        sync_block()
    else:
        sync_warp()


@portable
def _begin(team: _Team) -> None:
    """Link every terminal to the root, and give it a partner in the subtree `_START`, so that it is looked at."""
    state, run = team.state, team.first
    while run < team.count:
        four(state.gate)[run], four(state.search)[run], four(state.score)[run] = _NO_GATE, _NO_GATE, INFINITY
        for k in range(1, team.variant.score.partners):
            four(state.search)[run + word(k) * team.plane] = _NO_GATE
        i = run
        while i < lesser(run + RUN, team.count):
            own = read(team.facts[i])
            state.gate[i], state.load[i], state.search[i] = i, own.demand, _START
            team.out[own.vertex] = team.numbers.root_vertex
            if team.variant.keeps_noise:
                state.noise[i] = noise(team.seed, own.number)
            i += 1
        run += team.step


class Terms(NamedTuple):
    """What the kernel has at hand for a link, as `formula` takes it."""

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


class _End(NamedTuple):
    """Of a link: a terminal, its gate, and their subtree's load."""

    vertex: Word
    gate: Word
    load: Word


@portable
def _cost(team: _Team, a: Word, b: Word) -> Float:
    return team.costs[a][b]


@portable
def _demand(team: _Team, v: Word) -> Float:
    return to_float(team.facts[v].demand)


@portable
def _noise(team: _Team, v: Word) -> Float:
    return team.state.noise[v] if team.variant.keeps_noise else noise(team.seed, team.facts[v].number)


_LOOKUPS = Lookups(_cost, _demand, _noise)


@portable
def _score(team: _Team, own: _End, partner: _End, cost: Float, root_to_g: Float) -> Float:
    terms = Terms(
        i=own.vertex,
        j=partner.vertex,
        g=own.gate,
        h=partner.gate,
        i_to_j=cost,
        root_to_i=team.facts[own.vertex].to_root,
        root_to_j=team.facts[partner.vertex].to_root,
        root_to_g=root_to_g,
        root_to_h=team.facts[partner.gate].to_root,
        load_g=to_float(own.load),
        load_h=to_float(partner.load),
        capacity=as_float(team.numbers.given_capacity_bits),
    )
    score = formula(team.variant.score.program, team.weights, terms, _LOOKUPS, team)
    return bounded(score) + ZERO  # Adding zero ends any -0.


@portable
def _cursor_of(team: _Team, search: Word) -> Word:
    return part(search & NONE if team.variant.score.partners > 1 else search, _CURSOR)


@portable
def _look_again(team: _Team, i: Word) -> None:
    """Find i's partners, and score their links. A terminal that is no candidate scores infinity."""
    state, neighbours, g = team.state, team.neighbours[i], team.state.gate[i]
    own, root_to_g = _End(i, g, state.load[g]), team.facts[g].to_root
    room = team.numbers.capacity - own.load
    bar = where(room < team.numbers.least_demand, ZERO, root_to_g)
    least, best, next_cursor = INFINITY, i, word(0)
    for k in range(team.variant.score.partners):
        seat = i + word(k) * team.plane
        cursor = _cursor_of(team, state.search[seat])
        if k > 0:
            cursor = where(cursor < next_cursor, next_cursor, cursor)
        while True:
            link = read(neighbours[cursor])
            j = part(link.label, ROW)
            h = state.gate[j]
            load_h, is_cheap = state.load[h], link.cost < bar
            if not (is_cheap & ((h == g) | (load_h > room))):
                break
            cursor += 1
        state.search[seat] = placed(cursor, _CURSOR) | where(is_cheap, h, _NO_GATE)
        score = where(is_cheap, _score(team, own, _End(j, h, load_h), link.cost, root_to_g), INFINITY)
        wins = k == 0 or score < least
        least, best = where(wins, score, least), where(wins, seat, best)
        next_cursor = cursor + where(is_cheap, 1, 0)
    state.score[i] = least
    if team.variant.score.partners > 1:
        state.search[best] |= _IS_BEST


@portable
def _best_search(team: _Team, i: Word) -> Word:
    search = team.state.search[i]
    for k in range(1, team.variant.score.partners):
        search = lesser(search, team.state.search[i + word(k) * team.plane])
    return search


@portable
def _update(team: _Team, g: Word, h: Word) -> bool:
    """Look again at this thread's terminals that are in h's subtree, or have their partner in g's or h's."""
    state, run, found_any = team.state, team.first, False
    while run < team.count:
        start, pending, shift = run, word(0), word(0)
        while (run < team.count) & (shift < RUN * _RUNS_A_STRETCH):
            is_touched = four(state.gate)[run] == h
            for k in range(team.variant.score.partners):
                partners_gate = part(four(state.search)[run + word(k) * team.plane], _PARTNERS_GATE)
                is_touched |= (partners_gate == g) | (partners_gate == h)
            pending |= mask_bits(is_touched) << shift
            run, shift = run + team.step, shift + RUN
        found_any |= pending != 0
        while pending != 0:
            bit = highest_bit(pending)
            pending ^= word(1) << bit
            _look_again(team, start + (bit >> 2) * team.step + (bit & (RUN - 1)))
    return found_any


@portable
def _best_of_lanes(team: _Team) -> tuple[Word, Word]:
    """The least score of a team's lanes in one warp, and the first label with that score."""
    scores, least, label, run = four(team.state.score), INFINITY, word(NONE), team.first
    while run < team.count:
        least, run = lesser(least, lowest(scores[run])), run + team.step
    best, run = team_lowest(team.variant, as_ordered_word(least)), team.first
    while (run < team.count) & (as_ordered_word(least) == best):
        label = lesser(label, lowest(where(scores[run] == least, four(team.labels)[run], NONE)))
        run += team.step
    return best, team_lowest(team.variant, label)


@portable
def _best_of_block(variant: MergingVariant, score: Word, label: Word) -> tuple[Word, Word]:
    leaders, lane = view(shared_memory(), BOARD).leaders, thread_number() & (variant.lanes - 1)
    if lane == 0:
        leader = leaders[thread_number() >> variant.lane_shift]
        leader.score, leader.label = score, label
    sync_block()
    rival = read(leaders[lesser(lane, (block_size() >> variant.lane_shift) - 1)])
    best = team_lowest(variant, rival.score)
    return best, team_lowest(variant, where(rival.score == best, rival.label, NONE))


@portable
def _hang(team: _Team, i: Word) -> None:
    """Link i to its partner, which turns round the path from i to its old gate."""
    j = part(team.neighbours[i][_cursor_of(team, _best_search(team, i))].label, ROW)
    vertex, above = team.facts[i].vertex, team.facts[j].vertex
    while vertex != team.numbers.root_vertex:
        old = team.out[vertex]
        team.out[vertex], vertex, above = above, old, vertex


@portable
def _merge(team: _Team, i: Word, has_candidate: bool) -> tuple[Word, Word]:
    """Join i's subtree to its partner's, and return their two gates. A team that has finished joins nothing."""
    state, g, h = team.state, word(_START), word(_START)
    if has_candidate:
        g, h = state.gate[i], part(_best_search(team, i), _PARTNERS_GATE)
    _sync(team.variant)
    if has_candidate & (team.first == 0):
        state.load[h] += state.load[g]
        if team.numbers.gives_gates == 0:
            _hang(team, i)
    gates, run = four(state.gate), team.first
    while run < team.count:
        gates[run] = where(gates[run] == g, h, gates[run])
        run += team.step
    _sync(team.variant)
    return g, h


@portable
def _write_gates(team: _Team) -> None:
    i = team.first >> 2
    while i < team.count:
        team.out[team.facts[i].vertex] = team.facts[team.state.gate[i]].vertex
        i += team.step >> 2


@portable
def _construct(
    variant: MergingVariant,
    network: Tables,
    state: Memory,
    settings: DeviceArray,
    parents: DeviceArray,
    numbers: Numbers,
) -> None:
    tree, place, threads = block_number(), thread_number(), block_size()
    if not variant.is_block:
        tree, place, threads = (
            (tree * threads + place) >> variant.lane_shift,
            place & (variant.lanes - 1),
            word(variant.lanes),
        )
    # Teams past the end have no terminals, but stay, since the warp must be whole.
    is_spare, tree = tree >= len(parents), lesser(tree, len(parents) - 1)
    setting = view(settings, variant.setting, tree)
    team = _Team(
        variant,
        first=RUN * place,
        step=RUN * threads,
        count=where(is_spare, 0, len(network.facts)),
        plane=(word(len(network.facts)) + (COLUMN_ENTRIES - 1)) & -COLUMN_ENTRIES,
        costs=view(network.costs, _COSTS),
        neighbours=view(network.neighbours, _NEIGHBOURS),
        facts=view(network.facts, _FACTS),
        labels=view(network.labels, WORDS),
        state=state,
        weights=setting.weights,
        seed=setting.choices.seed,
        out=view(parents, HALVES, tree),
        numbers=numbers,
    )
    _begin(team)
    _sync(variant)
    g, h, own_score, own_label = word(_START), word(_START), word(_NEVER), word(NONE)
    while True:
        if ballot(_update(team, g, h)) != 0:
            own_score, own_label = _best_of_lanes(team)
        if variant.is_block:
            score, label = _best_of_block(variant, own_score, own_label)
        else:
            score, label = own_score, own_label
            sync_warp()
        if ballot(score < _NEVER) == 0:
            break
        g, h = _merge(team, part(label, ROW), score < _NEVER)
    if numbers.gives_gates != 0:
        _write_gates(team)
    if (team.first == 0) & (team.count > 0):
        team.out[numbers.root_vertex] = -1
