"""`pew-sweep generate`, `doctor` and `compile`."""

from pathlib import Path
from typing import Any

import click

from sweep.cli.console import announce_compiling, deliver
from sweep.cli.options import FILE, choice


@click.command(short_help="Make a seeded random instance.")
@click.argument("terminals", type=int)
@choice("--root", "centre center corner", "Where the root lies.", "centre")
@choice("--layout", "uniform clustered", "Clustered terminals lie in villages of about 170.", "uniform")
@click.option("--root-count", type=int, default=1, show_default=True, help="Roots after the first lie at random.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--max-demand", type=int, default=1, show_default=True, help="Demands are uniform from 1 to this.")
@click.option("--capacity", type=int, help="A capacity for the file to carry.")
@click.option(
    "--out",
    "-o",
    type=FILE,
    metavar="FILE",
    help="A .csv file gets sites, any other VRPLIB.  [default: standard output]",
)
def generate(out: Path | None, **options: Any) -> None:
    """Spread TERMINALS terminals over a square, with exact Euclidean costs."""
    from sweep.problem import synthetic

    deliver(synthetic.as_text(synthetic.generate(**options), out), out)


@click.command(short_help="Check this machine, and its GPU against its CPU.")
def doctor() -> int:
    """List what this machine has, compare the GPU's trees with the CPU's, and measure both, in Markdown."""
    from sweep.cli.doctor import examine

    announce_compiling()
    return 0 if examine(click.echo) else 1


@click.command("compile", short_help="Compile the CPU's kernels ahead of their use.")
def compile_kernels() -> None:
    """Fill the cache with every CPU kernel, as for an image or a cluster, and say where it is.

    Kernels are compiled for this machine's kind of CPU. NUMBA_CACHE_DIR chooses the folder.
    """
    from sweep.cli.compiling import compile_all

    announce_compiling()
    click.echo(f"The kernels are in {compile_all()}")
