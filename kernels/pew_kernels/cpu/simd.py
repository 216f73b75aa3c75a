"""Explicit vectors for Numba. They are generic LLVM vectors, so LLVM lowers them to whatever the CPU has.

A scalar beside a vector is broadcast. Loads and stores take
a pointer or a C-contiguous array, and an offset in its elements. They check no bounds.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pew_kernels.compiling.functions import target_features
from pew_kernels.compiling.jit import helper

_I32 = ir.IntType(32)


HAS_AVX512 = "+avx512bw" in target_features()
"""Of the CPU that Numba compiles for."""


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def suffix_of(floats: Any) -> str:
    """What LLVM adds to the name of one of its functions, for a float or for a vector of them."""
    return f"v{floats.lanes}{suffix_of(floats.dtype)}" if isinstance(floats, Vector) else f"f{floats.bitwidth}"


def _first_vector(*operands: Any) -> Any:
    return next((operand for operand in operands if isinstance(operand, Vector)), None)


def _shuffle(builder: Any, value: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


def broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.dtype)
    return _shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), [0] * vector.lanes)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, target: Any) -> Any:
    data = arguments[0]
    if isinstance(signature.args[0], types.Array):
        data = context.make_array(signature.args[0])(context, builder, data).data
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(target).as_pointer())


@intrinsic
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """The address of an element. Unlike an array's, a pointer's index costs no test for a negative value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _address(context, builder, signature, arguments, array.dtype)

    return types.CPointer(array.dtype)(array, offset), generate


@helper
def row_at(table: Any, t: int) -> Any:
    """The address of a row."""
    return pointer(table, t * table.shape[1])


@intrinsic
def shifted(_: Any, rows: Any, lanes: Any) -> Any:
    """A record of rows of 4-byte values, in which every row begins this many lanes later."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(
            builder.gep(builder.bitcast(arguments[0], _I32.as_pointer()), [arguments[1]]), arguments[0].type
        )

    return rows(rows, types.int64), generate


@intrinsic
def address(_: Any, place: Any) -> Any:
    """A pointer as a number, which a record can hold."""
    return types.int64(place), lambda context, builder, _, arguments: builder.ptrtoint(*arguments, ir.IntType(64))


@intrinsic
def short_loop(_: Any) -> Any:
    """Keeps LLVM from unrolling or vectorising the loop that it stands in, which pays only over many turns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        marker = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        for attribute in "convergent", "nounwind":
            marker.attributes.add(attribute)

    return types.void(), generate


def loader(lanes: int, dtype: Any = None) -> Any:
    """Make `load(array, offset)` for vectors of this many lanes. A `dtype` reinterprets the memory."""

    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        vector = Vector(dtype or array.dtype, lanes)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, vector), align=1)

        return vector(array, offset), generate

    return load


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    """The float32 with the bits of this int32."""
    return types.float32(types.int32), lambda context, builder, _, arguments: builder.bitcast(
        *arguments, ir.FloatType()
    )


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """The bits of a float32, as a signed number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sext(builder.bitcast(arguments[0], _I32), ir.IntType(64))

    return types.int64(types.float32), generate


class _PlainStore(ir.Instruction):
    """Volatile, or LLVM turns a blend that is stored in place into a masked store, which is very slow on AMD."""

    def descr(self, text: list[str]) -> None:
        value, address = (f"{operand.type} {operand.get_reference()}" for operand in self.operands)
        text.append(f"store volatile {value}, {address}, align 1\n")


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        operands = [arguments[2], _address(context, builder, signature, arguments, vector)]
        builder.block.replace(builder.store(*operands), _PlainStore(builder.block, ir.VoidType(), "store", operands))

    return (types.void(array, offset, vector), generate) if array.dtype.bitwidth == vector.dtype.bitwidth else None


@intrinsic
def filled(_: Any, like: Any, scalar: Any) -> Any:
    """A vector of the type of `like` with `scalar` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return broadcast(context, builder, arguments[1], scalar, like)

    return like(like, scalar), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    vector = _first_vector(chosen, otherwise)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a = broadcast(context, builder, arguments[1], chosen, vector)
        b = broadcast(context, builder, arguments[2], otherwise, vector)
        return builder.select(arguments[0], a, b)

    return vector(mask, chosen, otherwise), generate


@helper
def lesser(a: Any, b: Any) -> Any:
    """Lane by lane."""
    return where(a < b, a, b)


@intrinsic
def _load_for(_: Any, mask: Any, array: Any, offset: Any) -> Any:
    """A vector with as many lanes as a mask has."""
    vector = Vector(array.dtype, mask.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, vector(array, offset), arguments[1:], vector), align=1)

    return vector(mask, array, offset), generate


@helper
def store_where(array: Any, offset: int, mask: Any, source: Any) -> None:
    """Copy the masked lanes of the vector at `source`."""
    store(array, offset, where(mask, _load_for(mask, source, 0), _load_for(mask, array, offset)))


