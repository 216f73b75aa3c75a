"""Measurements that run in a process of their own, with this checkout's code or with an earlier one's.

Each line of input is a JSON list of a function's name and its arguments, and gets a line with the result. The functions
import late, and those that compare use only names that both checkouts have. The one argument picks a core.
"""

import functools
import json
import os
import sys
import time
from typing import Any


def _job(rule: dict[str, Any], terminals: int, capacity: int, count: int) -> tuple[Any, Any, Any, Any]:
    """A network, the method, a recipe, and constructions in the order of a sweep."""
    import sweep
    from sweep.plan.stage import stages_of
    from sweep.problem.network import network_of

    network, stage = network_of(sweep.generate(terminals)), stages_of(sweep.Grid(**rule), terminals + 1)[0]
    return network, stage.method, stage.recipe(network, capacity), stage.indices(stage.units_of(0)[:count])


@functools.lru_cache(4)
def _timer(job: str) -> Any:
    from sweep.backends.cpu import CpuBackend

    network, method, *batch = _job(*json.loads(job))
    timer = functools.partial(CpuBackend(network, method).kernel_seconds, *batch)
    timer()
    return timer


def cpu_seconds(*job: Any) -> float:
    """For a batch of constructions with their prices."""
    return _timer(json.dumps(job))()


@functools.lru_cache(1)
def _generated(sites: str) -> Any:
    import sweep

    return sweep.generate(**json.loads(sites))


def _seconds_of_a_build(instance: Any, stage: Any, capacity: int, constructions: Any) -> tuple[float, Any]:
    """Without a matrix, and without the time to compile or to order the sites."""
    from pew_kernels.compiling.cache import compiling_seconds
    from sweep.backends.base import Wanted
    from sweep.backends.cpu import CpuBackend
    from sweep.problem.instance import spatial_network
    from sweep.running.warm_up import build_without_a_matrix

    build_without_a_matrix(stage.grid)
    network = spatial_network(instance)
    backend, recipe = CpuBackend(network, stage.method), stage.recipe(network, capacity)
    start = time.perf_counter() - compiling_seconds()
    built = backend.build(recipe, constructions, Wanted())
    return time.perf_counter() - compiling_seconds() - start, built.costs


def one_tree(sites: dict[str, Any], capacity: int, rule: dict[str, Any], point: dict[str, float]) -> list[float]:
    """Its seconds and its cost."""
    import numpy as np

    import sweep
    from sweep.plan.stage import stages_of

    grid = sweep.Grid(**rule, values={name: [value] for name, value in point.items()})
    stage = stages_of(grid, sites["terminals"] + 1)[0]
    seconds, costs = _seconds_of_a_build(_generated(json.dumps(sites)), stage, capacity, np.arange(1))
    return [seconds, costs[0]]


def seconds_without_a_matrix(rule: dict[str, Any], terminals: int, capacity: int, count: int) -> float:
    """For the batch of `cpu_seconds`."""
    import sweep
    from sweep.plan.stage import stages_of

    stage, instance = stages_of(sweep.Grid(**rule), terminals + 1)[0], _generated(json.dumps({"terminals": terminals}))
    return _seconds_of_a_build(instance, stage, capacity, stage.indices(stage.units_of(0)[:count]))[0]


def counted_cycles(rule: dict[str, Any], terminals: int, capacity: int, count: int) -> float:
    """For one construction on a GPU, with all its launches."""
    from scripts.ptx.device import PtxDevice
    from sweep.backends.base import Wanted
    from sweep.backends.cuda import CudaBackend

    (network, method, recipe, constructions), device = _job(rule, terminals, capacity, count), PtxDevice()
    CudaBackend(network, method, device=device).build(recipe, constructions, Wanted())
    return device.work.cycles / len(constructions)


def new_formulas(scheme: str, terminals: int, counts: list[int]) -> list[tuple[float, float]]:
    """After each count of different formulas, the median seconds of `evaluate` for one, and the megabytes held."""
    import statistics

    import psutil

    import sweep

    shape = {"grow": "c(s,j) - a*c(0,j) + {}*c(g,j)", "merge": "a*c(i,j) - c(0,g) + {}*c(0,h)"}[scheme]
    instance, times, found = sweep.generate(terminals), [], []
    for number in range(1, max(counts) + 1):
        start = time.perf_counter()
        rule: dict[str, Any] = {scheme: shape.format(number / 4096)}
        sweep.evaluate(instance, 10, {"a": [1.0]}, sweep.Grid(**rule), backend="cpu", workers=1)
        times.append(time.perf_counter() - start)
        if number in counts:
            found.append((statistics.median(times), psutil.Process().memory_info().rss / 1e6))
    return found


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # Cores may differ in speed.
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(sys.argv[1]) % len(cores)]})
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), flush=True)
