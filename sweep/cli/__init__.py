"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import gc
import sys

import click

from sweep.cli import analyse, run, solve, tools, tune
from sweep.cli.console import show_notes
from sweep.cli.process import set_up_process
from sweep.errors import InputError, SweepError
from sweep.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pew-sweep")
def commands() -> None:
    """Sweep a greedy rule over a grid, or solve, for the capacitated minimum spanning tree problem."""


for command in (
    run.run,
    solve.solve,
    analyse.report,
    tune.tune,
    analyse.plot,
    analyse.export,
    analyse.verify,
    tools.generate,
    tools.doctor,
    tools.compile_kernels,
):
    commands.add_command(command)


def execute(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        with show_notes():
            return commands.main(arguments, prog_name="pew-sweep", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted. What was finished is kept.", err=True)
        return 130
    except (InputError, SweepError, OSError, MemoryError) as error:
        click.echo(f"Error: {str(error) or type(error).__name__}", err=True)
        return 2 if isinstance(error, InputError) else 1


def main() -> None:
    set_up_process()
    status = execute()
    gc.freeze()  # Spares the exit a last search for garbage.
    sys.exit(status)
