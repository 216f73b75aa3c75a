"""The CUDA kernels' work and resources, counted by executing their sm_80 PTX. Needs the extra `dev`, but no GPU."""

from pathlib import Path
from typing import Any

import click
import numpy as np

import sweep
from pew_kernels.cuda.team import TeamVariant
from scripts.common import data_option, write_result
from scripts.ptx.device import PtxDevice
from scripts.ptx.resources import assemble
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.backends.cuda import CudaBackend
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of

_WORK, _FEWEST, _MOST = 1 << 22, 4, 512
"""Constructions times vertices squared, and the bounds on the constructions."""


def counted(instance: sweep.Instance, capacity: int, criterion: str = "negated", moved: bool = False) -> dict[str, Any]:
    """Over constructions from all of the paper's grid, with every launch included."""
    network, device = network_of(instance), PtxDevice()
    stage = stages_of(sweep.Grid(criterion=criterion, angles="0.5,2", radii="0.6"), len(instance))[moved]
    count, recipe = int(np.clip(_WORK // len(instance) ** 2, _FEWEST, _MOST)), stage.recipe(network, capacity)
    batch = np.sort(np.random.default_rng(0).choice(stage.units, count, replace=False))
    (built,), (expected,) = (
        backend.build(recipe, [batch], Wanted())
        for backend in (CudaBackend(network, stage.method, device=device), CpuBackend(network, stage.method))
    )
    if not all(map(np.array_equal, built, expected)):
        raise RuntimeError(f"{instance.name}: the PTX and the CPU disagree")
    ptx, launch = next(found for variant, found in device.kernels.items() if variant.builds)
    resources, variant = assemble(ptx, device.card.architecture), launch.variant
    return {
        "instance": instance.name,
        "capacity": capacity,
        "stage": criterion + ", PLC" * moved,
        "kernel": f"team of {variant.lanes}" if isinstance(variant, TeamVariant) else f"block of {launch.threads}",
        **device.work.each(count),
        "registers": resources.registers,
        "local bytes": resources.local_bytes,
        "occupancy": f"{resources.occupancy(launch, device.card):.0%}",
    }


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    small, medium = (sweep.read(data / "orlib" / "capmst1.txt", name) for name in ("tc40-1", "te80-1"))
    rows = [
        counted(small, 5),
        counted(medium, 5),
        counted(medium, 5, moved=True),
        counted(medium, 20),
        counted(medium, 10, "reciprocal"),
        counted(sweep.read(data / "orlib" / "capmst2.txt", "cm100r1"), 400),
        *(counted(sweep.generate(n), capacity) for n, capacity in ((200, 10), (500, 20), (1000, 20), (3000, 20))),
    ]
    sections: dict[str, Any] = {
        "For each construction, on sm_80": rows,
        "Reading it": "These are counts and not timings: nothing has run on a GPU. Every case built the CPU's trees. "
        "[The GPU page](../docs/gpu.md#counted-work) explains the columns.",
    }
    write_result("gpu.md", "The CUDA kernels' counted work", "scripts.gpu_counts", sections)


if __name__ == "__main__":
    main()
