"""A merging formula as a function that scores a list of seats, one after another.

So few seats change in a step that looking up their terms is cheaper than keeping rows of those. A score is bounded,
and infinite where the link is too dear for a candidate.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir

from pew_kernels.compiling.functions import Functions
from pew_kernels.cpu.batch import Scorers, make_scorers
from pew_kernels.cpu.merging.seats import FRAME, FRAMES, PLANE
from pew_kernels.cpu.scoring import FLOAT, I64, KEPT_FORMULAS, SIGNATURE, llvm_function
from pew_kernels.cpu.tables import Tables
from pew_kernels.problem import Recipe
from pew_kernels.rules.arithmetic import basic_in_llvm, completed
from pew_kernels.rules.program import INFINITY, WORST, run
from pew_kernels.rules.score import Score
from pew_kernels.rules.terms import CAPACITY, COST, DEMAND, NOISE, ROOT, Term

_ADDRESSES = ("weights", "noise", "demands", "costs", "to_root")
RECORD = np.dtype([*((name, "i8") for name in (*_ADDRESSES, "noise_width", "width")), ("capacity", "f4")], align=True)
"""The terms that all frames share. Weights and noise have a row for each."""
_KINDS = {"u1": ir.IntType(8), "u2": ir.IntType(16), "i4": ir.IntType(32), "i8": I64, "f4": FLOAT}


def make_seat_scorers(tables: Tables, demands: np.ndarray, recipe: Recipe) -> Scorers:
    scorers = make_scorers(tables, demands, recipe, RECORD, FRAMES)
    arrays = scorers.weights, scorers.noise, scorers.demands, tables.costs, tables.costs[-1]
    for name, array in zip(_ADDRESSES, arrays, strict=True):
        scorers.terms[name] = array.ctypes.data
    scorers.terms["noise_width"] = scorers.noise.shape[1]
    scorers.terms["width"] = tables.costs.shape[1]
    return scorers


def _field(builder: Any, record: np.dtype, start: Any, name: str) -> Any:
    """The address of a field, or of its first entry."""
    kind, offset = cast(Any, record.fields)[name]
    start = builder.bitcast(start, ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(start, [I64(offset)]), _KINDS[kind.base.str[1:]].as_pointer())


class _Seat:
    """Writes the code that looks up one seat's terms. LLVM merges what is asked for twice."""

    def __init__(self, builder: Any, shared: dict[str, Any], row: Callable[[str], Any], place: Any) -> None:
        self._builder, self._shared, self._row = builder, shared, row
        self.number = self._entry("listed", place)
        self._terminal = builder.and_(self.number, I64(PLANE - 1))
        self._frame = builder.udiv(self._terminal, I64(FRAME))
        self._lane = functools.cache(self._lane_of)

    def _entry(self, name: str, index: Any) -> Any:
        value = self._builder.load(self._builder.gep(self._row(name), [index]))
        return value if value.type == FLOAT else self._builder.zext(value, I64)

    def _shared_entry(self, name: str, column: Any, row: Any = None, width: Any = None) -> Any:
        builder = self._builder
        start = builder.inttoptr(self._shared[name], FLOAT.as_pointer())
        start = start if row is None else builder.gep(start, [builder.mul(row, width)])
        return builder.load(builder.gep(start, [column]))

    def _lane_of(self, vertex: str) -> Any:
        if vertex == "i":
            return self._builder.and_(self.number, I64(FRAME - 1))
        return self._entry(vertex, self._terminal if vertex == "g" else self.number)

    def weight(self, count: int, place: int) -> Any:
        return self._shared_entry("weights", I64(place), self._frame, I64(count))

    def _cost(self, a: str, b: str) -> Any:
        if a == ROOT:
            return self._shared_entry("to_root", self._lane(b))
        if (a, b) == ("i", "j"):
            return self._entry("i_to_j", self.number)
        cost = self._shared_entry("costs", self._lane(b), self._lane(a), self._shared["width"])
        is_diagonal = self._builder.icmp_unsigned("==", self._lane(a), self._lane(b))
        return self._builder.select(is_diagonal, FLOAT(0), cost)  # The table's is infinite.

    def term(self, term: Term) -> Any:
        if term.kind == CAPACITY:
            return self._shared["capacity"]
        if term.kind == COST:
            return self._cost(*term.vertices)
        (vertex,) = term.vertices
        if term.kind == DEMAND:
            return self._shared_entry("demands", self._lane(vertex))
        if term.kind == NOISE:
            return self._shared_entry("noise", self._lane(vertex), self._frame, self._shared["noise_width"])
        return self._builder.sitofp(self._entry(term.name, self._terminal if vertex == "g" else self.number), FLOAT)


def _define(function: Any, score: Score, rows: np.dtype) -> None:
    """It takes the shared terms, the rows and a count of listed seats, which is at least 1."""
    terms, state, _, count = function.args
    entry, loop, done = (function.append_basic_block() for _ in range(3))
    builder = ir.IRBuilder(entry)
    shared = {name: builder.load(_field(builder, RECORD, terms, name)) for name in RECORD.names or ()}
    builder.branch(loop)

    builder.position_at_end(loop)
    place, row = builder.phi(I64), functools.partial(_field, builder, rows, state)
    seat = _Seat(builder, shared, row, place)
    term, magnitude = functools.cache(seat.term), functools.partial(llvm_function, builder, "llvm.fabs.f32", FLOAT)
    basic: dict[str, Any] = basic_in_llvm(builder, FLOAT) | {
        "abs": magnitude,
        "sqrt": functools.partial(llvm_function, builder, "llvm.sqrt.f32", FLOAT),
        "weight": functools.cache(functools.partial(seat.weight, score.weight_count)),
        "term": term,
    }
    value, worst = run(score.program, completed(basic)), FLOAT(float(WORST))
    value = builder.select(builder.fcmp_ordered("<", magnitude(value), worst), value, worst)
    suits = builder.fcmp_ordered("<", term(Term(COST, ("i", "j"))), term(Term(COST, (ROOT, "g"))))
    builder.store(builder.select(suits, value, FLOAT(float(INFINITY))), builder.gep(row("score"), [seat.number]))
    following = builder.add(place, I64(1))
    place.add_incoming(I64(0), entry)
    place.add_incoming(following, loop)
    builder.cbranch(builder.icmp_unsigned("<", following, count), loop, done)
    ir.IRBuilder(done).ret_void()


@functools.lru_cache(KEPT_FORMULAS)
def functions_for(score: Score, rows: np.dtype) -> Functions:
    """The caller holds the result while a kernel runs."""
    module = ir.Module()
    function = ir.Function(module, SIGNATURE, "link")
    function.attributes.add("nounwind")
    _define(function, score, rows)
    return Functions(module)
