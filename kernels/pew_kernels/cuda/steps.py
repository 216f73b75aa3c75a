"""The small kernels around a construction, and the settings that they hand to it."""

from typing import Any

import numpy as np

from pew_kernels.cuda.variants import Variant
from pew_kernels.indexing import MOVER, Shape, decode, weights_at
from pew_kernels.jit import int64, portable
from pew_kernels.trees import tree_cost

SETTING_WORDS = 12
"""For each construction: eight weights, the moving vertex's row and the move, and padding."""


def setting_reader(w: Any) -> Any:
    """Make a function that gives a construction's weights, its moving vertex's row and its move."""
    records, as_float, word = w.records, w.as_float, w.word

    @portable
    def setting(settings: Any, tree: Any) -> tuple[Any, Any, Any]:
        own = w.advance(w.address(settings), tree, 4 * SETTING_WORDS)
        (b1, b2, b3, b4), (b5, b6, alpha, beta) = records(own, word(0)), records(own, word(1))
        moving, move, _, _ = records(own, word(2))
        first_four = as_float(b1), as_float(b2), as_float(b3), as_float(b4)
        return first_four + (as_float(b5), as_float(b6), as_float(alpha), as_float(beta)), moving, move  # noqa: RUF005

    return setting


def define_prepare(w: Any, _variant: Variant, _has_redux: bool) -> Any:
    def prepare(shape: Shape, values: Any, rows: Any, constructions: Any, moves: Any, settings: Any) -> None:
        """`values` holds the weights' bits. `rows` has each moving vertex's row, or in a moved stage each move's."""
        tree = w.index(w.block_number() * w.block_size() + w.thread_number())
        if tree < len(constructions):
            digits, move = decode(shape, constructions[tree]), int64(moves[tree])
            weights = weights_at(values, digits)
            for k in range(8):
                settings[tree, k] = weights[k]
            settings[tree, 8], settings[tree, 9] = rows[digits[MOVER] if move < 0 else move], max(move, 0)

    return prepare


def define_patch(w: Any, _variant: Variant, _has_redux: bool) -> Any:
    read, write = w.reader("i4", 0), w.writer("i4", 0)

    def patch(table: Any, column_of: Any, moved: Any, new_rows: Any, new_columns: Any, tables: Any) -> None:
        """Copy a team's table for each move, with the moved terminal's row and column replaced.

        A block makes one row. `column_of` has twice each word's terminal, plus 1 for a cost.
        """
        size, width = table.shape
        move, row = divmod(int64(w.index(w.block_number())), size)
        source = w.address(new_rows[move]) if row == moved[move] else w.address(table[row])
        target, own, place = w.address(tables[move, row]), w.word(2 * moved[move]), w.thread_number()
        key, cost = w.word(new_columns[move, row, 0]), w.word(new_columns[move, row, 1])
        while place < w.word(width):
            column, old = read(w.advance(w.address(column_of), place, 4)), read(w.advance(source, place, 4))
            write(w.advance(target, place, 4), w.where(column == own, key, w.where(column == own + 1, cost, old)))
            place += w.block_size()

    return patch


def define_finish(w: Any, _variant: Variant, _has_redux: bool) -> Any:
    def finish(costs: Any, root: int, parents: Any, batch_of: Any, table: Any, totals: Any, places: Any) -> None:
        """Price each tree, and find its place in a hash table that ends up naming the first equal tree of its batch.

        A kernel of its own, so that those that build hold no float64 at all.
        """
        tree, size = w.index(w.block_number() * w.block_size() + w.thread_number()), parents.shape[1]
        if tree >= len(totals):
            return
        totals[tree] = tree_cost(costs, root, parents, tree)
        digest = int64(batch_of[tree])
        for j in range(size):
            digest = (int64(np.int32(digest)) * 0x9E3779B1 + int64(parents[tree, j])) & 0x7FFFFFFF
        place = (digest * 0x9E3779B1 >> 30) & (len(table) - 1)
        while True:
            other = w.compare_and_swap(w.address(table), place, -1, tree)
            if other < 0:
                break
            j = 0 if batch_of[other] == batch_of[tree] else size + 1
            while j < size and parents[other, j] == parents[tree, j]:
                j += 1
            if j == size:
                w.atomic_min(w.address(table), place, tree)
                break
            place = (place + 1) & (len(table) - 1)
        places[tree] = place

    return finish
