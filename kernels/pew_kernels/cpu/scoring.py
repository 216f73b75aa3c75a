"""A formula as a machine-code function of its own, which the kernels call through its address.

So the kernels are compiled once for all formulas, and a new formula takes LLVM a few milliseconds.

The function scores some blocks of lanes. It finds its inputs in a record of *terms*, which holds the value of each
term that all lanes share, the address of each other term's row, and the address of the weights.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from pew_kernels.compiling.interrupts import kept_from_llvm
from pew_kernels.compiling.jit import helper
from pew_kernels.rules.program import INVERSE_OF_ZERO, Arithmetic, Program, leaves, run

_BYTE, _I32, _I64, _FLOAT = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.FloatType()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), _FLOAT.as_pointer(), _I64, _I64])
_libraries: list[Any] = []


def terms_record(names: tuple[str, ...], shared: tuple[str, ...], whole: tuple[str, ...] = ()) -> np.dtype:
    """The rows of `whole` terms hold int32, and their fields are unsigned to say so. Other rows hold float32."""
    kinds = dict.fromkeys(shared, "f4") | dict.fromkeys(whole, "u8")
    return np.dtype([(name, kinds.get(name, "i8")) for name in ("weights", *names)], align=True)


@intrinsic
def score_blocks(_: Any, function: Any, terms: Any, out: Any, first_lane: Any, blocks: Any) -> Any:
    """Write the scores of some blocks to their lanes of `out`. Bit 0 of `blocks` is the block at `first_lane`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function, terms, out, *which = arguments
        terms, out = (builder.bitcast(*pair) for pair in zip((terms, out), _SIGNATURE.args, strict=False))
        builder.call(builder.inttoptr(function, _SIGNATURE.as_pointer()), [terms, out, *which])

    return types.void(types.int64, terms, out, types.int64, types.int64), generate


@helper
def score_row(function: int, terms: Any, out: Any) -> None:
    score_blocks(function, terms, out, 0, 0)


def _operations(builder: Any, vector: Any) -> Arithmetic:
    def number(value: float) -> Any:
        return ir.Constant(vector, [float(value)] * vector.count)

    def llvm_function(name: str) -> Any:
        kind = ir.FunctionType(vector, [vector])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f32")
        return lambda x: builder.call(function, [x])

    def inverse(x: Any) -> Any:
        is_zero = builder.fcmp_ordered("==", x, number(0))
        return builder.select(is_zero, number(float(INVERSE_OF_ZERO)), builder.fdiv(number(1), x))

    return {
        "number": number,
        "negate": builder.fneg,
        "abs": llvm_function("fabs"),
        "sqrt": llvm_function("sqrt"),
        "inverse": inverse,
        "+": builder.fadd,
        "-": builder.fsub,
        "*": builder.fmul,
        "/": builder.fdiv,
        "min": lambda a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a),
        "max": lambda a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a),
    }


def _define(function: Any, program: Program, record: Any, lanes: int, whole_row: int) -> None:
    terms, out, first_lane, blocks = function.args
    builder, vector = ir.IRBuilder(function.append_basic_block()), ir.VectorType(_FLOAT, lanes)

    def field(name: str, kind: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(terms, [_I64(record.fields[name][1])]), kind.as_pointer()))

    def broadcast(value: Any) -> Any:
        one = builder.insert_element(ir.Constant(vector, ir.Undefined), value, _I32(0))
        return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_I32, lanes), None))

    names, weights_row = sorted(leaves(program, "term")), field("weights", _FLOAT.as_pointer())
    weights = {k: broadcast(builder.load(builder.gep(weights_row, [_I64(k)]))) for k in leaves(program, "weight")}
    shared = {name: broadcast(field(name, _FLOAT)) for name in names if record[name].kind == "f"}
    rows = {name: field(name, _FLOAT.as_pointer()) for name in names if name not in shared}

    def score_block(lane: Any) -> None:
        def block_of(row: Any) -> Any:
            return builder.bitcast(builder.gep(row, [lane]), vector.as_pointer())

        values = shared | {name: builder.load(block_of(row), align=4) for name, row in rows.items()}
        for name in (name for name in rows if record[name].kind == "u"):
            values[name] = builder.sitofp(builder.bitcast(values[name], ir.VectorType(_I32, lanes)), vector)
        arithmetic = {**_operations(builder, vector), "weight": weights.__getitem__, "term": values.__getitem__}
        builder.store(run(program, arithmetic), block_of(out), align=4)

    for lane in range(0, whole_row, lanes):
        score_block(_I64(lane))
    if not whole_row:
        with _each_bit(builder, blocks) as block:
            score_block(builder.add(first_lane, builder.mul(block, _I64(lanes))))
    builder.ret_void()


@contextlib.contextmanager
def _each_bit(builder: Any, bits: Any) -> Iterator[Any]:
    entry, loop, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_unsigned("!=", bits, _I64(0)), loop, done)
    builder.position_at_end(loop)
    left = builder.phi(_I64)
    yield builder.cttz(left, cgutils.true_bit)
    later = builder.and_(left, builder.sub(left, _I64(1)))
    left.add_incoming(bits, entry)
    left.add_incoming(later, loop)
    builder.cbranch(builder.icmp_unsigned("!=", later, _I64(0)), loop, done)
    builder.position_at_end(done)


@functools.cache
def compiled(program: Program, record: np.dtype, lanes: int, whole_row: int = 0) -> int:
    """The address of a function for `score_blocks`, or with the width of a `whole_row`, for `score_row`."""
    with global_compiler_lock, kept_from_llvm():
        library = cpu_target.target_context.codegen().create_library(f"pew_score_{len(_libraries)}")
        _libraries.append(library)
        module = library.create_ir_module(library.name)
        _define(ir.Function(module, _SIGNATURE, library.name), program, record, lanes, whole_row)
        library.add_ir_module(module)
        return library.get_pointer_to_function(library.name)
