"""Notes and progress on standard error, and results on standard output."""

import contextlib
import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from sweep.errors import notes

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_KERNELS = 5, 2


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from sweep.showing.tables import printable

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


def format_for(out: Path | None, more: dict[str, str] | None = None) -> str:
    """That of a table or a report, by the ending of its file's name."""
    endings = {".csv": "csv", ".md": "markdown", ".html": "html", ".htm": "html"} | (more or {})
    return endings.get(out.suffix.lower(), "terminal") if out else "terminal"


def deliver(text: str, out: Path | None) -> None:
    from sweep.analysis.files import write_file

    if out:
        write_file(out, text.encode())
    else:
        click.echo(text if sys.stdout.isatty() else text.encode(), nl=False)  # Files and pipes get UTF-8.


class _CompilingLog:
    def __init__(self) -> None:
        self._count, self._said = 0, 0.0

    def __call__(self, name: str) -> None:
        from pew_kernels.compiling.cache import compiling_seconds

        self._count += 1
        if self._count == 1:
            notes.info(
                "Compiling the kernels that this needs. They are kept, and `pew-sweep compile` makes all at once."
            )
        elif compiling_seconds() - self._said > _SECONDS_BETWEEN_KERNELS:
            self._said = compiling_seconds()
            notes.info(f"  kernel {self._count} after {self._said:.0f} s: {name}")


def announce_compiling() -> None:
    from pew_kernels.compiling.cache import compile_listeners

    compile_listeners[:] = [_CompilingLog()]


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


def search_log() -> Callable[[float, float, float], None]:
    """An occasional line with the time, the best cost and the bound."""
    from sweep.showing.tables import number_text

    pause, last = 1.0 if sys.stderr.isatty() else 2.0, -float("inf")

    def log_line(seconds: float, cost: float, bound: float) -> None:
        nonlocal last
        if seconds - last >= pause:
            last, best = seconds, f"best cost {number_text(cost)}" if cost < float("inf") else "no feasible tree yet"
            gap = f", gap {100 * (cost / bound - 1):.2f}%" if bound > 0 and cost < float("inf") else ""
            notes.info(f"{seconds:6.1f} s: {best}, lower bound {number_text(bound)}{gap}")

    return log_line


def json_line(record: dict[str, Any]) -> str:
    """JSON has no infinity, so the cost of a tree with a missing link becomes null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        return list(map(finite, value)) if isinstance(value, list) else None if value == float("inf") else value

    return json.dumps(finite(record))
