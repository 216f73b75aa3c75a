"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import gc
import sys
from collections import Counter

import click

from sweep.cli import analyse, combine, compare, run, solve, tools, tune
from sweep.cli.console import show_notes
from sweep.cli.process import set_up_process
from sweep.errors import InputError, SweepError, notes
from sweep.version import __version__


def _note_repeated_options(command: click.Command, arguments: list[str]) -> None:
    context = click.Context(command, resilient_parsing=True, ignore_unknown_options=True)
    values, _, given = command.make_parser(context).parse_args(list(arguments))
    for option, count in Counter(given).items():
        if count > 1 and isinstance(option, click.Option) and not option.multiple:
            names = "/".join([option.opts[0], *option.secondary_opts])
            last = "" if option.is_flag else f": {values[option.name]}"
            notes.warning(f"{names} is given {count} times, and only the last counts{last}")


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command:
            _note_repeated_options(command, arguments)
        return name, command, arguments


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pew-sweep")
def commands() -> None:
    """Sweep a greedy rule over a grid, or solve, for the capacitated minimum spanning tree problem."""


for command in (
    run.run,
    combine.combine,
    solve.solve,
    analyse.report,
    compare.compare,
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
