"""Steps that mean the same for NumPy's arrays, and in a kernel for one number or for a vector."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from pew_kernels.compiling.jit import helper
from pew_kernels.cpu.simd import Vector, suffix_of


def _in_llvm(name: str, on_arrays: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def step(x: Any) -> Any:
        return on_arrays(x)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix_of(*signature.args)}")
        return builder.call(function, arguments)

    type_callable(step)(lambda _: lambda x: x)
    lower_builtin(step, types.Any)(generate)
    return step


def _conversion(dtype: Any, instruction: str) -> Callable[[Any], Any]:
    def step(x: Any) -> Any:
        return np.asarray(x, dtype.name)[()]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_value_type(signature.return_type))

    type_callable(step)(lambda _: lambda x: Vector(dtype, x.lanes) if isinstance(x, Vector) else dtype)
    lower_builtin(step, types.Any)(generate)
    return step


square_root = _in_llvm("sqrt", np.sqrt)
floor = _in_llvm("floor", np.floor)
ceiling = _in_llvm("ceil", np.ceil)
narrowed = _conversion(types.float32, "fptrunc")
"""From float64 to float32."""
widened = _conversion(types.float64, "fpext")
"""From float32 to float64."""


def choose(test: Any, chosen: Any, otherwise: Any) -> Any:
    """Of two values of one type."""
    return np.where(test, chosen, otherwise)


type_callable(choose)(lambda _: lambda test, chosen, otherwise: chosen if chosen == otherwise else None)
lower_builtin(choose, types.Any, types.Any, types.Any)(lambda context, builder, _, given: builder.select(*given))


@helper
def larger(a: Any, b: Any) -> Any:
    return choose(a < b, b, a)
