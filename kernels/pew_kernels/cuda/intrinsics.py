"""The words that kernels are written in, for numba.cuda. `twins` says what each means, in plain Python.

Numba widens every integer to 64 bits and tests every index for a negative value. Here an integer is a 32-bit *word*,
memory is reached through plain pointers, and a *vector* is a few values in one thread's registers. A scalar beside
a vector is broadcast.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import cuda
from numba.cuda import cgutils, types
from numba.cuda.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.extending import overload

from pew_kernels.criterion import INVERSE_OF_ZERO, ONE, ZERO, reciprocal, times

WARP = 32

_I8, _I16, _I32, _I64, _F32 = *map(ir.IntType, (8, 16, 32, 64)), ir.FloatType()
_GLOBAL, _SHARED = 1, 3
_STORED = {"i4": _I32, "f4": _F32, "u2": _I16, "u1": _I8}
_BYTES = {"i4": 4, "f4": 4, "u2": 2, "u1": 1}


class Vector(types.Type):
    """A word is a vector of one integer. Single floats and booleans keep Numba's own types."""

    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Vector({element}, {count})")


class Pointer(types.Type):
    def __init__(self, space: int) -> None:
        self.space = space
        super().__init__(f"Pointer({space})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(manager.lookup(vector.element).get_value_type(), vector.count))


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: Pointer) -> None:
        super().__init__(manager, pointer, _I32 if pointer.space == _SHARED else _I64)


def _of(element: Any, count: int) -> Any:
    return element if count == 1 and element != types.int32 else Vector(element, count)


def _element(*given: Any) -> Any:
    kind = getattr(given[0], "element", given[0])
    return (
        types.float32
        if isinstance(kind, types.Float)
        else types.boolean
        if isinstance(kind, types.Boolean)
        else types.int32
    )


def _count(*given: Any) -> int:
    return max(getattr(kind, "count", 1) if isinstance(kind, Vector) else 1 for kind in given)


def _parts(context: Any, builder: Any, value: Any, kind: Any, count: int) -> list[Any]:
    if not isinstance(kind, Vector):
        return [context.cast(builder, value, kind, _element(kind))] * count
    return [builder.extract_value(value, k % kind.count) for k in range(count)]


def _joined(builder: Any, parts: Sequence[Any], kind: Any) -> Any:
    return cgutils.pack_array(builder, parts) if isinstance(kind, Vector) else parts[0]


def _ptx(builder: Any, result: Any, text: str, *operands: Any, pure: bool = True) -> Any:
    letters = {"i32": "r", "i64": "l", "float": "f"}
    returns = [] if result == ir.VoidType() else [f"={letters[str(result)]}"]
    constraints = [*returns, *(letters[str(operand.type)] for operand in operands), *([] if pure else ["~{memory}"])]
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    call = builder.asm(kind, text, ",".join(constraints), operands, side_effect=not pure)
    call.attributes.add("readnone" if pure else "convergent")
    return call


