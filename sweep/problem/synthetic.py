"""Seeded random instances."""

import random
from pathlib import Path

from sweep.errors import InputError
from sweep.machine.limits import require_size
from sweep.problem.checks import whole_number
from sweep.problem.instance import Instance

_SIDE = 1000


def generate(
    terminals: int, *, root: str = "centre", seed: int = 0, max_demand: int = 1, capacity: int | None = None
) -> Instance:
    """Terminals spread uniformly over a 1000 × 1000 square, with the root (vertex 0) in its "centre" or "corner".

    Demands are uniform on 1..max_demand. The same arguments give the same instance on every machine.
    """
    terminals, seed = whole_number(terminals, "the number of terminals"), whole_number(seed, "the seed", least=0)
    max_demand = whole_number(max_demand, "the largest demand")
    require_size(terminals + 1)
    if root not in ("centre", "center", "corner"):
        raise InputError(f"the root lies in the 'centre' or a 'corner', not {root!r}")
    place, origin = ("corner", 0.0) if root == "corner" else ("centre", _SIDE / 2)
    draw = random.Random(seed).random  # The one stream that Python promises never to change.
    points = [(origin, origin)] + [(round(_SIDE * draw(), 4), round(_SIDE * draw(), 4)) for _ in range(terminals)]
    demands = [0] + [1 + int(max_demand * draw()) for _ in range(terminals)]
    name = f"{place}-{terminals}-seed{seed}" + (f"-demand{max_demand}" if max_demand > 1 else "")
    return Instance.from_coordinates(points, name=name, demands=demands, capacity=capacity)


def as_text(instance: Instance, path: Path | None) -> str:
    """A generated instance as a table of sites for a `.csv` path, and otherwise in VRPLIB's format."""
    assert instance.coordinates is not None
    rows = list(zip(instance.coordinates.tolist(), instance.demands.tolist(), strict=True))
    if path and path.suffix.lower() == ".csv":
        if instance.capacity:
            raise InputError("a table of sites holds no capacity: write a .vrp file, or give --capacity to `run`")
        return "id,x,y,demand\n" + "".join(f"{i},{x},{y},{demand}\n" for i, ((x, y), demand) in enumerate(rows))
    lines = [f"NAME : {instance.name}", "TYPE : CVRP", f"DIMENSION : {len(instance)}", "EDGE_WEIGHT_TYPE : EXACT_2D"]
    lines += [f"CAPACITY : {instance.capacity}"] if instance.capacity else []
    lines += ["NODE_COORD_SECTION", *(f"{i} {x} {y}" for i, ((x, y), _) in enumerate(rows, 1))]
    lines += ["DEMAND_SECTION", *(f"{i} {demand}" for i, (_, demand) in enumerate(rows, 1))]
    return "\n".join([*lines, "DEPOT_SECTION", "1", "-1", "EOF", ""])
