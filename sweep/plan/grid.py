"""The description of a parameter grid."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.plan.formula import DRAW
from sweep.plan.rule import ANGLE, BUILT_IN, CUSTOM, PEW, PEW_WEIGHTS, RADIUS, Rule, custom_rule
from sweep.plan.settings import CRITERION, LAST_DRAW, criteria_column, listed_settings
from sweep.plan.values import Values, axis_of
from sweep.problem.checks import whole_number
from sweep.readers.points import opened_points

_USUAL_WEIGHTS = "0,0.5,1"


class _Axes(dict[str, tuple[Any, ...]]):
    """A grid's own values or settings by name, which cannot be changed."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a Grid cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Axes, (dict(self),)


@dataclass(frozen=True, init=False)
class Grid:
    """A rule, and the points to try for each case. The defaults are the paper's.

    The rule is a `criterion`, or a formula given as `grow` or `merge`. `values` maps any of its parameters to values,
    and b1..b6, `alpha` and `beta` are short for that. The others take `weights`. `span` replaces each main subtree by
    its minimum spanning tree. `moving` keeps that many moving vertices, nearest the root first. `sample` keeps that
    many points of each stage, chosen by `seed`. Values are sorted and distinct.

    `settings` is a table, or the path of one, with a column for each parameter but `draw`, and perhaps `criterion`.
    Its rows are then swept in place of every combination.
    """

    b1: tuple[float, ...] | None
    b2: tuple[float, ...] | None
    b3: tuple[float, ...] | None
    b4: tuple[float, ...] | None
    b5: tuple[float, ...] | None
    b6: tuple[float, ...] | None
    alpha: tuple[float, ...] | None
    beta: tuple[float, ...] | None
    criterion: tuple[str, ...]
    moving: int | None
    plc: str
    angles: tuple[float, ...]
    radii: tuple[float, ...]
    sample: int | None
    seed: int
    grow: str | None
    merge: str | None
    values: Mapping[str, tuple[float, ...]]
    span: bool
    settings: Mapping[str, tuple[Any, ...]] | None

    def __init__(
        self,
        *,
        weights: Values | None = None,
        b1: Values | None = None,
        b2: Values | None = None,
        b3: Values | None = None,
        b4: Values | None = None,
        b5: Values | None = None,
        b6: Values | None = None,
        alpha: Values | None = None,
        beta: Values | None = None,
        criterion: str | Iterable[str] | None = None,
        moving: int | str | None = None,
        plc: str | None = None,
        angles: Values = "0:3:0.5",
        radii: Values = "0.1:2.1:0.5",
        sample: int | None = None,
        seed: int = 0,
        grow: str | None = None,
        merge: str | None = None,
        values: Mapping[str, Values] | None = None,
        span: bool | None = None,
        settings: Any = None,
    ) -> None:
        formulas = sum(formula is not None for formula in (grow, merge))
        self.__dict__.update(grow=_one_line(grow), merge=_one_line(merge), criterion=_criteria(criterion, formulas))
        if settings is not None:
            settings = _read_settings(self, settings, is_open=criterion is None and not formulas)
        if settings:
            self.__dict__.update(criterion=tuple(dict.fromkeys(settings[CRITERION])))
        rule, short = rule_of(self), zip(PEW_WEIGHTS, (b1, b2, b3, b4, b5, b6, alpha, beta), strict=True)
        given = {name: own for name, own in short if own is not None}
        if settings is None:
            axes = _axes(rule, weights, {} if values is None else values, given)
            _note_what_weights_serve(rule, axes, {*(values or ()), *given})
        else:
            axes = _listed_axes(rule, settings, weights, {} if values is None else values, given)
        moving, plc = _moves(rule, moving, plc)
        angles, radii = axis_of(angles, "angles", signed=True), axis_of(radii, "radii")
        seed = whole_number(seed, "the seed", least=0)
        if not (span is None or isinstance(span, bool | np.bool_)):
            raise InputError(f"span is True or False, not {span!r}")
        # Whatever cannot matter is normalised, so that equal grids compare equal.
        self.__dict__.update(
            {name: axes.get(name) for name in PEW_WEIGHTS},
            moving=moving,
            plc=plc,
            angles=(0.0,) if plc == "off" else angles,
            radii=(1.0,) if plc == "off" else radii,
            sample=None if sample is None else whole_number(sample, "the sample"),
            seed=0 if sample is None else seed,
            values=axes,
            settings=settings,
            span=rule.is_spanned if span is None else bool(span),
        )