@intrinsic
def pick(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """One of two integers, by a selection that LLVM is told not to turn into a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = builder.select(*arguments)
        result.set_metadata("unpredictable", builder.module.add_metadata([]))
        return result

    return types.int64(types.boolean, types.int64, types.int64), generate


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with lane i as bit i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = arguments[0] if sys.byteorder == "little" else _shuffle(builder, arguments[0], range(mask.lanes)[::-1])
        return builder.zext(builder.bitcast(bits, ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """The place of an integer's lowest bit that is set."""
    return types.int64(types.int64), lambda context, builder, _, arguments: builder.cttz(*arguments, cgutils.false_bit)


@intrinsic
def leading_zeros(_: Any, bits: Any) -> Any:
    """How many of an integer's 64 bits stand above its highest one."""
    return types.int64(types.int64), lambda context, builder, _, arguments: builder.ctlz(*arguments, cgutils.false_bit)


@intrinsic
def _append_compressed(_: Any, out: Any, count: Any, mask: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(vector)
        operands = [arguments[3], arguments[2], ir.Constant(kind, None)]
        name, function = (
            f"llvm.experimental.vector.compress.v{mask.lanes}i32",
            ir.FunctionType(kind, [x.type for x in operands]),
        )
        packed = builder.call(cgutils.get_or_insert_function(builder.module, function, name), operands)
        builder.store(packed, _address(context, builder, signature, arguments, vector), align=1)
        found = builder.ctpop(builder.bitcast(arguments[2], ir.IntType(mask.lanes)))
        return builder.add(arguments[1], builder.zext(found, ir.IntType(64)))

    return types.int64(out, types.int64, mask, vector), generate


@helper
def _append_at_once(out: Any, count: int, mask: Any, numbers: Any, first: int) -> int:
    return _append_compressed(out, count, mask, numbers)


@helper
def _append_one_by_one(out: Any, count: int, mask: Any, numbers: Any, first: int) -> int:
    lanes = lane_bits(mask)
    while lanes:
        out[count] = first + trailing_zeros(lanes)
        count += 1
        lanes &= lanes - 1
    return count


# Only AVX-512 packs lanes in one instruction. For SVE, LLVM 22 compiles that intrinsic wrongly.
append = _append_at_once if HAS_AVX512 else _append_one_by_one
"""Add the masked lanes of `numbers`, which count up from `first`, to a list of int32, and return its new length.

A vector past its end may be spoilt.
"""


@intrinsic
def lowest(_: Any, vector: Any) -> Any:
    """The least lane. No float may be NaN, and no integer negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, lanes = arguments[0], vector.lanes
        if isinstance(vector.dtype, types.Integer):
            name, kind = f"llvm.vector.reduce.umin.v{lanes}{value.type.element}", value.type.element
            return builder.call(
                cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [value.type]), name), [value]
            )
        while lanes > 1:
            lanes //= 2
            halves = _shuffle(builder, value, range(lanes)), _shuffle(builder, value, range(lanes, 2 * lanes))
            value = builder.select(builder.fcmp_ordered("<", *halves), *halves)
        return builder.extract_element(value, _I32(0))

    return vector.dtype(vector), generate


@intrinsic
def lowest_in_all(_: Any, vector: Any) -> Any:
    """The least lane's float in every lane. None may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for level in reversed(range(vector.lanes.bit_length() - 1)):
            other = _shuffle(builder, value, [lane ^ 1 << level for lane in range(vector.lanes)])
            value = builder.select(builder.fcmp_ordered("<", value, other), value, other)
        return value

    return vector(vector), generate


@intrinsic
def first_of(_: Any, vector: Any) -> Any:
    return vector.dtype(vector), lambda context, builder, _, arguments: builder.extract_element(*arguments, _I32(0))


@type_callable(abs)
def _type_abs(_: Any) -> Any:
    return lambda x: _first_vector(x)


@lower_builtin(abs, Vector)
def _lower_abs(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
    name = f"llvm.fabs.{suffix_of(signature.return_type)}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(operation: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result_type(a: Any, b: Any) -> Any:
        vector = _first_vector(a, b)
        return Vector(types.boolean, vector.lanes) if vector and gives_mask else vector

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _first_vector(*signature.args)
        a, b = (broadcast(context, builder, *pair, vector) for pair in zip(arguments, signature.args, strict=True))
        return emit(builder, a, b, vector.dtype)

    type_callable(operation)(lambda _: result_type)
    for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(operation, *operands)(generate)


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any, dtype: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(symbol, a, b)
        return builder.icmp_signed(symbol, a, b) if dtype.signed else builder.icmp_unsigned(symbol, a, b)

    return emit


_define(
    operator.add, lambda builder, a, b, kind: (builder.fadd if isinstance(kind, types.Float) else builder.add)(a, b)
)
_define(
    operator.sub, lambda builder, a, b, kind: (builder.fsub if isinstance(kind, types.Float) else builder.sub)(a, b)
)
_define(operator.mul, lambda builder, a, b, _: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b, _: builder.fdiv(a, b))
_define(operator.and_, lambda builder, a, b, _: builder.and_(a, b))
_define(operator.or_, lambda builder, a, b, _: builder.or_(a, b))
_define(operator.ne, _comparison("!="), gives_mask=True)
_define(operator.lt, _comparison("<"), gives_mask=True)
_define(operator.le, _comparison("<="), gives_mask=True)
_define(operator.eq, _comparison("=="), gives_mask=True)
