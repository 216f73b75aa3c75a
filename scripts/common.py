"""What the scripts share: the usual cases, measured commands and result files."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from pew_kernels.numbering import indexing
from sweep import Grid
from sweep.backends.cpu import cpu_name
from sweep.machine.limits import usable_cores
from sweep.plan.stage import Stage
from sweep.showing.tables import as_markdown

Records = list[dict[str, Any]]
TOP = Path(__file__).parents[1]
RESULTS = TOP / "results"
NEGATED_AS_A_FORMULA = (
    "b1*c(s,j) + b2*c(g,j) + b3*c(g,s) - b4*(c(0,j) - alpha*c(s,j)) - b5*abs(c(0,s) - c(0,j))"
    " + b6*abs(c(f,j) - beta*c(m,j))"
)
ALL_ACTIVE: dict[str, Any] = {"b4": "0.5,1", "b6": "0.5,1", "beta": "0.5,1", "plc": "off"}
"""No weight is idle, so the built-in criterion and its formula have the same constructions."""
RULES = {
    "negated": Grid(criterion="negated", **ALL_ACTIVE),
    "negated, typed": Grid(grow=NEGATED_AS_A_FORMULA, **ALL_ACTIVE),
    "negated, spanned": Grid(criterion="negated", span=True, **ALL_ACTIVE),
    "savings": Grid(criterion="savings"),
}

data_option = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="PEW_SWEEP_DATA",
    required=True,
    help="The folder of public instances.  [default: $PEW_SWEEP_DATA]",
)
against_option = click.option(
    "--against",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    required=True,
    help="A git checkout of an earlier commit.",
)


def commit_of(checkout: Path) -> str:
    return subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=checkout, text=True).strip()


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def _code_of(checkout: Path) -> dict[str, str]:
    return {"PYTHONPATH": os.pathsep.join(map(str, [checkout, checkout / "kernels"]))}


def measure(*arguments: Any, module: str = "sweep", checkout: Path | None = None) -> Measured:
    """Run a command in a process of its own, perhaps with another checkout's code. Needs a Unix."""
    # The peak that the system reports for a child starts at its parent's, so a small process stands between.
    launcher = (
        "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
    )
    command = [sys.executable, "-S", "-c", launcher, sys.executable, "-m", module, *map(str, arguments)]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= _code_of(checkout) if checkout else {}
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=checkout)
    seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"{' '.join(command[4:])} failed:\n{done.stdout}{done.stderr}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Measured(seconds, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6, output)


def write_result(name: str, title: str, command: str, sections: dict[str, Records | str]) -> None:
    lines = [
        f"# {title}\n",
        f"Made by `python -m {command}` on {cpu_name()}, {usable_cores()} cores, without using a GPU.\n",
    ]
    for heading, content in sections.items():
        lines += [f"## {heading}\n", f"{content}\n" if isinstance(content, str) else as_markdown(content)]
    (RESULTS / name).write_text("\n".join(lines), encoding="utf-8")
    click.echo("\n".join(lines))


def same_points(stages: dict[str, Stage], count: int) -> dict[str, np.ndarray]:
    """Constructions from the start of each of `RULES`. The typed formula gets the built-in one's."""
    chosen = {name: stage.indices(stage.units_of(0)[:count]) for name, stage in stages.items()}
    built_in, typed = stages["negated"], stages["negated, typed"]
    digits = indexing.first_digits(built_in.axes, chosen["negated"])[list(map(built_in.columns.index, typed.columns))]
    return chosen | {"negated, typed": np.sort(indexing.constructions_of(typed.axes, digits))}


@contextlib.contextmanager
def prober(checkout: Path, core: int = -1) -> Iterator[Callable[..., Any]]:
    """Yield what calls a function of `probes.py` by its name, in one process with the code of this checkout."""
    variables = os.environ | _code_of(checkout)
    command, pipe = [sys.executable, "-P", str(TOP / "scripts/probes.py"), str(core)], subprocess.PIPE
    with subprocess.Popen(command, env=variables, stdin=pipe, stdout=pipe, text=True) as process:

        def call(*request: Any) -> Any:
            assert process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call


def ratio_in_turns(turns: int, one: Callable[[], float], other: Callable[[], float]) -> float:
    """The median. The two take turns, since a machine's speed drifts."""
    return float(np.median([one() / other() for _ in range(turns)]))


def heed_ctrl_c() -> None:
    """Let SIGINT stop this process and its children. A shell's background job ignores it, and passes that on."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
