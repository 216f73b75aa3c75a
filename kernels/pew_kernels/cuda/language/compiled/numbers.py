"""Arithmetic on words and vectors, and a formula's code."""

import functools
import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.cuda import types

from pew_kernels.cuda.language import words
from pew_kernels.cuda.language.compiled.basis import (
    F32,
    I32,
    WORD,
    Emit,
    Vector,
    call,
    count_of,
    each,
    element_of,
    implements,
    joined,
    parts,
    ptx,
    vector_of,
)
from pew_kernels.rules.arithmetic import basic_in_llvm, completed
from pew_kernels.rules.program import INVERSE_OF_ZERO, Arithmetic, divides, run, terms_of

_B = ir.IRBuilder
_WITH_A_VECTOR = [(Vector, Vector), *((Vector, scalar) for scalar in (types.Number, types.Boolean))]
_WITH_A_VECTOR += [pair[::-1] for pair in _WITH_A_VECTOR[1:]]


def _define_operator(name: str, on_words: Callable[..., Any], on_floats: Any = None, tests: bool = False) -> None:
    emit = each(lambda builder, a, b: (on_floats if a.type == F32 else on_words)(builder, a, b))

    @implements(getattr(operator, name), *_WITH_A_VECTOR)
    def _(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):
            return vector_of(types.boolean if tests else element_of(a), count_of(a, b)), emit
        return None


def _rounded(name: str) -> Callable[..., Any]:
    """The compiler fuses a plain product into the sum that follows, whatever its flags say."""
    return lambda builder, *x: ptx(builder, F32, f"{name}.rn.f32 $0, $1{', $2' * (len(x) - 1)};", *x)


def _magnitude(builder: Any, x: Any) -> Any:
    return call(builder, F32, "llvm.nvvm.fabs.f", x)


def _define_operators() -> None:
    for name, emitters in {
        "add": (_B.add, _B.fadd),
        "sub": (_B.sub, _B.fsub),
        "mul": (_B.mul,),
        "and": (_B.and_,),
        "or": (_B.or_,),
        "xor": (_B.xor,),
        "lshift": (_B.shl,),
        "rshift": (_B.ashr,),
    }.items():
        for spelling in f"__{name}__", f"__i{name}__":
            _define_operator(spelling, *emitters)
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
        _define_operator(
            name,
            lambda builder, a, b, sign=sign: builder.icmp_signed(sign, a, b),
            lambda builder, a, b, sign=sign: builder.fcmp_ordered(sign, a, b),
            tests=True,
        )
    implements(abs, (Vector,))(lambda x: (x, each(_magnitude)) if isinstance(x, Vector) else None)


def lesser(builder: Any, a: Any, b: Any) -> Any:
    if a.type == F32:
        return ptx(builder, F32, "min.f32 $0, $1, $2;", a, b)
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _folded(emit: Callable[..., Any]) -> Emit:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = parts(context, builder, arguments[0], signature.args[0], count_of(*signature.args))
        return joined(builder, [functools.reduce(functools.partial(emit, builder), values)], signature.return_type)

    return generate


def _conversion(word: Any, element: Any, emit: Callable[..., Any]) -> None:
    implements(word)(lambda x: (vector_of(element, count_of(x)), each(emit)))


_define_operators()
_conversion(words.word, types.int32, lambda _, x: x)
_conversion(words.bits, types.int32, lambda builder, x: builder.bitcast(x, I32))
_conversion(words.as_float, types.float32, lambda builder, x: builder.bitcast(x, F32))
_conversion(words.to_float, types.float32, lambda builder, x: builder.sitofp(x, F32))
_conversion(words.highest_bit, types.int32, lambda builder, x: ptx(builder, I32, "bfind.u32 $0, $1;", x))
_conversion(words.count_bits, types.int32, lambda builder, x: ptx(builder, I32, "popc.b32 $0, $1;", x))
implements(words.index)(lambda x: (types.int32, each(lambda _, x: x)))
implements(words.where)(lambda mask, a, b: (vector_of(element_of(a), count_of(mask, a, b)), each(_B.select)))
implements(words.times)(lambda a, b: (vector_of(types.float32, count_of(a, b)), each(_rounded("mul"))))
implements(words.lesser)(lambda a, b: (vector_of(element_of(a), count_of(a, b)), each(lesser)))
implements(words.lowest)(lambda vector: (vector_of(element_of(vector), 1), _folded(lesser)))
implements(words.some)(lambda mask: (types.boolean, _folded(_B.or_)))


