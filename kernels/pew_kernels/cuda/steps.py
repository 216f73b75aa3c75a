"""The small kernels around a construction, with a thread for each tree or for each word."""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import int64, portable
from pew_kernels.cuda.language.kinds import DeviceArray, Kernel, Memory, Word
from pew_kernels.cuda.language.layouts import HALVES, WORDS
from pew_kernels.cuda.language.words import (
    atomic_min,
    block_number,
    block_size,
    compare_and_swap,
    index,
    thread_number,
    view,
    where,
    word,
)
from pew_kernels.cuda.scores import ANY_SETTING
from pew_kernels.cuda.variants import Variant
from pew_kernels.numbering.indexing import axis_at, next_digit

_GOLDEN, _DIGEST_MASK = 0x1E3779B1, 0x7FFFFFFF


@dataclass(frozen=True)
class Step(Variant):
    kind: str

    cooperates = False

    def define(self) -> Kernel:
        kernels: dict[str, Kernel] = {"prepare": prepare, "patch": patch, "finish": finish, "gather": gather}
        return kernels[self.kind]


@portable
def own_tree() -> int:
    return index(block_number() * block_size() + thread_number())


def prepare(
    axes: DeviceArray,
    values: DeviceArray,
    seeds: DeviceArray,
    mover_rows: DeviceArray,
    listed: int,
    constructions: DeviceArray,
    moves: DeviceArray,
    settings: DeviceArray,
) -> None:
    """Turn each construction's number into its setting. `moves` has its move's place among the launch's, if any.

    `seeds` has the seed of the noise for each value of the last weight. `listed` is as in `Recipe`.
    """
    tree = own_tree()
    if tree >= len(constructions):
        return
    setting, rest, met_zero = view(settings, ANY_SETTING, tree), constructions[tree], False
    first = last = mover = 0
    for k in range(len(axes)):
        axis = axis_at(axes, k)
        digit, rest, met_zero = next_digit(axis, rest, met_zero)
        first = digit if axis.column == 0 else first
        digit = first if axis.column < listed else digit
        if axis.column < len(values):
            setting.weights[axis.column] = values[axis.column, digit]
        mover = digit if axis.column == len(values) else mover
        last = digit if axis.column == len(values) - 1 else last
    choices = setting.choices
    choices.moving, choices.move, choices.seed = mover_rows[mover], moves[tree] if len(moves) else 0, seeds[last]


class Changes(NamedTuple):
    """What each move changes in a team's table."""

    moved: DeviceArray
    rows: DeviceArray
    keys: DeviceArray
    costs: DeviceArray
    """The moved terminal's row, its new words there, and its key and its cost's bits in each row."""


def patch(
    table: DeviceArray,
    key_of: DeviceArray,
    cost_of: DeviceArray,
    changes: Changes,
    places: DeviceArray,
    tables: DeviceArray,
) -> None:
    """Copy a team's table for each move, with the moved terminal's row and column replaced. A block makes one row.

    `key_of` and `cost_of` say which word of a row belongs to each terminal. `places` has the moves' among the changes.
    """
    _, size, width = table.shape
    copy, row = divmod(int64(index(block_number())), size)
    move = places[copy]
    moved = changes.moved[move]
    source = view(changes.rows, WORDS, move) if row == moved else view(table[0], WORDS, row)
    target, place = view(tables[copy], WORDS, row), thread_number()
    key_place, key, cost_place, cost = key_of[moved], changes.keys[move, row], cost_of[moved], changes.costs[move, row]
    while place < width:
        target[place] = where(place == key_place, key, where(place == cost_place, cost, source[place]))
        place += block_size()


@portable
def _cost_and_digest(costs: DeviceArray, root: Word, parent: Memory, size: Word, digest: Word) -> tuple[float, Word]:
    """In one pass, since every lane reads a tree of its own and so each load is dear."""
    total, j = 0.0, word(0)
    while j < size:
        if j != root:
            above = parent[j]
            total, digest = total + costs[index(j), index(above)], (digest * _GOLDEN + above) & _DIGEST_MASK
        j += 1
    return total, digest


@portable
def _are_equal(a: Memory, b: Memory, size: Word) -> bool:
    j = word(0)
    while j < size and a[j] == b[j]:
        j += 1
    return j == size


def finish(
    costs: DeviceArray,
    root: int,
    parents: DeviceArray,
    batch_ends: DeviceArray,
    table: DeviceArray,
    totals: DeviceArray,
    places: DeviceArray,
) -> None:
    """Price each tree, and find its place in a hash table that ends up naming the first equal tree of its batch.

    A kernel of its own, so that those that build hold no float64 at all.
    """
    tree, size = own_tree(), word(parents.shape[1])
    if tree >= len(totals):
        return
    batch = 0
    while batch_ends[batch] <= tree:
        batch += 1
    own, first = view(parents, HALVES, tree), batch_ends[batch - 1] if batch else 0
    totals[tree], digest = _cost_and_digest(costs, word(root), own, size, word(batch))
    place = (int64(index(digest)) * _GOLDEN >> 28) & (len(table) - 1)
    while True:
        other = compare_and_swap(view(table, WORDS), place, -1, tree)
        if other < 0:
            break
        if first <= other < batch_ends[batch] and _are_equal(view(parents, HALVES, other), own, size):
            atomic_min(view(table, WORDS), place, tree)
            break
        place = (place + 1) & (len(table) - 1)
    places[tree] = place


def gather(source: DeviceArray, rows: DeviceArray, shift: int, out: DeviceArray) -> None:
    """Copy some rows of 16-bit values, with 2^`shift` threads for each."""
    thread, width = block_number() * block_size() + thread_number(), word(out.shape[1])
    row, place = thread >> shift, thread & ((1 << shift) - 1)
    if row < len(out):
        found, target = view(source, HALVES, view(rows, WORDS)[row]), view(out, HALVES, row)
        while place < width:
            target[place], place = found[place], place + (1 << shift)
