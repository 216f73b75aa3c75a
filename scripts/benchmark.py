"""The CPU back end's speed, as ratios to plain C within one run."""

import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import numpy as np

import sweep
from pew_kernels.numbering import indexing
from scripts.baseline import plain_costs
from scripts.common import RULES, data_option, measure, same_points, write_result
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of

CAPACITIES = (5, 10, 20)


def kernel_ratio(instance: sweep.Instance, capacity: int, criterion: str, repeats: int) -> dict[str, Any]:
    """Both sides build the same constructions, a chunk of the paper's grid, and take turns."""
    network, stage = network_of(instance), stages_of(sweep.Grid(criterion=criterion), len(instance))[0]
    backend, recipe = CpuBackend(network, stage.method), stage.recipe(network, capacity)
    constructions = stage.indices(stage.units_of(0)[: max(40, 2**25 // len(instance) ** 2)])
    digits = indexing.first_digits(stage.axes, constructions)
    backend.build(recipe, constructions[:1], Wanted())
    pairs = []
    for _ in range(repeats):
        start = time.perf_counter()
        built = backend.build(recipe, constructions, Wanted())
        seconds = time.perf_counter() - start
        costs, plain_seconds = plain_costs(network, recipe, digits)
        if not np.array_equal(costs, built.costs):
            raise RuntimeError(f"{instance.name}: the kernel and the baseline disagree")
        pairs.append((plain_seconds, seconds))
    plain, ours = np.median(pairs, axis=0) * 1e6 / len(constructions)
    about = {"instance": instance.name, "capacity": capacity, "criterion": criterion}
    return {**about, "plain C, µs": round(plain, 1), "kernel, µs": round(ours, 1), "ratio": f"{plain / ours:.1f}×"}


def rule_ratios(instance: sweep.Instance, capacity: int, repeats: int) -> dict[str, Any]:
    network, stages = network_of(instance), {name: stages_of(grid, len(instance))[0] for name, grid in RULES.items()}
    batches = same_points(stages, max(64, 2**25 // len(instance) ** 2))
    jobs = [
        (CpuBackend(network, stage.method), stage.recipe(network, capacity), batches[name])
        for name, stage in stages.items()
    ]
    times = np.array(
        [
            [backend.kernel_seconds(recipe, batch) / len(batch) for backend, recipe, batch in jobs]
            for _ in range(1 + 3 * repeats)
        ]
    )[1:]
    ratios = {name: f"{ratio:.2f}×" for name, ratio in zip(RULES, np.median(times / times[:, :1], axis=0), strict=True)}
    return {
        "instance": instance.name,
        "capacity": capacity,
        **ratios,
        "negated": f"{1e6 * np.median(times[:, 0]):.1f} µs",
    }


def plain_sweep_seconds(instance: sweep.Instance, capacity: int) -> float:
    """Every point of the paper's grid, with none skipped and nothing stored."""
    network, stage = network_of(instance), stages_of(sweep.Grid(criterion="negated"), len(instance))[0]
    recipe, digits, seconds = stage.recipe(network, capacity), np.indices([3] * 8 + [1]).reshape(9, -1), 0.0
    for mover in range(stage.mover_count):
        digits[-1] = mover
        seconds += plain_costs(network, recipe, digits)[1]
    return seconds


def run_seconds(*arguments: Any) -> float:
    with tempfile.TemporaryDirectory() as out:
        return measure("run", *arguments, "--backend", "cpu", "--out", out).seconds


def process_ratios(path: Path, instance: sweep.Instance) -> list[dict[str, Any]]:
    job = path, "--instance", instance.name, "--capacity", ",".join(map(str, CAPACITIES))
    short = *job, "--criterion", "negated", "--plc", "off", "--workers", 1
    plain, ours = 0.0, []
    for capacity in CAPACITIES:
        plain += plain_sweep_seconds(instance, capacity)
        ours.append(run_seconds(*short))
    later, helping = statistics.median(ours), statistics.median(measure("--help").seconds for _ in range(5))
    rows = [
        (
            "one worker, negated, no PLC, all trees stored",
            later,
            "plain C on every point",
            plain,
            f"{plain / later:.1f}×",
        ),
        ("--help", helping, None, None, None),
    ]
    names = "measure", "seconds", "against", "its seconds", "result"
    return [
        {name: round(value, 2) if isinstance(value, float) else value for name, value in zip(names, row, strict=True)}
        for row in rows
    ]


@click.command(help=__doc__)
@data_option
@click.option("--repeats", default=5, show_default=True)
def main(data: Path, repeats: int) -> None:
    unit_demands = data / "orlib" / "capmst1.txt"
    corner, centre = (sweep.read(unit_demands, name) for name in ("te80-1", "tc80-1"))
    demands = sweep.read(data / "orlib" / "capmst2.txt", "cm100r1")
    cases = [(sweep.read(unit_demands, name), 5, "negated") for name in ("te40-1", "tc40-1")]
    cases += [(instance, capacity, "negated") for instance in (corner, centre) for capacity in CAPACITIES]
    cases += [(corner, 10, "reciprocal"), *((demands, capacity, "negated") for capacity in (200, 400, 800))]
    for terminals, capacities in (200, (10, 20)), (1000, (10, 100)):
        generated = (sweep.generate(terminals, root=root) for root in ("centre", "corner"))
        cases += [(instance, capacity, "negated") for instance in generated for capacity in capacities]
    compared = [
        *((corner, capacity) for capacity in CAPACITIES),
        (demands, 400),
        (sweep.generate(200), 10),
        (sweep.generate(1000), 20),
    ]
    measure("compile")
    sections: dict[str, Any] = {
        "Kernel alone: one core, a construction built and priced": [kernel_ratio(*case, repeats) for case in cases],
        "Other rules: a construction's time against `negated`": [rule_ratios(*case, repeats) for case in compared],
        "Whole process: te80-1 at capacities 5, 10 and 20": process_ratios(unit_demands, corner),
    }
    write_result("benchmark.md", "CPU speed", "scripts.benchmark", sections)


if __name__ == "__main__":
    main()