@implements(words.first_where)
def _first_where(mask: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tests, given = (
            parts(context, builder, *pair, count_of(mask)) for pair in zip(arguments, (mask, values), strict=True)
        )
        found = given[-1]
        for test, value in zip(tests[-2::-1], given[-2::-1], strict=True):
            found = builder.select(test, value, found)
        return joined(builder, [found], signature.return_type)

    return vector_of(element_of(values), 1), emit


@implements(words.first_place)
def _first_place(mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *tests, _ = parts(context, builder, arguments[0], mask, count_of(mask))
        found = I32(len(tests))
        for place, test in reversed(list(enumerate(tests))):
            found = builder.select(test, I32(place), found)
        return joined(builder, [found], WORD)

    return WORD, emit


def _logic(builder: Any, function: Callable[[int, int, int], int], *operands: Any) -> Any:
    """Any bitwise function of three words is one instruction, which takes its table of truth."""
    return ptx(builder, I32, f"lop3.b32 $0, $1, $2, $3, {function(0xF0, 0xCC, 0xAA) & 0xFF};", *operands)


@implements(words.equal_bytes)
def _equal_bytes(*_: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        low_bits = I32(0x7F7F7F7F)
        # Where a byte's low bits differ, the sum carries into its top bit.
        carried = builder.add(_logic(builder, lambda x, y, mask: (x ^ y) & mask, a, b, low_bits), low_bits)
        agreeing = _logic(builder, lambda x, y, carry: ~(x ^ y | carry), a, b, carried)
        return builder.and_(builder.lshr(agreeing, I32(7)), I32(0x01010101))

    return WORD, each(emit)


@implements(words.mask_bits)
def _mask_bits(mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tests = parts(context, builder, arguments[0], mask, count_of(mask))
        ones = (builder.select(test, I32(1 << place), I32(0)) for place, test in enumerate(tests))
        return joined(builder, [functools.reduce(builder.or_, ones)], WORD)

    return WORD, emit


def _on_a_field(word: Any, emit: Callable[..., Any]) -> None:
    @implements(word)
    def _(packed: Any, field: Any) -> Any:
        # The sign is never set, so the top field's mask may cover it. A shift then needs no mask at all.
        shift, mask = (
            field.value.shift,
            field.value.mask | (field.value.shift + field.value.width == 31) << field.value.width,
        )
        return Vector(WORD.element, count_of(packed)), each(lambda builder, x: emit(builder, x, I32(shift), I32(mask)))


_on_a_field(words.part, lambda builder, x, shift, mask: builder.and_(builder.lshr(x, shift), mask))
_on_a_field(words.placed, lambda builder, x, shift, _: builder.shl(x, shift))
_on_a_field(words.only, lambda builder, x, shift, mask: builder.and_(x, builder.shl(mask, shift)))


def _operations(builder: Any) -> Arithmetic:
    def inverse(x: Any) -> Any:
        # One stands in for zero, which would take the hardware's slow path.
        is_zero = builder.fcmp_ordered("==", x, F32(0.0))
        found = _rounded("rcp")(builder, builder.select(is_zero, F32(1.0), x))
        return builder.select(is_zero, F32(float(INVERSE_OF_ZERO)), found)

    own: dict[str, Any] = {
        "abs": functools.partial(_magnitude, builder),
        "sqrt": functools.partial(_rounded("sqrt"), builder),
        "inverse": inverse,
        "*": functools.partial(_rounded("mul"), builder),
        "/": functools.partial(_rounded("div"), builder),
    }
    return completed(basic_in_llvm(builder, F32) | own)


def _called(context: Any, builder: Any, function: Any, *arguments: tuple[Any, Any]) -> tuple[Any, Any]:
    """The result of a portable function. It and each argument are a value with its type."""
    values, kinds = zip(*arguments, strict=True)
    callee = context.typing_context.resolve_value_type(function)
    signature = context.typing_context.resolve_function_type(callee, kinds, {})
    return context.get_function(callee, signature)(builder, values), signature.return_type


@implements(words.formula)
def _formula(program: Any, weights: Any, terms: Any, lookups: Any, owner: Any) -> Any:
    count = count_of(*terms)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, given_weights, given_terms, _, given_owner = arguments
        weight = parts(context, builder, given_weights, weights, count_of(weights)).__getitem__
        fields = {
            name: (builder.extract_value(given_terms, place), kind)
            for place, (name, kind) in enumerate(zip(terms.fields, terms, strict=True))
        }
        for term in sorted(term for term in terms_of(program.value) if term.name not in fields):
            vertices = (fields[vertex] for vertex in term.vertices)
            fields[term.name] = _called(context, builder, lookups.value.of(term), (given_owner, owner), *vertices)
        values = {name: parts(context, builder, *field, count) for name, field in fields.items()}
        operations = {
            kind: lambda *operands, apply=apply: list(map(apply, *operands))
            for kind, apply in _operations(builder).items()
        }

        def step_by_step(places: range) -> list[Any]:
            leaves = {
                "number": lambda value: [F32(value)] * len(places),
                "weight": lambda place: [weight(place)] * len(places),
                "term": lambda term: [values[term.name][k] for k in places],
                "piece": lambda _: [values["piece"][k] for k in places],
            }
            return run(program.value, cast(Arithmetic, operations | leaves))

        # With all places at once, earlier terms have left their registers before a division needs some.
        together = count if divides(program.value) else 1
        results = [each for k in range(0, count, together) for each in step_by_step(range(k, k + together))]
        return joined(builder, results, signature.return_type)

    return vector_of(types.float32, count), emit
