"""A rule's formula, taken apart so that kernels can do each piece as seldom as possible."""

from dataclasses import dataclass
from functools import cached_property

from pew_kernels.rules.program import (
    Cut,
    Program,
    Step,
    cut_out,
    has_term,
    last_operands,
    leaves,
    terms_of,
    vertices_of,
)
from pew_kernels.rules.terms import LOAD, NOISE, TO_THE_MOVER, Term

MOST_PARTNERS = 8


def depends_on_the_source(program: Program) -> bool:
    """Whether a growing score can change for j within a construction."""
    return bool(vertices_of(program) & {"s", "g"})


@dataclass(frozen=True)
class Score:
    scheme: str
    program: Program
    weight_count: int
    """With noise, the last weight is the draw."""
    is_bounded: bool = False
    """Whether the caller has made sure that no score is NaN or reaches `WORST` in size."""
    partners: int = 1
    """Among how many a merging score chooses."""

    @cached_property
    def terms(self) -> frozenset[Term]:
        return terms_of(self.program)

    @cached_property
    def has_noise(self) -> bool:
        return has_term(self.program, NOISE)

    @cached_property
    def has_load(self) -> bool:
        """Whether a link's score changes as its subtrees grow."""
        return has_term(self.program, LOAD)

    @property
    def has_mover(self) -> bool:
        return TO_THE_MOVER in self.terms

    @cached_property
    def _summands(self) -> tuple[Program, Program]:
        """Only the last addition can be split off, since any other order of additions rounds differently."""
        if self.scheme == "grow" and self.program[-1].kind in ("+", "-"):
            left, right = last_operands(self.program)
            right += (Step("negate"),) * (self.program[-1].kind == "-")
            for link, own in (left, right), (right, left):
                if not depends_on_the_source(own):
                    return link, own
        return self.program, (Step("number", 0.0),)

    @property
    def link(self) -> Program:
        """Adding `own` to this gives the score."""
        return self._summands[0]

    @property
    def own(self) -> Program:
        """The part that stays the same for j throughout a construction."""
        return self._summands[1]

    @cached_property
    def without_load(self) -> Cut:
        """The pieces of a growing `link` that depend on s, and outlast a change of the load. The rest lacks s."""
        return cut_out(self.link, lambda part: "s" in vertices_of(part) and not has_term(part, LOAD))

    @cached_property
    def _carrying(self) -> Cut:
        if not self.has_load:
            return Cut((self.link,), (Step("piece", 0),))
        pieces, _ = cut_out(self.link, lambda part: depends_on_the_source(part) and not has_term(part, LOAD))
        largest = max(pieces, key=len, default=(Step("number", 0.0),))
        return Cut((largest,), cut_out(self.link, largest.__eq__).rest)

    @property
    def carried(self) -> Program:
        """For a kernel that keeps one number for each link: the largest piece of `link` that has no load."""
        return self._carrying.pieces[0]

    @property
    def with_carried(self) -> Program:
        """Gives `link` from that piece."""
        return self._carrying.rest

    @cached_property
    def link_weights(self) -> frozenset[int]:
        return leaves(self.link, "weight") | ({self.weight_count - 1} if has_term(self.link, NOISE) else set())

    @cached_property
    def gate_weights(self) -> frozenset[int] | None:
        """Weights that make the gate irrelevant where they are all zero, or None if there are no such."""
        found = set()
        for at, step in enumerate(self.link):
            if step.kind == "term" and "g" in step.leaf.vertices:
                around = self.link[max(0, at - 1) : at + 2]
                # Zero times a negative noise is -0, which a later division would tell from 0.
                if [each.kind for each in around] != ["weight", "term", "*"] or step.leaf.kind == NOISE:
                    return None
                found.add(around[0].leaf)
        return frozenset(found)
