"""The description of a parameter grid."""

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.rules.score import MOST_PARTNERS
from sweep.errors import InputError, listing
from sweep.plan.axes import Axes, combined_axes, given_axes, listed_axes
from sweep.plan.formula import DRAW
from sweep.plan.rule import ANGLE, BUILT_IN, CUSTOM, PEW, PEW_WEIGHTS, RADIUS, Rule, named_rule
from sweep.plan.settings import CRITERION, criteria_column, listed_settings
from sweep.plan.values import Values, axis_of
from sweep.problem.checks import whole_number
from sweep.readers.points import opened_points

_ITSELF: Any = property(lambda grid: grid)


@dataclass(frozen=True, init=False)
class Grid:
    """A rule, and the points to try for each case. The defaults are the paper's.

    The rule is a `criterion`, or a formula given as `grow` or `merge`. `values` maps any of its parameters to values,
    and b1..b6, `alpha` and `beta` are short for that. The others take `weights`. `span` replaces each main subtree by
    its minimum spanning tree. A merging rule chooses among `partners` nearest terminals. `moving` keeps that many
    moving vertices, nearest the root first. `sample` keeps that many points of each stage, chosen by `seed`.
    Values are sorted and distinct.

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
    partners: int
    _original: InitVar["Grid | None"] = _ITSELF
    """`dataclasses.replace` hands over every field, and through this the grid that they came from."""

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
        partners: int = 1,
        _original: "Grid | None" = None,
    ) -> None:
        grow, merge = _one_line(grow), _one_line(merge)
        criteria, settings = _criteria_and_settings(criterion, grow, merge, settings)
        rule = named_rule(criteria[0], grow, merge, 1)
        short = dict(zip(PEW_WEIGHTS, (b1, b2, b3, b4, b5, b6, alpha, beta), strict=True))
        axes = _axes(rule, weights, values, short, settings, _original)
        if not (span is None or isinstance(span, bool | np.bool_)):
            raise InputError(f"span is True or False, not {span!r}")
        seed = whole_number(seed, "the seed", least=0)
        # Whatever cannot matter is normalised, so that equal grids compare equal.
        fields = {
            **{name: axes.get(name) for name in PEW_WEIGHTS},
            **_moves(rule, moving, plc, angles, radii)._asdict(),
            "criterion": criteria,
            "grow": grow,
            "merge": merge,
            "span": rule.is_spanned if span is None else bool(span),
            "partners": _partners(rule, partners),
            "values": axes,
            "settings": settings,
            "sample": None if sample is None else whole_number(sample, "the sample"),
            "seed": 0 if sample is None else seed,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def rule_of(grid: Grid, criterion: str | None = None) -> Rule:
    """Read from the grid's text in each process, so a formula is checked wherever it is used."""
    return named_rule(criterion or grid.criterion[0], grid.grow, grid.merge, grid.partners)


def varied(grid: Grid, **fields: Any) -> Grid:
    """With these fields as they are given, for a piece of a grid that is known to be sound."""
    own = copy.copy(grid)
    for name, value in fields.items():
        object.__setattr__(own, name, value)
    return own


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


def _criteria_and_settings(
    criterion: str | Iterable[str] | None, grow: str | None, merge: str | None, given: Any
) -> tuple[tuple[str, ...], Axes | None]:
    """Where nothing else names the rule, a table of settings may. A rule without parameters has but one setting."""
    formulas = sum(formula is not None for formula in (grow, merge))
    criteria, is_open = _criteria(criterion, formulas), criterion is None and not formulas
    if given is None:
        return criteria, None
    rule = named_rule(criteria[0], grow, merge, 1)
    names = dict.fromkeys(name for each in (BUILT_IN.values() if is_open else [rule]) for name in each.setting_names)
    with opened_points(given, "settings", [CRITERION, *names], optional=[CRITERION]) as points:
        points.leave_out_unfinished_trials(list(filter(points.has, names)))
        allowed = BUILT_IN if is_open else rule.family.criteria
        named = criteria_column(points, allowed) if points.has(CRITERION) else None
        if is_open and named is not None and len(named):
            criteria = _criteria(named.tolist(), 0)
            rule = BUILT_IN[criteria[0]]
        if not rule.setting_names:
            return criteria, None
        settings = Axes(listed_settings(points, rule, criteria, named))
    return tuple(dict.fromkeys(settings[CRITERION])), settings


