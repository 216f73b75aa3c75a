"""The terms of a growing score, as both kernels give them. Each lane is a j, and all lanes share s, g and f."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.functions import Functions
from pew_kernels.compiling.jit import helper
from pew_kernels.cpu.batch import Scorers, addresses, make_scorers
from pew_kernels.cpu.scoring import FLOAT, NUMBER, ROW, SHARED, Block, Shape, compiled, terms_record
from pew_kernels.cpu.simd import address, pointer, short_loop, store_where
from pew_kernels.cpu.tables import Tables, aligned
from pew_kernels.problem import Recipe
from pew_kernels.rules.program import ZERO
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import COST, DEMAND, ROOT, Term

RECORD = terms_record(
    **dict.fromkeys(("s_to_j", "g_to_j", "root_to_j", "f_to_j", "m_to_j", "demand_j", "noise_j"), ROW),
    **dict.fromkeys(("g_to_s", "root_to_s", "capacity"), SHARED),
    **dict.fromkeys(("load_g", "s", "g", "f", ROOT), NUMBER),
)


def look_up(block: Block, term: Term) -> Any:
    """A term without j is an entry of the row that has j in its place."""
    builder, vertex = block.builder, block.field(term.vertices[-1])
    if term.kind != COST:
        return block.spread(block.entry("demand_j" if term.kind == DEMAND else "noise_j", vertex))
    # The rows of costs have no lane for the root.
    is_root, first = builder.icmp_signed("==", vertex, block.field(ROOT)), block.field("f")
    to_root = FLOAT(0) if term.vertices[0] == ROOT else block.entry("root_to_j", first)
    to_terminal = block.entry(f"{term.vertices[0]}_to_j", builder.select(is_root, first, vertex))
    return block.spread(builder.select(is_root, to_root, to_terminal))


def functions_for(score: Score, lanes: int, whole_row: int = 0) -> Functions:
    pieces, rest = score.without_load
    with_load = {"pieces": pieces, "rest": (rest,)} if score.has_load else {}
    return compiled(Shape(RECORD, look_up, lanes, whole_row), link=(score.link,), own=(score.own,), **with_load)


def growing_scorers(tables: Tables, demands: np.ndarray, recipe: Recipe, count: int) -> Scorers:
    scorers = make_scorers(tables, demands, recipe, RECORD, count)
    terms = scorers.terms
    terms["demand_j"], terms["noise_j"] = scorers.demands.ctypes.data, addresses(scorers.noise)
    terms["f"], terms[ROOT] = tables.row[recipe.first], len(tables.neighbours)
    terms["piece_step"] = tables.costs.shape[1]
    return scorers


@helper
def aim_at(terms: Any, source: int, source_row: Any, gate: int, gate_row: Any, to_gate: Any, to_root: Any) -> None:
    """Set the terms for a link to a source, from its costs to its gate and to the root."""
    terms.s, terms.s_to_j = source, address(source_row)
    terms.g, terms.g_to_j = gate, address(gate_row)
    terms.g_to_s, terms.root_to_s = to_gate, to_root


@helper
def aim_at_root(terms: Any, root_row: Any, first_row: Any, moving_row: Any) -> None:
    """Set the terms for a link to the root, which is its own gate."""
    terms.root_to_j, terms.f_to_j, terms.m_to_j = address(root_row), address(first_row), address(moving_row)
    terms.load_g = 0
    aim_at(terms, terms.root, root_row, terms.root, root_row, ZERO, ZERO)


class Pieces(NamedTuple):
    """For a score with a load. Each open subtree keeps the pieces of its links' scores that outlast a change of that.

    A step then only has to combine them anew. Without a load, a kernel gets None.
    """

    compute: int
    combine: int
    """The addresses of the two functions."""
    kept: np.ndarray
    """For each subtree's slot, a row for each piece."""
    fresh: np.ndarray
    """Those of the links to the newest vertex."""
    unit: int
    """The load of one unit of a kernel's room."""


def make_pieces(score: Score, functions: Functions, slots: int, width: int, unit: int = 1) -> Pieces | None:
    if not score.has_load:
        return None
    rows = aligned((slots + 1, len(score.without_load.pieces), width), np.float32)
    return Pieces(functions.addresses["pieces"], functions.addresses["rest"], rows[1:], rows[0], unit)


@helper
def aim_at_subtree(terms: Any, pieces: Pieces, slot: int, used_room: int) -> Any:
    """Set the terms for combining a subtree's pieces, and return where those are."""
    kept = pointer(pieces.kept, slot * pieces.fresh.size)
    terms.pieces, terms.load_g = address(kept), used_room * pieces.unit
    return kept


@helper
def keep_fresh(pieces: Pieces, kept: Any, j: int, is_nearer: Any) -> None:
    """In a block of lanes, for the terminals to which the newest vertex is nearer than the rest of its subtree."""
    count, width = pieces.fresh.shape
    for piece in range(count):
        short_loop()
        store_where(kept, piece * width + j, is_nearer, pointer(pieces.fresh, piece * width + j))
