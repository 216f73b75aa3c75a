"""`pew-sweep solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.console import announce_compiling, json_line, search_log
from sweep.cli.options import FILE, compute_options, input_options, take_cases
from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.problem.case import Case
    from sweep.solver.api import Solution


def _as_record(solution: "Solution") -> dict[str, Any]:
    from sweep.problem.best_known import best_known, gap_percent

    tree = solution.tree
    reference = best_known(tree.instance, tree.capacity)
    return {
        "instance": tree.instance.name,
        "capacity": tree.capacity,
        "cost": tree.cost,
        **{name: value for name, value in vars(solution).items() if name != "tree"},
        "bound_gap": gap_percent(tree.cost, solution.lower_bound),
        "best_known": reference,
        "gap": gap_percent(tree.cost, reference),
        "parent": tree.parent,
    }


def _as_text(record: dict[str, Any]) -> str:
    from sweep.showing.tables import as_terminal, number_text, printable

    cost = record["cost"] + sum(record["gains"].values())
    first = "Esau-Williams" if record["esau_williams"] < float("inf") else "first feasible tree"
    lines = [{"stage": first, "gain": None, "cost": cost}]
    for stage, gain in record["gains"].items():
        cost -= gain
        lines.append({"stage": stage, "gain": gain, "cost": cost})
    text = f"{printable(record['instance'])}, capacity {record['capacity']}: "
    text += f"cost {number_text(record['cost'])} in {record['seconds']:.1f} s\n"
    text += as_terminal(lines)
    for label, value, gap in ("Lower bound", "lower_bound", "bound_gap"), ("Best known", "best_known", "gap"):
        if record[value] is not None:
            text += f"{label} {number_text(record[value])}" + (
                "\n" if record[gap] is None else f", gap {record[gap]:.2f}%\n"
            )
    return text + "The tree is optimal.\n" * record["optimal"]


def _is_read_through(file: Path, given: Path) -> bool:
    """Whether an INPUT is this file, or a folder whose instances come from it."""
    from sweep.readers.folders import may_hold_instances
    from sweep.store.folder import names_a_store

    if names_a_store(given) or not given.exists():
        return False
    return file.samefile(given) or (file.resolve().parent.samefile(given) and may_hold_instances(file))


def _own_path(path: Path, case: "Case", cases: list["Case"]) -> Path:
    """With several cases, each file's name also says which."""
    from sweep.store.parts import safe_name

    return path if len(cases) == 1 else path.with_stem(f"{path.stem}-{safe_name(case.instance.name)}-q{case.capacity}")


@click.command(short_help="Find the cheapest tree that a time limit allows.")
@input_options
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each case.")
@click.option("--work", type=int, metavar="ROUNDS", help="In place of a time limit: a seed then repeats exactly.")
@click.option("--gap", type=float, metavar="PERCENT", help="Stop once the tree is proved this close to optimal.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--out", type=FILE, metavar="DIR", help="A store to start from, and to add the tree to.")
@click.option("--plot", type=FILE, metavar="FILE", help="Draw the tree to a .png, .svg or .pdf file.")
@click.option("--export", type=FILE, metavar="FILE", help="Write the tree to a .csv, .json or .geojson file.")
@compute_options
def solve(plot: Path | None, export: Path | None, as_json: bool, out: Path | None, **options: Any) -> int:
    """Find the cheapest tree for every case of the INPUT files. Ctrl-C gives the best so far.

    An INPUT may be a store: the search then starts from its trees.
    """
    from sweep.analysis.export import require_format, save_tree
    from sweep.analysis.files import EXPORTS, PICTURES, output_format
    from sweep.solver import api
    from sweep.store.compatibility import require_same_data
    from sweep.store.folder import Folder, names_a_store

    announce_compiling()
    inputs = options["inputs"]
    stores = [Folder.existing(path) for path in inputs if names_a_store(path)]
    cases = take_cases(options, fallback=out)
    targets = [(path, output_format(path, allowed)) for path, allowed in ((plot, PICTURES), (export, EXPORTS)) if path]
    for path, format in targets:
        if path.exists() and any(_is_read_through(path, other) for other in inputs):
            raise InputError(f"{path} is an input, and would be overwritten")
        for case in cases:
            require_format(case.instance, format)
    if out:
        require_same_data(Folder(out), cases)
    for case in cases:
        start = next((store.path for store in stores if case.key in store.manifest.cases), None)
        solution = api.solve(case.instance, case.capacity, start=start, out=out, on_progress=search_log(), **options)
        record = _as_record(solution)
        click.echo(json_line(record) if as_json else _as_text(record))
        for path, _ in targets:
            save_tree(solution.tree, _own_path(path, case, cases))
        if solution.interrupted:
            return 130
    return 0
