"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.errors import InputError, notes

if TYPE_CHECKING:
    from sweep.problem.case import Case

Decorator = Callable[[Any], Any]
FILE = click.Path(path_type=Path)
_SHAPING = ("root", "roots", "coordinates", "missing", "no_link", "symmetrize", "columns", "roots_from", "centroids")
"""The input options that change what an instance is."""


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def choice(name: str, values: str, help: str, default: str | None = None) -> Decorator:
    kind = click.Choice(values.split(), case_sensitive=False)
    return click.option(name, type=kind, default=default, show_default=True, help=help)


def whole_numbers(text: str, option: str, what: str, least: int = 1) -> list[int]:
    """From a list with any ranges, each once."""
    from sweep.plan.values import parse_decimals
    from sweep.problem.checks import whole_number

    if not (values := parse_decimals(text, option)):
        raise InputError(f"{option} has no values")
    # A float would round a large seed.
    exact = (int(value) if abs(value) < 2**64 and value % 1 == 0 else float(value) for value in values)
    return list(dict.fromkeys(whole_number(value, what, least) for value in exact))


def _capacities(_context: Any, _option: Any, text: str | None) -> list[int] | str | None:
    if text is None:
        return None
    return "published" if text.strip().lower() == "published" else whole_numbers(text, "--capacity", "a capacity")


def _sizes(_context: Any, _option: Any, text: str | None) -> list[int] | None:
    return None if text is None else whole_numbers(text, "--generate", "the number of terminals")


case_options = together(
    click.option("--instance", metavar="NAMES", help="Instances to take, such as tc40-1,te80-*.  [default: all]"),
    click.option(
        "--capacity",
        metavar="LIST|published",
        callback=_capacities,
        help="Such as 3,5,10, or those with a built-in best known cost.  [default: the input's own]",
    ),
)
text_out_option = click.option("--out", "-o", type=FILE, metavar="FILE", help="[default: standard output]")
criterion_option = choice("--criterion", "reciprocal negated savings custom", "Only this criterion's rows.")
best_known_option = click.option(
    "--best-known", type=FILE, metavar="FILE", help="A table with instance, capacity and cost."
)

input_options = together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, type=FILE),
    case_options,
    click.option("--root", metavar="ID", help="The root's id, or else its position from 0.  [default: by format]"),
    click.option("--roots", metavar="A,B", help="Several roots, each by id or position."),
    click.option("--roots-from", metavar="FILE[:LAYER]", help="More sites, which are the roots."),
    click.option("--centroids", is_flag=True, default=None, help="A polygon counts as a site at its centroid."),
    choice("--format", "auto orlib vrplib tsplib sites matrix npy edges geojson", "The inputs' format.", "auto"),
    click.option("--unrounded", is_flag=True, help="Do not round TSPLIB's and VRPLIB's distances."),
    click.option("--encoding", metavar="NAME", help="The code page of text that is not Unicode, such as cp1250."),
    choice("--decimal", "point comma", "A table's decimal mark, where its numbers leave that open."),
    click.option("--columns", metavar="ROLE=COLUMN,...", help="By heading or position from 1, such as x=E,y=N,id=1."),
    choice("--coordinates", "planar degrees", "What x and y are."),
    choice("--missing", "forbid route", "An absent link cannot be built, or costs its shortest path."),
    click.option("--no-link", type=float, metavar="VALUE", help="A cost that stands for an absent link, such as 0."),
    choice("--symmetrize", "min max mean", "Which cost counts where the two directions differ."),
    click.option("--generate", metavar="N,...", callback=_sizes, help="Also take generated instances of these sizes."),
)
compute_options = together(
    choice("--backend", "auto cpu cuda", "Where trees are built. cuda never falls back.", "auto"),
    click.option("--workers", type=int, metavar="N", help="[default: all usable cores, or GPUs]"),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, one for each case."),
)


def take_cases(options: dict[str, Any], fallback: Path | None = None) -> list["Case"]:
    """Remove the input options from `options`, and read what they name. An input may be a folder or a store."""
    from sweep.analysis.cases import select_cases
    from sweep.problem.case import distinct_instances, make_cases
    from sweep.problem.description import describe
    from sweep.problem.synthetic import generate
    from sweep.readers import read_with_formats
    from sweep.readers.formats import Found
    from sweep.store.folder import Folder, names_a_store

    inputs, instance, capacity, terminals = (
        options.pop(name) for name in ("inputs", "instance", "capacity", "generate")
    )
    reading = {name: options.pop(name) for name in (*_SHAPING, "format", "unrounded", "encoding", "decimal")}
    if not inputs and terminals is None:
        if fallback is None or not Folder(fallback).manifest.cases:
            raise InputError("no input: name a file, a folder or a store, or give --generate N")
        inputs = [fallback]
    files, cases = [path for path in inputs if not names_a_store(path)], []
    found = read_with_formats(files, instance, **reading) if files else []
    found += [Found(generate(count), "generated") for count in terminals or ()]
    shaping = [f"--{name.replace('_', '-')}" for name in _SHAPING if reading[name] is not None]
    if shaping and not inputs:
        notes.warning(f"{shaping[0]} does not change a generated instance")
    for item in found:
        notes.info(describe(*item))
    instances = [item.instance for item in found]
    for folder in (Folder.existing(path) for path in inputs if names_a_store(path)):
        if shaping:
            raise InputError(f"{shaping[0]} does not go with a store, whose instances are settled")
        keys = select_cases(folder, instance, None)
        for name, own in keys:
            cases += make_cases(folder.instance(name), capacity or own)
        for name in dict(keys):
            notes.info(describe(folder.instance(name), "store"))
    cases += make_cases(instances, capacity) if instances or not cases else []
    distinct_instances(case.instance for case in cases)  # Refuses a clash of names.
    return list({case.key: case for case in cases}.values())
