"""`pew-sweep compare`."""

from pathlib import Path
from typing import Any

import click

from sweep.cli.console import announce_compiling, deliver, format_for
from sweep.cli.options import FILE, best_known_option, case_options, choice, text_out_option


@click.command(short_help="Compare the rules of several stores.")
@click.argument("stores", metavar="STORE...", type=FILE, nargs=-1, required=True)
@click.option("--budget", type=int, metavar="N", help="Compare the expected best of N rows, drawn at random.")
@click.option("--size", type=int, metavar="K", help="Compare the best of K settings, tuned on the other instances.")
@case_options
@choice("--table", "gaps methods pairs", "One table.  [default: gaps for CSV, methods for LaTeX, else an overview]")
@choice("--format", "terminal csv markdown html latex", "[default: by the ending of --out, else terminal]")
@best_known_option
@text_out_option
def compare(table: str | None, format: str | None, out: Path | None, **options: Any) -> None:
    """Compare each STORE's criteria and Esau-Williams, on the cases that all of them have.

    Without --budget or --size, a method's cost on a case is that of its cheapest row.
    """
    from sweep.analysis.comparison.formats import overview, render
    from sweep.analysis.comparison.tables import comparison_of

    announce_compiling()
    format = format or format_for(out, more={".tex": "latex"})
    comparison = comparison_of(**options)
    deliver(render(comparison, table, format), out)
    if out and format != "terminal":
        deliver(overview(comparison), None)
