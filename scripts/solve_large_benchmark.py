"""`solve` on networks of up to a million sites. Takes some 27 minutes."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

import sweep
from scripts.common import Records, data_option, heed_ctrl_c, measure, write_result

CAPACITY, TERMINALS_A_ROOT, WORKERS = 30, 400, 2
CLUSTERED = (10_000, 60), (100_000, 60), (100_000, 600), (1_000_000, 600)
"""Terminals and seconds."""
REAL_SECONDS, INTERRUPTED_AFTER = 60, 30
POINTS = {"alpha": [1, 1, 1.5, 1.5], "beta": [0, 0.3, 0, 0.3], "gamma": [0, 0.3, 0, 0.3], "sigma": [0, 0, 0, 0.2]}


def _command(inputs: list[Any], seconds: int) -> list[Any]:
    return ["solve", *inputs, "--time-limit", seconds, "--workers", WORKERS, "--backend", "cpu", "--json"]


def _villages(terminals: int, folder: str) -> list[Any]:
    file, roots = Path(folder, f"{terminals}.vrp"), terminals // TERMINALS_A_ROOT
    if not file.exists():
        measure("generate", terminals, "--layout", "clustered", "--root-count", roots, "--out", file)
    return [file, "--capacity", CAPACITY]


def _solved(inputs: list[Any], seconds: int, swept: float | None = None) -> dict[str, Any]:
    found = measure(*_command(inputs, seconds))
    result = json.loads(found.output)
    row = {"limit, s": seconds, "below Esau–Williams": f"{1 - result['cost'] / result['esau_williams']:.2%}"}
    row |= {"below four swept trees": f"{1 - result['cost'] / swept:.2%}"} if swept else {}
    row |= {
        "bound gap": result["bound_gap"],
        "search, s": f"{result['seconds']:.2f}",
        "whole process, s": round(found.seconds, 1),
        "peak memory, MB": round(found.megabytes),
    }
    click.echo(row, err=True)
    return row


def real_rows(data: Path) -> Records:
    rows, grid = [], sweep.Grid(criterion="savings", settings=POINTS, values={"draw": [0]})
    for file in sorted((data / "large").glob("*.vrp"), key=lambda path: path.stat().st_size):
        instance = sweep.read(file)
        (swept,) = sweep.run(instance, grid=grid, backend="cpu")
        about = {"instance": instance.name, "vertices": f"{len(instance):,}"}
        rows.append(about | _solved([file], REAL_SECONDS, swept.tree.cost))
    return rows


def interrupted_text(terminals: int, seconds: int, folder: str) -> str:
    command = [sys.executable, "-m", "sweep", *map(str, _command(_villages(terminals, folder), seconds))]
    heed_ctrl_c()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        next(line for line in process.stderr if line.startswith("Solving"))
        time.sleep(INTERRUPTED_AFTER)
        process.send_signal(signal.SIGINT)
        sent = time.perf_counter()
        output, _ = process.communicate()
        waited = time.perf_counter() - sent
    result = json.loads(output)
    return (
        f"On {terminals:,} terminals, {INTERRUPTED_AFTER} s into a limit of {seconds} s, the command ends "
        f"{waited:.1f} s after it, with a tree {1 - result['cost'] / result['esau_williams']:.2%} below Esau–Williams."
    )


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    measure("compile")
    with TemporaryDirectory() as folder:
        sections: dict[str, Any] = {
            "Real addresses, with one root": real_rows(data),
            f"Generated villages, with a root for every {TERMINALS_A_ROOT} terminals, at capacity {CAPACITY}": [
                {"terminals": f"{terminals:,}"} | _solved(_villages(terminals, folder), seconds)
                for terminals, seconds in CLUSTERED
            ],
            "Ctrl-C": interrupted_text(*CLUSTERED[-1], folder),
            "Reading it": f"Each run has {WORKERS} workers and seed 0. The four swept trees are those of `savings` at "
            f"({', '.join(POINTS)}) = {', '.join(map(str, zip(*POINTS.values(), strict=True)))}, and the cheapest "
            "counts. The addresses are L. Accorsi's and D. Vigo's.",
        }
    write_result("solve-large.md", "Solving large networks", "scripts.solve_large_benchmark", sections)


if __name__ == "__main__":
    main()
