"""Seeded random instances."""

import bisect
import itertools
import math
import random
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.machine.limits import MAX_SITES, require_size
from sweep.problem.checks import whole_number
from sweep.problem.instance import Instance

_SIDE, _DECIMALS = 1000, 4
_VILLAGE_SITES, _FEWEST_VILLAGES = 170, 4
_VILLAGE_REACH = 0.25
"""Half the width of an average village, as a share of the villages' spacing."""

Draw = Callable[[], float]
Point = tuple[float, float]


def _uniform(count: int, draw: Draw) -> list[Point]:
    return [(round(_SIDE * draw(), _DECIMALS), round(_SIDE * draw(), _DECIMALS)) for _ in range(count)]


def _clustered(count: int, draw: Draw) -> list[Point]:
    """Villages of different sizes, which are densest in their middles. No step rounds differently elsewhere."""
    villages = max(_FEWEST_VILLAGES, round(count / _VILLAGE_SITES))
    sizes = [0.25 + 1.5 * draw() for _ in range(villages)]
    reaches = [_VILLAGE_REACH * _SIDE * math.sqrt(size / villages) for size in sizes]
    middles = [[reach + (_SIDE - 2 * reach) * draw() for _ in "xy"] for reach in reaches]
    ends = list(itertools.accumulate(sizes))

    def near(middle: float, reach: float) -> float:
        return round(middle + reach * ((draw() + draw() + draw()) / 1.5 - 1), _DECIMALS)

    points = []
    for _ in range(count):
        village = bisect.bisect_left(ends, ends[-1] * draw())
        (x, y), reach = middles[village], reaches[village]
        points.append((near(x, reach), near(y, reach)))
    return points


_LAYOUTS = {"uniform": _uniform, "clustered": _clustered}


def require_generable(terminals: int, root_count: int) -> None:
    require_size(terminals + root_count, MAX_SITES)


def generate(
    terminals: int,
    *,
    root: str = "centre",
    seed: int = 0,
    max_demand: int = 1,
    capacity: int | None = None,
    layout: str = "uniform",
    root_count: int = 1,
) -> Instance:
    """Terminals in a 1000 × 1000 square, with the root (vertex 0) in its "centre" or "corner".

    The `layout` is "uniform", or "clustered" in villages of about 170. Any further roots lie at random, and come before
    the terminals. Demands are uniform on 1..max_demand. The same arguments give the same instance on every machine.
    """
    terminals, seed = whole_number(terminals, "the number of terminals"), whole_number(seed, "the seed", least=0)
    max_demand, root_count = whole_number(max_demand, "the largest demand"), whole_number(root_count, "the root count")
    require_generable(terminals, root_count)
    if root not in ("centre", "center", "corner"):
        raise InputError(f"the root lies in the 'centre' or a 'corner', not {root!r}")
    if not isinstance(layout, str) or layout not in _LAYOUTS:
        raise InputError(f"the layout is 'uniform' or 'clustered', not {layout!r}")
    place, origin = ("corner", 0.0) if root == "corner" else ("centre", _SIDE / 2)
    draw = random.Random(seed).random  # The one stream that Python promises never to change.
    points = _LAYOUTS[layout](terminals, draw)
    demands = [0] * root_count + [1 + int(max_demand * draw()) for _ in range(terminals)]
    roots = [(origin, origin), *_uniform(root_count - 1, draw)]
    name = f"{place}-{terminals}-seed{seed}"
    name += f"-demand{max_demand}" if max_demand > 1 else ""
    name += f"-{layout}" if layout != "uniform" else ""
    name += f"-roots{root_count}" if root_count > 1 else ""
    places = np.array(roots + points)
    return Instance.from_coordinates(places, name=name, roots=range(root_count), demands=demands, capacity=capacity)


def _as_table(instance: Instance, points: list[Point], demands: list[int]) -> str:
    if instance.capacity:
        raise InputError("a table of sites holds no capacity: write a .vrp file, or give --capacity to `run`")
    rows = (f"{i},{x},{y},{demand}" for i, ((x, y), demand) in enumerate(zip(points, demands, strict=True)))
    if len(instance.roots) == 1:
        return "\n".join(["id,x,y,demand", *rows, ""])
    marked = (f"{row},{int(i < len(instance.roots))}" for i, row in enumerate(rows))
    return "\n".join(["id,x,y,demand,root", *marked, ""])


def as_text(instance: Instance, path: Path | None) -> str:
    """A generated instance as a table of sites for a `.csv` path, and otherwise in VRPLIB's format."""
    assert instance.coordinates is not None
    points, demands = list(zip(*instance.coordinates.T.tolist(), strict=True)), instance.demands.tolist()
    if path and path.suffix.lower() == ".csv":
        return _as_table(instance, points, demands)
    lines = [f"NAME : {instance.name}", "TYPE : CVRP", f"DIMENSION : {len(instance)}", "EDGE_WEIGHT_TYPE : EXACT_2D"]
    lines += [f"CAPACITY : {instance.capacity}"] if instance.capacity else []
    lines += ["NODE_COORD_SECTION", *(f"{i} {x} {y}" for i, (x, y) in enumerate(points, 1))]
    lines += ["DEMAND_SECTION", *(f"{i} {demand}" for i, demand in enumerate(demands, 1))]
    lines += ["DEPOT_SECTION", *(str(root + 1) for root in instance.roots), "-1"]
    return "\n".join([*lines, "EOF", ""])