def rule_of(grid: Grid, criterion: str | None = None) -> Rule:
    """Read from the grid's text in each process, so a formula is checked wherever it is used."""
    if grid.grow is not None:
        return custom_rule("grow", grid.grow)
    if grid.merge is not None:
        return custom_rule("merge", grid.merge)
    return BUILT_IN[criterion or grid.criterion[0]]


def values_of(grid: Grid, column: str) -> tuple[float, ...]:
    """Of a parameter, of PLC's angle or of its radius."""
    return grid.angles if column == ANGLE else grid.radii if column == RADIUS else grid.values[column]


def _one_line(formula: Any) -> str | None:
    if not (formula is None or isinstance(formula, str)):
        raise InputError(f"a formula is text, not {type(formula).__name__}")
    return formula and re.sub(r"\s*[^\S ]\s*", " ", formula).strip()


def _criteria(given: str | Iterable[str] | None, formulas: int) -> tuple[str, ...]:
    given = ([CUSTOM] if formulas else PEW) if given is None else given.split(",") if isinstance(given, str) else given
    named = {str(name).strip().lower() for name in (given if isinstance(given, Iterable) else [given])}
    if formulas > 1 or (formulas and named != {CUSTOM}):
        raise InputError("a sweep has one rule: give a criterion, a formula to grow or a formula to merge, not two")
    if formulas:
        return (CUSTOM,)
    if not named or not (named <= set(PEW) or named == {"savings"}):
        raise InputError(
            f"the criterion is {' or '.join(PEW)} or both, or savings alone, and not {listing(sorted(named))!r}"
        )
    return tuple(name for name in BUILT_IN if name in named)


def _axis(rule: Rule, name: str, given: Values) -> tuple[float, ...]:
    axis = axis_of(given, name, signed=not rule.is_pew)
    if name == DRAW and (odd := [value for value in axis if not (0 <= value <= LAST_DRAW and value.is_integer())]):
        raise InputError(f"{DRAW} takes whole numbers from 0 to {LAST_DRAW:,}, and {odd[0]:.12g} is none")
    return axis


def _axes(rule: Rule, weights: Values | None, values: Mapping[str, Values], short: dict[str, Values]) -> _Axes:
    if not isinstance(values, Mapping):
        raise InputError(f"values maps each parameter's name to its values, and cannot be {values!r}")
    for name in *values, *short:
        if name not in rule.parameters:
            known = f"Its parameters are {listing(rule.parameters)}" if rule.parameters else "It has none"
            hint = f". {DRAW} comes with noise()" * (name == DRAW)
            raise InputError(f"{name!r} is given values, and the rule has no such parameter. {known}{hint}")
    default = _axis(rule, "weights", _USUAL_WEIGHTS if weights is None else weights)
    axes = {name: (0.0,) if name == DRAW else default for name in rule.parameters}
    usual = {name: given for name, given in rule.usual_values.items() if weights is None or name == DRAW}
    axes |= {name: _axis(rule, name, given) for name, given in {**usual, **values}.items()}
    for name, given in short.items():
        axis = _axis(rule, name, given)
        # `dataclasses.replace` hands over the old grid's values beside a new keyword.
        if name in values and axis != axes[name] and not isinstance(values, _Axes):
            raise InputError(f"{name} is given two different lists of values")
        axes[name] = axis
    return _Axes(axes)


def _note_what_weights_serve(rule: Rule, axes: _Axes, given: set[str]) -> None:
    """Any unknown name in a formula is a parameter, also one that was meant for something else, such as n."""
    if rule.criterion == CUSTOM and (left := [name for name in rule.setting_names if name not in given]):
        values = listing((f"{value:g}" for value in axes[left[0]]), most=6)
        named = f"parameters {listing(left)} take" if len(left) > 1 else f"parameter {left[0]} takes"
        notes.info(f"The {named} the values of --weights: {values}")