def _axes(
    rule: Rule,
    weights: Values | None,
    values: Mapping[str, Values] | None,
    short: dict[str, Values | None],
    settings: Axes | None,
    original: Grid | None,
) -> Axes:
    """Values that are only handed over from an `original` give way to new ones, and to settings."""
    if not (values is None or isinstance(values, Mapping)):
        raise InputError(f"values maps each parameter's name to its values, and cannot be {values!r}")
    ways = [values or {}, {name: own for name, own in short.items() if own is not None}]
    old = original.values if original else {}
    kept = given_axes(rule, *({name: own for name, own in way.items() if own is old.get(name)} for way in ways))
    new = given_axes(rule, *({name: own for name, own in way.items() if own is not old.get(name)} for way in ways))
    if settings is None:
        return combined_axes(rule, weights, kept | new)
    return listed_axes(rule, settings, weights, {name: own for name, own in kept.items() if name == DRAW} | new)


def _partners(rule: Rule, given: Any) -> int:
    partners = whole_number(given, "the number of partners")
    if partners > MOST_PARTNERS:
        raise InputError(f"a terminal has at most {MOST_PARTNERS} partners, not {partners:,}")
    if partners > 1 and rule.score.scheme != "merge":
        raise InputError("--partners goes with --merge or --criterion savings, and this rule grows its tree")
    return partners


class _Moves(NamedTuple):
    moving: int | None
    plc: str
    angles: tuple[float, ...]
    radii: tuple[float, ...]


def _moves(rule: Rule, moving: int | str | None, plc: str | None, angles: Values, radii: Values) -> _Moves:
    plc = rule.family.usual_plc if plc is None else plc
    if plc not in ("off", "best", "all"):
        raise InputError(f"plc is off, best or all, not {plc!r}")
    if isinstance(moving, str) and moving.isdecimal():
        moving = int(moving)
    count = None if moving in (None, "all") else whole_number(moving, "moving, unless it is 'all',")
    if not rule.has_mover and (count or plc != "off"):
        option = f"--moving {count}" if count else f"--plc {plc}"
        raise InputError(f"{option} needs a moving vertex, which only a formula with c(m,j) has")
    turns = axis_of(angles, "angles", signed=True), axis_of(radii, "radii")
    return _Moves(count, plc, (0.0,), (1.0,)) if plc == "off" else _Moves(count, plc, *turns)


def rule_text(grid: Grid) -> str:
    """Its criteria, or its scheme and its formula."""
    rule = rule_of(grid)
    return f"{rule.score.scheme} {rule.formula}" if rule.criterion == CUSTOM else ",".join(grid.criterion)


def has_same_rule(one: Grid, other: Grid) -> bool:
    """Spaces and spare brackets do not count, and the paper's two criteria are one rule."""
    a, b = rule_of(one), rule_of(other)
    has_same_formula = (a.score.scheme, a.score.program, a.parameters) == (
        b.score.scheme,
        b.score.program,
        b.parameters,
    )
    return a.family == b.family and (a.criterion != CUSTOM or has_same_formula)


def _difference(name: str, old: Any, new: Any) -> str:
    def text(value: Any) -> str:
        return ("on" if value else "off") if isinstance(value, bool) else "all" if value is None else str(value)

    if not isinstance(old, tuple):
        return f"{name} is {text(old)} there and {text(new)} here"
    sides = {"there": sorted(set(old) - set(new)), "here": sorted(set(new) - set(old))}
    return f"{name} has " + " and ".join(f"{listing(own, most=12)} only {side}" for side, own in sides.items() if own)


def differences(stored: Grid, asked: Grid) -> list[str]:
    """Between two grids of one rule."""
    options = ["criterion", "span", "partners", "moving", "plc", "sample", "seed"]
    options += [] if "off" in (stored.plc, asked.plc) else ["angles", "radii"]
    if stored.settings != asked.settings:
        there, here = (f"{len(grid.settings[CRITERION]):,}" if grid.settings else "none" for grid in (stored, asked))
        return [f"the listed settings differ, with {there} there and {here} here"]
    pairs = [(name, old, asked.values[name]) for name, old in stored.values.items()]
    pairs += [(name, getattr(stored, name), getattr(asked, name)) for name in options]
    return [_difference(name, old, new) for name, old, new in pairs if old != new]
