"""A growing construction's state, and the costs and scores of its links as it sees them, with any PLC move."""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import Float, Memory, Test, Word
from pew_kernels.cuda.language.layouts import FLOAT, WORD, Reusing, columns, record
from pew_kernels.cuda.language.words import Lookups, formula, sync_warp, to_float, where
from pew_kernels.cuda.scores import as_ordered_word, bounded
from pew_kernels.cuda.spatial.atlas import Atlas, cost_between, demand_of, noise_of, reach_of
from pew_kernels.cuda.spatial.variants import MEMBER, ScoringVariant
from pew_kernels.rules.program import INFINITY, ZERO, has_powers, terms_of

_PLAIN_TERMS = {"s_to_j", "g_to_j", "g_to_s", "root_to_j", "root_to_s", "demand_j", "noise_j", "capacity"}
_MOST_PLAIN_STEPS = 48
LINKED = -INFINITY
"""In place of the cost from a source, also for a box that has no unlinked terminal."""
STATE = columns(
    member=MEMBER,  # An unlinked terminal has no room.
    link=record(cost=FLOAT, source=WORD),  # The source's number.
    rating=record(score=WORD, own_part=FLOAT, radius=Reusing("own_part", FLOAT)),
)
"""A gate's `radius` is a length from its spot that takes in those of all its members."""


@dataclass(frozen=True)
class MovingVariant(ScoringVariant):
    is_moved: bool

    @property
    def has_plain_links(self) -> bool:
        """Whether the formula suits the quick way to offer a new vertex, which leaves it few registers."""
        link = self.score.link
        is_short = len(link) <= _MOST_PLAIN_STEPS and not has_powers(link)
        return is_short and all(term.name in _PLAIN_TERMS for term in terms_of(link))


class Tree(NamedTuple):
    """What stays the same throughout a construction."""

    variant: MovingVariant
    atlas: Atlas
    state: Memory
    boxes: Memory
    parents: Memory
    setting: Memory
    first: Word
    mover: Word
    moved_costs: Memory
    """The mover's, by lane, where PLC has moved it."""
    capacity: Word
    given_capacity: Float


class Source(NamedTuple):
    """The root or a linked terminal, with all that is the same for each link from it."""

    lane: Word
    is_root: Test
    gate: Word
    to_gate: Float
    to_root: Float
    load: Word


class _Terms(NamedTuple):
    """What the kernel has at hand for a link, as `formula` takes it."""

    root: Word
    f: Word
    m: Word
    g: Word
    s: Word
    j: Word
    s_to_j: Float
    g_to_j: Float
    g_to_s: Float
    root_to_s: Float
    load_g: Float
    capacity: Float


@portable
def is_moved(tree: Tree, lane: Word) -> Test:
    return tree.variant.is_moved & (lane == tree.mover)


@portable
def to_root(tree: Tree, lane: Word) -> Float:
    return tree.moved_costs[tree.atlas.root] if is_moved(tree, lane) else tree.atlas.facts[lane].to_root


@portable
def between_terminals(tree: Tree, a: Word, b: Word) -> Float:
    """Two different ones."""
    cost = cost_between(tree.atlas, a, b)
    if is_moved(tree, a) | is_moved(tree, b):
        cost = tree.moved_costs[where(a == tree.mover, b, a)]
    return cost


@portable
def as_a_bound(tree: Tree, j: Word, cost: Float) -> Float:
    """A terminal's cost, as far as it says how near its spot is to another. A moved one may be near to anything."""
    return where(is_moved(tree, j) & (cost != LINKED), INFINITY, cost)


@portable
def reach_for(tree: Tree, j: Word, cost: Float) -> Float:
    return reach_of(tree.atlas, as_a_bound(tree, j, cost))


@portable
def source_at(tree: Tree, lane: Word, is_root: Test) -> Source:
    state = tree.state
    gate = state.member[lane].gate
    load = where(is_root, 0, tree.capacity - state.member[gate].room)
    return Source(lane, is_root, gate, state.member[lane].to_gate, to_root(tree, lane), load)


@portable
def _cost(tree: Tree, a: Word, b: Word) -> Float:
    sync_warp()  # Only so that the points are loaded anew. Those of a long formula would not fit in the registers.
    cost = where(a == b, ZERO, between_terminals(tree, a, b))
    cost = where(b == tree.atlas.root, to_root(tree, a), cost)
    return where(a == tree.atlas.root, to_root(tree, b), cost)


_LOOKUPS = Lookups(_cost, demand_of, noise_of)


@portable
def _terms(tree: Tree, source: Source, j: Word, cost: Float) -> _Terms:
    return _Terms(
        root=tree.atlas.root,
        f=tree.first,
        m=tree.mover,
        g=source.gate,
        s=source.lane,
        j=j,
        s_to_j=cost,
        g_to_j=where(source.is_root, cost, between_terminals(tree, source.gate, j)),
        g_to_s=source.to_gate,
        root_to_s=source.to_root,
        load_g=to_float(source.load),
        capacity=tree.given_capacity,
    )


@portable
def own_part_of(tree: Tree, source: Source, j: Word, cost: Float) -> Float:
    """That part of a terminal's score which no source changes."""
    return formula(tree.variant.score.own, tree.setting.weights, _terms(tree, source, j, cost), _LOOKUPS, tree)


@portable
def score_of(tree: Tree, source: Source, j: Word, cost: Float, own_part: Float) -> Word:
    of_link = formula(tree.variant.score.link, tree.setting.weights, _terms(tree, source, j, cost), _LOOKUPS, tree)
    return as_ordered_word(bounded(of_link + own_part) + ZERO)  # Adding zero ends any -0.
