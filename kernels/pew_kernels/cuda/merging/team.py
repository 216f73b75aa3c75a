"""The merging kernel for small networks. A *team* of some lanes builds a tree, and a warp holds several.

Gates are bytes, so a lane compares a *run* of four terminals at once with the two gates that a step has joined. Only
the few that match must look for a partner and be scored again. They fall unevenly to the lanes and the teams, so they
go into a queue that the whole warp serves. Rows are in the input's order, which settles ties.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Kernel, Memory, Test, Word
from pew_kernels.cuda.language.layouts import (
    BYTE,
    COLUMN_ENTRIES,
    FLOAT,
    HALF,
    HALVES,
    WORD,
    WORDS,
    Array,
    Bits,
    Columns,
    Reusing,
    columns,
    record,
)
from pew_kernels.cuda.language.words import (
    ballot,
    block_number,
    block_size,
    count_bits,
    equal_bytes,
    first_place,
    four,
    highest_bit,
    lesser,
    lowest,
    part,
    placed,
    shared_memory,
    swap,
    sync_warp,
    team_lowest,
    thread_number,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.merging.links import (
    Forest,
    MergingVariant,
    Numbers,
    Tables,
    end_tree,
    forest_of,
    hang,
    link_score,
    link_to_root,
    next_partner,
    seeker_of,
)
from pew_kernels.cuda.scores import NONE
from pew_kernels.rules.program import INFINITY

RUN, MOST_RUNS = 4, 8
"""A lane has a bit for each of its terminals in one word."""
_NO_GATE, _START = 255, 254
MAX_TERMINALS = _START
_IN_EACH_BYTE = 0x01010101
_TEAM, _TERMINAL = Bits(8, 8), Bits(0, 8)
"""An entry of a queue. Teams count within the block."""
_BYTE_OF_BIT, _RUN_OF_BIT = Bits(3, 2), Bits(0, 3)
_QUEUE_ENTRIES = 128
QUEUE = record(entries=Array(HALF, _QUEUE_ENTRIES))
_QUEUES = Array(QUEUE)


@dataclass(frozen=True)
class TeamVariant(MergingVariant):
    has_light_loads: bool
    """Whether every load fits a byte."""

    keeps_order = True

    def __str__(self) -> str:
        return f"merging team {self.lanes}"

    @property
    def state(self) -> Columns:
        """Only a gate's load counts. Each partner has a *seat*: its cursor, and its gate, which is *watched*.

        The columns of further seats follow those of the first. `best` is the seat with the least score.
        """
        seats = {
            f"{name}_{k}" if k else name: BYTE for name in ("watched", "cursor") for k in range(self.score.partners)
        }
        return columns(
            score=FLOAT,
            noise=FLOAT if self.keeps_noise else Reusing("score", FLOAT),
            load=BYTE if self.has_light_loads else WORD,
            gate=BYTE,
            **seats,
            best=BYTE if self.score.partners > 1 else Reusing("gate", BYTE),
        )

    def define(self) -> Kernel:
        def merging(
            network: Tables, scratch: DeviceArray, settings: DeviceArray, parents: DeviceArray, numbers: Numbers
        ) -> None:
            _construct(self, network, settings, parents, numbers)

        return merging


class _Block(NamedTuple):
    """What the teams of a block share."""

    variant: TeamVariant
    network: Tables
    settings: DeviceArray
    numbers: Numbers
    first_tree: Word
    plane: Word
    """From a terminal's seat to its next."""


class _Lane(NamedTuple):
    team: Word
    first: Word
    step: Word
    count: Word
    """This lane's runs begin at `first`, `step` apart, and end before `count`."""


@portable
def _forest(block: _Block, team: Word) -> Forest:
    """The teams' states come first in shared memory."""
    variant = block.variant
    state = with_length(view(shared_memory(), variant.state, team * block.numbers.state_bytes), block.plane)
    setting = view(block.settings, variant.setting, block.first_tree + team)
    return forest_of(variant, block.network, state, setting, block.numbers)


@portable
def _queue(block: _Block) -> Memory:
    """This warp's. The queues follow the states."""
    teams = block_size() >> block.variant.lane_shift
    queues = view(shared_memory(), _QUEUES, teams * block.numbers.state_bytes)
    return queues[thread_number() >> block.variant.warp.shift].entries


@portable
def _run_of(column: Memory, first: Word) -> Memory:
    """Four bytes of a column, as an array of one word."""
    return view(column, WORDS, first)


@portable
def _begin(block: _Block, forest: Forest, lane: _Lane, out: Memory) -> None:
    """Link every terminal to the root, and let it watch the subtree `_START`, so that it is looked at."""
    state, run = forest.state, lane.first
    while run < lane.count:
        four(state.score)[run] = INFINITY
        _run_of(state.gate, run)[0] = -1
        for k in range(block.variant.score.partners):
            _run_of(state.watched, run + word(k) * block.plane)[0] = -1
            _run_of(state.cursor, run + word(k) * block.plane)[0] = 0
        i = run
        while i < lesser(run + RUN, lane.count):
            link_to_root(forest, i, out)
            state.watched[i] = _START
            i += 1
        run += lane.step