def _each(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code that applies `emit` to the operands' values, place by place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = _count(*signature.args)
        columns = [_parts(context, builder, *pair, count) for pair in zip(arguments, signature.args, strict=True)]
        return _joined(builder, [emit(builder, *row) for row in zip(*columns, strict=True)], signature.return_type)

    return generate


def _define(operation: Any, on_words: Callable[..., Any], on_floats: Callable[..., Any], tests: bool = False) -> None:
    def result(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):
            return _of(types.boolean if tests else _element(a), _count(a, b))
        return None

    type_callable(operation)(lambda _: result)
    generate = _each(lambda builder, a, b: (on_floats if a.type == _F32 else on_words)(builder, a, b))
    for scalar in types.Number, types.Boolean:
        lower_builtin(operation, Vector, scalar)(generate)
        lower_builtin(operation, scalar, Vector)(generate)
    lower_builtin(operation, Vector, Vector)(generate)


def _define_operators() -> None:
    b = ir.IRBuilder
    for name, on_words, on_floats in (
        ("add", b.add, b.fadd),
        ("sub", b.sub, b.fsub),
        ("mul", b.mul, b.fmul),
        ("truediv", b.sdiv, b.fdiv),
        ("and", b.and_, b.and_),
        ("or", b.or_, b.or_),
        ("xor", b.xor, b.xor),
        ("lshift", b.shl, b.shl),
        ("rshift", b.ashr, b.ashr),
    ):
        for spelling in f"__{name}__", f"__i{name}__":
            _define(getattr(operator, spelling), on_words, on_floats)
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
        _define(
            getattr(operator, name),
            lambda builder, a, b, sign=sign: builder.icmp_signed(sign, a, b),
            lambda builder, a, b, sign=sign: builder.fcmp_ordered(sign, a, b),
            tests=True,
        )
    type_callable(abs)(lambda _: lambda x: x if isinstance(x, Vector) else None)
    lower_builtin(abs, Vector)(_each(lambda builder, x: _call(builder, "llvm.nvvm.fabs.f", x)))


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_F32, [_F32] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    if a.type == _F32:
        return _ptx(builder, _F32, "min.f32 $0, $1, $2;", a, b)
    return builder.select(builder.icmp_signed("<", a, b), a, b)


_define_operators()


@intrinsic
def _product(_: Any, a: Any, b: Any) -> Any:
    # The compiler fuses a plain product into the sum that follows, whatever its flags say.
    emit = _each(lambda builder, a, b: _ptx(builder, _F32, "mul.rn.f32 $0, $1, $2;", a, b))
    return _of(types.float32, _count(a, b))(a, b), emit


@overload(times, target="cuda", jit_options={"forceinline": True}, strict=False)
def _times_on_device(a: Any, b: Any) -> Any:
    return lambda a, b: _product(a, b)


@intrinsic
def _inverse(_: Any, x: Any) -> Any:
    return x(x), _each(lambda builder, x: _ptx(builder, _F32, "rcp.rn.f32 $0, $1;", x))


@overload(reciprocal, target="cuda", jit_options={"forceinline": True}, strict=False)
def _reciprocal_on_device(x: Any) -> Any:
    # One stands in for zero, which would take the hardware's slow path.
    return lambda x: where(x == ZERO, INVERSE_OF_ZERO, _inverse(where(x == ZERO, ONE, x)))


@intrinsic
def word(_: Any, number: Any) -> Any:
    return Vector(types.int32, 1)(number), _each(lambda builder, value: value)


@intrinsic
def index(_: Any, number: Any) -> Any:
    return types.int32(number), _each(lambda builder, value: value)


@intrinsic
def bits(_: Any, x: Any) -> Any:
    return _of(types.int32, _count(x))(x), _each(lambda builder, value: builder.bitcast(value, _I32))


@intrinsic
def as_float(_: Any, x: Any) -> Any:
    return _of(types.float32, _count(x))(x), _each(lambda builder, value: builder.bitcast(value, _F32))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _of(_element(chosen), _count(mask, chosen, otherwise))(mask, chosen, otherwise), _each(ir.IRBuilder.select)


@intrinsic
def lesser(_: Any, a: Any, b: Any) -> Any:
    return _of(_element(a), _count(a, b))(a, b), _each(_lesser)


def _folded(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = _parts(context, builder, arguments[0], signature.args[0], _count(*signature.args))
        return _joined(builder, [functools.reduce(functools.partial(emit, builder), parts)], signature.return_type)

    return generate


@intrinsic
def lowest(_: Any, vector: Any) -> Any:
    return _of(_element(vector), 1)(vector), _folded(_lesser)


@intrinsic
def some(_: Any, mask: Any) -> Any:
    return types.boolean(mask), _folded(ir.IRBuilder.or_)


@intrinsic
def first_where(_: Any, mask: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tests, parts = (
            _parts(context, builder, *pair, _count(mask)) for pair in zip(arguments, signature.args, strict=True)
        )
        found = parts[-1]
        for test, part in zip(tests[-2::-1], parts[-2::-1], strict=True):
            found = builder.select(test, part, found)
        return _joined(builder, [found], signature.return_type)

    return _of(_element(values), 1)(mask, values), generate


def _instruction(text: str, result: Any, pure: bool) -> Any:
    """A PTX instruction on no operand, or on one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_parts(context, builder, *pair, 1)[0] for pair in zip(arguments, signature.args, strict=True)]
        operands = [builder.zext(each, _I32) if each.type == ir.IntType(1) else each for each in operands]
        if result == types.void:
            return _ptx(builder, ir.VoidType(), text, *operands, pure=pure) and context.get_dummy_value()
        kind = _F32 if signature.return_type == types.float32 else _I32
        return _joined(builder, [_ptx(builder, kind, text, *operands, pure=pure)], signature.return_type)

    if "$1" in text:
        return intrinsic(lambda _, x: ((result or x)(x), generate))
    return intrinsic(lambda _: (result(), generate))


_WORD = Vector(types.int32, 1)
thread_number = _instruction("mov.u32 $0, %tid.x;", _WORD, pure=True)
block_number = _instruction("mov.u32 $0, %ctaid.x;", _WORD, pure=True)
block_size = _instruction("mov.u32 $0, %ntid.x;", _WORD, pure=True)
highest_bit = _instruction("bfind.u32 $0, $1;", _WORD, pure=True)
sync_warp = _instruction("bar.warp.sync 0xffffffff;", types.void, pure=False)
sync_block = cuda.syncthreads


@intrinsic
def ballot(_: Any, test: Any) -> Any:
    def emit(builder: Any, test: Any) -> Any:
        kind = ir.FunctionType(ir.LiteralStructType([_I32, test.type]), [_I32, _I32, test.type])
        vote = cgutils.get_or_insert_function(builder.module, kind, "llvm.nvvm.vote.sync")
        return builder.extract_value(builder.call(vote, [_I32(-1), _I32(3), test]), 0)

    return _WORD(test), _each(emit)


def team_lowest(lanes: int, has_redux: bool) -> Any:
    """`has_redux` is for words on sm_80 and later."""

    def emit(builder: Any, value: Any) -> Any:
        if has_redux and lanes == WARP:
            return _ptx(builder, _I32, "redux.sync.min.s32 $0, $1, 0xffffffff;", value, pure=False)
        for step in range(lanes.bit_length() - 1):
            shuffle = f"shfl.sync.bfly.b32 $0, $1, {1 << step}, 31, 0xffffffff;"
            value = _lesser(builder, value, _ptx(builder, value.type, shuffle, value, pure=False))
        return value

    return intrinsic(lambda _, x: (x(x), _each(emit)))


@intrinsic
def address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, _I64)

    return Pointer(_GLOBAL)(array), generate


@intrinsic
def shared_memory(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = cgutils.add_global_variable(builder.module, ir.ArrayType(_I8, 0), "working_state", _SHARED)
        memory.align, memory.linkage = 16, "external"
        return builder.ptrtoint(memory, _I32)

    return Pointer(_SHARED)(), generate


def _advanced(builder: Any, pointer: Any, count: Any, stride: Any) -> Any:
    text = "mad.wide.u32 $0, $1, $2, $3;" if pointer.type == _I64 else "mad.lo.s32 $0, $1, $2, $3;"
    return _ptx(builder, pointer.type, text, count, stride, pointer)


@intrinsic
def advance(_: Any, pointer: Any, count: Any, stride: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = (_parts(context, builder, arguments[k], signature.args[k], 1)[0] for k in (1, 2))
        return _advanced(builder, arguments[0], *numbers)

    return pointer(pointer, count, stride), generate


def _typed(builder: Any, pointer: Any, space: int, offset: int, kind: Any) -> Any:
    start = builder.inttoptr(pointer, _I8.as_pointer(space))
    return builder.bitcast(builder.gep(start, [_I32(offset)], inbounds=True), kind.as_pointer(space))


def _runs(offsets: Sequence[int]) -> list[tuple[int, int]]:
    """Each access's offset and count of 4-byte values. Pointers to several values are aligned to 16 bytes."""
    runs, done = [], 0
    while done < len(offsets):
        start = offsets[done]
        fits = (
            n
            for n in (4, 2)
            if not start % (4 * n) and list(offsets[done : done + n]) == [*range(start, start + 4 * n, 4)]
        )
        runs.append((start, next(fits, 1)))
        done += runs[-1][1]
    return runs


def _load(builder: Any, pointer: Any, space: int, kind: str, offsets: Sequence[int]) -> list[Any]:
    parts = []
    # Three values of a 16-byte piece come cheaper with the fourth.
    spare = [offsets[-1] + 4] if len(offsets) % 4 == 3 else []
    for offset, count in _runs([*offsets, *spare]):
        whole = _STORED[kind] if count == 1 else ir.VectorType(_STORED[kind], count)
        value = builder.load(_typed(builder, pointer, space, offset, whole), align=count * _BYTES[kind])
        parts += [value] if count == 1 else [builder.extract_element(value, _I32(k)) for k in range(count)]
    return [builder.zext(part, _I32) for part in parts] if kind[0] == "u" else parts[: len(offsets)]


def _loaded(kind: str, count: int) -> Any:
    return _of(types.float32 if kind == "f4" else types.int32, count)


def reader(kind: str, *offsets: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(
            builder, _load(builder, arguments[0], signature.args[0].space, kind, offsets), signature.return_type
        )

    return intrinsic(lambda _, pointer: (_loaded(kind, len(offsets))(pointer), generate))


def gatherer(kind: str, *offsets: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, strides = (_parts(context, builder, arguments[k], signature.args[k], len(offsets)) for k in (1, 2))
        parts = [
            _load(builder, _advanced(builder, arguments[0], row, stride), signature.args[0].space, kind, [offset])[0]
            for row, stride, offset in zip(rows, strides, offsets, strict=True)
        ]
        return _joined(builder, parts, signature.return_type)

    return intrinsic(lambda _, pointer, rows, stride: (_loaded(kind, len(offsets))(pointer, rows, stride), generate))


@intrinsic
def records(_: Any, pointer: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = [
            _load(builder, _advanced(builder, arguments[0], row, _I32(16)), pointer.space, "i4", range(0, 16, 4))
            for row in _parts(context, builder, arguments[1], rows, rows.count)
        ]
        return cgutils.pack_array(builder, [_joined(builder, field, rows) for field in zip(*found, strict=True)])

    return types.UniTuple(rows, 4)(pointer, rows), generate


def writer(kind: str, *offsets: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, arguments[1], signature.args[1], len(offsets))
        for offset, count in _runs(offsets):
            value = builder.trunc(parts[0], _STORED[kind]) if kind[0] == "u" else parts[0]
            if count > 1:
                value = ir.Constant(ir.VectorType(_STORED[kind], count), ir.Undefined)
                for k in range(count):
                    value = builder.insert_element(value, parts[k], _I32(k))
            target = _typed(builder, arguments[0], signature.args[0].space, offset, value.type)
            builder.store(value, target, align=count * _BYTES[kind])
            parts = parts[count:]

    return intrinsic(lambda _, pointer, values: (types.void(pointer, values), generate))


def _atomic(text: str, operands: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, *values = (
            _parts(context, builder, *pair, 1)[0] for pair in zip(arguments[1:], signature.args[1:], strict=True)
        )
        return _ptx(builder, _I32, text, _advanced(builder, arguments[0], place, _I32(4)), *values, pure=False)

    if operands == 1:
        return intrinsic(lambda _, pointer, place, value: (types.int32(pointer, place, value), generate))
    return intrinsic(lambda _, pointer, place, old, new: (types.int32(pointer, place, old, new), generate))


compare_and_swap = _atomic("atom.global.cas.b32 $0, [$1], $2, $3;", 2)
atomic_min = _atomic("atom.global.min.s32 $0, [$1], $2;", 1)
