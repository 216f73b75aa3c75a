"""A rule's formula, taken apart so that kernels can do each piece as seldom as possible."""

from dataclasses import dataclass
from functools import cached_property

from pew_kernels.rules.program import Program, Step, last_operands, leaves
from pew_kernels.rules.terms import NOISES, OF_THE_GATE, OF_THE_SOURCE


@dataclass(frozen=True)
class Score:
    scheme: str
    program: Program
    weight_count: int
    """With noise, the last weight is the draw."""
    is_bounded: bool = False
    """Whether the caller has made sure that no score is NaN or reaches `WORST` in size."""

    @cached_property
    def terms(self) -> frozenset[str]:
        return leaves(self.program, "term")

    @property
    def has_noise(self) -> bool:
        return bool(self.terms & NOISES)

    @cached_property
    def _summands(self) -> tuple[Program, Program]:
        """Only the last addition can be split off, since any other order of additions rounds differently."""
        if self.scheme == "grow" and self.program[-1].kind in ("+", "-"):
            left, right = last_operands(self.program)
            right += (Step("negate"),) * (self.program[-1].kind == "-")
            for link, own in (left, right), (right, left):
                if not leaves(own, "term") & OF_THE_SOURCE:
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
    def link_weights(self) -> frozenset[int]:
        has_noise = leaves(self.link, "term") & NOISES
        return leaves(self.link, "weight") | ({self.weight_count - 1} if has_noise else set())

    @cached_property
    def gate_weights(self) -> frozenset[int] | None:
        """Weights that make the gate irrelevant where they are all zero, or None if there are no such."""
        found = set()
        for at, step in enumerate(self.link):
            if step.kind == "term" and step.leaf in OF_THE_GATE:
                around = self.link[max(0, at - 1) : at + 2]
                if [each.kind for each in around] != ["weight", "term", "*"]:
                    return None
                found.add(around[0].leaf)
        return frozenset(found)
