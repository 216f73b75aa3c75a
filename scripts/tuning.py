"""Settings that are chosen on generated instances, and scored on public ones."""

import itertools
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
import pyarrow as pa

import sweep
from pew_kernels.cpu.builder import CpuBuilder
from scripts.common import RESULTS, Records, data_option, measure, write_result
from sweep.plan.rule import BUILT_IN

SIZES = (1, 10, 30)
TERMINALS, CAPACITIES, MAX_DEMAND = (40, 60, 80), (4, 8, 16), 9
POINTS = 1000

Cases = list[tuple[sweep.Instance, str | None]]


def chosen_settings(criterion: str) -> pa.Table:
    grid, kinds = (
        sweep.Grid(criterion=criterion, plc="off"),
        itertools.product(TERMINALS, ("centre", "corner"), (1, MAX_DEMAND)),
    )
    with tempfile.TemporaryDirectory() as out:
        for seed, (terminals, root, max_demand) in enumerate(kinds):
            instance = sweep.generate(terminals, root=root, seed=seed, max_demand=max_demand)
            capacities = [capacity * (1 + max_demand) // 2 for capacity in CAPACITIES]
            sweep.run(instance, capacities, grid=grid, out=out, keep="costs", backend="cpu")
        return sweep.open_store(out).tune(max(SIZES), plot=RESULTS / "tuning.png" if criterion == "savings" else None)


def public_cases(data: Path) -> dict[str, Cases]:
    groups = {"60 tc and te": ("capmst1.txt", "*")} | {f"15 cm{n}": ("capmst2.txt", f"cm{n}r*") for n in (50, 100, 200)}
    found: dict[str, Cases] = {
        label: [(each, "published") for each in sweep.read_all(data / "orlib" / file, names)]
        for label, (file, names) in groups.items()
    }
    routing = sorted(sweep.read_all(list((data / "cvrplib").glob("*.vrp"))), key=len)
    return found | {instance.name: [(instance, None)] for instance in routing}


def scored(cases: Cases, settings: pa.Table) -> str:
    grid, start = (
        sweep.Grid(settings=settings.drop_columns(["mean_excess", "held_out_excess"]), plc="off"),
        time.perf_counter(),
    )
    results = [result for case in cases for result in sweep.run(*case, grid=grid, backend="cpu")]
    seconds = (time.perf_counter() - start) / len(results)
    gap = statistics.fmean(100 * (each.tree.cost / each.esau_williams - 1) for each in results)
    return f"{gap:+.2f}% in {seconds:.2f} s"


def evaluate_row(instance: sweep.Instance, criterion: str, repeats: int = 60) -> dict[str, Any]:
    """The whole call, over the part of it that builds the trees."""
    grid, random, inside, ratios = sweep.Grid(criterion=criterion), np.random.default_rng(0), list[float](), []
    build = CpuBuilder.build

    def timed(*arguments: Any) -> np.ndarray:
        start, parents = time.perf_counter(), build(*arguments)
        inside.append(time.perf_counter() - start)
        return parents

    with mock.patch.object(CpuBuilder, "build", timed):
        for _ in range(repeats):
            points = {name: random.random(POINTS) for name in BUILT_IN[criterion].setting_names}
            start = time.perf_counter()
            sweep.evaluate(instance, 10, points, grid, backend="cpu", workers=1)
            ratios.append((time.perf_counter() - start) / inside[-1])
    return {
        "criterion": criterion,
        "kernel, ms": round(1e3 * statistics.median(inside), 1),
        "ratio": f"{statistics.median(ratios):.2f}×",
    }


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    measure("compile")
    groups, chosen = public_cases(data), {criterion: chosen_settings(criterion) for criterion in BUILT_IN}
    sections: dict[str, Records | str] = {
        "The choice": f"`tune` chose from whole grids on {4 * len(TERMINALS)} generated instances of {TERMINALS[0]} to "
        f"{TERMINALS[-1]} terminals: with the root in the centre or a corner, with and without demands, and at three "
        "capacities each. The public instances had no part in the choice, though the formula and the grid of `savings` "
        "were made with tc and te in view. Each setting is tried with every moving vertex or draw, and without PLC.\n\n"
        "![The excess of savings on the generated instances](tuning.png)",
        "Mean cost against Esau–Williams, and the time for a case": [
            {"cases": label, "criterion": criterion}
            | {f"{size} setting{'s' * (size > 1)}": scored(cases, table[:size]) for size in SIZES}
            for label, cases in groups.items()
            for criterion, table in chosen.items()
        ],
        f"`evaluate` on {POINTS:,} points of te80-1, on one core, against its kernel": [
            evaluate_row(sweep.read(data / "orlib" / "capmst1.txt", "te80-1"), criterion) for criterion in BUILT_IN
        ],
    }
    if short := [f"{len(table)} for `{criterion}`" for criterion, table in chosen.items() if len(table) < max(SIZES)]:
        sections["Fewer settings"] = f"The choice ended early, since no further setting helped: {', '.join(short)}."
    write_result("tuning.md", "Tuned settings on other instances", "scripts.tuning", sections)


if __name__ == "__main__":
    main()
