"""A formula as machine-code functions of its own, which the kernels call through their addresses.

So the kernels are compiled once for all formulas, and a new formula takes LLVM a few milliseconds.

A function scores some blocks of lanes. It finds its inputs in a record of *terms*. That holds the value of each term
which all lanes share, the address of each other term's row, and whatever is needed to look up the remaining terms.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pew_kernels.compiling.functions import Functions
from pew_kernels.compiling.jit import helper
from pew_kernels.rules.arithmetic import basic_in_llvm, completed
from pew_kernels.rules.program import Program, has_powers, run
from pew_kernels.rules.terms import Term

_BYTE, I32, I64, FLOAT = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.FloatType()
SIGNATURE = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), FLOAT.as_pointer(), I64, I64])
_MOST_UNROLLED_STEPS, KEPT_FORMULAS = 80, 32
_asking = threading.Lock()

SHARED, NUMBER, ROW, WHOLE_ROW = "f4", "i4", "i8", "u8"
"""The kinds of field: a float32, an int32, and the addresses of a row of the one and of the other."""


def terms_record(**kinds: str) -> np.dtype:
    """`pieces` is the address of the first piece's row, and `piece_step` the lanes from there to the next's."""
    return np.dtype([("weights", ROW), ("pieces", ROW), ("piece_step", NUMBER), *kinds.items()], align=True)


@intrinsic
def score_blocks(_: Any, function: Any, terms: Any, out: Any, first_lane: Any, blocks: Any) -> Any:
    """Write the scores of some blocks to their lanes of `out`. Bit 0 of `blocks` is the block at `first_lane`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function, terms, out, *which = arguments
        terms, out = (builder.bitcast(*pair) for pair in zip((terms, out), SIGNATURE.args, strict=False))
        builder.call(builder.inttoptr(function, SIGNATURE.as_pointer()), [terms, out, *which])

    return types.void(types.int64, terms, out, types.int64, types.int64), generate


@helper
def score_row(function: int, terms: Any, out: Any) -> None:
    score_blocks(function, terms, out, 0, 0)


def llvm_function(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """Call one of LLVM's own functions."""
    module, kind = builder.module, ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(module.globals.get(name) or ir.Function(module, kind, name), operands)


class Block:
    """Writes the code for one block of lanes. What all blocks share goes before them, and is written once."""

    def __init__(self, function: Any, record: np.dtype, lanes: int) -> None:
        self._terms, self._record, self._before = function.args[0], record, ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._before.position_before(self._before.branch(self.builder.block))
        self.lanes, self.lane = lanes, I64(0)
        self.field = functools.cache(self._field)

    def has(self, name: str) -> bool:
        return name in (self._record.names or ())

    def _field(self, name: str) -> Any:
        kind = {SHARED: FLOAT, NUMBER: I32, ROW: FLOAT.as_pointer(), WHOLE_ROW: I32.as_pointer()}[self._kind(name)]
        place = self._before.gep(self._terms, [I64(cast(Any, self._record.fields)[name][1])])
        return self._before.load(self._before.bitcast(place, kind.as_pointer()))

    def _kind(self, name: str) -> str:
        return self._record[name].str[1:]

    def spread(self, value: Any, builder: Any = None) -> Any:
        """A vector with one value in every lane."""
        builder, kind = builder or self.builder, ir.VectorType(value.type, self.lanes)
        one = builder.insert_element(ir.Constant(kind, ir.Undefined), value, I32(0))
        return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(I32, self.lanes), None))

    def entry(self, row: str, index: Any, builder: Any = None) -> Any:
        builder = builder or self.builder
        return builder.load(builder.gep(self.field(row), [index]))

    def weight(self, place: int) -> Any:
        return self.spread(self.entry("weights", I64(place), self._before), self._before)

    def place_in(self, row: Any, rows_on: int = 0) -> Any:
        """This block's part of a row, or of a later piece's."""
        if rows_on:
            row = self.builder.gep(row, [self.builder.mul(self.field("piece_step"), I32(rows_on))])
        kind = ir.VectorType(row.type.pointee, self.lanes)
        return self.builder.bitcast(self.builder.gep(row, [self.lane]), kind.as_pointer())

    def values(self, name: str) -> Any:
        """A field's value for each lane."""
        if self._kind(name) in (SHARED, NUMBER):
            return self.spread(self.field(name), self._before)
        return self.builder.load(self.place_in(self.field(name)), align=4)

    def gathered(self, row: str, places: Any) -> Any:
        """A row's entries at a vector of places."""
        found = ir.Constant(ir.VectorType(FLOAT, self.lanes), ir.Undefined)
        for lane in map(I32, range(self.lanes)):
            entry = self.entry(row, self.builder.extract_element(places, lane))
            found = self.builder.insert_element(found, entry, lane)
        return found


