"""Networks without a matrix: time, memory and cost up to a million sites, and the same against another checkout."""

import itertools
import math
import os
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click

from scripts.common import (
    TOP,
    Measured,
    Records,
    against_option,
    commit_of,
    measure,
    prober,
    ratio_in_turns,
    write_result,
)

SIZES, CAPACITY, TERMINALS_A_ROOT = (10_000, 100_000, 1_000_000), 30, 400
_MOST_TURNS, _TURNS_SECONDS = 7, 40
_PEW: dict[str, Any] = {"b1": 1, "b2": 0.5, "b3": 0.5, "b4": 1, "b5": 0.5, "b6": 0, "alpha": 0.5, "beta": 0}
_SAVINGS = {"alpha": 1, "beta": 0.3, "gamma": 0.3, "sigma": 0}
_ESAU_WILLIAMS: dict[str, Any] = {"alpha": 1, "beta": 0, "gamma": 0, "sigma": 0}
RULES = {
    "savings": ({"criterion": "savings"}, _SAVINGS),
    "two partners": ({"criterion": "savings", "partners": 2}, _SAVINGS),
    "negated": ({"criterion": "negated", "span": True}, _PEW),
    "reciprocal": ({"criterion": "reciprocal", "span": True}, _PEW),
}
_ONE_TREE = ["--criterion", "savings", *(f"--set={name}={value}" for name, value in (_SAVINGS | {"draw": 0}).items())]


def run(*arguments: Any, checkout: Path = TOP) -> Measured:
    with tempfile.TemporaryDirectory() as out:
        return measure("run", *arguments, "--backend", "cpu", "--out", out, checkout=checkout)


def _sites(terminals: int, layout: str = "uniform", has_many_roots: bool = False) -> dict[str, Any]:
    return {
        "terminals": terminals,
        "layout": layout,
        "root_count": terminals // TERMINALS_A_ROOT if has_many_roots else 1,
    }


def _label(sites: dict[str, Any]) -> dict[str, Any]:
    return {"layout": sites["layout"], "roots": f"{sites['root_count']:,}", "terminals": f"{sites['terminals']:,}"}


def _networks(layout: str) -> list[dict[str, Any]]:
    return [_sites(size, layout, has_many_roots) for has_many_roots in (False, True) for size in SIZES]


def _layout_rows(layout: str, core: int) -> Records:
    rows = []
    with prober(TOP, core) as probe:
        for sites in _networks(layout):
            _, baseline = probe("one_tree", sites, CAPACITY, {"criterion": "savings", "span": False}, _ESAU_WILLIAMS)
            found = {name: probe("one_tree", sites, CAPACITY, *rule) for name, rule in RULES.items()}
            cells = {
                name: f"{float(f'{seconds:.3g}'):g} s, {cost / baseline - 1:+.1%}"
                for name, (seconds, cost) in found.items()
            }
            rows.append(_label(sites) | cells)
    return rows


def rule_rows() -> Records:
    """The two layouts run side by side, since `grow` takes minutes at a million."""
    with ThreadPoolExecutor(2) as threads:
        return list(itertools.chain(*threads.map(_layout_rows, ("uniform", "clustered"), (-1, -2))))


def process_rows() -> Records:
    rows = []
    for sites in (*_networks("uniform"), *_networks("clustered")):
        with tempfile.TemporaryDirectory() as folder:
            file, shape = Path(folder, "sites.csv"), ("--layout", sites["layout"], "--root-count", sites["root_count"])
            measure("generate", sites["terminals"], *shape, "--out", file)
            roots = ["--columns", "root=root"] * (sites["root_count"] > 1)
            found = run(file, *roots, "--capacity", CAPACITY, *_ONE_TREE)
        rows.append(_label(sites) | {"seconds": round(found.seconds, 1), "peak memory, MB": round(found.megabytes)})
    return rows


