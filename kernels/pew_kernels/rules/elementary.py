"""`log` and `**`, from float32 steps that every back end rounds alike. Libraries' own differ in their last bits.

Both are within a millionth of the true value. Zero, negative and infinite arguments go as in C's `logf` and `powf`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pew_kernels.rules.program import Arithmetic

_SIGN, _FRACTION, _ALL = 1 << 31, (1 << 23) - 1, (1 << 32) - 1
_BITS_OF_ONE, _BITS_OF_WHOLE = 127 << 23, 150 << 23
_FRACTION_BITS, _BIAS = 23, 127
_WHOLE = 2.0**23
"""From here on, floats have no fraction."""
_LEAST_NORMAL = 2.0**-126
_LOG2_OF_E_HIGH = 1.4423828125
"""With 12 bits."""
_FAR_OUT = 200
"""Two to this power overflows, and its inverse is zero."""


def _binary(kind: str) -> Callable[["Float", Any], "Float"]:
    return lambda a, b: a.apply(kind, b)


def _test(sign: str) -> Callable[["Float", Any], "Test"]:
    return lambda a, b: Test(a.basic["test"](sign, a.value, a.like(b).value))


class Test(NamedTuple):
    holds: Any


class Float:
    """A value of a back end, with Python's operators for its `basic` steps."""

    def __init__(self, basic: Arithmetic, value: Any) -> None:
        self.basic, self.value = basic, value

    def like(self, other: Any) -> "Float":
        return other if isinstance(other, Float) else Float(self.basic, self.basic["number"](other))

    def apply(self, kind: str, *others: Any) -> "Float":
        return Float(self.basic, self.basic[kind](self.value, *(self.like(other).value for other in others)))

    __add__, __sub__, __mul__, __truediv__ = _binary("+"), _binary("-"), _binary("*"), _binary("/")
    __lt__, __gt__, equals, differs_from = _test("<"), _test(">"), _test("=="), _test("!=")

    def __abs__(self) -> "Float":
        return self.apply("abs")

    def unless(self, test: Test, other: Any) -> "Float":
        """This, or the other where the test holds."""
        return Float(self.basic, self.basic["choose"](test.holds, self.like(other).value, self.value))

    def with_bits(self, kept: int, added: int = 0) -> "Float":
        return Float(self.basic, self.basic["mask"](self.value, kept, added))

    def shifted(self, to_the_left: int) -> "Float":
        return Float(self.basic, self.basic["shift"](self.value, to_the_left))

    def high_half(self) -> "Float":
        """The first 12 bits. The product of two such is exact."""
        return self.with_bits(_ALL - 0xFFF)


def _polynomial(x: Float, coefficients: list[float]) -> Float:
    """The constant stands first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _taken_apart(x: Float) -> tuple[Float, Float]:
    """A whole e, and m within a factor of √2 from 1, such that a finite positive x is m times 2 to the e."""
    is_tiny = x < _LEAST_NORMAL
    x = x.unless(is_tiny, x * _WHOLE)
    exponent = x.shifted(-_FRACTION_BITS).with_bits(0xFF, _BITS_OF_WHOLE) - (_WHOLE + _BIAS)
    exponent = exponent.unless(is_tiny, exponent - _FRACTION_BITS)
    mantissa = x.with_bits(_FRACTION, _BITS_OF_ONE)
    is_large = mantissa > math.sqrt(2)
    return exponent.unless(is_large, exponent + 1), mantissa.unless(is_large, mantissa * 0.5)


def _beyond_twice(s: Float) -> Float:
    """With s = (m - 1) / (m + 1), the logarithm of m is twice s plus this."""
    square = s * s
    return s * square * _polynomial(square, [2 / 3, 2 / 5, 2 / 7, 2 / 9])


def _at_the_ends(logarithm: Float, x: Float) -> Float:
    """Mend a logarithm where x is zero, infinite or NaN."""
    return x.unless(x < math.inf, logarithm).unless(x.equals(0), -math.inf)


def log(x: Float) -> Float:
    exponent, mantissa = _taken_apart(x)
    s = (mantissa - 1) / (mantissa + 1)
    return _at_the_ends(exponent * math.log(2) + (s * 2 + _beyond_twice(s)), x).unless(x < 0, math.nan)


def _log2_in_two_parts(x: Float) -> tuple[Float, Float]:
    """A high half and the rest. One float would be too coarse, since a power magnifies its error a hundredfold."""
    exponent, mantissa = _taken_apart(x)
    above, below = mantissa - 1, mantissa + 1
    s = above / below
    s_high, below_high = s.high_half(), below.high_half()
    below_low = mantissa - (below_high - 1)
    s_low = (above - s_high * below_high - s_high * below_low) / below
    exact = s_high * (2 * _LOG2_OF_E_HIGH)
    small = s_high * (2 * (math.log2(math.e) - _LOG2_OF_E_HIGH)) + (s_low * 2 + _beyond_twice(s)) * math.log2(math.e)
    high = (exponent + (exact + small)).high_half()
    return high, exponent - high + exact + small


def _nearest_whole(x: Float) -> Float:
    """For a small x."""
    return x + 1.5 * _WHOLE - 1.5 * _WHOLE


def _two_to_the(whole: Float) -> Float:
    return (whole + (_WHOLE + _BIAS)).shifted(_FRACTION_BITS)


def _power_of_a_size(size: Float, y: Float) -> Float:
    """For a base that is not negative."""
    (log_high, log_low), y_high = _log2_in_two_parts(size), y.high_half()
    high = y_high * log_high
    low = (y - y_high) * log_high + y * log_low
    whole = _nearest_whole(high + low)
    half = _nearest_whole(whole * 0.5)  # Scaled in two steps, to reach the largest floats and the smallest.
    series = _polynomial(high - whole + low, [math.log(2) ** k / math.factorial(k) for k in range(8)])
    result = series * _two_to_the(half) * _two_to_the(whole - half)
    rough = y * _at_the_ends(log_high + log_low, size)
    result = result.unless(rough > _FAR_OUT, math.inf).unless(rough < -_FAR_OUT, 0)
    return result.unless(rough.differs_from(rough), math.nan).unless(size.equals(1), 1)


def _fraction_of(size: Float) -> Float:
    """Zero for a whole or infinite number that is not negative."""
    return size.like(0).unless(size < _WHOLE, size + _WHOLE - _WHOLE - size)


def power(x: Float, y: Float) -> Float:
    """Exact for the powers 0 and 1, and x times x for 2."""
    size, y_size = abs(x), abs(y)
    result = _power_of_a_size(size, y)
    sign = x.with_bits(_SIGN, _BITS_OF_ONE)
    of_whole = result.unless(_fraction_of(y_size * 0.5).differs_from(0), result * sign)
    of_fraction = result.unless(x.unless(size.equals(math.inf), 0) < 0, math.nan)
    result = of_whole.unless(_fraction_of(y_size).differs_from(0), of_fraction)
    result = result.unless(y.differs_from(y), math.nan).unless(x.equals(1), 1)
    return result.unless(y.equals(2), x * x).unless(y.equals(1), x).unless(y.equals(0), 1)
