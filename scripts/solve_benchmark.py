"""`solve` against the best known values, with no settings. Takes some 35 minutes."""

import itertools
import json
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

import sweep
from scripts.common import RESULTS, data_option, measure, write_result
from sweep.problem.best_known import best_known, gap_percent, published_costs
from sweep.showing.tables import as_csv

GROUPS = {
    "tc and te": ("capmst1.txt", "*", 10),
    "cm50": ("capmst2.txt", "cm50r*", 10),
    "cm100": ("capmst2.txt", "cm100r*", 30),
    "cm200": ("capmst2.txt", "cm200r*", 60),
}
LARGE_SECONDS, SHORT_SECONDS, SEEDS = 60, 15, 5
WORKERS = 2


def solve_case(instance: sweep.Instance, capacity: int, seconds: int, trees: dict[Any, Any]) -> dict[str, Any]:
    solution = sweep.solve(instance, capacity, time_limit=seconds, workers=WORKERS, backend="cpu")
    cost, reference = solution.tree.cost, best_known(instance, capacity)
    record = {"instance": instance.name, "capacity": capacity, "cost": cost, "best_known": reference}
    record |= {
        "gap": gap_percent(cost, reference),
        "lower_bound": solution.lower_bound,
        "optimal": solution.optimal,
        "seconds": round(solution.seconds, 1),
    }
    click.echo(record, err=True)
    if reference and cost < min(reference, trees.get((instance.name, capacity), {}).get("cost", reference)):
        trees[instance.name, capacity] = {
            "instance": instance.name,
            "capacity": capacity,
            "cost": cost,
            "parent": solution.tree.parent,
        }
    return record


def summary(label: str, seconds: int, records: list[dict[str, Any]]) -> dict[str, Any]:
    gaps = [record["gap"] for record in records]
    return {
        "cases": f"{len(records)} {label}",
        "limit, s": seconds,
        "longest, s": max(record["seconds"] for record in records),
        "at or below best known": sum(gap <= 0 for gap in gaps),
        "below": sum(gap < 0 for gap in gaps),
        "mean gap": f"{statistics.fmean(gaps):.3f}%",
        "worst gap": max(gaps),
        "proved optimal": sum(record["optimal"] for record in records),
        "mean bound gap": statistics.fmean(100 * (record["cost"] / record["lower_bound"] - 1) for record in records),
    }


def large_case(*arguments: Any) -> dict[str, Any]:
    found = measure(
        "solve", *arguments, "--time-limit", LARGE_SECONDS, "--workers", WORKERS, "--backend", "cpu", "--json"
    )
    result = json.loads(found.output)
    return {
        **{name: result[name] for name in ("instance", "capacity", "esau_williams", "cost")},
        "improvement": 100 * (1 - result["cost"] / result["esau_williams"]),
        "bound gap": result["bound_gap"],
        "whole process, s": round(found.seconds, 1),
        "peak memory, MB": round(found.megabytes),
    }


def spread_row(instance: sweep.Instance, capacity: int | None) -> dict[str, Any]:
    options: dict[str, Any] = {"time_limit": SHORT_SECONDS, "workers": WORKERS, "backend": "cpu"}
    costs = [sweep.solve(instance, capacity, seed=seed, **options).tree.cost for seed in range(SEEDS)]
    about = {"instance": instance.name, "capacity": capacity or instance.capacity}
    return about | {"least": min(costs), "most": max(costs), "spread": f"{100 * (max(costs) / min(costs) - 1):.2f}%"}


def small_cases() -> Iterator[tuple[sweep.Instance, int]]:
    """With real costs, with ties, and with costs that are no distances, each with and without demands."""
    random = np.random.default_rng(0)
    for terminals, max_demand, members in itertools.product(range(13, 21), (1, 30), (3, 6)):
        real = sweep.generate(terminals, root="corner", seed=terminals + members, max_demand=max_demand)
        odd = np.triu(random.integers(1, 1000, real.costs.shape), 1)
        for costs in real.costs, np.ceil(real.costs / 200), odd + odd.T:
            yield (
                sweep.Instance.from_matrix(costs, root=real.root, demands=real.demands),
                members * (1 + max_demand) // 2,
            )


def small_text() -> str:
    found = [sweep.solve(*case, time_limit=1, workers=WORKERS, backend="cpu") for case in small_cases()]
    proved, longest = sum(each.optimal for each in found), max(each.seconds for each in found)
    return f"{proved} of {len(found)} cases with ties, demands or odd costs are proved, in up to {longest:.2f} s."


def limit_row(terminals: int, capacity: int, seconds: int, workers: int) -> dict[str, Any]:
    found = measure(
        "solve",
        "--generate",
        terminals,
        "--capacity",
        capacity,
        "--time-limit",
        seconds,
        "--workers",
        workers,
        "--json",
    )
    result = json.loads(found.output)
    return {
        **{"terminals": terminals, "capacity": capacity, "workers": workers, "limit, s": seconds},
        "search, s": round(result["seconds"], 1),
        "whole process, s": round(found.seconds, 1),
        "improvement": 100 * (1 - result["cost"] / result["esau_williams"]),
        "peak memory, MB": round(found.megabytes),
    }


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    measure("compile")
    everything, summaries = [], []
    kept = RESULTS / "solve-records.jsonl"
    trees = {(tree["instance"], tree["capacity"]): tree for tree in map(json.loads, kept.read_text().splitlines())}
    for label, (file, names, seconds) in GROUPS.items():
        instances = sweep.read_all(data / "orlib" / file, names)
        records = [
            solve_case(item, capacity, seconds, trees) for item in instances for capacity in published_costs(item)
        ]
        summaries.append(summary(label, seconds, records))
        everything += records
    kept.write_text("".join(f"{json.dumps(trees[key])}\n" for key in sorted(trees)))
    (RESULTS / "solve-cases.csv").write_text(as_csv(list(everything[0]), everything))
    large = [
        large_case(path) for path in sorted((data / "cvrplib").glob("*.vrp"), key=lambda path: path.stat().st_size)
    ]
    large.append(large_case("--generate", 1000, "--capacity", 20))
    sections: dict[str, Any] = {
        f"OR-Library: {WORKERS} workers, seed 0": summaries,
        f"Against Esau–Williams, {LARGE_SECONDS} s each": large,
        f"Over {SEEDS} seeds, {SHORT_SECONDS} s each": [
            spread_row(sweep.generate(500, max_demand=9), 50),
            spread_row(sweep.generate(1000), 20),
            spread_row(sweep.read(data / "cvrplib" / "X-n1001-k43.vrp"), None),
        ],
        "13 to 20 terminals, 1 s each": small_text(),
        "Keeping to the limit": [limit_row(4000, 10, 15, 1), limit_row(10_000, 3, 25, WORKERS)],
        "Details": "[solve-cases.csv](solve-cases.csv) has every OR-Library case. "
        "[solve-records.jsonl](solve-records.jsonl) has our best trees for cm200.",
    }
    write_result("solve.md", "Solving", "scripts.solve_benchmark", sections)


if __name__ == "__main__":
    main()
