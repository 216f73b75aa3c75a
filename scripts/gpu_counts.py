"""The CUDA kernels' work and resources, counted by executing their sm_80 PTX. Needs the extra `dev`, but no GPU."""

import itertools
from pathlib import Path
from typing import Any

import click
import numpy as np

import sweep
from pew_kernels.cuda.launches import GpuBuilder
from scripts.common import RULES, data_option, same_points, write_result
from scripts.gpu_work import standing_in
from scripts.ptx.device import PtxDevice
from scripts.ptx.resources import CARDS, Resources, assemble
from sweep.backends.base import Wanted
from sweep.backends.choice import Choice, make_backend
from sweep.plan.stage import Stage, stages_of
from sweep.problem.instance import spatial_network
from sweep.problem.network import network_of

_WORK, _FEWEST, _MOST = 1 << 22, 4, 512
"""Constructions times vertices squared, and the bounds on the constructions."""
_MOST_WITH_A_MATRIX = 3000


def _count_for(instance: sweep.Instance) -> int:
    return int(np.clip(_WORK // len(instance) ** 2, _FEWEST, _MOST))


def _executed(
    instance: sweep.Instance, capacity: int, stage: Stage, batch: np.ndarray, has_matrix: bool = True
) -> PtxDevice:
    network = network_of(instance) if has_matrix else spatial_network(instance)
    recipe = stage.recipe(network, capacity)
    with standing_in(device := PtxDevice()):
        backends = (make_backend(network, stage.method, Choice(name, "")) for name in ("cuda", "cpu"))
        built, expected = (backend.build(recipe, batch, Wanted()) for backend in backends)
    if not all(map(np.array_equal, built, expected)):
        raise RuntimeError(f"{instance.name}: the PTX and the CPU disagree")
    return device


def counted(
    instance: sweep.Instance, capacity: int, criterion: str = "negated", moved: bool = False, has_matrix: bool = True
) -> dict[str, Any]:
    """Over constructions from all of the rule's grid, with every launch included."""
    moves: dict[str, Any] = {"angles": "0.5,2", "radii": "0.6"} if moved else {}
    stage, count = stages_of(sweep.Grid(criterion=criterion, **moves), len(instance))[moved], _count_for(instance)
    batch = np.sort(np.random.default_rng(0).choice(stage.units, count, replace=False))
    device = _executed(instance, capacity, stage, batch, has_matrix)
    ptx, launch = next(found for variant, found in device.kernels.items() if variant.builds)
    resources = assemble(ptx, device.card.architecture)
    return {
        "instance": instance.name,
        "capacity": capacity,
        "stage": criterion + ", PLC" * moved,
        "kernel": f"{launch.variant}, {launch.threads} threads",
        **device.work.each(count),
        "registers": resources.registers,
        "local bytes": resources.local_bytes,
        "occupancy": f"{resources.occupancy(launch, device.card):.0%}",
    }


def rows_without_a_matrix() -> list[dict[str, Any]]:
    rows = []
    for criterion, terminals in [*itertools.product(("negated", "savings"), (1000, 3000)), ("savings", 10_000)]:
        job = sweep.generate(terminals), 20, criterion
        row = counted(*job, has_matrix=False)
        ratio = f"{row['cycles'] / counted(*job)['cycles']:.2f}×" if terminals <= _MOST_WITH_A_MATRIX else ""
        rows.append(row | {"against the matrix": ratio})
    return rows


def rule_ratios(instance: sweep.Instance, capacity: int) -> dict[str, Any]:
    stages = {name: stages_of(grid, len(instance))[0] for name, grid in RULES.items()}
    batches = same_points(stages, _count_for(instance))
    cycles = {
        name: _executed(instance, capacity, stages[name], batch).work.cycles / len(batch)
        for name, batch in batches.items()
    }
    ratios = {name: f"{own / cycles['negated']:.2f}×" for name, own in cycles.items()}
    return {"instance": instance.name, "capacity": capacity, **ratios, "negated": round(cycles["negated"])}


def occupancy_row(terminals: int) -> dict[str, Any]:
    """With the 80 registers that a thread gets at most."""
    network, method = network_of(sweep.generate(terminals)), stages_of(RULES["negated"], terminals + 1)[0].method
    (score,) = method.scores
    row: dict[str, Any] = {"terminals": terminals}
    for name, card in CARDS.items():
        launch = GpuBuilder(PtxDevice(card), network, method).mapping_for(score).launch_for(score, 1 << 20)
        row[name] = f"{Resources(80, 0).occupancy(launch, card):.0%}, {launch.variant}"
    return row


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    small, medium = (sweep.read(data / "orlib" / "capmst1.txt", name) for name in ("tc40-1", "te80-1"))
    demands, large = sweep.read(data / "orlib" / "capmst2.txt", "cm100r1"), sweep.generate(1000)
    sizes = (200, 10), (256, 20), (320, 20), (400, 20), (500, 20), (1000, 20), (3000, 20)
    merging_cases = [(medium, 5), (medium, 10), (medium, 20), (demands, 400)]
    merging_cases += [*((sweep.generate(n), 10) for n in (75, 128, 200)), (large, 20)]
    rows = [
        counted(small, 5),
        counted(medium, 5),
        counted(medium, 5, moved=True),
        counted(medium, 20),
        counted(medium, 10, "reciprocal"),
        counted(demands, 400),
        *(counted(sweep.generate(n), capacity) for n, capacity in sizes),
        *(counted(*case, "savings") for case in merging_cases),
    ]
    sections: dict[str, Any] = {
        "For each construction, on sm_80": rows,
        "Without a matrix": rows_without_a_matrix(),
        "Other rules: cycles against `negated`": [
            rule_ratios(*case) for case in ((medium, 5), (medium, 20), (large, 20))
        ],
        "Occupancy of `negated` by card": list(map(occupancy_row, (40, 80, 200, 500, 1000))),
        "Reading it": "These are counts and not timings: nothing has run on a GPU. Every case built the CPU's trees. "
        "[The GPU page](../docs/gpu.md#counted-work) explains the columns.",
    }
    write_result("gpu.md", "The CUDA kernels' counted work", "scripts.gpu_counts", sections)


if __name__ == "__main__":
    main()