@portable
def _relabel(block: _Block, state: Memory, lane: _Lane, g: Word, h: Word) -> Word:
    """Give g's members the gate h. Return a bit for each terminal that is in, or watches, either subtree."""
    every_g, every_h = g * _IN_EACH_BYTE, h * _IN_EACH_BYTE
    touched, run, shift = word(0), lane.first, word(0)
    while run < lane.count:
        gates = _run_of(state.gate, run)[0]
        in_g = equal_bytes(gates, every_g)
        _run_of(state.gate, run)[0] = gates ^ in_g * (g ^ h)
        matches = in_g | equal_bytes(gates, every_h)
        for k in range(block.variant.score.partners):
            watched = _run_of(state.watched, run + word(k) * block.plane)[0]
            matches |= equal_bytes(watched, every_g) | equal_bytes(watched, every_h)
        touched |= matches << shift
        run += lane.step
        shift += 1
    return touched


@portable
def _look_again(block: _Block, entry: Word) -> None:
    """Find the partners of a terminal from the queue, and score their links."""
    forest, i = _forest(block, part(entry, _TEAM)), part(entry, _TERMINAL)
    state, own = forest.state, seeker_of(forest, i)
    least, best, free = INFINITY, word(0), word(0)
    for k in range(block.variant.score.partners):
        seat = i + word(k) * block.plane
        cursor = state.cursor[seat]
        partner = next_partner(forest, own, where(cursor < free, free, cursor) if k > 0 else cursor)
        state.cursor[seat] = partner.cursor
        state.watched[seat] = where(partner.suits, partner.gate, _NO_GATE)
        score = link_score(forest, own, partner)
        wins = k == 0 or score < least
        least, best = where(wins, score, least), where(wins, word(k), best)
        free = partner.cursor + where(partner.suits, 1, 0)
    state.score[i] = least
    if block.variant.score.partners > 1:
        state.best[i] = best


@portable
def _sums(variant: TeamVariant, place: Word, own: Word) -> tuple[Word, Word]:
    """Of a number from each lane: over the lanes before this one, and over the whole warp."""
    before, total = word(0), own
    for level in range(variant.warp.shift):
        half = word(1) << word(level)
        other_half = swap(total, half)
        if place & half != 0:
            before += other_half
        total += other_half
    return before, total


@portable
def _serve(block: _Block, queue: Memory, lane: _Lane, touched: Word) -> None:
    """Put the touched terminals in the queue, as many as it holds at a time, and look at them with all lanes."""
    lanes = word(block.variant.warp.lanes)
    place, first_entry = thread_number() & (lanes - 1), placed(lane.team, _TEAM) + lane.first
    while True:
        at, total = _sums(block.variant, place, count_bits(touched))
        end = lesser(at + count_bits(touched), _QUEUE_ENTRIES)
        while at < end:
            bit = highest_bit(touched)
            touched ^= word(1) << bit
            queue[at] = first_entry + part(bit, _RUN_OF_BIT) * lane.step + part(bit, _BYTE_OF_BIT)
            at += 1
        sync_warp()
        at = place
        while at < lesser(total, _QUEUE_ENTRIES):
            _look_again(block, queue[at])
            at += lanes
        sync_warp()
        if total <= _QUEUE_ENTRIES:
            return


@portable
def _best_terminal(variant: TeamVariant, state: Memory, lane: _Lane) -> tuple[Float, Word]:
    """A team's least score, and the first terminal with it."""
    scores, least, best_run, run = four(state.score), INFINITY, lane.first, lane.first
    while run < lane.count:
        score = lowest(scores[run])
        best_run = where(score < least, run, best_run)
        least = lesser(least, score)
        run += lane.step
    best, i = team_lowest(variant, least), word(NONE)
    if (least == best) & (least < INFINITY):
        i = best_run + first_place(scores[best_run] == least)
    return best, team_lowest(variant, i)


@portable
def _merge(block: _Block, forest: Forest, lane: _Lane, i: Word, has_candidate: Test, out: Memory) -> tuple[Word, Word]:
    """Join i's subtree to its partner's, and return their two gates. A team that has finished joins nothing."""
    state, g, h = forest.state, word(_START), word(_START)
    if has_candidate:
        seat = i + state.best[i] * block.plane if block.variant.score.partners > 1 else i
        g, h = state.gate[i], state.watched[seat]
        if lane.first == 0:
            state.load[h] += state.load[g]
            if block.numbers.gives_gates == 0:
                hang(forest, i, state.cursor[seat], out)
    sync_warp()
    return g, h


@portable
def _construct(
    variant: TeamVariant, network: Tables, settings: DeviceArray, parents: DeviceArray, numbers: Numbers
) -> None:
    count, first_tree = word(len(network.facts)), block_number() * (block_size() >> variant.lane_shift)
    plane = (count + (COLUMN_ENTRIES - 1)) & -COLUMN_ENTRIES
    block = _Block(variant, network, settings, numbers, first_tree, plane)
    # Teams past the end have no terminals, but stay, since the warp must be whole. They serve the others.
    team, last_team = thread_number() >> variant.lane_shift, word(len(parents)) - 1 - first_tree
    place = thread_number() & (variant.lanes - 1)
    lane = _Lane(lesser(team, last_team), RUN * place, word(RUN * variant.lanes), where(team > last_team, 0, count))
    forest, queue, out = _forest(block, lane.team), _queue(block), view(parents, HALVES, first_tree + lane.team)
    _begin(block, forest, lane, out)
    g, h = word(_START), word(_START)
    while True:
        _serve(block, queue, lane, _relabel(block, forest.state, lane, g, h))
        score, i = _best_terminal(variant, forest.state, lane)
        if ballot(score < INFINITY) == 0:
            break
        g, h = _merge(block, forest, lane, i, score < INFINITY, out)
    end_tree(forest, place, word(variant.lanes), lane.count, out)
