"""What each step of a formula means. A back end gives a few basic steps, and all others are made of those here.

The basic ones are "number", "negate", "abs", "sqrt", "+", "-", "*" and "/", and these:

- "test" takes a comparison's sign and two values. Only != holds where one is NaN.
- "choose" takes a test, a value for where it holds, and one for elsewhere.
- "mask" takes a value, the bits of it to keep, and bits to set.
- "shift" takes a value, and by how many places its bits go to the left.
"""

import functools
import operator
from typing import Any

import numpy as np
from llvmlite import ir

from pew_kernels.rules import elementary
from pew_kernels.rules.program import COMPARISONS, INVERSE_OF_ZERO, Arithmetic


def completed(basic: Arithmetic) -> Arithmetic:
    number, test, choose = basic["number"], basic["test"], basic["choose"]

    def compare(sign: str, a: Any, b: Any) -> Any:
        return choose(test(sign, a, b), number(1), number(0))

    return {
        **{sign: functools.partial(compare, sign) for sign in COMPARISONS},
        "inverse": lambda x: choose(test("==", x, number(0)), number(INVERSE_OF_ZERO), basic["/"](number(1), x)),
        "min": lambda a, b: choose(test("<", b, a), b, a),
        "max": lambda a, b: choose(test(">", b, a), b, a),
        "square": lambda x: basic["*"](x, x),
        "log": lambda x: elementary.log(elementary.Float(basic, x)).value,
        "**": lambda x, y: elementary.power(elementary.Float(basic, x), elementary.Float(basic, y)).value,
        **basic,
    }


_TESTS = dict(
    zip(COMPARISONS, (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal), strict=True)
)


def _bits(x: Any) -> Any:
    return np.asarray(x, np.float32).view(np.uint32)


ON_ARRAYS = completed(
    {
        "number": np.float32,
        "negate": operator.neg,
        "abs": abs,
        "sqrt": np.sqrt,
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "test": lambda sign, a, b: _TESTS[sign](a, b),
        "choose": lambda test, a, b: np.asarray(np.where(test, a, b))[()],
        "mask": lambda x, kept, added: (_bits(x) & kept | added).view(np.float32),
        "shift": lambda x, places: (_bits(x) << places if places > 0 else _bits(x) >> -places).view(np.float32),
    }
)
"""For NumPy's float32."""


class _Splat(ir.FormattedConstant):
    """A vector of one number. It is much shorter to write and to parse than one that lists its lanes."""

    def __init__(self, kind: Any, value: float) -> None:
        self.type, self.constant = kind, f"splat ({kind.element(value)})"


def basic_in_llvm(builder: Any, floats: Any) -> dict[str, Any]:
    """The basic steps but "abs" and "sqrt", as code for one float or for a vector of this type."""
    lanes = floats.count if isinstance(floats, ir.VectorType) else 0
    words = ir.VectorType(ir.IntType(32), lanes) if lanes else ir.IntType(32)

    def constant(kind: Any, value: float) -> Any:
        return _Splat(kind, value) if lanes else kind(value)

    def test(sign: str, a: Any, b: Any) -> Any:
        return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)

    def mask(x: Any, kept: int, added: int) -> Any:
        bits = builder.and_(builder.bitcast(x, words), constant(words, kept))
        return builder.bitcast(builder.or_(bits, constant(words, added)), floats)

    def shift(x: Any, places: int) -> Any:
        emit = builder.shl if places > 0 else builder.lshr
        return builder.bitcast(emit(builder.bitcast(x, words), constant(words, abs(places))), floats)

    return {
        "number": lambda value: constant(floats, float(np.float32(value))),
        "negate": lambda x: builder.fsub(constant(floats, -0.0), x),
        "+": builder.fadd,
        "-": builder.fsub,
        "*": builder.fmul,
        "/": builder.fdiv,
        "test": test,
        "choose": builder.select,
        "mask": mask,
        "shift": shift,
    }
