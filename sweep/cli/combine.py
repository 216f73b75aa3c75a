"""`pew-sweep combine`."""

from pathlib import Path

import click

from sweep.cli.console import announce_compiling
from sweep.cli.options import FILE


@click.command(short_help="Join shards, or stores of other cases, into one store.")
@click.argument("stores", metavar="STORE...", type=FILE, nargs=-1, required=True)
@click.option("--out", type=FILE, metavar="DIR", required=True, help="The combined store. It may hold an earlier one.")
def combine(stores: tuple[Path, ...], out: Path) -> None:
    """Make one store with the rows, trees and solutions of every STORE. They have one rule and one grid.

    What is still missing is named, and `run --out DIR` builds it.
    """
    from sweep.combining import api
    from sweep.showing.tables import printable

    announce_compiling()
    store = api.combine(stores, out)
    count = len(store.cases)
    click.echo(f"{printable(str(store.path))} holds {count:,} case{'s' * (count != 1)}.")
