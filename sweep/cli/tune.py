"""`pew-sweep tune`."""

from pathlib import Path

import click

from sweep.cli.console import announce_compiling, deliver
from sweep.cli.options import FILE, best_known_option, case_options, criterion_option


@click.command(short_help="Choose a few settings for use on new instances.")
@click.argument("store", metavar="DIR", type=FILE)
@click.option("--size", type=int, metavar="K", default=10, show_default=True, help="The most settings to choose.")
@click.option(
    "--out", "-o", type=FILE, metavar="FILE", help="Save them to a .csv or .parquet file, for run --settings."
)
@click.option("--plot", type=FILE, metavar="FILE", help="Draw their excess to a .png, .svg or .pdf file.")
@case_options
@criterion_option
@best_known_option
def tune(
    store: Path,
    size: int,
    out: Path | None,
    plot: Path | None,
    instance: str | None,
    capacity: list[int] | None,
    criterion: str | None,
    best_known: Path | None,
) -> None:
    """Choose the settings that together come closest to the cheapest row of every case in the store DIR."""
    from sweep.analysis.cases import select_cases
    from sweep.analysis.files import PICTURES, output_format
    from sweep.analysis.tables.best_known import load_references
    from sweep.analysis.tuning.summary import TABLES, save_settings, summary
    from sweep.analysis.tuning.tuned import Tuned
    from sweep.store.folder import Folder

    announce_compiling()
    folder = Folder.existing(store)
    known = load_references(best_known, folder.manifest.cases)
    format, _ = (path and output_format(path, allowed) for path, allowed in ((out, TABLES), (plot, PICTURES)))
    tuned = Tuned(folder, select_cases(folder, instance, capacity), criterion, size)
    if out:
        save_settings(tuned.table, out, str(format))
    if plot:
        from sweep.analysis.plots.kinds import plot_tuning

        plot_tuning(tuned.table, plot)
    deliver(summary(tuned, folder, known, out, size), None)
