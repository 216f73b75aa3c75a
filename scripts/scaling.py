"""How time and memory grow with the instance, the grid and the number of workers."""

import contextlib
import itertools
import json
import logging
import math
import signal
import tempfile
import threading
import time
from typing import Any

import click
import numpy as np
from distributed import LocalCluster

import sweep
from scripts.common import RESULTS, Measured, Records, heed_ctrl_c, measure, write_result
from sweep.analysis.plots.canvas import canvas
from sweep.backends.base import Wanted
from sweep.backends.cpu import CpuBackend
from sweep.machine.limits import usable_cores
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of

SIZES = (100, 200, 500, 1000, 2000, 5000, 10_000)
CAPACITIES = {"Q = 10": lambda n: 10, "Q = n/10": lambda n: n // 10}
QUALITY_SECONDS = 2
RULES = {
    "reciprocal": sweep.Grid(criterion="reciprocal"),
    "negated": sweep.Grid(criterion="negated"),
    "negated, spanned": sweep.Grid(criterion="negated", span=True),
    "savings": sweep.Grid(criterion="savings"),
}


def run(*arguments: Any) -> Measured:
    with tempfile.TemporaryDirectory() as out:
        return measure("run", *arguments, "--backend", "cpu", "--json", "--out", out)


def construction_times(criterion: str, turns: int = 5) -> dict[str, dict[int, float]]:
    """Microseconds on one core. The sizes take turns, so that a busy moment does not bend the curve."""
    stages = {n: stages_of(sweep.Grid(criterion=criterion), n + 1)[0] for n in SIZES}
    backends = {n: CpuBackend(network_of(sweep.generate(n)), stage.method) for n, stage in stages.items()}
    found: dict[tuple[str, int], list[float]] = {(label, n): [] for label in CAPACITIES for n in SIZES}
    for turn in range(turns):
        for (label, n), times in found.items():
            stage = stages[n]
            constructions = stage.indices(stage.units_of(turn)[: max(3, 2**27 // n**2)])
            recipe, start = stage.recipe(backends[n].network, CAPACITIES[label](n)), time.perf_counter()
            backends[n].build(recipe, constructions, Wanted())
            times.append(1e6 * (time.perf_counter() - start) / len(constructions))
    return {label: {n: float(np.median(found[label, n])) for n in SIZES} for label in CAPACITIES}


def plot_times(times: dict[str, dict[int, float]]) -> None:
    with canvas(RESULTS / "scaling.png", "Time a construction, one core", (6.5, 4.2)) as axes:
        for label, own in times.items():
            axes.loglog(SIZES, list(own.values()), "o-", label=label)
        axes.loglog(SIZES, times["Q = 10"][500] * (np.array(SIZES) / 500) ** 2, ":", color="0.4", label="n²")
        axes.set(xlabel="terminals", ylabel="µs")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:,.0f}")
        axes.legend()


def size_sections() -> dict[str, Any]:
    times, rows = construction_times("negated"), []
    plot_times(times)
    for n in SIZES:
        whole = run("--generate", n, "--capacity", 10, "--sample", 40)
        rows.append({"terminals": n} | {f"{label}, µs": round(own[n]) for label, own in times.items()})
        rows[-1]["peak memory of a run, MB"] = round(whole.megabytes)
    exponents = [f"n^{math.log10(own[5000] / own[500]):.2f} at {label}" for label, own in times.items()]
    growth = f"From 500 to 5,000 terminals the time grows as {' and '.join(exponents)}.\n\n![scaling](scaling.png)"
    return {"Instance size": rows, "Growth": growth}


def quality_rows(seconds: int) -> Records:
    """All get the same time, unless a sweep ends sooner."""
    rows = []
    options: dict[str, Any] = {"backend": "cpu", "time_limit": seconds}
    for n, root in itertools.product((40, 100, 300, 1000), ("centre", "corner")):
        instance = sweep.generate(n, root=root)
        costs = {name: sweep.run(instance, 10, grid=grid, **options)[0].tree.cost for name, grid in RULES.items()}
        solved = sweep.solve(instance, 10, **options)
        costs |= {"solve": solved.tree.cost, "lower bound": solved.lower_bound}
        relative = {name: f"{100 * (cost / solved.esau_williams - 1):+.1f}%" for name, cost in costs.items()}
        rows.append({"terminals": n, "root": root, "Esau–Williams": round(solved.esau_williams), **relative})
    return rows


def grid_rows() -> Records:
    rows: Records = []
    for values in "0,0.5,1", "0:2.9:0.1":
        found = run("--generate", 80, "--capacity", 10, "--b1", values)
        rows.append({"rows": json.loads(found.output)["rows"], "peak memory, MB": round(found.megabytes)})
        rows[-1]["ratio"] = f"{found.megabytes / rows[0]['peak memory, MB']:.2f}×"
    return rows


def worker_rows(seconds: int) -> Records:
    job = "--generate", 80, "--capacity", 10, "--weights", "0:1:0.1", "--time-limit", seconds
    cores = usable_cores()
    counts = sorted({cores, *(2**i for i in range(cores.bit_length()))})
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    found = {f"{count} in process": run(*job, "--workers", count) for count in counts}
    with LocalCluster(n_workers=cores, threads_per_worker=1, **loopback) as cluster:
        found[f"{cores} in a cluster"] = run(*job, "--scheduler", cluster.scheduler_address)
    rates = {label: json.loads(item.output)["rows"] / item.seconds for label, item in found.items()}
    return [
        {
            "workers": label,
            "rows a second": round(rate),
            "against one": f"{rate / rates['1 in process']:.2f}×",
            "against all in process": f"{rate / rates[f'{cores} in process']:.0%}",
        }
        for label, rate in rates.items()
    ]


def stopping_row(terminals: int, seconds: int) -> dict[str, Any]:
    """How late a sweep that would take far longer stops, at a time limit and at Ctrl-C."""
    heed_ctrl_c()
    instance, grid, late = sweep.generate(terminals), sweep.Grid(b1="0:1:0.01" if terminals < 1000 else None), []
    for limit in seconds, None:
        interrupt = threading.Timer(seconds, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
        with tempfile.TemporaryDirectory() as out, contextlib.suppress(KeyboardInterrupt):
            start = time.perf_counter()
            try:
                if limit is None:
                    interrupt.start()
                sweep.run(instance, 10, grid=grid, out=out, keep="costs", backend="cpu", time_limit=limit)
            finally:
                late.append(round(time.perf_counter() - start - seconds, 2))
    return {
        "terminals": terminals,
        "stopped after, s": seconds,
        "past the time limit, s": late[0],
        "after Ctrl-C, s": late[1],
    }


@click.command(help=__doc__)
@click.option("--seconds", default=10, show_default=True, help="The length of each timed sweep.")
def main(seconds: int) -> None:
    measure("compile")
    sections = {
        **size_sections(),
        f"Best cost against Esau–Williams: capacity 10, at most {QUALITY_SECONDS} s each": quality_rows(
            QUALITY_SECONDS
        ),
        "Grid size, at 80 terminals with all trees stored": grid_rows(),
        f"Workers: whole process, {seconds} s of a grid of 3 × 10¹⁰ points": worker_rows(seconds),
        "Stopping": [stopping_row(*each) for each in ((80, 3), (1000, 10), (3000, 10), (10_000, 25))],
    }
    write_result("scaling.md", "Scaling", "scripts.scaling", sections)


if __name__ == "__main__":
    main()