LookUp = Callable[[Block, Term], Any]
"""Writes the code for a term that is no field of the record, and returns its vector."""


class Shape(NamedTuple):
    """How a kernel calls its scoring functions."""

    record: np.dtype
    look_up: LookUp
    lanes: int
    whole_row: int = 0
    """The width for `score_row`, or 0 for `score_blocks`."""


@contextlib.contextmanager
def _each_bit(builder: Any, bits: Any) -> Iterator[Any]:
    entry, loop, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_unsigned("!=", bits, I64(0)), loop, done)
    builder.position_at_end(loop)
    left = builder.phi(I64)
    yield builder.cttz(left, ir.IntType(1)(1))
    later = builder.and_(left, builder.sub(left, I64(1)))
    left.add_incoming(bits, entry)
    left.add_incoming(later, loop)
    builder.cbranch(builder.icmp_unsigned("!=", later, I64(0)), loop, done)
    builder.position_at_end(done)


def _define(function: Any, programs: tuple[Program, ...], shape: Shape) -> None:
    """Each program after the first writes to the next piece's row."""
    _, out, first_lane, blocks = function.args
    block, floats = Block(function, shape.record, shape.lanes), ir.VectorType(FLOAT, shape.lanes)
    builder = block.builder

    def value_of(term: Term) -> Any:
        values = block.values(term.name) if block.has(term.name) else shape.look_up(block, term)
        return values if values.type == floats else builder.sitofp(values, floats)

    basic: dict[str, Any] = basic_in_llvm(builder, floats) | {
        "abs": functools.partial(llvm_function, builder, f"llvm.fabs.v{shape.lanes}f32", floats),
        "sqrt": functools.partial(llvm_function, builder, f"llvm.sqrt.v{shape.lanes}f32", floats),
        "weight": functools.cache(block.weight),
        "piece": lambda place: builder.load(block.place_in(block.field("pieces"), place), align=4),
    }

    def score_block(lane: Any) -> None:
        block.lane = lane
        arithmetic = completed(basic | {"term": functools.cache(value_of)})
        for place, program in enumerate(programs):
            builder.store(run(program, arithmetic), block.place_in(out, place), align=4)

    steps, count = sum(programs, ()), shape.whole_row // shape.lanes
    is_plain = all(block.has(step.leaf.name) for step in steps if step.kind == "term") and not has_powers(steps)
    if count and is_plain and len(steps) <= _MOST_UNROLLED_STEPS:
        for lane in range(0, shape.whole_row, shape.lanes):
            score_block(I64(lane))
    else:
        with _each_bit(builder, I64((1 << count) - 1) if count else blocks) as number:
            score_block(builder.add(first_lane, builder.mul(number, I64(shape.lanes))))
    builder.ret_void()


@functools.lru_cache(KEPT_FORMULAS)
def _compile(shape: Shape, **programs: tuple[Program, ...]) -> Functions:
    module = ir.Module()
    for name, own in programs.items():
        function = ir.Function(module, SIGNATURE, name)
        function.attributes.add("nounwind")
        _define(function, own, shape)
    return Functions(module)


def compiled(shape: Shape, **programs: tuple[Program, ...]) -> Functions:
    """A function for each name. The caller holds the result while a kernel runs."""
    with _asking:  # All workers meet a new formula at once, and each would compile it in turn.
        return _compile(shape, **programs)
