"""How long the first commands take after an install, while the cache of kernels is empty."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from scripts.common import RESULTS, write_result

TURNS = 5
CASE = "--generate", "40", "--capacity", "5"
RUN, SOLVE = "run --out paper", "solve --time-limit 1"
LATER_RUNS = [f"run --out later{k}" for k in range(3)]
NEW_FORMULA = "run --out own --grow a*c(s,j)+b*c(g,j)-c(0,j)"


def installed(checkout: Path, site: Path) -> Path:
    """The two packages and their bytecode, as pip leaves them."""
    for package in checkout / "sweep", checkout / "kernels" / "pew_kernels":
        shutil.copytree(package, site / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(site, quiet=1)
    return site


def seconds_of(site: Path, *commands: str) -> list[float]:
    """One after another, from one empty cache."""
    times = []
    with tempfile.TemporaryDirectory() as scratch:
        variables = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": scratch, "XDG_CACHE_HOME": scratch}
        for command in commands:
            whole, start = [sys.executable, "-m", "sweep", *command.split(), *CASE], time.perf_counter()
            subprocess.run(whole, cwd=scratch, env=variables, capture_output=True, check=True)
            times.append(time.perf_counter() - start)
    return times


def one_turn(own: Path, other: Path | None) -> dict[str, float]:
    run, formula, *later = seconds_of(own, RUN, NEW_FORMULA, *LATER_RUNS)
    times = {"run": run, "formula": formula, "later": statistics.median(later), "solve": seconds_of(own, SOLVE)[0]}
    if other:
        times["other run"], *later = seconds_of(other, RUN, *LATER_RUNS)
        times |= {"other later": statistics.median(later), "other solve": seconds_of(other, SOLVE)[0]}
    return times


@click.command(help=__doc__)
@click.option("--against", metavar="COMMIT", help="Also time this commit's first commands.")
def main(against: str | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        own, other = installed(RESULTS.parent, Path(scratch, "own")), None
        if against:
            archive, checkout = Path(scratch, "other.zip"), Path(scratch, "checkout")
            subprocess.run(["git", "archive", "--output", archive, against], cwd=RESULTS.parent, check=True)
            shutil.unpack_archive(archive, checkout)
            other = installed(checkout, Path(scratch, "other"))
        turns = [one_turn(own, other) for _ in range(TURNS)]

    def row(label: str, name: str, base: str, base_label: str) -> dict[str, object]:
        ratios = sorted(turn[name] / turn[base] for turn in turns if base in turn)
        about = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f}–{ratios[-1]:.2f}) of {base_label}" if ratios else ""
        return {"command": label, "seconds": round(statistics.median(turn[name] for turn in turns), 2), "ratio": about}

    rows = [
        row("the first run", "run", "other run", f"{against}'s"),
        row(f"the first {SOLVE}", "solve", "other solve", f"{against}'s"),
        row("a new formula, after the first run", "formula", "run", "the first run"),
        row("a later run", "later", "other later", f"{against}'s"),
    ]
    command = "scripts.start_benchmark" + f" --against {against}" * bool(against)
    write_result("start.md", "The first commands", command, {f"`{' '.join(CASE)}`, median of {TURNS} turns": rows})


if __name__ == "__main__":
    main()
