"""`pew-sweep run`."""

import contextlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.console import announce_compiling, json_line, progress_display
from sweep.cli.options import FILE, choice, compute_options, input_options, take_cases, together
from sweep.cli.process import import_numba_sooner
from sweep.errors import InputError, notes

if TYPE_CHECKING:
    from sweep.plan.grid import Grid
    from sweep.plan.rule import Rule
    from sweep.running.estimate import Estimate
    from sweep.running.results import Result


def _named_values(_context: Any, _option: Any, items: tuple[str, ...]) -> dict[str, str] | None:
    found: dict[str, str] = {}
    for item in items:
        name, sign, values = map(str.strip, item.partition("="))
        if not name or not sign:
            raise InputError(f"--set takes NAME=VALUES, such as lean=0:1:0.1, and not {item!r}")
        if found.setdefault(name, values) != values:
            raise InputError(f"--set gives {name!r} two different lists of values")
    return found or None


_grid_options = together(
    click.option(
        "--criterion", metavar="LIST", help="A built-in rule: reciprocal, negated or both, or savings.  [default: both]"
    ),
    click.option(
        "--grow", metavar="FORMULA", help='A rule of your own that grows a tree, such as "c(s,j) - a*c(0,j)".'
    ),
    click.option("--merge", metavar="FORMULA", help='Or one that merges subtrees, such as "a*c(i,j) - c(0,g)".'),
    click.option(
        "--span/--no-span",
        default=None,
        help="Replace each main subtree by its minimum spanning tree.  [default: for savings alone]",
    ),
    click.option(
        "--partners", type=int, metavar="K", help="A merging score chooses among the K nearest, up to 8.  [default: 1]"
    ),
    click.option(
        "--set",
        "values",
        metavar="NAME=VALUES",
        multiple=True,
        callback=_named_values,
        help="A parameter's values: a list, or start:stop:step. Repeat it for others.",
    ),
    click.option("--weights", metavar="VALUES", help="For each parameter that is not set.  [default: 0,0.5,1]"),
    *(
        click.option(f"--{name}", metavar="VALUES", help=f"Short for --set {name}=VALUES.")
        for name in ["b1", "b2", "b3", "b4", "b5", "b6", "alpha", "beta"]
    ),
    click.option(
        "--settings", type=FILE, metavar="FILE", help="Sweep only these: a table with a column for each parameter."
    ),
    click.option("--moving", metavar="all|K", help="The K moving vertices nearest the root.  [default: all]"),
    choice(
        "--plc", "off best all", "Move no vertex, the best tree's, or each.  [default: best, and off for a formula]"
    ),
    click.option("--angles", metavar="VALUES", help="PLC's angles in radians.  [default: 0:3:0.5]"),
    click.option("--radii", metavar="VALUES", help="PLC's radius factors.  [default: 0.1:2.1:0.5]"),
    click.option("--sample", type=int, metavar="N", help="Sweep N points of each case, criterion and stage."),
    click.option("--seed", type=int, metavar="S", help="Chooses the sample.  [default: 0]"),
)


def _say_launch_sizes(estimates: list["Estimate"]) -> None:
    from sweep.machine.limits import size_text

    for name, launch in {item.case.instance.name: item.launch for item in estimates if item.launch}.items():
        notes.info(
            f"{name}: a launch holds up to {launch.constructions:,} constructions of {size_text(launch.bytes_each)} "
            f"each. The GPU has memory for {launch.room:,}"
        )


def _show_estimates(estimates: list["Estimate"], as_json: bool) -> None:
    from sweep.machine.limits import size_text
    from sweep.showing.tables import as_terminal

    _say_launch_sizes(estimates)
    numbers = ("points", "constructions", "seconds", "bytes", "files")
    records: list[dict[str, Any]] = [
        {"instance": item.case.instance.name, "capacity": item.case.capacity}
        | {name: getattr(item, name) for name in numbers}
        for item in estimates
    ]
    if as_json:
        click.echo("\n".join(map(json.dumps, records)))
        return
    if len(records) > 1:
        records.append(
            {"instance": "in all", "capacity": None}
            | {name: sum(record[name] for record in records) for name in numbers}
        )
    for record in records:
        seconds = record.pop("seconds")
        time = f"{seconds:.1f} s" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
        record.update(
            points=f"{record['points']:,}", constructions=f"{record['constructions']:,}", files=f"{record['files']:,}"
        )
        record.update({"estimated time": time, "estimated disk": size_text(record.pop("bytes"))})
    click.echo(as_terminal(records), nl=False)


def _as_record(result: "Result") -> dict[str, Any]:
    from sweep.problem.best_known import gap_percent

    tree = result.tree
    return {
        "instance": tree.instance.name,
        "capacity": tree.capacity,
        "cost": tree.cost,
        "rows": result.rows,
        "complete": result.complete,
        "esau_williams": result.esau_williams,
        "best_known": result.best_known,
        "gap": gap_percent(tree.cost, result.best_known),
        "constructions": result.constructions,
        "build_seconds": result.build_seconds,
        "stages": [vars(stage) for stage in result.stages],
        "parent": tree.parent,
    }


