"""Spanning for small networks, as in `span` but with a warp for each tree.

Here one word holds a link's rank among all links and both of its ends, so a round needs one atomic and no tie rule.
"""

from dataclasses import dataclass

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Kernel, Memory, Word
from pew_kernels.cuda.language.layouts import HALVES, WORD, WORDS, Bits, Rows, columns, record
from pew_kernels.cuda.language.words import (
    atomic_min,
    ballot,
    block_number,
    block_size,
    lesser,
    part,
    read,
    shared_memory,
    sync_warp,
    thread_number,
    view,
    with_length,
    word,
)
from pew_kernels.cuda.scores import NONE
from pew_kernels.cuda.span import position_of
from pew_kernels.cuda.variants import Variant

RANK, SOURCE, TERMINAL = Bits(16, 15), Bits(8, 8), Bits(0, 8)
"""A link's *key*."""
MAX_TERMINALS = TERMINAL.mask
_LINKED = -1

STATE = columns(terminals=record(key=WORD, gate=WORD), first=WORD, second=WORD, third=WORD)
"""Each terminal's best link. Then by gate a subtree's best link, in three columns that the rounds take in turn."""
_KEYS = Rows(WORDS)


@dataclass(frozen=True)
class SmallSpanVariant(Variant):
    kind = "span"

    def define(self) -> Kernel:
        return span


@portable
def _begin(state: Memory, tree: Memory, size: Word, root: Word) -> None:
    """Make the root the newest vertex of every subtree."""
    j = thread_number()
    while j < size:
        state.terminals[j].key, state.terminals[j].gate = NONE, tree[position_of(j, root)]
        state.first[j], state.second[j], state.third[j] = 0, NONE, NONE
        j += block_size()


def span(keys: DeviceArray, trees: DeviceArray, root_vertex: int) -> None:
    """Turn rows that hold each terminal's gate into the spanned trees' parents."""
    size, root, tree = word(len(keys)), word(root_vertex), view(trees, HALVES, block_number())
    state = with_length(view(shared_memory(), STATE), size)
    last, this, spare, waits = state.first, state.second, state.third, True
    _begin(state, tree, size, root)
    while ballot(waits) != 0:
        sync_warp()
        waits, j = False, thread_number() + 1
        while j < size:
            own = read(state.terminals[j])
            taken = last[own.gate]
            if own.key == taken:
                state.terminals[j].key, spare[own.gate] = _LINKED, NONE
                tree[position_of(j, root)] = position_of(part(taken, SOURCE), root)
            elif own.key != _LINKED:
                key = state.terminals[j].key = lesser(own.key, view(keys, _KEYS)[part(taken, TERMINAL)][j])
                atomic_min(this, own.gate, key)
                waits = True
            j += block_size()
        last, this, spare = this, spare, last