def _read_settings(grid: Grid, given: Any, is_open: bool) -> _Axes | None:
    """Where the grid's rule `is_open`, the table may name it. A rule without parameters has but one setting."""
    rules = BUILT_IN.values() if is_open else [rule_of(grid)]
    likely = dict.fromkeys([CRITERION, *(name for rule in rules for name in rule.setting_names)])
    with opened_points(given, "settings", likely, optional=[CRITERION]) as points:
        allowed = BUILT_IN if is_open else PEW if rule_of(grid).is_pew else grid.criterion
        points.leave_out_unfinished_trials([name for name in likely if name != CRITERION and points.has(name)])
        named = criteria_column(points, allowed) if points.has(CRITERION) else None
        criteria = _criteria(named.tolist(), 0) if is_open and named is not None and len(named) else grid.criterion
        rule = rule_of(grid, criteria[0])
        return _Axes(listed_settings(points, rule, criteria, named)) if rule.setting_names else None


def _listed_axes(
    rule: Rule, settings: _Axes, weights: Values | None, values: Mapping[str, Values], short: dict[str, Values]
) -> _Axes:
    """The values that occur among the settings, and those of `draw`."""
    if isinstance(values, _Axes):  # From `dataclasses.replace`.
        values, short = {name: own for name, own in values.items() if name == DRAW}, {}
    axes = _axes(rule, None, values, short)
    if clashing := ["weights"] * (weights is not None) + [name for name in (*values, *short) if name != DRAW]:
        raise InputError(f"the settings give the values, so {clashing[0]} cannot be set beside them")
    return _Axes(axes | {name: tuple(sorted(set(settings[name]))) for name in rule.setting_names})


def _moves(rule: Rule, moving: int | str | None, plc: str | None) -> tuple[int | None, str]:
    if plc is None:
        plc = "best" if rule.is_pew else "off"
    if plc not in ("off", "best", "all"):
        raise InputError(f"plc is off, best or all, not {plc!r}")
    if isinstance(moving, str) and moving.isdecimal():
        moving = int(moving)
    count = None if moving in (None, "all") else whole_number(moving, "moving, unless it is 'all',")
    if not rule.has_mover and (count or plc != "off"):
        option = f"--moving {count}" if count else f"--plc {plc}"
        raise InputError(f"{option} needs a moving vertex, which only a formula with c(m,j) has")
    return count, plc


def rule_text(grid: Grid) -> str:
    """Its criteria, or its scheme and its formula."""
    rule = rule_of(grid)
    return f"{rule.score.scheme} {rule.formula}" if rule.criterion == CUSTOM else ",".join(grid.criterion)


def has_same_rule(one: Grid, other: Grid) -> bool:
    """Spaces and spare brackets do not count, and the paper's two criteria are one rule."""
    a, b = rule_of(one), rule_of(other)
    return (a.is_pew and b.is_pew) or (a.criterion, a.score, a.parameters) == (b.criterion, b.score, b.parameters)


def differences(stored: Grid, asked: Grid) -> list[str]:
    """Between two grids of one rule."""

    def text(value: Any) -> str:
        if isinstance(value, bool):
            return "on" if value else "off"
        return listing(value, most=12) if isinstance(value, tuple) else "all" if value is None else str(value)

    options = ["criterion", "span", "moving", "plc", "sample", "seed"]
    options += [] if "off" in (stored.plc, asked.plc) else ["angles", "radii"]
    if stored.settings != asked.settings:
        there, here = (f"{len(grid.settings[CRITERION]):,}" if grid.settings else "none" for grid in (stored, asked))
        return [f"the listed settings differ, with {there} there and {here} here"]
    pairs = [(name, old, asked.values[name]) for name, old in stored.values.items()]
    pairs += [(name, getattr(stored, name), getattr(asked, name)) for name in options]
    return [f"{name} is {text(old)} there and {text(new)} here" for name, old, new in pairs if old != new]
