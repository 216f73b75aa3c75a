"""A formula as a list of steps in postfix order. Everything is float32, and every step is rounded."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

ZERO = np.float32(0)
ONE = np.float32(1)
INFINITY = np.float32(np.inf)
NAN = np.float32(np.nan)
INVERSE_OF_ZERO = np.float32(1e30)
WORST = np.float32(3e38)
"""What a score counts as if it is NaN, or not below this in size."""

OPERANDS = {
    **dict.fromkeys(("number", "weight", "term"), 0),
    **dict.fromkeys(("negate", "abs", "sqrt", "inverse"), 1),
    **dict.fromkeys(("+", "-", "*", "/", "min", "max"), 2),
}


class Step(NamedTuple):
    kind: str
    """One of `OPERANDS`."""
    leaf: Any = None
    """A number's value, a weight's place or a term's name."""


Program = tuple[Step, ...]
Arithmetic = Mapping[str, Callable[..., Any]]
"""A function for each kind of step, which takes its leaf or its operands."""


def run(program: Program, arithmetic: Arithmetic) -> Any:
    stack: list[Any] = []
    for kind, leaf in program:
        operands = [stack.pop() for _ in range(OPERANDS[kind])][::-1] or [leaf]
        stack.append(arithmetic[kind](*operands))
    return stack.pop()


def leaves(program: Program, kind: str) -> frozenset[Any]:
    return frozenset(step.leaf for step in program if step.kind == kind)


def last_operands(program: Program) -> tuple[Program, Program]:
    """The two programs that the last step combines."""
    start, lacking = len(program) - 1, 1
    while lacking:
        start -= 1
        lacking += OPERANDS[program[start].kind] - 1
    return program[:start], program[start:-1]


def divides(program: Program) -> bool:
    """Or takes a root. On a GPU either needs many registers."""
    return any(step.kind in ("/", "inverse", "sqrt") for step in program)
