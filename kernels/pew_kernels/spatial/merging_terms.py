"""A merging score, for one pair of a terminal and its partner at a time."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.functions import Functions
from pew_kernels.compiling.jit import helper, int64
from pew_kernels.cpu.scoring import I64, NUMBER, ROW, SHARED, Block, Shape, compiled, score_row, terms_record
from pew_kernels.cpu.simd import pointer, short_loop
from pew_kernels.rules.program import WORST
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import COST, DEMAND, NOISE, ROOT, Term
from pew_kernels.spatial.atlas import Atlas, at, cost_from, point_at, put
from pew_kernels.spatial.terminals import Terminals

_VERTICES = ("i", "j", "g", "h")
_OTHER_LINKS: tuple[tuple[str, ...], ...] = tuple(itertools.combinations(_VERTICES, 2))[1:]
"""Between two terminals, apart from i and j."""
_RECORD = terms_record(
    **dict.fromkeys((*_VERTICES, "load_g", "load_h"), NUMBER),
    **dict.fromkeys(("i_to_j", "capacity"), SHARED),
    **dict.fromkeys(("to_root", DEMAND, NOISE, "other_costs"), ROW),
)


class PairScorer(NamedTuple):
    function: int
    """Its address, or 0 for the saving of Esau and Williams in float64."""
    terms: np.ndarray
    other_links: np.ndarray
    """For each that the formula has, its place in `other_costs` and the places of its ends among i, j, g and h."""
    other_costs: np.ndarray
    result: np.ndarray


def _look_up(block: Block, term: Term) -> Any:
    if term.kind == COST and ROOT not in term.vertices:
        return block.spread(block.entry("other_costs", I64(_OTHER_LINKS.index(term.vertices))))
    return block.spread(block.entry("to_root" if term.kind == COST else term.kind, block.field(term.vertices[-1])))


def functions_for(score: Score) -> Functions:
    return compiled(Shape(_RECORD, _look_up, lanes=1, whole_row=1), link=(score.link,))


def baseline_scorer() -> PairScorer:
    other_costs, result = np.zeros(len(_OTHER_LINKS), np.float32), np.zeros(1, np.float32)
    return PairScorer(0, np.zeros(1, _RECORD), np.zeros((0, 3), np.int64), other_costs, result)


def pair_scorer(terminals: Terminals, score: Score, functions: Functions, **terms: Any) -> PairScorer:
    """`terms` has the capacity, and the addresses of the weights and of the noise."""
    used = [(k, *map(_VERTICES.index, ends)) for k, ends in enumerate(_OTHER_LINKS) if Term(COST, ends) in score.terms]
    other_links = np.array(used, np.int64).reshape(-1, 3)
    scorer = baseline_scorer()._replace(function=functions.addresses["link"], other_links=other_links)
    rows = {"to_root": terminals.to_root, DEMAND: terminals.demand_terms, "other_costs": scorer.other_costs}
    for name, value in (terms | {name: row.ctypes.data for name, row in rows.items()}).items():
        scorer.terms[name] = value
    return scorer


@helper
def score_of_pair(atlas: Atlas, scorer: PairScorer) -> Any:
    """The one whose vertices, loads and cost stand in the terms."""
    terms = scorer.terms[0]
    for k in range(len(scorer.other_links)):
        short_loop()
        vertices = terms.i, terms.j, terms.g, terms.h
        a, b = int64(vertices[scorer.other_links[k, 1]]), int64(vertices[scorer.other_links[k, 2]])
        cost = cost_from(atlas, point_at(atlas.points, a), b) if a != b else 0.0
        put(scorer.other_costs, scorer.other_links[k, 0], cost)
    score_row(scorer.function, terms, pointer(scorer.result, 0))
    score = at(scorer.result, 0)
    return score if abs(score) < WORST else WORST
