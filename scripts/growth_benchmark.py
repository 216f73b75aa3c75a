"""Extending a store, sweeping it in shards and combining those, against one plain sweep. Takes some 6 minutes."""

import json
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

import sweep
from scripts.common import Records, measure, write_result

SHARDS, TERMINALS, CAPACITY = 256, 400, 10
_CASE = ["--generate", TERMINALS, "--capacity", CAPACITY, "--backend", "cpu", "--json"]
_EXTENSIONS = {
    "savings, 5,000 draws to 5,500": (["--criterion=savings"], "--set=draw=0:4999:1", "--set=draw=0:5499:1"),
    "negated, 10 values of b1 to 11": (
        ["--criterion=negated", "--plc=off", "--moving=100"],
        "--b1=1:10:1",
        "--b1=1:11:1",
    ),
}


def extension_rows(folder: Path) -> Records:
    rows = []
    for number, (name, (rule, first, larger)) in enumerate(_EXTENSIONS.items()):
        whole = measure("run", *_CASE, *rule, first, "--out", folder / f"grown-{number}")
        added = measure("run", *_CASE, *rule, larger, "--extend", "--out", folder / f"grown-{number}")
        about = {"extension": name, "first sweep, s": round(whole.seconds, 1)}
        rows.append(about | {"extension against it": f"{added.seconds / whole.seconds:.2f}×"})
    return rows


def shard_row(folder: Path, draws: int, keep: str) -> dict[str, Any]:
    """The shards are built in this process, one after the other."""
    options = ["--criterion=savings", f"--set=draw=0:{draws - 1}:1", "--keep", keep]
    whole = measure("run", *_CASE, *options, "--out", folder / "whole")
    instance, grid = sweep.generate(TERMINALS), sweep.Grid(criterion="savings", values={"draw": range(draws)})
    sweep.run(instance, CAPACITY, grid=sweep.Grid(criterion="savings", sample=1), backend="cpu")  # Loads the kernels.
    shards = [folder / str(number) for number in range(SHARDS)]
    results = [
        sweep.run(instance, CAPACITY, grid=grid, keep=keep, out=out, shard=(number, SHARDS), backend="cpu")[0]
        for number, out in enumerate(shards)
    ]
    combined = measure("combine", *shards, "--out", folder / "combined")
    if (store := sweep.open_store(folder / "combined")).verify() or store.tree().cost != json.loads(whole.output)[
        "cost"
    ]:
        raise RuntimeError("the combined store is not that of the plain sweep")

    def longest(values: list[Any]) -> str:
        return f"{max(values) / statistics.fmean(values):.3f}×"

    return {
        "rows": f"{sum(result.rows for result in results):,}",
        "keep": keep,
        "plain sweep, s": round(whole.seconds, 1),
        "most constructions against the mean": longest([result.constructions for result in results]),
        "longest build against the mean": longest([result.build_seconds for result in results]),
        "combining against the sweep": f"{combined.seconds / whole.seconds:.3f}×",
        "its peak memory, MB": round(combined.megabytes),
    }


@click.command(help=__doc__)
def main() -> None:
    measure("compile")
    rows = []
    for draws, keep in (2000, "all"), (7000, "all"), (7000, "costs"):
        with TemporaryDirectory() as folder:
            rows.append(shard_row(Path(folder), draws, keep))
            click.echo(rows[-1], err=True)
    with TemporaryDirectory() as folder:
        sections: dict[str, Any] = {
            "Adding a tenth to a grid": extension_rows(Path(folder)),
            f"`savings` in {SHARDS} shards": rows,
            "Reading it": f"One generated case of {TERMINALS} terminals, at capacity {CAPACITY}. Sweeps, extensions "
            "and combining are timed as whole processes, so each includes about 0.7 s of starting up.",
        }
    write_result("growth.md", "A store that grows", "scripts.growth_benchmark", sections)


if __name__ == "__main__":
    main()
