"""What a formula may ask about a link. The parser, the kernels and the tests all work from this one table.

A kernel hands over the terms that it has at hand, under their names, and the link's vertices, under their letters. Any
other term is then looked up from those vertices, and only by a formula that has it.
"""

import itertools
from typing import NamedTuple

ROOT = "root"
COST, DEMAND, NOISE, LOAD, CAPACITY = "c", "q", "noise", "load", "Q"
_NAMES = {DEMAND: "demand", NOISE: "noise", LOAD: "load", CAPACITY: "capacity"}


class Term(NamedTuple):
    kind: str
    vertices: tuple[str, ...] = ()
    """Those that it depends on. A load also changes as its subtree grows."""

    @property
    def name(self) -> str:
        """Such as root_to_j or demand_i."""
        return "_to_".join(self.vertices) if self.kind == COST else "_".join([_NAMES[self.kind], *self.vertices])

    def __str__(self) -> str:
        """As a formula has it."""
        letters = ",".join("0" if vertex == ROOT else vertex for vertex in self.vertices)
        return f"{self.kind}({letters})" if letters else self.kind


def _terms_among(terminals: str, gates: str, *more: Term) -> dict[str, Term]:
    terms = [Term(COST, pair) for pair in itertools.combinations([ROOT, *terminals], 2)]
    terms += [Term(kind, (vertex,)) for kind in (DEMAND, NOISE) for vertex in terminals]
    terms += [Term(LOAD, (gate,)) for gate in gates]
    return {term.name: term for term in [*terms, *more, Term(CAPACITY)]}


TO_THE_MOVER = Term(COST, ("m", "j"))
TERMS = {
    # j is to be linked to s, whose gate is g. f is the first vertex, and m the moving one.
    "grow": _terms_among("fgsj", "g", TO_THE_MOVER),
    # i, whose gate is g, is to be linked to j, whose gate is h.
    "merge": _terms_among("ijgh", "gh"),
}
"""For each scheme, its terms by name."""
