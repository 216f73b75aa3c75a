"""Extending a store, sweeping it in shards and combining those, against one plain sweep. Takes some 15 minutes."""

import json
import statistics
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

import sweep
from scripts.common import Records, measure, write_result

SHARDS, TERMINALS, CAPACITY = 256, 400, 10
_TURNS = 3
"""A shard takes a fraction of a second, so the longest of single timings would show only the machine's noise."""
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

    def built(outs: list[Path]) -> list[sweep.Result]:
        job = partial(sweep.run, instance, CAPACITY, grid=grid, keep=keep, backend="cpu")
        return [job(out=out, shard=(number, SHARDS))[0] for number, out in enumerate(outs)]

    turns = [built([out.with_suffix(f".{turn}") for out in shards]) for turn in range(_TURNS - 1)]
    turns.append(results := built(shards))
    seconds = [min(result.build_seconds or 0 for result in own) for own in zip(*turns, strict=True)]
    combinings = [measure("combine", *shards, "--out", folder / f"combined-{turn}") for turn in range(_TURNS)]
    combining_seconds = statistics.median(each.seconds for each in combinings)
    store = sweep.open_store(folder / "combined-0")
    if store.verify() or store.tree().cost != json.loads(whole.output)["cost"]:
        raise RuntimeError("the combined store is not that of the plain sweep")

    def longest(values: list[Any]) -> str:
        return f"{max(values) / statistics.fmean(values):.3f}×"

    return {
        "rows": f"{sum(result.rows for result in results):,}",
        "keep": keep,
        "plain sweep, s": round(whole.seconds, 1),
        "most constructions against the mean": longest([result.constructions for result in results]),
        "longest build against the mean": longest(seconds),
        "combining against the sweep": f"{combining_seconds / whole.seconds:.3f}×",
        "its peak memory, MB": round(max(each.megabytes for each in combinings)),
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
            "and combining are timed as whole processes, so each includes starting up. A shard's time is the least "
            f"of {_TURNS} builds, and that of combining is the median of {_TURNS}.",
        }
    write_result("growth.md", "A store that grows", "scripts.growth_benchmark", sections)


if __name__ == "__main__":
    main()
