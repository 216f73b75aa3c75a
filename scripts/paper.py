"""The paper's experiment: all 60 cases of CAPMST1 (OR-Library's capmst1.txt), both criteria, PLC, every tree stored."""

import statistics
import tempfile
from pathlib import Path
from typing import Any

import click
import numpy as np

import sweep
from scripts.check_expected import compare
from scripts.common import RESULTS, Records, measure, write_result
from sweep.analysis.plots.canvas import canvas
from sweep.showing.tables import as_csv

OTHER_RULES = (
    "--criterion reciprocal --plc off --span",
    "--criterion negated --plc off --span",
    "--criterion savings --no-span",
    "--criterion savings",
    "--criterion savings --partners 2",
)


def overall_gaps(cases: Records) -> Records:
    pairs = list(zip(cases[::2], cases[1::2], strict=True))
    columns = "esau_williams_gap", "pew_gap", "pew_plc_gap"
    readings = {
        "reciprocal": cases[::2],
        "negated": cases[1::2],
        "the better of the two": [{name: min(a[name], b[name]) for name in columns} for a, b in pairs],
    }
    return [
        {"criterion": label} | {name: statistics.fmean(case[name] for case in own) for name in columns}
        for label, own in readings.items()
    ]


def plot_gaps(groups: Records) -> None:
    reciprocal, negated = (
        [row for row in groups if row["capacity"] and row["criterion"] == name] for name in ("reciprocal", "negated")
    )
    series = {
        "Esau–Williams": [row["esau_williams_gap"] for row in negated],
        "PEW-PLC, reciprocal": [row["pew_plc_gap"] for row in reciprocal],
        "PEW-PLC, negated": [row["pew_plc_gap"] for row in negated],
    }
    with canvas(RESULTS / "paper-gaps.png", "Mean gap to the best known value, five instances a bar", (8, 4)) as axes:
        for i, ((label, gaps), colour) in enumerate(zip(series.items(), ("0.65", "C0", "C1"), strict=True)):
            axes.bar(np.arange(len(gaps)) + 0.27 * (i - 1), gaps, 0.27, label=label, color=colour)
        axes.set_xticks(range(len(negated)), [f"{row['group']}\nQ={row['capacity']}" for row in negated])
        axes.set_ylabel("gap (%)")
        axes.figure.legend(loc="outside lower center", ncols=3)


def sweep_seconds(capmst1: Path, out: Path, *options: str) -> float:
    job = "run", capmst1, "--backend", "cpu", "--out", out, *options
    return sum(
        measure(*job, "--instance", names, "--capacity", capacities).seconds
        for names, capacities in (("t?40-*", "3,5,10"), ("t?80-*", "5,10,20"))
    )


def matches(store: sweep.Store, expected: tuple[Path, ...]) -> str:
    found = [same for table in expected for _, same in compare(store, table)]
    return f"{sum(found)} of {len(found)}"


def rule_row(capmst1: Path, options: str, expected: tuple[Path, ...]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        seconds = sweep_seconds(capmst1, Path(out), "--keep", "costs", *options.split())
        cases = (store := sweep.open_store(out)).report()["cases"].to_pylist()
        return {
            "options": options,
            "rows": f"{sum(case['rows'] for case in cases):,}",
            "seconds": round(seconds),
            "mean gap": f"{statistics.fmean(case['pew_gap'] for case in cases):.2f}%",
            "expected lines that match": matches(store, expected),
        }


def run_experiment(capmst1: Path, out: Path, expected: tuple[Path, ...]) -> None:
    measure("compile")
    seconds = sweep_seconds(capmst1, out)
    reporting, store = measure("report", out), sweep.open_store(out)
    with tempfile.TemporaryDirectory() as scratch:
        page = Path(scratch, "report.html")
        paging, page_size = measure("report", out, "--out", page), page.stat().st_size
    tuning = measure("tune", out, "--size", 30)
    tuned = [measure("tune", out, "--size", size, "--criterion", "negated").output for size in (1, 30)]
    tables = {name: table.to_pylist() for name, table in store.report().items()}
    (RESULTS / "paper-cases.csv").write_text(as_csv(list(tables["cases"][0]), tables["cases"]))
    plot_gaps(tables["groups"])
    store.plot(RESULTS / "paper-costs.png", "costs", instance="te80-1", capacity=10)
    store.plot(
        RESULTS / "paper-moves.png",
        "heatmap",
        instance="te80-1",
        capacity=10,
        criterion="negated",
        x="plc_angle",
        y="plc_radius",
    )
    size = sum(path.stat().st_size for path in out.rglob("*.parquet"))
    facts = (
        f"The sweep stored {sum(case['rows'] for case in tables['cases']):,} rows and their trees "
        f"({size / 1e9:.2f} GB) in {seconds:.0f} s. "
        f"`pew-sweep report` on that store took {reporting.seconds:.1f} s "
        f"and {reporting.megabytes:.0f} MB. "
        f"Its HTML page took {paging.seconds:.0f} s, and has {page_size / 1e6:.1f} MB. "
        f"`pew-sweep tune --size 30` took {tuning.seconds:.1f} s and {tuning.megabytes:.0f} MB."
    )
    if expected:
        facts += f" {matches(store, expected)} lines of expected best and summed costs match."
    figures = "\n\n".join(f"![{name}](paper-{name}.png)" for name in ("gaps", "costs", "moves"))
    sections: dict[str, Any] = {
        "The run": facts,
        "Mean gap to the best known value, 60 cases": overall_gaps(tables["cases"]),
        "With spanning, and the savings rule: the same cases, costs only": [
            rule_row(capmst1, options, expected) for options in OTHER_RULES
        ],
        "The best setting of `negated`, and its best 30": "\n\n".join(
            "```text\n" + text.split("\n\n")[-2] + "\n```" for text in tuned
        ),
        "Groups of cases": tables["groups"],
        "How often each weight is not zero among the best trees": tables["metrics"],
        "Best and mean cost at each value, above the case's best": tables["effects"],
        "Figures": f"[paper-cases.csv](paper-cases.csv) has every case with its winning parameters.\n\n{figures}",
    }
    write_result("paper.md", "The paper's experiment", "scripts.paper CAPMST1", sections)


@click.command(help=__doc__)
@click.argument("capmst1", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="Keep the store in this new folder.")
@click.option(
    "--expected",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A table of results to compare with.",
)
def main(capmst1: Path, out: Path | None, expected: tuple[Path, ...]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run_experiment(capmst1, out or Path(scratch), expected)


if __name__ == "__main__":
    main()
