"""The terms of a merging score, in the kernel for large networks. Each lane is an i, with its own j, g and h."""

from typing import Any

from pew_kernels.compiling.functions import Functions
from pew_kernels.cpu.scoring import FLOAT, NUMBER, ROW, SHARED, WHOLE_ROW, Block, Shape, compiled, terms_record
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import COST, DEMAND, Term

RECORD = terms_record(
    **dict.fromkeys(("i_to_j", "root_to_i", "root_to_j", "root_to_g", "root_to_h"), ROW),
    **dict.fromkeys(("demand_i", "demand_j", "noise_i", "noise_j"), ROW),
    **dict.fromkeys(("load_g", "load_h", "i", "j", "g", "h"), WHOLE_ROW),
    capacity=SHARED,
    costs=ROW,
    **dict.fromkeys(("width", "terminals"), NUMBER),
)
"""`costs` is the whole table, whose rows are `width` long. The vertices are lanes."""


def _rows_of(block: Block, vertex: str) -> Any:
    """A lane without a terminal or a partner may name any other, and gets the first."""
    builder, rows = block.builder, block.values(vertex)
    return builder.select(builder.icmp_unsigned("<", rows, block.values("terminals")), rows, rows.type(None))


def _look_up(block: Block, term: Term) -> Any:
    builder, rows = block.builder, [_rows_of(block, vertex) for vertex in term.vertices]
    if term.kind != COST:
        return block.gathered("demand_i" if term.kind == DEMAND else "noise_i", *rows)
    costs = block.gathered("costs", builder.add(builder.mul(rows[0], block.values("width")), rows[1]))
    return builder.select(builder.icmp_signed("==", *rows), block.spread(FLOAT(0)), costs)  # The diagonal is infinite.


def functions_for(score: Score, lanes: int) -> Functions:
    return compiled(Shape(RECORD, _look_up, lanes), link=(score.link,))
