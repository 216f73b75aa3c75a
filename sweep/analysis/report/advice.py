"""Where to look next: the edges of the grid that the cheapest rows lie on, and a finer grid around them."""

import os
import shlex
from decimal import Decimal

import numpy as np

from sweep.analysis.tables.by_parameter import Swept, singles
from sweep.plan.formula import DRAW
from sweep.plan.grid import Grid, rule_of, values_of
from sweep.plan.rule import ANGLE, CUSTOM, MOVER, RADIUS, Rule


def _may_be_negative(rule: Rule, name: str) -> bool:
    return name == ANGLE or (name != RADIUS and rule.family.takes_negative_values)


def edges(swept: Swept, criterion: str) -> dict[str, float]:
    """The parameters whose cheapest rows all lie at one end of their range, with values beyond it."""
    least, found = min(each.least for each in swept.of(criterion)), {}
    unmoved, grid = swept.unmoved(criterion), swept.stages[0].stage.grid
    for name, pair in zip(swept.rule.columns, singles(swept.rule), strict=True):
        if name in (MOVER, DRAW) or (name in (ANGLE, RADIUS) and unmoved and unmoved.least == least):
            continue
        cells, axis = swept.cells(criterion, pair), values_of(grid, name)
        if cells is None or len(axis) < 2:
            continue
        winning = cells.values[0][cells.least == least].tolist()
        if winning in ([axis[0]], [axis[-1]]) and (winning[0] or _may_be_negative(swept.rule, name)):
            found[name] = winning[0]
    return found


def _around(axis: tuple[float, ...], value: float, signed: bool) -> str:
    """The value, and half a step to each side. Past an end of the range, the step is the last one's."""
    exact = [Decimal(repr(each)) for each in axis]
    at = int(np.searchsorted(axis, value))
    middle, steps = (
        exact[at],
        [b - a for a, b in zip(exact[max(0, at - 1) : at + 1], exact[max(1, at) : at + 2], strict=False)],
    )
    values = {middle - steps[0] / 2, middle, middle + steps[-1] / 2} if steps else {middle}
    return ",".join(f"{each.normalize():f}" for each in sorted(values) if signed or each >= 0)


def draws_text(axis: tuple[float, ...]) -> str:
    steps = set(np.diff(axis).tolist())
    return f"{axis[0]:.0f}:{axis[-1]:.0f}:{steps.pop():.0f}" if len(steps) == 1 else ",".join(f"{x:.0f}" for x in axis)


def _finer_options(grid: Grid, rule: Rule, name: str, best: float) -> list[str]:
    axis = values_of(grid, name)
    values = draws_text(axis) if name == DRAW else _around(axis, best, _may_be_negative(rule, name))
    if name in (ANGLE, RADIUS):
        return ["--angles" if name == ANGLE else "--radii", values]
    return [f"--{name}", values] if rule.family.published_name else ["--set", f"{name}={values}"]


def rule_options(rule: Rule, criterion: str) -> list[str]:
    return [f"--{rule.score.scheme}", rule.formula] if criterion == CUSTOM else ["--criterion", criterion]


def scheme_options(grid: Grid) -> list[str]:
    """Those for spanning and partners, where the rule's usual ones would not do."""
    span = ["--span" if grid.span else "--no-span"] * (grid.span != rule_of(grid).is_spanned)
    return span + ["--partners", str(grid.partners)] * (grid.partners > 1)


def finer_command(swept: Swept, criterion: str, winner: dict[str, float | None]) -> str:
    folder, (name, capacity) = swept.progress.folder, swept.progress.key
    grid, store = folder.manifest.grid, str(folder.path)
    assert grid
    if isinstance(folder.path, os.PathLike) and folder.path.parent == folder.path.cwd():
        store = os.path.join(".", folder.path.name) if folder.path.name.startswith("-") else folder.path.name
    words = ["pew-sweep", "run", store, *["--instance", name] * (len(folder.manifest.instances) > 1)]
    rule = swept.rule
    words += ["--capacity", str(capacity)]
    words += rule_options(rule, criterion)
    for column in rule.columns:
        if column != MOVER and (value := winner[column]) is not None:
            words += _finer_options(grid, rule, column, value)
    words += scheme_options(grid)
    words += ["--plc", grid.plc] * (grid.plc != rule.family.usual_plc)
    words += ["--moving", str(grid.moving)] * bool(grid.moving)
    words += ["--sample", str(grid.sample)] * bool(grid.sample) + ["--keep", folder.manifest.keep] * (
        folder.manifest.keep != "all"
    )
    return shlex.join([*words, "--out", f"{store}-finer"])
