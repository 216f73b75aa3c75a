"""A rule: a scheme, a formula and its named axes. The plan, the kernels, the store and the analysis work from this."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pew_kernels.rules.score import Score
from sweep.plan.formula import DRAW, parse

MOVER, ANGLE, RADIUS = MOVE_COLUMNS = "moving_vertex", "plc_angle", "plc_radius"
CUSTOM = "custom"
PEW_WEIGHTS = ("b1", "b2", "b3", "b4", "b5", "b6", "alpha", "beta")


class Family(NamedTuple):
    """What rules that can share a store have in common, beside their columns."""

    criteria: tuple[str, ...]
    published_name: str = ""
    """Reports give this in place of the formula."""
    takes_negative_values: bool = True
    usual_plc: str = "off"
    usual_heatmap: tuple[str, str] | None = None


_PEW_FAMILY = Family(
    ("reciprocal", "negated"), "PEW", takes_negative_values=False, usual_plc="best", usual_heatmap=("b4", "b6")
)


@dataclass(frozen=True)
class Rule:
    criterion: str
    family: Family
    formula: str
    score: Score
    parameters: tuple[str, ...]
    """In the order of the store's columns and of the score's weights."""
    chains: tuple[tuple[str, ...], ...]
    """The axes, slowest first. Where one is zero, the later ones of its chain are idle. Stores rely on this order."""
    metrics: int
    """How many of the first parameters weigh a term, so that reports ask whether the best trees need them."""
    usual_values: Mapping[str, str] = field(default_factory=dict)
    is_spanned: bool = False
    """Unless the grid says otherwise."""

    @property
    def has_mover(self) -> bool:
        return self.score.has_mover

    @property
    def setting_names(self) -> tuple[str, ...]:
        """The parameters that make a setting: all but `draw`, which is the last."""
        return tuple(name for name in self.parameters if name != DRAW)

    @property
    def columns(self) -> tuple[str, ...]:
        """All that tell a row's point."""
        return self.parameters + MOVE_COLUMNS * self.has_mover


def _pew(criterion: str, formula: str) -> Rule:
    score = Score("grow", parse(formula, "grow", PEW_WEIGHTS).program, len(PEW_WEIGHTS), is_bounded=True)
    chains = ("b1",), ("b2",), ("b3",), ("b5",), ("b4", "alpha"), ("b6", "beta", MOVER)
    return Rule(criterion, _PEW_FAMILY, formula, score, PEW_WEIGHTS, chains, metrics=6)


PEW = {
    criterion: _pew(criterion, f"b1*c(s,j) + b2*c(g,j) + b3*c(g,s) {middle} + b6*abs(c(f,j) - beta*c(m,j))")
    for criterion, middle in {
        "reciprocal": "+ b4*inverse(c(0,j) - alpha*c(s,j)) + b5*inverse(abs(c(0,s) - c(0,j)))",
        "negated": "- b4*(c(0,j) - alpha*c(s,j)) - b5*abs(c(0,s) - c(0,j))",
    }.items()
}
"""The two readings of the paper's score. They have the same columns, so one store can hold both."""


def _savings() -> Rule:
    formula = "alpha*c(i,j)*(1 + sigma*(noise(i) + noise(j))) - c(0,g) - beta*abs(c(0,i) - c(0,j)) + gamma*c(0,h)"
    values = {
        "alpha": "0.5,1,1.5,2",
        "beta": "0,0.3,0.6",
        "gamma": "0,0.3,0.6",
        "sigma": "0,0.1,0.2,0.4",
        DRAW: "0:199:1",
    }
    score = Score("merge", parse(formula, "merge", tuple(values)[:-1]).program, len(values))
    chains = ("alpha",), ("beta",), ("gamma",), ("sigma", DRAW)
    family = Family(("savings",))
    return Rule("savings", family, formula, score, tuple(values), chains, 4, usual_values=values, is_spanned=True)


BUILT_IN = {**PEW, "savings": _savings()}


def custom_rule(scheme: str, formula: str) -> Rule:
    program, names = parse(formula, scheme)
    plain = Score(scheme, program, len(names))
    parameters = names + (DRAW,) * plain.has_noise
    chains = tuple((name,) for name in parameters + (MOVER,) * plain.has_mover)
    score = replace(plain, weight_count=len(parameters))
    return Rule(CUSTOM, Family((CUSTOM,)), formula, score, parameters, chains, len(names))


@functools.lru_cache(64)
def named_rule(criterion: str, grow: str | None, merge: str | None, partners: int) -> Rule:
    """The rule of a formula where there is one, and otherwise that of the criterion."""
    if grow is not None:
        rule = custom_rule("grow", grow)
    else:
        rule = BUILT_IN[criterion] if merge is None else custom_rule("merge", merge)
    return replace(rule, score=replace(rule.score, partners=partners))
