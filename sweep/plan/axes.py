"""The values that a rule's parameters take: every combination of some, or listed settings."""

from collections.abc import Mapping
from typing import Any, NoReturn

from sweep.errors import InputError, listing, notes
from sweep.plan.formula import DRAW
from sweep.plan.rule import CUSTOM, Rule
from sweep.plan.settings import LAST_DRAW
from sweep.plan.values import Values, axis_of

_USUAL_WEIGHTS = "0,0.5,1"


class Axes(dict[str, tuple[Any, ...]]):
    """Values by name, which cannot be changed."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a Grid cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Axes, (dict(self),)


def _axis(rule: Rule, name: str, given: Values) -> tuple[float, ...]:
    axis = axis_of(given, name, signed=rule.family.takes_negative_values)
    if name == DRAW and (odd := [value for value in axis if not (0 <= value <= LAST_DRAW and value.is_integer())]):
        raise InputError(f"{DRAW} takes whole numbers from 0 to {LAST_DRAW:,}, and {odd[0]:.12g} is none")
    return axis


def given_axes(rule: Rule, *mappings: Mapping[str, Values]) -> dict[str, tuple[float, ...]]:
    """The values that the user has set, in several ways that must agree."""
    axes: dict[str, tuple[float, ...]] = {}
    for name, given in (item for mapping in mappings for item in mapping.items()):
        if name not in rule.parameters:
            known = f"Its parameters are {listing(rule.parameters)}" if rule.parameters else "It has none"
            hint = f". {DRAW} comes with noise()" * (name == DRAW)
            raise InputError(f"{name!r} is given values, and the rule has no such parameter. {known}{hint}")
        axis = _axis(rule, name, given)
        if axes.setdefault(name, axis) != axis:
            raise InputError(f"{name} is given two different lists of values")
    return axes


def _draws(rule: Rule, given: Mapping[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
    if DRAW not in rule.parameters:
        return {}
    return {DRAW: given.get(DRAW) or _axis(rule, DRAW, rule.usual_values.get(DRAW, 0))}


def combined_axes(rule: Rule, weights: Values | None, given: Mapping[str, tuple[float, ...]]) -> Axes:
    """For every combination. A parameter that is not given takes the `weights`, or else the rule's own values."""
    default = _axis(rule, "weights", _USUAL_WEIGHTS if weights is None else weights)
    usual = {name: _axis(rule, name, own) for name, own in rule.usual_values.items() if weights is None}
    # Any unknown name in a formula is a parameter, also one that was meant for something else, such as n.
    if rule.criterion == CUSTOM and (left := [name for name in rule.setting_names if name not in given]):
        named = f"parameters {listing(left)} take" if len(left) > 1 else f"parameter {left[0]} takes"
        notes.info(f"The {named} the values of --weights: {listing((f'{value:g}' for value in default), most=6)}")
    axes = {name: given.get(name) or usual.get(name, default) for name in rule.setting_names}
    return Axes(axes | _draws(rule, given))


def listed_axes(rule: Rule, settings: Axes, weights: Values | None, given: Mapping[str, tuple[float, ...]]) -> Axes:
    """The values that occur among the settings, and those of `draw`."""
    if clashing := ["weights"] * (weights is not None) + [name for name in given if name != DRAW]:
        raise InputError(f"the settings give the values, so {clashing[0]} cannot be set beside them")
    return Axes({name: tuple(sorted(set(settings[name]))) for name in rule.setting_names} | _draws(rule, given))
