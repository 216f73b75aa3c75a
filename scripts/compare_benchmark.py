"""Every built-in rule at equal budgets, as `compare` shows it, and what `compare` itself costs."""

import re
import shutil
import statistics
import tempfile
from pathlib import Path
from typing import Any

import click

from scripts.common import RESULTS, Records, data_option, measure, write_result

RULES = {
    "paper": "--plc off",
    "paper-spanned": "--plc off --span",
    "savings": "--criterion savings",
    "savings-2": "--criterion savings --partners 2",
}
SAMPLE, BUDGETS = 28_800, (100, 10_000)
SIZES, CAPACITIES = "40,80,160,320", "5,10,20"
KINDS = "--root corner --seed 7000:7002:1", "--seed 7003:7005:1", "--layout clustered --seed 7006:7008:1"
"""Nothing in the product was chosen with these seeds."""
_TIMED_STORES, _TURNS = 20, 3


def swept(top: Path, *cases: Any) -> list[Path]:
    for name, rule in RULES.items():
        measure("run", *cases, *rule.split(), "--sample", SAMPLE, "--keep", "costs", "--out", top / name)
    return [top / name for name in RULES]


def generated(folder: Path) -> Path:
    for kind in KINDS:
        measure("generate", SIZES, *kind.split(), "--out", folder)
    return folder


def _without_headings(markdown: str) -> str:
    return re.sub(r"^## .*\n\n", "", markdown, flags=re.MULTILINE).strip()


def comparisons(title: str, page: str, stores: list[Path]) -> dict[str, str]:
    sections = {}
    for budget in BUDGETS:
        shown = measure("compare", *stores, "--budget", budget, "--table", "methods", "--format", "markdown")
        sections[f"{title}, at a budget of {budget:,}"] = _without_headings(shown.output)
    measure("compare", *stores, "--budget", BUDGETS[-1], "--table", "pairs", "--out", RESULTS / page)
    return sections


def _cost_row(stores: list[Path], rows: int, *options: Any) -> dict[str, Any]:
    turns = [measure("compare", *stores, *options) for _ in range(_TURNS)]
    return {
        "stores": len(stores),
        "rows of a case in each": f"{rows:,}",
        "options": " ".join(map(str, options)),
        "seconds": round(statistics.median(turn.seconds for turn in turns), 1),
        "peak memory, MB": round(max(turn.megabytes for turn in turns)),
    }


def cost_rows(top: Path, public: list[Path]) -> Records:
    """Copies of the stores of `savings` on OR-Library, and one case with more and more rows."""
    copies = [shutil.copytree(public[-1 - k % 2], top / f"copy{k}") for k in range(_TIMED_STORES)]
    rows = [_cost_row(copies, SAMPLE), _cost_row(copies, SAMPLE, "--budget", 1000)]
    for draws in 10_000, 100_000:
        job = "--generate", 40, "--capacity", 5, "--criterion", "savings", "--set", f"draw=1:{draws}:1"
        measure("run", *job, "--keep", "costs", "--out", store := top / f"draws{draws}")
        rows.append(_cost_row([store], SAMPLE // 200 * draws, "--budget", 1000))
    return rows


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        top = Path(scratch)
        public = swept(top / "public", data / "orlib", "--capacity", "published")
        fresh = swept(top / "fresh", generated(top / "set"), "--capacity", CAPACITIES)
        sections: dict[str, Any] = {
            "Reading it": f"Each rule was swept on a sample of {SAMPLE:,} unmoved points a case, which for `savings` "
            "is its whole grid. Partners apply only to a rule that merges. `savings` was chosen with OR-Library's tc "
            "and te cases in view. The generated instances had no part in any choice: they have 40 to 320 terminals, "
            "uniform around a corner or the centre, or clustered. The pages with figures are "
            "[compare-public.html](compare-public.html) and [compare-generated.html](compare-generated.html).",
            **comparisons("OR-Library", "compare-public.html", public),
            **comparisons("Generated instances", "compare-generated.html", fresh),
            "What `compare` takes, as a whole process": cost_rows(top, public),
        }
    write_result("compare.md", "The built-in rules compared", "scripts.compare_benchmark", sections)


if __name__ == "__main__":
    main()