def _timer(
    probe: Callable[..., Any], terminals: int, rule: dict[str, Any], point: dict[str, Any]
) -> Callable[[], float]:
    return lambda: probe("one_tree", _sites(terminals), CAPACITY, rule, point)[0]


def growth_rows() -> Records:
    savings, rows = {"criterion": "savings"}, []
    steep = [_ESAU_WILLIAMS | {"alpha": alpha, "beta": beta} for alpha in (1.5, 2) for beta in (0, 0.6)]
    jobs = [(savings, _ESAU_WILLIAMS, SIZES[1:]), *((savings, point, SIZES[:2]) for point in (_ESAU_WILLIAMS, *steep))]
    with prober(TOP) as small, prober(TOP) as large:
        for rule, point, (few, many) in [*jobs, ({"criterion": "negated"}, _PEW, SIZES[:2])]:
            ratio = ratio_in_turns(5, _timer(large, many, rule, point), _timer(small, few, rule, point))
            values = ", ".join(f"{name} {value}" for name, value in point.items() if value)
            about = {"rule": f"{rule['criterion']}: {values}", "terminals": f"{few:,} to {many:,}"}
            rows.append(about | {"time": f"{ratio:.1f}×", "as": f"n^{math.log10(ratio):.2f}"})
    return rows


def whole_process_row(work: str, options: list[Any], against: Path) -> dict[str, Any]:
    """The two take turns, for as long as a short sweep needs for its median to settle."""
    turns: list[tuple[Measured, Measured]] = []
    while len(turns) < _MOST_TURNS and sum(theirs.seconds for _, theirs in turns) < _TURNS_SECONDS:
        turns.append((run(*options), run(*options, checkout=against)))
    ratio = statistics.median(mine.seconds / theirs.seconds for mine, theirs in turns)
    memory = " against ".join(f"{each.megabytes:,.0f}" for each in turns[-1])
    return {"work": f"{work}, whole process", "time": f"{ratio:.2f}×", "peak memory, MB": memory}


def checkout_rows(against: Path, data: Path) -> Records:
    with prober(TOP) as own, prober(against) as other:
        job = {"criterion": "negated"}, 10_000, 20, 24
        ratio = ratio_in_turns(5, partial(own, "seconds_without_a_matrix", *job), partial(other, "cpu_seconds", *job))
    rows = [{"work": "a negated construction at 10,000, without a matrix against with one", "time": f"{ratio:.2f}×"}]
    sweeps: dict[str, list[Any]] = {
        "Valle-D-Aosta, 40 points of savings": [
            data / "large/Valle-D-Aosta.vrp",
            "--criterion=savings",
            "--sample=40",
        ]
    }
    for (terminals, points), criterion in itertools.product([(2000, 6000), (10_000, 500)], ["savings", "negated"]):
        options = ["--generate", terminals, "--capacity=20", "--criterion", criterion, "--plc=off", "--sample", points]
        sweeps[f"{terminals:,} terminals, {points:,} points of {criterion}"] = options
    for work, options in sweeps.items():
        rows.append(whole_process_row(work, options, against))
    rows[0]["peak memory, MB"] = ""
    return rows


@click.command(help=__doc__)
@against_option
def main(against: Path) -> None:
    for checkout in TOP, against:
        measure("compile", checkout=checkout)
    sections: dict[str, Any] = {
        f"Against {commit_of(against)}": checkout_rows(against, Path(os.environ["PEW_SWEEP_DATA"])),
        "From a CSV file to a store with one tree of `savings`, and the baseline": process_rows(),
        "How a construction's time grows, with uniform sites and one root": growth_rows(),
        "One spanned tree on one core: its time, and its cost against Esau–Williams": rule_rows(),
        "Reading it": f"Generated networks have unit demands and a capacity of {CAPACITY}, unless 20 against the other "
        f"checkout. Each rule has one fixed setting: {_SAVINGS} for `savings`, and {_PEW} for PEW.".replace("'", ""),
    }
    write_result("large.md", "Large networks", "scripts.large_benchmark", sections)


if __name__ == "__main__":
    main()