def _as_text(result: "Result", rule: "Rule") -> str:
    from sweep.analysis.report.terminal import method_name
    from sweep.problem.best_known import gap_percent
    from sweep.showing.tables import as_terminal, number_text, printable, settings

    instance, lines = result.tree.instance, []
    for stage in result.stages:
        # PEW-PLC is the cheapest tree of both stages.
        rivals = [other for other in result.stages if other.criterion == stage.criterion and other.moved <= stage.moved]
        best = min(rivals, key=lambda other: other.cost)
        parameters = settings(best.parameters)
        if rule.has_mover:
            parameters["moving_vertex"] = _vertex_text(instance.ids, parameters["moving_vertex"])
        method = {"method": method_name(rule, stage.moved), "criterion": stage.criterion}
        lines.append({**method, "cost": best.cost, "gap": gap_percent(best.cost, result.best_known), **parameters})
    baseline = {
        "method": "Esau-Williams",
        "cost": result.esau_williams if result.esau_williams < float("inf") else None,
        "gap": gap_percent(result.esau_williams, result.best_known),
    }
    lines = [*sorted(lines, key=lambda line: line["criterion"], reverse=True), dict.fromkeys(lines[0]) | baseline]
    title = f"{printable(instance.name)}, capacity {result.tree.capacity}: "
    title += f"best cost {number_text(result.tree.cost)} in {result.rows:,} rows"
    title += "" if result.best_known is None else f", best known {number_text(result.best_known)}"
    title += "" if result.complete else " (incomplete: the same command resumes)"
    return f"{title}\n{as_terminal(lines)}"


def _say_where_beaten(results: list["Result"], grid: "Grid") -> None:
    from sweep.problem.best_known import SUMMING_ERROR

    excesses = [
        100 * (item.tree.cost / item.esau_williams - 1)
        for item in results
        if item.tree.cost > item.esau_williams * (1 + SUMMING_ERROR) > 0
    ]
    if excesses:
        where = f"In {len(excesses)} of {len(results)} cases the" if len(results) > 1 else "The"
        by = f"{'up to ' * (len(excesses) > 1)}{max(excesses):.2g}%"
        is_savings = grid.criterion == ("savings",)
        more_partners = ["--partners 2"] * (grid.partners == 1 and (is_savings or grid.merge is not None))
        options = ["--span"] * (not grid.span) + more_partners + ["--criterion savings --partners 2"] * (not is_savings)
        remedy = f"try {' or '.join(options)}, or use" if options else "use"
        notes.info(f"{where} sweep ends {by} above Esau-Williams. For a cheaper tree, {remedy} `pew-sweep solve`.")


def _vertex_text(ids: tuple[str, ...], vertex: int) -> str:
    return str(vertex) if ids[vertex] == str(vertex) else f"{vertex} (id {ids[vertex]})"


@click.command(short_help="Sweep a grid, and store every row and tree.")
@input_options
@click.option("--out", type=FILE, metavar="DIR", help="The store. It is resumed if it exists.  [required]")
@_grid_options
@click.option("--keep", metavar="all|best:K|costs", help="Which trees are stored. The best always is.  [default: all]")
@click.option("--extend", is_flag=True, help="The grid holds the store's: build only the new points.")
@click.option("--shard", metavar="I/N", help="Build share I of N, from 0, for `combine`.")
@compute_options
@choice("--mapping", "auto thread block", "What builds one tree on a GPU.", "auto")
@click.option("--scheduler", metavar="ADDRESS", help="A running dask cluster.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop cleanly with the best so far.")
@click.option("--dry-run", is_flag=True, help="Count points and constructions, and estimate time and disk.")
def run(
    out: Path | None,
    keep: str | None,
    extend: bool,
    shard: str | None,
    backend: str,
    workers: int | None,
    as_json: bool,
    mapping: str,
    scheduler: str | None,
    time_limit: float | None,
    dry_run: bool,
    **options: Any,
) -> None:
    """Sweep every case of the INPUT files, and store every row and tree.

    The same command again resumes. So does --out alone, which takes the instances and the grid from the store.
    """
    if out is None and not dry_run:
        raise click.UsageError("Missing option '--out'.")
    import_numba_sooner()
    from sweep.plan.grid import Grid, rule_of
    from sweep.plan.shards import shard_of
    from sweep.running import engine
    from sweep.running.estimate import estimate
    from sweep.running.pools import connect, place
    from sweep.store.folder import Folder
    from sweep.store.manifest import Manifest

    announce_compiling()
    has_input = bool(options["inputs"]) or options["generate"] is not None
    stored = Folder(out).manifest if out and (extend or not has_input) else Manifest()
    cases = take_cases(options, fallback=out)
    given = {name: value for name, value in options.items() if value is not None}
    grid = stored.grid if stored.grid and not given and not has_input else Grid(**given)
    own_shard = stored.shard if shard is None else shard_of(shard)
    sweep = engine.Sweep(grid, stored.keep if keep is None else keep, own_shard, extend)
    if "seed" in given and "sample" not in given:
        raise InputError("--seed chooses a sample, so it needs --sample")
    with connect(scheduler) if scheduler else contextlib.nullcontext() as client:
        placement = place(backend, mapping, workers, client)
        if dry_run:
            engine.check_sweep(cases, grid, sweep.keep, placement)
            return _show_estimates(estimate(cases, grid, sweep.keep, placement, sweep.shard), as_json)
        assert out is not None
        with progress_display() as on_progress:
            results = engine.sweep_cases(cases, out, sweep, placement, time_limit, on_progress)
    found = list(filter(None, results.values()))
    lines = [json_line(_as_record(result)) if as_json else _as_text(result, rule_of(grid)) for result in found]
    click.echo("\n".join(lines), nl=as_json and bool(lines))
    if sweep.shard is None:
        _say_where_beaten(found, grid)
    engine.require_feasible(cases, results, sweep.shard)
