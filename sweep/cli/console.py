"""Notes and progress on standard error, and results on standard output."""

import contextlib
import functools
import logging
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from sweep.errors import notes

_SECONDS_BETWEEN_LINES = 5


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from sweep.analysis.formatting import printable

        # Looked up each time, since a progress bar redirects it.
        print(printable(record.getMessage()), file=sys.stderr, flush=True)


@contextlib.contextmanager
def show_notes() -> Iterator[None]:
    handler, level = _Notes(), notes.level
    notes.addHandler(handler)
    notes.setLevel(logging.INFO)
    try:
        yield
    finally:
        notes.removeHandler(handler)
        notes.setLevel(level)


def deliver(text: str, out: Path | None) -> None:
    from sweep.analysis.output import write_file

    if out:
        write_file(out, text.encode())
    else:
        click.echo(text if sys.stdout.isatty() else text.encode(), nl=False)  # Files and pipes get UTF-8.


@functools.cache
def _say_compiling() -> None:
    notes.info("Compiling kernels for this machine. This happens once, and later runs start at once.")


def announce_compiling() -> None:
    from pew_kernels.jit import compile_listeners

    compile_listeners[:] = [_say_compiling]


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and an occasional line in a log."""
    if not sys.stderr.isatty():
        last = -float("inf")

        def log_line(done: int, total: int) -> None:
            nonlocal last
            if done == total or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                notes.info(f"{done:,} of {total:,} rows ({done / total:.0%})")

        yield log_line
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda done, total: bar.update(
            task, description=f"{done:,} of {total:,} rows", completed=done, total=total
        )
