"""The values that a parameter takes, as people write them."""

from collections.abc import Iterable
from decimal import Decimal, InvalidOperation

import numpy as np

from sweep.errors import InputError, notes
from sweep.problem.checks import real_array

_MOST_VALUES = 1_000_000

Values = float | str | Iterable[float]
"""Numbers, or text such as "0,0.5,1" or "0:1:0.1" (start:stop:step, with the stop included)."""


def parse_decimals(text: str, what: str) -> list[Decimal]:
    """Steps are taken in decimal, so that 0:1:0.1 holds the very 0.3 that a query would name."""
    values: list[Decimal] = []
    for item in filter(None, map(str.strip, text.split(","))):
        try:
            numbers = [Decimal(part) for part in item.split(":")]
            if len(numbers) not in (1, 3) or not all(number.is_finite() for number in numbers):
                raise InvalidOperation
            if len(numbers) == 3:
                start, stop, step = numbers
                if step <= 0 or stop < start:
                    raise InputError(f"{what}: {item!r} is empty; a range needs start <= stop and a step above 0")
                if (stop - start) / step >= _MOST_VALUES:
                    raise InputError(f"{what}: {item!r} has more than {_MOST_VALUES:,} values")
                if start < stop < start + step:
                    notes.warning(
                        f"{what}: {item!r} is the one value {start}, since its third number is a step, not a count"
                    )
                numbers = [start + i * step for i in range(int((stop - start) // step) + 1)]
        except ArithmeticError:
            raise InputError(f"{what}: {item!r} is neither a finite number nor start:stop:step") from None
        values += numbers
    return values


def axis_of(given: Values, what: str, signed: bool = False) -> tuple[float, ...]:
    if isinstance(given, str):
        given = list(map(float, parse_decimals(given, what)))
    is_lazy = isinstance(given, Iterable) and not isinstance(given, np.ndarray)
    values = np.unique(real_array(list(given) if is_lazy else given, what)) + 0.0  # type: ignore[arg-type]
    if not len(values):
        raise InputError(f"the grid is empty: {what} has no values")
    if not np.isfinite(values).all():
        raise InputError(f"{what} must be finite numbers")
    if values[0] < 0 and not signed:
        raise InputError(f"{what} must not be negative, and {values[0]:g} is")
    return tuple(values.tolist())
