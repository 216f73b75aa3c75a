"""What this machine offers, and whether its GPU builds the CPU's trees."""

import contextlib
import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any

import numpy as np

from pew_kernels.cuda.detect import find_gpus, open_device, trial_failure
from pew_kernels.problem import Network
from sweep.backends.base import Backend, Built, Wanted
from sweep.backends.choice import Choice, make_backend
from sweep.backends.cpu import cpu_name
from sweep.backends.resident import Resident
from sweep.errors import SweepError
from sweep.machine.limits import available_memory, size_text, usable_cores
from sweep.plan.grid import Grid
from sweep.plan.stage import Stage, stages_of
from sweep.problem.instance import Instance, spatial_network
from sweep.problem.network import network_of
from sweep.problem.synthetic import generate
from sweep.running.engine import run
from sweep.showing.tables import as_markdown
from sweep.version import build_id

_PACKAGES = (
    "numba",
    "llvmlite",
    "numpy",
    "pyarrow",
    "dask",
    "highspy",
    "numba-cuda",
    "cuda-core",
    "cupy-cuda12x",
    "cupy-cuda13x",
)
_MAPPINGS = ("thread", "block")
_FINE_GRID = Grid(weights="0:1:0.1", criterion="negated", plc="off")
_COMPARED = (
    Grid(weights="0,0.3,1", plc="all"),
    Grid(grow="sqrt(c(s,j) - a*c(0,j)) + b*noise(j)/q(j)", weights="-1:1:0.1", span=True),
    Grid(criterion="savings"),
    Grid(criterion="savings", span=False),
)
_WITHOUT_A_MATRIX = Grid(weights="0,0.3,1", plc="all", span=True), Grid(criterion="savings", partners=2, span=False)
_CPU = Choice("cpu", "")


def _build(backend: Backend, stage: Stage, capacity: int, count: int) -> Built:
    recipe, constructions = stage.recipe(backend.network, capacity), stage.indices(range(min(count, stage.units)))
    return backend.build(recipe, constructions, Wanted())


def _agrees(network: Network, stage: Stage, mapping: str, count: int) -> bool:
    cpu, gpu = (make_backend(network, stage.method, choice) for choice in (_CPU, Choice("cuda", "", 1, mapping)))
    try:
        built = _build(gpu, stage, 5, count)
    except SweepError:
        return False
    return all(map(np.array_equal, built, _build(cpu, stage, 5, count)))


def mapping_agrees(mapping: str, terminals: int, count: int) -> bool:
    """Whether a mapping builds the CPU's trees under each kind of rule, with ties and demands, and with real costs."""
    real = generate(terminals, root="corner", seed=terminals)
    demands = generate(terminals, max_demand=4).demands
    tied = Instance.from_matrix(np.round(real.costs / 150) + 1, demands=np.roll(demands, 2), root=2)
    return all(
        _agrees(network_of(instance), stage, mapping, count)
        for instance in (real, tied)
        for grid in _COMPARED
        for stage in stages_of(grid, len(instance))
    )


def agrees_without_a_matrix(terminals: int, count: int) -> bool:
    """Whether those kernels build the CPU's trees, with ties, demands and several roots."""
    exact = generate(terminals, max_demand=4, root_count=2)
    places = np.asarray(exact.coordinates) / 20
    tied = Instance.from_coordinates(places, metric="euclidean:up", demands=exact.demands, roots=exact.roots)
    network = spatial_network(tied)
    stages = [stages_of(grid, len(network.demands))[-1] for grid in _WITHOUT_A_MATRIX]
    return all(_agrees(network, stage, "auto", count) for stage in stages)


def kernel_rate(choice: Choice, terminals: int, seconds: float) -> int:
    """Constructions a second of one CPU thread, or by a GPU's own clock, so that no time of its host counts."""
    stage = stages_of(_FINE_GRID, terminals + 1)[0]
    backend = Resident(generate(terminals)).backend(stage.method, choice, stage.units)
    recipe, constructions = (
        stage.recipe(backend.network, 10),
        stage.indices(range(min(stage.units, max(backend.least_batch, stage.chunk_size)))),
    )
    backend.build(recipe, constructions[:1], Wanted(1))
    end, times = time.perf_counter() + seconds, list[float]()
    while not times or time.perf_counter() < end:
        times.append(backend.kernel_seconds(recipe, constructions))
    return round(len(times) * len(constructions) / sum(times))


def sweep_rate(backend: str, terminals: int, seconds: float) -> int:
    """Constructions a second of a whole sweep, on one GPU or on all cores, with every row and tree stored."""
    stage, marks = stages_of(_FINE_GRID, terminals + 1)[0], []
    options: dict[str, Any] = {"backend": backend, "workers": 1 if backend == "cuda" else None, "grid": _FINE_GRID}
    for limit in 1e-9, seconds:  # The first loads the kernels.
        with tempfile.TemporaryDirectory() as out:
            run(
                generate(terminals),
                10,
                out=out,
                time_limit=limit,
                **options,
                on_progress=lambda rows, _: marks.append((time.perf_counter(), rows)),
            )
    start, (end, rows) = next(at for at, rows in reversed(marks) if not rows), marks[-1]
    return round(rows * stage.units / stage.points / (end - start))


def rates(seconds: float = 2.0, sizes: tuple[int, ...] = (80, 250, 1000, 4000)) -> list[dict[str, int]]:
    return [
        {
            "terminals": n,
            "kernel, one CPU core": kernel_rate(_CPU, n, seconds / 2),
            "kernels, GPU": kernel_rate(Choice("cuda", "", 1), n, seconds / 2),
            "whole sweep, CPU": sweep_rate("cpu", n, seconds),
            "whole sweep, GPU": sweep_rate("cuda", n, seconds),
        }
        for n in sizes
    ]


def _findings() -> Iterator[str]:
    yield f"- pew-sweep {build_id()}, Python {platform.python_version()}, {platform.platform()}"
    yield f"- CPU: {cpu_name()}, {usable_cores()} usable cores, {size_text(available_memory())} of free memory"
    versions = []
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    yield f"- Packages: {', '.join(versions)}"


def examine(say: Callable[[str], None]) -> bool:
    """Say what was found, in Markdown. Return whether all that could be checked is right."""
    gpus = find_gpus()
    for line in _findings():
        say(line)
    say(f"- CUDA: {gpus.text}")
    if not gpus.devices:
        say("- The mappings were not compared with the CPU. With NUMBA_ENABLE_CUDASIM=1 they are, in the simulator.")
        return True
    if failure := trial_failure():
        say(f"- {failure}")
        return False

    say(f"- Device: {open_device().name}")
    sizes, right = {6: 2} if gpus.simulated else {40: 3000, 200: 600, 600: 50}, True
    for mapping in _MAPPINGS:
        agrees = all(mapping_agrees(mapping, terminals, count) for terminals, count in sizes.items())
        say(f"- The {mapping} mapping {'builds the same trees as' if agrees else 'DIFFERS from'} the CPU")
        right &= agrees
    sizes = {10: 1} if gpus.simulated else {200: 600, 40_000: 2}
    agrees = all(agrees_without_a_matrix(terminals, count) for terminals, count in sizes.items())
    say(f"- The kernels without a matrix {'build the same trees as' if agrees else 'DIFFER from'} the CPU")
    right &= agrees
    if gpus.simulated:
        say("- No speed was measured, since the simulator says nothing about a GPU's.")
    elif right:
        say(f"\nConstructions a second at capacity 10:\n\n{as_markdown(rates())}")
    return right
