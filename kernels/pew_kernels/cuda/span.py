"""Spanning on the device: a block for each tree, which runs Prim's algorithm on all of its main subtrees at once.

In each round, every waiting terminal looks at the newest vertex of its subtree, and each subtree takes its best link.
Vertices go by their *numbers*: 0 for the root, and then the terminals in the input's order.
"""

from dataclasses import dataclass

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Kernel, Memory, Word
from pew_kernels.cuda.language.layouts import HALVES, WORD, WORDS, Array, Bits, Rows, columns, record
from pew_kernels.cuda.language.words import (
    atomic_min,
    block_number,
    block_size,
    lesser,
    part,
    placed,
    read,
    shared_memory,
    sync_block,
    thread_number,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.variants import Variant

_SOURCE, _GATE = Bits(16, 15), Bits(0, 16)
_LOWER, _HIGHER, _HIGHER_WAITS = Bits(16, 15), Bits(1, 15), Bits(0, 1)
"""A link's *ends*, which order links of equal cost."""
_LINKED = -1

_TERMINAL = record(cost=WORD, label=WORD)
"""The bits of its best link's cost, and that link's source above its subtree's gate."""
STATE = columns(terminals=_TERMINAL, even_costs=WORD, odd_costs=WORD, even_ends=WORD, odd_ends=WORD)
"""By gate, the cost and the ends of a subtree's best link. Rounds take turns, so that none waits for a reset."""
BOARD = record(negated_round=Array(WORD, 4), rest=WORDS)
"""The latest round in which a terminal was still waiting."""
_COST_BITS = Rows(WORDS)


@dataclass(frozen=True)
class SpanVariant(Variant):
    in_shared: bool

    kind = "span"

    def define(self) -> Kernel:
        find_state = _shared_state if self.in_shared else _global_state

        def span(costs: DeviceArray, scratch: DeviceArray, trees: DeviceArray, root: int) -> None:
            """Turn rows that hold each terminal's gate into the spanned trees' parents."""
            size, tree = word(len(costs)), view(trees, HALVES, block_number())
            _span(view(costs, _COST_BITS), with_length(find_state(scratch), size), tree, size, word(root))

        return span


_Round = tuple[Memory, Memory]
"""The least costs of the subtrees, and those links' ends."""


@portable
def _shared_state(_: DeviceArray) -> Memory:
    return view(view(shared_memory(), BOARD).rest, STATE)


@portable
def _global_state(scratch: DeviceArray) -> Memory:
    return view(scratch, STATE, block_number())


@portable
def position_of(number: Word, root: Word) -> Word:
    """In the input."""
    return where(number == 0, root, where(number <= root, number - 1, number))


@portable
def _begin(state: Memory, tree: Memory, size: Word, root: Word) -> None:
    """Make the root the newest vertex of every subtree."""
    j = thread_number()
    while j < size:
        terminal = state.terminals[j]
        terminal.cost, terminal.label = NONE, tree[position_of(j, root)]
        state.even_costs[j], state.even_ends[j], state.odd_costs[j], state.odd_ends[j] = NONE, NONE, NONE, 0
        j += block_size()


@portable
def _offer_newest(costs: Memory, state: Memory, j: Word, this: _Round, last: _Round, tree: Memory, root: Word) -> bool:
    """Return whether j still waits."""
    (least_costs, least_ends), (last_costs, last_ends), own = this, last, read(state.terminals[j])
    if own.cost == _LINKED:
        return False
    gate = part(own.label, _GATE)
    ends = last_ends[gate]
    newest = where(part(ends, _HIGHER_WAITS) != 0, part(ends, _HIGHER), part(ends, _LOWER))
    if newest == j:
        state.terminals[j].cost, tree[position_of(j, root)] = _LINKED, position_of(part(own.label, _SOURCE), root)
        last_costs[gate], least_ends[gate] = NONE, NONE
        return False
    cost, label = costs[newest][j], placed(newest, _SOURCE) | gate
    if (cost < own.cost) | ((cost == own.cost) & (label < own.label)):
        state.terminals[j].cost, state.terminals[j].label = cost, label
    atomic_min(least_costs, gate, lesser(cost, own.cost))
    return True


@portable
def _break_tie(state: Memory, j: Word, this: _Round) -> None:
    (least_costs, least_ends), own = this, read(state.terminals[j])
    gate, source = part(own.label, _GATE), part(own.label, _SOURCE)
    if own.cost == least_costs[gate]:
        as_higher = placed(source, _LOWER) | placed(j, _HIGHER) | placed(1, _HIGHER_WAITS)
        atomic_min(least_ends, gate, lesser(as_higher, placed(j, _LOWER) | placed(source, _HIGHER)))


@portable
def _span(costs: Memory, state: Memory, tree: Memory, size: Word, root: Word) -> None:
    latest, negated_round = view(shared_memory(), BOARD).negated_round, word(0)
    this, last = (state.even_costs, state.even_ends), (state.odd_costs, state.odd_ends)
    _begin(state, tree, size, root)
    if thread_number() == 0:
        latest[0] = 0
    while True:
        sync_block()
        negated_round, waits, j = negated_round - 1, False, thread_number() + 1
        while j < size:
            waits |= _offer_newest(costs, state, j, this, last, tree, root)
            j += block_size()
        if waits:
            atomic_min(latest, 0, negated_round)
        sync_block()
        if latest[0] != negated_round:
            return
        j = thread_number() + 1
        while j < size:
            _break_tie(state, j, this)
            j += block_size()
        this, last = last, this
