"""Reading a formula's text into steps. The text is never handed to Python's own compiler."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from pew_kernels.rules.program import COMPARISONS, OPERANDS, Program, Step
from pew_kernels.rules.terms import CAPACITY, TERMS, Term
from sweep.errors import InputError, listing

MOST_CHARACTERS, MOST_NESTING, MOST_PARAMETERS = 2000, 32, 16
DRAW = "draw"

_SPELLINGS = {scheme: {str(term): term for term in terms.values()} for scheme, terms in TERMS.items()}

TAKEN_NAMES = frozenset(
    {
        *("instance", "capacity", "criterion", "moving_vertex", "plc_angle", "plc_radius", "cost", "tree_id", "parent"),
        *("rows", "complete", "esau_williams", "pew", "pew_plc", "solved", "lower_bound", "best_known", "improvement"),
        *("esau_williams_gap", "pew_gap", "pew_plc_gap", "solved_gap", "moving_id", "formula", "method", "gap"),
        *("mean_excess", "held_out_excess"),
    }
)
"""The columns that stand beside the parameters in a store or in a table of results."""

_RESERVED = ("abs", "sqrt", "inverse", "min", "max")
_FUNCTIONS = (*_RESERVED, "log")
"""Without brackets, `log` is a parameter."""
_LOOKUPS = {term.kind for terms in TERMS.values() for term in terms.values() if term.vertices}
_TOKEN = re.compile(r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)|(?P<name>\w+)|(?P<sign>\*\*|[<>=!]=|\S)")
_MEANT = {"^": "a power is written **", "=": "equality is written =="}
_SQUARED = [Step("number", 2.0)]
_SHOWN = 60


class Formula(NamedTuple):
    program: Program
    names: tuple[str, ...]
    """Its parameters, without `draw`, in the order of the program's weights."""


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class _Parser:
    def __init__(self, text: str, scheme: str, names: tuple[str, ...]) -> None:
        self._text, self._scheme, self._depth = text, scheme, 0
        self._tokens: Iterator[_Token] = (
            _Token(found.lastgroup or "", found[0], found.start()) for found in _TOKEN.finditer(text)
        )
        self._end = _Token("end", "", len(text))
        self._next = next(self._tokens, self._end)
        self.steps: list[Step] = []
        self.names = list(names)

    def _fail(self, token: _Token, cause: str) -> NoReturn:
        start = max(0, token.start - _SHOWN)
        shown = "".join(letter if letter.isprintable() else "?" for letter in self._text[start : token.start + _SHOWN])
        pointer = " " * (token.start - start) + "^" * min(_SHOWN, max(1, len(token.text)))
        raise InputError(f"the {self._scheme} formula, at character {token.start + 1}: {cause}\n  {shown}\n  {pointer}")

    def _unexpected(self, token: _Token, wanted: str) -> NoReturn:
        if token.text in _MEANT:
            self._fail(token, _MEANT[token.text])
        self._fail(token, f"expected {wanted}, and found {repr(token.text) if token.text else 'the end'}")

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens, self._end)
        return token

    def _expect(self, text: str, wanted: str) -> _Token:
        return self._take() if self._next.text == text else self._unexpected(self._next, wanted)

    def whole(self) -> None:
        self._comparison()
        self._expect("", "+, -, *, /, ** or a comparison")

    def _comparison(self) -> None:
        self._sum()
        if self._next.text in COMPARISONS:
            sign = self._take().text
            self._sum()
            self.steps.append(Step(sign))
            if self._next.text in COMPARISONS:
                self._fail(self._next, "comparisons do not chain: write (a < b)*(b < c)")

    def _sum(self) -> None:
        self._product()
        while self._next.text in ("+", "-"):
            sign = self._take().text
            self._product()
            self.steps.append(Step(sign))

    def _product(self) -> None:
        self._factor()
        while self._next.text in ("*", "/"):
            sign = self._take().text
            self._factor()
            self.steps.append(Step(sign))

    def _factor(self) -> None:
        """As in Python, a power binds more tightly than a sign to its left, and groups from the right."""
        token = self._take()
        if self._depth > MOST_NESTING:
            self._fail(token, f"brackets, functions, powers and signs nest more than {MOST_NESTING} deep")
        self._depth += 1
        if token.text in ("+", "-"):
            self._factor()
            self.steps += [Step("negate")] * (token.text == "-")
        else:
            self._atom(token)
            if self._next.text == "**":
                self._power()
        self._depth -= 1

    def _power(self) -> None:
        self._take()
        start = len(self.steps)
        self._factor()
        if self.steps[start:] == _SQUARED:
            self.steps[start:] = [Step("square")]
        else:
            self.steps.append(Step("**"))

    def _atom(self, token: _Token) -> None:
        if token.text == "(":
            self._comparison()
            self._expect(")", "an operator or ')'")
        elif token.kind == "number":
            with np.errstate(over="ignore"):
                self.steps.append(Step("number", float(np.float32(float(token.text)))))
        elif not token.text.isidentifier():
            self._unexpected(token, "a number, a name or '('")
        elif self._next.text != "(":
            is_capacity = token.text == CAPACITY
            self.steps.append(Step("term", Term(CAPACITY)) if is_capacity else Step("weight", self._place(token)))
        elif token.text in _LOOKUPS:
            self.steps.append(Step("term", self._term(token)))
        else:
            self._call(token)

    def _call(self, name: _Token) -> None:
        if name.text not in _FUNCTIONS:
            self._fail(name, f"unknown function {name.text!r}. There are {listing(_FUNCTIONS)}, and {self._terms()}")
        count = OPERANDS[name.text]
        for place in range(count):
            self._expect("," if place else "(", f"',', since {name.text} takes two arguments")
            self._comparison()
        self._expect(")", f"an operator or ')', since {name.text} takes {'two arguments' if count > 1 else 'one'}")
        self.steps.append(Step(name.text))

    def _terms(self) -> str:
        return f"the terms {listing(_SPELLINGS[self._scheme])}"

    def _term(self, name: _Token) -> Term:
        vertices: list[str] = []
        while not vertices or self._next.text == ",":
            self._take()
            if (vertex := self._take()).kind not in ("name", "number"):
                self._unexpected(vertex, f"a vertex, as in {self._terms()}")
            vertices.append(vertex.text)
        whole = name._replace(text=self._text[name.start : self._expect(")", "',' or ')'").start + 1])
        spellings = {f"{name.text}({','.join(order)})" for order in (vertices, vertices[::-1])}
        for spelling in spellings & _SPELLINGS[self._scheme].keys():
            return _SPELLINGS[self._scheme][spelling]
        others = [scheme for scheme, terms in _SPELLINGS.items() if spellings & terms.keys()]
        cause = f"is a term of the scheme {others[0]}" if others else "is no term"
        self._fail(whole, f"{whole.text} {cause}. A {self._scheme} formula has {self._terms()}")

    def _place(self, token: _Token) -> int:
        name, folded = token.text, _folded(token.text)
        if name in self.names:
            return self.names.index(name)
        if name in _RESERVED:
            self._fail(token, f"{name} is a function, so it needs brackets")
        if folded == DRAW:
            self._fail(token, f"the parameter {name!r} clashes with {DRAW}, which noise() brings: rename it")
        if folded in TAKEN_NAMES:
            self._fail(token, f"the parameter {name!r} clashes with the column {folded}: rename it")
        for other in self.names:
            if _folded(other) == folded:
                self._fail(token, f"the parameter {name!r} clashes with {other!r}, since queries ignore letter case")
        if len(self.names) == MOST_PARAMETERS:
            self._fail(token, f"a formula has at most {MOST_PARAMETERS} parameters")
        self.names.append(name)
        return len(self.names) - 1


def parse(text: str, scheme: str, names: tuple[str, ...] = ()) -> Formula:
    """Parameters follow `names` in the order in which they first appear."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the {scheme} formula has {len(text):,} characters, past the limit of {MOST_CHARACTERS:,}")
    parser = _Parser(text, scheme, names)
    parser.whole()
    return Formula(tuple(parser.steps), tuple(parser.names))
