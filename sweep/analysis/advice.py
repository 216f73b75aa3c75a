"""Where to look next: the edges of the grid that the cheapest rows lie on, and a finer grid around them."""

import os
import shlex
from decimal import Decimal

import numpy as np

from sweep.analysis.swept import SINGLES, Swept
from sweep.plan.grid import PARAMETERS, WEIGHTS

_OPTIONS = {**{name: name for name in WEIGHTS}, "plc_angle": "angles", "plc_radius": "radii"}


def edges(swept: Swept, criterion: str) -> dict[str, float]:
    """The parameters whose cheapest rows all lie at one end of their range. Zero is no edge, as nothing lies beyond."""
    least, found = min(each.least for each in swept.of(criterion)), {}
    unmoved = swept.unmoved(criterion)
    for name, option in _OPTIONS.items():
        cells, axis = (
            swept.cells(criterion, SINGLES[PARAMETERS.index(name)]),
            getattr(swept.progress.folder.grid, option),
        )
        if cells is None or len(axis) < 2 or (name not in WEIGHTS and unmoved and unmoved.least == least):
            continue
        winning = cells.values[0][cells.least == least].tolist()
        if winning in ([axis[0]], [axis[-1]]) and (winning[0] or name == "plc_angle"):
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


def finer_command(swept: Swept, criterion: str, winner: dict[str, float | None]) -> str:
    folder, (name, capacity) = swept.progress.folder, swept.progress.key
    grid, store = folder.grid, str(folder.path)
    assert grid
    if isinstance(folder.path, os.PathLike) and folder.path.parent == folder.path.cwd():
        store = os.path.join(".", folder.path.name) if folder.path.name.startswith("-") else folder.path.name
    words = ["pew-sweep", "run", store, *["--instance", name] * (len(folder.instances) > 1)]
    words += ["--capacity", str(capacity), "--criterion", criterion]
    for parameter, option in _OPTIONS.items():
        if (value := winner[parameter]) is not None:
            words += [f"--{option}", _around(getattr(grid, option), value, option == "angles")]
    words += ["--plc", grid.plc] * (grid.plc != "best") + ["--moving", str(grid.moving)] * bool(grid.moving)
    words += ["--sample", str(grid.sample)] * bool(grid.sample) + ["--keep", folder.keep] * (folder.keep != "all")
    return shlex.join([*words, "--out", f"{store}-finer"])
