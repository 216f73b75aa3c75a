"""What partners, loads and new formulas cost, and that the older rules cost no more than in another checkout."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from scripts.common import (
    ALL_ACTIVE,
    NEGATED_AS_A_FORMULA,
    TOP,
    Records,
    against_option,
    commit_of,
    measure,
    prober,
    ratio_in_turns,
    write_result,
)

_TURNS = 21
SIZES = {80: (10, 8192, 128), 1000: (20, 128, 4)}
"""For each count of terminals: the capacity, and the constructions that are timed and that are counted."""
NEGATED, SAVINGS = {"criterion": "negated", **ALL_ACTIVE}, {"criterion": "savings"}
TYPED = {"grow": NEGATED_AS_A_FORMULA, **ALL_ACTIVE}
WITH_A_LOAD = TYPED | {"grow": f"{NEGATED_AS_A_FORMULA} + 3*load(g)"}
RELEASED = {"negated": NEGATED, "reciprocal": NEGATED | {"criterion": "reciprocal"}, "typed": TYPED, "savings": SAVINGS}

Side = tuple[Callable[..., Any], dict[str, Any]]
"""A checkout's prober, and a rule."""


def ratios(name: str, *sides: Side) -> dict[str, str]:
    row = {"rule": name}
    for terminals, (capacity, timed, counted) in SIZES.items():
        one, other = (partial(probe, "cpu_seconds", rule, terminals, capacity, timed) for probe, rule in sides)
        row[f"CPU, {terminals:,}"] = f"{ratio_in_turns(_TURNS, one, other):.2f}×"
        cycles, others = (probe("counted_cycles", rule, terminals, capacity, counted) for probe, rule in sides)
        row[f"counted, {terminals:,}"] = f"{cycles / others:.2f}×"
    return row


def _process_seconds(checkout: Path, *options: Any) -> float:
    with tempfile.TemporaryDirectory() as out:
        job = "run", "--generate", 80, "--capacity", 10, "--criterion", "savings", "--backend", "cpu", "--workers", 1
        return measure(*job, *options, "--out", out, checkout=checkout).seconds


def process_rows(against: Path) -> Records:
    earlier = partial(_process_seconds, against)
    rows = []
    for partners in 1, 2:
        own = partial(_process_seconds, TOP, "--partners", partners)
        ratio_in_turns(1, own, earlier)  # Compiles.
        rows.append({"partners": partners, "against one partner there": f"{ratio_in_turns(_TURNS, own, earlier):.2f}×"})
    return rows


def new_formula_rows(against: Path) -> Records:
    rows = []
    for scheme in "grow", "merge":
        with prober(TOP) as own, prober(against) as other, prober(TOP) as fresh:
            ((seconds, _),), ((earlier, _),) = (probe("new_formulas", scheme, 80, [60]) for probe in (own, other))
            (_, few), (_, many) = fresh("new_formulas", scheme, 1500, [10, 1000])
        rows.append(
            {
                "scheme": scheme,
                "a new formula at 80 terminals": f"{1000 * seconds:.1f} ms",
                "against the other checkout": f"{seconds / earlier:.2f}×",
                "memory after 1,000 formulas against 10, at 1,500 terminals": f"{many / few:.2f}×",
            }
        )
    return rows


@click.command(help=__doc__)
@against_option
def main(against: Path) -> None:
    richer = {
        "savings with two partners, against one": (SAVINGS | {"partners": 2}, SAVINGS),
        "savings with three partners, against one": (SAVINGS | {"partners": 3}, SAVINGS),
        "negated plus a term in load(g), against negated": (WITH_A_LOAD, NEGATED),
    }
    with prober(TOP) as own, prober(against) as other:
        new = [ratios(name, (own, a), (own, b)) for name, (a, b) in richer.items()]
        released = [ratios(name, (own, rule), (other, rule)) for name, rule in RELEASED.items()]
    sections: dict[str, Any] = {
        "A construction, by terminals": new,
        f"Against {commit_of(against)}": released,
        f"A whole `savings` process, one worker, 80 terminals, against {commit_of(against)}": process_rows(against),
        "`evaluate`": new_formula_rows(against),
        "Reading it": "The instances are generated, with capacities of 10 and 20. CPU times are medians of "
        "alternating batches on one core. GPU work is counted by executing the PTX, and is not timed. Memory "
        "takes one step, when an instance has been used often enough to be given a matrix.",
    }
    write_result("rules.md", "What a rule costs", "scripts.rules_benchmark", sections)


if __name__ == "__main__":
    main()
