"""`pew-sweep generate`, `doctor` and `compile`."""

from pathlib import Path
from typing import Any

import click

from sweep.cli.console import announce_compiling, deliver
from sweep.cli.options import FILE, choice, whole_numbers
from sweep.errors import InputError, notes


def _folder_for_a_set(out: Path | None) -> Path:
    from sweep.store.folder import names_a_store

    if out is None:
        raise InputError("a list of sizes or seeds needs a folder for its files: give --out DIR")
    if names_a_store(out):
        raise InputError(f"{out} names a store, and the instances need a local folder of their own")
    if not out.is_dir() and (out.exists() or out.suffix.lower() in (".csv", ".vrp")):
        raise InputError(f"{out} names a file, and a list of sizes or seeds needs a folder")
    return out


@click.command(short_help="Make seeded random instances.")
@click.argument("terminals")
@choice("--root", "centre center corner", "Where the root lies.", "centre")
@choice("--layout", "uniform clustered", "Clustered terminals lie in villages of about 170.", "uniform")
@click.option("--root-count", type=int, default=1, show_default=True, help="Roots after the first lie at random.")
@click.option("--seed", metavar="LIST", default="0", show_default=True, help="One, or such as 0:9:1.")
@click.option("--max-demand", type=int, default=1, show_default=True, help="Demands are uniform from 1 to this.")
@click.option("--capacity", type=int, help="A capacity for the file to carry.")
@click.option(
    "--out",
    "-o",
    type=FILE,
    metavar="FILE|DIR",
    help="A .csv file gets sites, any other VRPLIB. Lists need a folder.  [default: standard output]",
)
def generate(terminals: str, seed: str, out: Path | None, **options: Any) -> None:
    """Spread TERMINALS terminals over a square, with exact Euclidean costs.

    TERMINALS and --seed take lists and ranges, such as 40,60 or 0:9:1. Each instance then gets a file in --out.
    """
    from sweep.problem import synthetic

    sizes = whole_numbers(terminals, "TERMINALS", "the number of terminals")
    seeds = whole_numbers(seed, "--seed", "the seed", least=0)
    instances = (synthetic.generate(size, seed=own, **options) for size in sizes for own in seeds)
    if not any(sign in terminals + seed for sign in ",:"):
        return deliver(synthetic.as_text(next(instances), out), out)
    folder = _folder_for_a_set(out)
    synthetic.require_generable(max(sizes), options["root_count"])
    for instance in instances:
        deliver(synthetic.as_text(instance, None), folder / f"{instance.name}.vrp")
    count = len(sizes) * len(seeds)
    return notes.info(f"Wrote {count:,} instance{'s' * (count > 1)} to {folder}")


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
