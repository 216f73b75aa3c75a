"""The commands that read a store."""

from pathlib import Path
from typing import Any

import click

from sweep.cli.console import deliver, format_for, progress_display
from sweep.cli.options import FILE, best_known_option, case_options, choice, criterion_option, text_out_option, together

_store = click.argument("store", metavar="DIR", type=FILE)
_one_case = together(
    _store,
    click.option("--instance", metavar="NAME", help="Needed where the store has several."),
    click.option("--capacity", type=int, help="Needed where the instance has several."),
    click.option("--tree-id", type=int, help="A stored tree.  [default: the cheapest, swept or solved]"),
)
_top = click.option("--top", type=int, metavar="K", help="For links: so many of the cheapest trees.  [default: 1000]")


def _trees_for_links(top: int | None, shown: str | None) -> int:
    from sweep.analysis.tables.links import USUAL_TOP

    if top is not None and shown != "links":
        raise click.UsageError("--top goes with --table links or --kind links.")
    return USUAL_TOP if top is None else top


@click.command(short_help="Summarise a store in tables.")
@_store
@case_options
@choice(
    "--table",
    "cases groups metrics effects parameters importance links",
    "One table.  [default: cases for CSV, else an overview]",
)
@choice("--format", "terminal csv markdown html", "[default: by the ending of --out, else terminal]")
@_top
@best_known_option
@text_out_option
def report(
    store: Path,
    instance: str | None,
    capacity: list[int] | None,
    table: str | None,
    format: str | None,
    top: int | None,
    best_known: Path | None,
    out: Path | None,
) -> None:
    """Summarise the store DIR, complete or not."""
    from sweep.analysis.cases import select_cases
    from sweep.analysis.report.formats import render
    from sweep.store.folder import Folder

    folder, count = Folder.existing(store), _trees_for_links(top, table)
    format = format or format_for(out)
    deliver(render(folder, select_cases(folder, instance, capacity), best_known, table, format, count), out)


@click.command(short_help="Draw a tree, or a picture of a sweep.")
@_one_case
@choice("--kind", "tree links costs heatmap convergence importance", "What to draw.", "tree")
@click.option("--out", "-o", type=FILE, metavar="FILE", required=True, help="A .png, .svg or .pdf file.")
@criterion_option
@click.option("--x", metavar="PARAMETER", help="A column of the rows, for a heat map.  [default: b4, or the first]")
@click.option("--y", metavar="PARAMETER", help="Likewise, such as plc_radius.  [default: b6, or the second]")
@choice("--statistic", "best mean", "The cost that a heat map shows.", "best")
@_top
def plot(store: Path, out: Path, top: int | None, **options: Any) -> None:
    """Draw one case of the store DIR. The importance may be of several."""
    from sweep.analysis.store import open_store

    open_store(store).plot(out, top=_trees_for_links(top, options["kind"]), **options)


@click.command(short_help="Write a stored tree as CSV, JSON or GeoJSON.")
@_one_case
@choice("--format", "csv json geojson", "[default: by the ending of --out, else csv]")
@text_out_option
def export(store: Path, format: str | None, out: Path | None, **which: Any) -> None:
    """Write one tree of the store DIR."""
    from sweep.analysis.export import tree_text
    from sweep.analysis.files import EXPORTS, output_format
    from sweep.analysis.store import open_store

    format = output_format(out, EXPORTS, format) if out else format or "csv"
    deliver(tree_text(open_store(store).tree(**which), format), out)


@click.command(short_help="Check every row and tree of a store.")
@_store
def verify(store: Path) -> int:
    """Check that the store DIR has every point once, and that every tree spans, fits and costs what its rows say.

    Exits with 1 if anything is missing or wrong.
    """
    from sweep.analysis.verify import verify as find_problems
    from sweep.showing.tables import printable
    from sweep.store.folder import Folder

    folder, count = Folder.existing(store), 0
    with progress_display() as on_progress:
        for problem in find_problems(folder, on_progress):
            click.echo(printable(problem))
            count += 1
    cases = f"{len(folder.manifest.cases)} case{'s' * (len(folder.manifest.cases) != 1)}"
    click.echo(f"Found {count} problem{'s' * (count > 1)} in {cases}." if count else f"{cases}: complete and sound.")
    return min(1, count)
