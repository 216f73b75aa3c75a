"""Numba types for words, vectors and declared constants, and the way to give a Python function its GPU code."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.cuda import cgutils, types
from numba.cuda.core.imputils import lower_cast, lower_constant, lower_getattr_generic
from numba.cuda.extending import infer_getattr, lower_builtin, models, register_model, typeof_impl
from numba.cuda.typing.templates import AbstractTemplate, AttributeTemplate, infer_global

from pew_kernels.cuda.language.layouts import Declared

I8, I16, I32, I64 = map(ir.IntType, (8, 16, 32, 64))
F32, F64 = ir.FloatType(), ir.DoubleType()

Emit = Callable[[Any, Any, Any, Any], Any]
"""Takes the context, the builder, the signature and the arguments."""


class Vector(types.Type):
    """A word is a vector of one integer. Single floats and booleans keep Numba's own types."""

    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Vector({element}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(manager.lookup(vector.element).get_value_type(), vector.count))


WORD = Vector(types.int32, 1)


def vector_of(element: Any, count: int) -> Any:
    return element if count == 1 and element != types.int32 else Vector(element, count)


def element_of(kind: Any) -> Any:
    kind = getattr(kind, "element", kind)
    return types.float32 if isinstance(kind, types.Float) else kind if isinstance(kind, types.Boolean) else types.int32


def count_of(*kinds: Any) -> int:
    return max(kind.count if isinstance(kind, Vector) else 1 for kind in kinds)


def parts(context: Any, builder: Any, value: Any, kind: Any, count: int = 1) -> list[Any]:
    if not isinstance(kind, Vector):
        return [context.cast(builder, value, kind, element_of(kind))] * count
    return [builder.extract_value(value, k % kind.count) for k in range(count)]


def joined(builder: Any, values: Sequence[Any], kind: Any) -> Any:
    return cgutils.pack_array(builder, values) if isinstance(kind, Vector) else values[0]


@lower_cast(types.Number, Vector)
@lower_cast(Vector, Vector)
def _broadcast(context: Any, builder: Any, given: Any, wanted: Vector, value: Any) -> Any:
    return joined(builder, parts(context, builder, value, given, wanted.count), wanted)


def digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


class Constant(types.Dummy):
    """A Python object that exists only while a kernel is compiled."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"Constant({digest(value)})")


@register_model(Constant)
class _ConstantModel(models.PrimitiveModel):
    def __init__(self, manager: Any, constant: Constant) -> None:
        super().__init__(manager, constant, I8.as_pointer())


typeof_impl.register(Declared)(lambda value, _: Constant(value))
lower_constant(Constant)(lambda context, *_: context.get_dummy_value())


def _type_of_attribute(value: Any) -> Any:
    return types.boolean if isinstance(value, bool) else types.int32 if isinstance(value, int) else Constant(value)


@infer_getattr
class _ConstantAttributes(AttributeTemplate):
    key = Constant

    def generic_resolve(self, owner: Constant, name: str) -> Any:
        return _type_of_attribute(getattr(owner.value, name))


@lower_getattr_generic(Constant)
def _constant_attribute(context: Any, builder: Any, owner: Constant, _: Any, name: str) -> Any:
    value = getattr(owner.value, name)
    return context.get_constant_generic(builder, _type_of_attribute(value), value)


def implements(function: Any, *lowered_for: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Decorate what takes a call's types, and returns the result's type and an `Emit`, or None if they do not fit.

    One of Python's own operators also needs the classes of types that it is lowered for.
    """

    def register(define: Callable[..., tuple[Any, Emit] | None]) -> Any:
        class Template(AbstractTemplate):
            key, prefer_literal = function, True

            def generic(self, given: tuple[Any, ...], _: Any) -> Any:
                found = define(*given)
                return found and found[0](*given)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _, emit = define(*signature.args)  # type: ignore[misc]
            result = emit(context, builder, signature, arguments)
            return context.get_dummy_value() if signature.return_type == types.void else result

        infer_global(function, types.Function(Template))
        for classes in lowered_for or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *classes)(lower)
        return define

    return register


def each(emit: Callable[..., Any]) -> Emit:
    """Code that applies `emit` to the operands' values, place by place. Constants are left out."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [pair for pair in zip(arguments, signature.args, strict=True) if not isinstance(pair[1], Constant)]
        columns = [parts(context, builder, *pair, count_of(*signature.args)) for pair in given]
        return joined(builder, [emit(builder, *row) for row in zip(*columns, strict=True)], signature.return_type)

    return generate


def ptx(builder: Any, result: Any, text: str, *operands: Any, pure: bool = True) -> Any:
    letters = {"i32": "r", "i64": "l", "float": "f", "double": "d"}
    returns = [] if result == ir.VoidType() else [f"={letters[str(result)]}"]
    constraints = [*returns, *(letters[str(operand.type)] for operand in operands), *([] if pure else ["~{memory}"])]
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    call = builder.asm(kind, text, ",".join(constraints), operands, side_effect=not pure)
    for attribute in ("readnone", "nounwind") if pure else ("convergent",):
        call.attributes.add(attribute)
    return call


def call(builder: Any, result: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)
