"""The merging kernel for larger networks, in which a whole block builds a tree.

Each thread looks after every so-many-th run of four terminals, and *rows* are ordered so that neighbours fall to
different threads of one warp. A step compares each terminal's gates with the two that it has joined, and only those
that match look for a partner and are scored again.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Kernel, Memory, Word
from pew_kernels.cuda.language.layouts import (
    COLUMN_ENTRIES,
    FLOAT,
    HALVES,
    WORD,
    WORDS,
    Array,
    Columns,
    Reusing,
    columns,
    record,
)
from pew_kernels.cuda.language.words import (
    ballot,
    block_number,
    block_size,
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
    team_lowest,
    thread_number,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.merging.links import (
    NUMBER,
    ROW,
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
from pew_kernels.cuda.scores import NONE, as_ordered_word
from pew_kernels.rules.program import INFINITY, ZERO

RUN = 4
_CURSOR, _PARTNERS_GATE = NUMBER, ROW
_IS_BEST = -1 << 31
"""The sign of a search."""
_NO_GATE, _START = ROW.mask, ROW.mask - 1
_NEVER = int(INFINITY.view("i4"))
_RUNS_A_STRETCH = 32 // RUN
"""A word has a bit for each terminal of a stretch."""

_LEADER = record(score=WORD, label=WORD)
BOARD = record(leaders=Array(_LEADER, 32), rest=WORDS)
"""Of a block: each warp's best candidate, and then any state."""


@dataclass(frozen=True)
class BlockVariant(MergingVariant):
    in_shared: bool

    def __str__(self) -> str:
        return f"merging block {'shared' if self.in_shared else 'global'}"

    @property
    def state(self) -> Columns:
        """Only a gate's load counts. A search is a cursor above the gate of the partner that it found.

        There is a column of searches for each partner, one after another. The best partner's search is marked.
        """
        noise = FLOAT if self.keeps_noise else Reusing("score", FLOAT)
        further = {f"search_{k}": WORD for k in range(1, self.score.partners)}
        return columns(gate=WORD, load=WORD, score=FLOAT, noise=noise, search=WORD, **further)

    def define(self) -> Kernel:
        find_state = _shared_state if self.in_shared else _global_state

        def merging(
            network: Tables, scratch: DeviceArray, settings: DeviceArray, parents: DeviceArray, numbers: Numbers
        ) -> None:
            state = with_length(find_state(self, scratch), len(network.facts))
            forest = forest_of(self, network, state, view(settings, self.setting, block_number()), numbers)
            _construct(forest, network, view(parents, HALVES, block_number()))

        return merging


class _Thread(NamedTuple):
    first: Word
    step: Word
    count: Word
    """This thread's runs begin at `first`, `step` apart, and end before `count`."""
    plane: Word
    """From a terminal's search to its next."""


@portable
def _shared_state(variant: BlockVariant, _: DeviceArray) -> Memory:
    return view(view(shared_memory(), BOARD).rest, variant.state)


@portable
def _global_state(variant: BlockVariant, scratch: DeviceArray) -> Memory:
    return view(scratch, variant.state, block_number())


@portable
def _begin(forest: Forest, thread: _Thread, out: Memory) -> None:
    """Link every terminal to the root, and give it a partner in the subtree `_START`, so that it is looked at."""
    state, run = forest.state, thread.first
    while run < thread.count:
        four(state.gate)[run] = _NO_GATE
        four(state.score)[run] = INFINITY
        for k in range(forest.variant.score.partners):
            four(state.search)[run + word(k) * thread.plane] = _NO_GATE
        i = run
        while i < lesser(run + RUN, thread.count):
            link_to_root(forest, i, out)
            state.search[i] = _START
            i += 1
        run += thread.step


@portable
def _cursor_of(forest: Forest, search: Word) -> Word:
    return part(search & NONE if forest.variant.score.partners > 1 else search, _CURSOR)


@portable
def _look_again(forest: Forest, thread: _Thread, i: Word) -> None:
    """Find i's partners, and score their links."""
    state, own = forest.state, seeker_of(forest, i)
    least, best, free = INFINITY, i, word(0)
    for k in range(forest.variant.score.partners):
        seat = i + word(k) * thread.plane
        cursor = _cursor_of(forest, state.search[seat])
        partner = next_partner(forest, own, where(cursor < free, free, cursor) if k > 0 else cursor)
        state.search[seat] = placed(partner.cursor, _CURSOR) | where(partner.suits, partner.gate, _NO_GATE)
        score = link_score(forest, own, partner) + ZERO  # Adding zero ends any -0.
        wins = k == 0 or score < least
        least, best = where(wins, score, least), where(wins, seat, best)
        free = partner.cursor + where(partner.suits, 1, 0)
    state.score[i] = least
    if forest.variant.score.partners > 1:
        state.search[best] |= _IS_BEST


