"""A cost's code. It is written by running `metric.cost_of` itself, on values that emit what NumPy would compute."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.cuda import types

from pew_kernels.cuda.language import words
from pew_kernels.cuda.language.compiled.basis import F64, implements, ptx

_INSTRUCTIONS = {
    np.add: "add.rn.f64 $0, $1, $2;",
    np.subtract: "sub.rn.f64 $0, $1, $2;",
    np.multiply: "mul.rn.f64 $0, $1, $2;",
    np.divide: "div.rn.f64 $0, $1, $2;",
    np.sqrt: "sqrt.rn.f64 $0, $1;",
    np.absolute: "abs.f64 $0, $1;",
    np.floor: "cvt.rmi.f64.f64 $0, $1;",
    np.ceil: "cvt.rpi.f64.f64 $0, $1;",
}
_TESTS = {np.less: "<", np.less_equal: "<="}


class _Emitted(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self._builder, self.value = builder, value

    def _step(self, step: Any, operands: tuple[Any, ...]) -> "_Emitted":
        builder, values = self._builder, [each.value if isinstance(each, _Emitted) else F64(each) for each in operands]
        if step is np.where:
            return _Emitted(builder, builder.select(*values))
        if step in _TESTS:
            return _Emitted(builder, builder.fcmp_ordered(_TESTS[step], *values))
        return _Emitted(builder, ptx(builder, F64, _INSTRUCTIONS[step], *values))

    def __array_ufunc__(self, step: np.ufunc, _method: str, *operands: Any, **_: Any) -> "_Emitted":
        is_idle = step is np.add and isinstance(operands[1], float) and operands[1] == 0  # No length is -0.
        return self if is_idle else self._step(step, operands)

    def __array_function__(self, step: Any, _types: Any, operands: tuple[Any, ...], _: Any) -> "_Emitted":
        return self._step(step, operands)


@implements(words.distance)
def _distance(space: Any, *_: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return words.distance(space.value, *(_Emitted(builder, value) for value in arguments[1:])).value

    return types.float64, emit
