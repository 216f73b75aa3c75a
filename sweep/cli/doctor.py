"""What this machine offers, and whether its GPU builds the CPU's trees."""

import contextlib
import platform
import time
from collections.abc import Callable, Iterator
from importlib import metadata

import numpy as np

from pew_kernels.cuda.detect import find_gpus
from pew_kernels.cuda.launch import THREAD_LIMIT
from sweep.analysis.formatting import as_markdown
from sweep.backends.base import Backend, Built, Wanted
from sweep.backends.choice import Choice, make_backend
from sweep.backends.cpu import cpu_name
from sweep.errors import SweepError
from sweep.machine.limits import available_memory, size_text, usable_cores
from sweep.plan.chunk import Chunk
from sweep.plan.grid import Grid
from sweep.plan.stage import Stage, stages_of
from sweep.problem.instance import Instance
from sweep.problem.network import network_of
from sweep.problem.synthetic import generate
from sweep.version import build_id

_PACKAGES = (
    "numba",
    "llvmlite",
    "numpy",
    "pyarrow",
    "dask",
    "duckdb",
    "highspy",
    "numba-cuda",
    "cupy-cuda12x",
    "cupy-cuda13x",
)
_MAPPINGS = ("thread", "block")
_CPU = Choice("cpu", "")


def _build(backend: Backend, stage: Stage, capacity: int, count: int) -> Built:
    chunk = Chunk(stage, range(min(count, stage.units)))
    (built,) = backend.build(stage.recipe(backend.network, capacity), [chunk.constructions], Wanted())
    return built


def mapping_agrees(mapping: str, terminals: int, count: int) -> bool:
    """Whether a mapping builds the CPU's trees in every stage, with ties and demands, and with real costs."""
    real = generate(terminals, root="corner", seed=terminals)
    demands = generate(terminals, max_demand=4).demands
    tied = Instance.from_matrix(np.round(real.costs / 150), demands=np.roll(demands, 2), root=2)
    for instance in real, tied:
        cpu, gpu = (make_backend(network_of(instance), choice) for choice in (_CPU, Choice("cuda", "", 1, mapping)))
        for stage in stages_of(Grid(weights="0,0.3,1", plc="all"), len(instance)):
            try:
                built = _build(gpu, stage, 5, count)
            except SweepError:
                return False
            if not all(map(np.array_equal, built, _build(cpu, stage, 5, count))):
                return False
    return True


def _rate(choice: Choice, terminals: int) -> int:
    backend = make_backend(network_of(generate(terminals)), choice)
    stage, count = stages_of(Grid(criterion="negated", plc="off"), terminals + 1)[0], 16
    _build(backend, stage, 10, 1)
    while True:
        start = time.perf_counter()
        built = len(_build(backend, stage, 10, count).costs)
        if (seconds := time.perf_counter() - start) > 1 or built < count:
            return round(built / seconds)
        count *= 4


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
    from sweep.backends.cuda import open_device

    say(f"- Device: {open_device().name}")
    sizes, right = {6: 2} if gpus.simulated else {40: 3000, 200: 600, 600: 50}, True
    for mapping in _MAPPINGS:
        agrees = all(mapping_agrees(mapping, terminals, count) for terminals, count in sizes.items())
        say(f"- The {mapping} mapping {'builds the same trees as' if agrees else 'DIFFERS from'} the CPU")
        right &= agrees
    if gpus.simulated:
        say("- No speed was measured, since the simulator says nothing about a GPU's.")
    elif right:
        choices = {"one CPU core": _CPU, **{mapping: Choice("cuda", "", 1, mapping) for mapping in _MAPPINGS}}
        rates = [
            {"terminals": n}
            | {
                name: None if name == "thread" and n >= THREAD_LIMIT else _rate(choice, n)
                for name, choice in choices.items()
            }
            for n in (80, 250, 1000, 4000)
        ]
        say(f"\nConstructions a second at capacity 10, with every tree copied back:\n\n{as_markdown(rates)}")
    return right