@portable
def _best_search(forest: Forest, thread: _Thread, i: Word) -> Word:
    search = forest.state.search[i]
    for k in range(1, forest.variant.score.partners):
        search = lesser(search, forest.state.search[i + word(k) * thread.plane])
    return search


@portable
def _update(forest: Forest, thread: _Thread, g: Word, h: Word) -> bool:
    """Look again at this thread's terminals that are in h's subtree, or have their partner in g's or h's."""
    state, run, found_any = forest.state, thread.first, False
    while run < thread.count:
        start, pending, shift = run, word(0), word(0)
        while (run < thread.count) & (shift < RUN * _RUNS_A_STRETCH):
            is_touched = four(state.gate)[run] == h
            for k in range(forest.variant.score.partners):
                partners_gate = part(four(state.search)[run + word(k) * thread.plane], _PARTNERS_GATE)
                is_touched |= (partners_gate == g) | (partners_gate == h)
            pending |= mask_bits(is_touched) << shift
            run, shift = run + thread.step, shift + RUN
        found_any |= pending != 0
        while pending != 0:
            bit = highest_bit(pending)
            pending ^= word(1) << bit
            _look_again(forest, thread, start + (bit >> 2) * thread.step + (bit & (RUN - 1)))
    return found_any


@portable
def _best_of_warp(forest: Forest, thread: _Thread, labels: Memory) -> tuple[Word, Word]:
    """The least score of a warp's lanes, and the first label with that score."""
    scores, least, label, run = four(forest.state.score), INFINITY, word(NONE), thread.first
    while run < thread.count:
        least, run = lesser(least, lowest(scores[run])), run + thread.step
    best, run = team_lowest(forest.variant, as_ordered_word(least)), thread.first
    while (run < thread.count) & (as_ordered_word(least) == best):
        label = lesser(label, lowest(where(scores[run] == least, four(labels)[run], NONE)))
        run += thread.step
    return best, team_lowest(forest.variant, label)


@portable
def _best_of_block(variant: BlockVariant, score: Word, label: Word) -> tuple[Word, Word]:
    leaders, lane = view(shared_memory(), BOARD).leaders, thread_number() & (variant.lanes - 1)
    if lane == 0:
        leader = leaders[thread_number() >> variant.lane_shift]
        leader.score, leader.label = score, label
    sync_block()
    rival = read(leaders[lesser(lane, (block_size() >> variant.lane_shift) - 1)])
    best = team_lowest(variant, rival.score)
    return best, team_lowest(variant, where(rival.score == best, rival.label, NONE))


@portable
def _merge(forest: Forest, thread: _Thread, i: Word, out: Memory) -> tuple[Word, Word]:
    """Join i's subtree to its partner's, and return their two gates."""
    state, search = forest.state, _best_search(forest, thread, i)
    g, h = state.gate[i], part(search, _PARTNERS_GATE)
    sync_block()
    if thread.first == 0:
        state.load[h] += state.load[g]
        if forest.numbers.gives_gates == 0:
            hang(forest, i, _cursor_of(forest, search), out)
    gates, run = four(state.gate), thread.first
    while run < thread.count:
        gates[run] = where(gates[run] == g, h, gates[run])
        run += thread.step
    sync_block()
    return g, h


@portable
def _construct(forest: Forest, network: Tables, out: Memory) -> None:
    count = word(len(network.facts))
    plane = (count + (COLUMN_ENTRIES - 1)) & -COLUMN_ENTRIES
    thread = _Thread(RUN * thread_number(), RUN * block_size(), count, plane)
    _begin(forest, thread, out)
    sync_block()
    g, h, own_score, own_label = word(_START), word(_START), word(_NEVER), word(NONE)
    while True:
        if ballot(_update(forest, thread, g, h)) != 0:
            own_score, own_label = _best_of_warp(forest, thread, view(network.labels, WORDS))
        score, label = _best_of_block(forest.variant, own_score, own_label)
        if score >= _NEVER:
            break
        g, h = _merge(forest, thread, part(label, ROW), out)
    end_tree(forest, thread_number(), block_size(), count, out)
