"""Set up `.venv` with only Python and pip, then run a command in it.

python scripts/bootstrap.py demo     sweeps a generated instance into ./demo
python scripts/bootstrap.py test     runs the tests; further arguments, such as --full, go to pytest
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

TOP = Path(__file__).resolve().parents[1]
ENVIRONMENT = Path(os.environ.get("PEW_SWEEP_VENV", TOP / ".venv"))
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
TEST_PROCESSES = min(4, CORES + 1)
"""One more than the cores, since tests of clusters and time limits mostly wait."""

COMMANDS = {
    "demo": (".", ["sweep", "run", "--generate", "40", "--capacity", "5", "--out", "demo"]),
    "test": (
        f".[{os.environ.get('PEW_SWEEP_EXTRAS', 'test')}]",
        ["pytest", "--numprocesses", str(TEST_PROCESSES), "--dist", "worksteal"],
    ),
}


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in COMMANDS:
        print(__doc__, file=sys.stderr)
        return 2
    requirement, command = COMMANDS[arguments[0]]
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    print(f"Installing into {ENVIRONMENT}", file=sys.stderr)
    # Few of the libraries' modules are ever imported, so only those get bytecode, and keep it for the next process.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    install = "pip", "install", "--quiet", "--no-compile", "--editable", requirement
    failed = subprocess.call([PYTHON, "-m", *install], cwd=TOP)
    return failed or subprocess.call([PYTHON, "-m", *command, *arguments[1:]], cwd=TOP)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
