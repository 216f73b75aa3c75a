"""The description of a parameter grid."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem.checks import real_array, whole_number

WEIGHTS = ("b1", "b2", "b3", "b4", "b5", "b6", "alpha", "beta")
PARAMETERS = (*WEIGHTS, "moving_vertex", "plc_angle", "plc_radius")
CRITERIA = ("reciprocal", "negated")
_MOST_VALUES = 1_000_000

Values = float | str | Iterable[float]
"""Numbers, or text such as "0,0.5,1" or "0:1:0.1" (start:stop:step, with the stop included)."""


def parse_values(text: str, what: str) -> list[float]:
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
    return [float(value) for value in values]


def _axis(given: Values, what: str, signed: bool = False) -> tuple[float, ...]:
    if isinstance(given, str):
        given = parse_values(given, what)
    values = np.unique(real_array(list(given) if isinstance(given, Iterable) else given, what)) + 0.0
    if not len(values):
        raise InputError(f"the grid is empty: {what} has no values")
    if not np.isfinite(values).all():
        raise InputError(f"{what} must be finite numbers")
    if values[0] < 0 and not signed:
        raise InputError(f"{what} must not be negative, and {values[0]:g} is")
    return tuple(values.tolist())


@dataclass(frozen=True, init=False)
class Grid:
    """The points to try for each case. The defaults are the paper's grid.

    `weights` is the default for each of b1..b6, alpha and beta. `moving` keeps that many moving vertices, nearest
    the root first. `sample` keeps that many points of each stage, chosen by `seed`. Values are sorted and distinct.
    """

    b1: tuple[float, ...]
    b2: tuple[float, ...]
    b3: tuple[float, ...]
    b4: tuple[float, ...]
    b5: tuple[float, ...]
    b6: tuple[float, ...]
    alpha: tuple[float, ...]
    beta: tuple[float, ...]
    criterion: tuple[str, ...]
    moving: int | None
    plc: str
    angles: tuple[float, ...]
    radii: tuple[float, ...]
    sample: int | None
    seed: int

    def __init__(
        self,
        *,
        weights: Values = "0,0.5,1",
        b1: Values | None = None,
        b2: Values | None = None,
        b3: Values | None = None,
        b4: Values | None = None,
        b5: Values | None = None,
        b6: Values | None = None,
        alpha: Values | None = None,
        beta: Values | None = None,
        criterion: str | Iterable[str] = CRITERIA,
        moving: int | str | None = None,
        plc: str = "best",
        angles: Values = "0:3:0.5",
        radii: Values = "0.1:2.1:0.5",
        sample: int | None = None,
        seed: int = 0,
    ) -> None:
        default = _axis(weights, "weights")
        given = zip(WEIGHTS, (b1, b2, b3, b4, b5, b6, alpha, beta), strict=True)
        fields: dict[str, Any] = {name: default if values is None else _axis(values, name) for name, values in given}
        named = {name.strip().lower() for name in (criterion.split(",") if isinstance(criterion, str) else criterion)}
        if not named or not named <= set(CRITERIA):
            raise InputError(f"the criterion is {' or '.join(CRITERIA)} or both, not {listing(sorted(named))!r}")
        if plc not in ("off", "best", "all"):
            raise InputError(f"plc is off, best or all, not {plc!r}")
        if isinstance(moving, str) and moving.isdecimal():
            moving = int(moving)
        angles, radii = _axis(angles, "angles", signed=True), _axis(radii, "radii")
        seed = whole_number(seed, "the seed", least=0)
        # Whatever cannot matter is normalised, so that equal grids compare equal.
        self.__dict__.update(
            fields,
            criterion=tuple(name for name in CRITERIA if name in named),
            moving=None if moving in (None, "all") else whole_number(moving, "moving, unless it is 'all',"),
            plc=plc,
            angles=(0.0,) if plc == "off" else angles,
            radii=(1.0,) if plc == "off" else radii,
            sample=None if sample is None else whole_number(sample, "the sample"),
            seed=0 if sample is None else seed,
        )


def differences(stored: Grid, asked: Grid) -> list[str]:
    def text(value: Any) -> str:
        return listing(value, most=12) if isinstance(value, tuple) else "all" if value is None else str(value)

    old, new = dataclasses.asdict(stored), dataclasses.asdict(asked)
    changed = [name for name in old if old[name] != new[name]]
    if "off" in (stored.plc, asked.plc):
        changed = [name for name in changed if name not in ("angles", "radii")]
    return [f"{name} is {text(old[name])} there and {text(new[name])} here" for name in changed]
