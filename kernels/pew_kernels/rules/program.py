"""A formula as a list of steps in postfix order. Everything is float32, and every step is rounded."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.rules.terms import Term

ZERO = np.float32(0)
ONE = np.float32(1)
INFINITY = np.float32(np.inf)
NAN = np.float32(np.nan)
INVERSE_OF_ZERO = np.float32(1e30)
WORST = np.float32(3e38)
"""What a score counts as if it is NaN, or not below this in size."""

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
OPERANDS = {
    **dict.fromkeys(("number", "weight", "term", "piece"), 0),
    **dict.fromkeys(("negate", "abs", "sqrt", "inverse", "square", "log"), 1),
    **dict.fromkeys(("+", "-", "*", "/", "**", "min", "max", *COMPARISONS), 2),
}


class Step(NamedTuple):
    kind: str
    """One of `OPERANDS`."""
    leaf: Any = None
    """A number's value, a weight's place, a `Term`, or the place of a piece that was computed beforehand."""


Program = tuple[Step, ...]
Arithmetic = Mapping[str, Callable[..., Any]]
"""A function for each kind of step, which takes its leaf or its operands."""


def run(program: Program, arithmetic: Arithmetic) -> Any:
    stack: list[Any] = []
    for kind, leaf in program:
        operands = [stack.pop() for _ in range(OPERANDS[kind])][::-1] if OPERANDS[kind] else [leaf]
        stack.append(arithmetic[kind](*operands))
    return stack.pop()


def leaves(program: Program, kind: str) -> frozenset[Any]:
    return frozenset(step.leaf for step in program if step.kind == kind)


def terms_of(program: Program) -> frozenset[Term]:
    return leaves(program, "term")


def vertices_of(program: Program) -> frozenset[str]:
    return frozenset(vertex for term in terms_of(program) for vertex in term.vertices)


def has_term(program: Program, kind: str) -> bool:
    return any(term.kind == kind for term in terms_of(program))


def _start_of_operand(program: Program, end: int) -> int:
    """Where the part begins whose last step stands before `end`."""
    start, lacking = end, 1
    while lacking:
        start -= 1
        lacking += OPERANDS[program[start].kind] - 1
    return start


def last_operands(program: Program) -> tuple[Program, Program]:
    """The two programs that the last step combines."""
    start = _start_of_operand(program, len(program) - 1)
    return program[:start], program[start:-1]


def _largest_parts(program: Program, is_wanted: Callable[[Program], bool]) -> Iterator[slice]:
    """From the last to the first. None lies within another."""
    end = len(program)
    while end:
        part = slice(_start_of_operand(program, end), end)
        if is_wanted(program[part]):
            yield part
            end = part.start
        else:
            end -= 1


class Cut(NamedTuple):
    pieces: tuple[Program, ...]
    rest: Program
    """With a step for each piece, in its place."""


def cut_out(program: Program, is_wanted: Callable[[Program], bool]) -> Cut:
    """The largest parts that pass a test, each once, and the program that combines them."""
    places: dict[Program, int] = {}
    rest = list(program)
    for part in _largest_parts(program, is_wanted):
        rest[part] = [Step("piece", places.setdefault(program[part], len(places)))]
    return Cut(tuple(places), tuple(rest))


def has_powers(program: Program) -> bool:
    """Whether it has `**` or `log`, which each take many instructions."""
    return any(step.kind in ("**", "log") for step in program)


def divides(program: Program) -> bool:
    """Whether it has a step that divides or takes a root, which on a GPU needs many registers."""
    return has_powers(program) or any(step.kind in ("/", "inverse", "sqrt") for step in program)
