import ast
import re
import shlex
import subprocess
import sys

import networkx
import pytest

from pew_kernels.compiling import cache
from tests.support import TOP, environment

PAGES = [pytest.param(TOP / "README.md", marks=pytest.mark.slow), *sorted((TOP / "docs").glob("*.md"))]
"""The first sweeps a million sites."""


ROOMS = [
    "errors",
    "version",
    "showing",
    "machine",
    "problem",
    "readers",
    "plan",
    "backends",
    "store",
    "running",
    "solver",
    "analysis",
    "combining",
    "cli",
    "__init__",
    "__main__",
]
"""Each may import only those before it."""


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    found = [
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    ]
    return found + [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]


def test_kernels_know_no_files_dask_or_command_line():
    for path in (TOP / "kernels").rglob("*.py"):
        assert not {name.split(".")[0] for name in imports(path)} & {"sweep", "dask", "distributed", "click", "pyarrow"}


def test_imports_point_one_way_and_take_no_private_name():
    graph = networkx.DiGraph()
    modules = {".".join(path.relative_to(TOP).with_suffix("").parts): path for path in (TOP / "sweep").rglob("*.py")}
    for module, path in modules.items():
        for name in (name for name in imports(path) if name.startswith(("sweep.", "pew_kernels."))):
            assert not re.search(r"\._[^_]", name), (module, name)
            if name.startswith("sweep."):
                assert ROOMS.index(name.split(".")[1]) <= ROOMS.index(module.split(".")[1]), (module, name)
                graph.add_edge(module, name if name in modules else name.rpartition(".")[0])
    assert list(networkx.simple_cycles(graph)) == []


def test_a_wheel_runs_from_outside_the_checkout(tmp_path):
    pytest.importorskip("hatchling", reason="building a wheel needs the extra `dev`")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=TOP, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, tmp_path / "site"], check=True)
    assert {path.name.partition("-")[0] for path in (tmp_path / "site").iterdir()} == {
        "sweep",
        "pew_kernels",
        "pew_sweep",
    }
    program = "import sweep; print(sweep.__file__); from sweep.cli import main; main()"
    command = [
        sys.executable,
        "-c",
        program,
        "run",
        "--generate",
        "5",
        "--capacity",
        "2",
        "--sample",
        "9",
        "--out",
        "store",
    ]
    (tmp_path / "pew-sweep").symlink_to(cache.folder())  # The same source has the same kernels.
    variables = environment(PYTHONPATH=str(tmp_path / "site"), NUMBA_CACHE_DIR=str(tmp_path))
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith(str(tmp_path / "site")) and "PEW-PLC" in done.stdout


def examples(block):
    """Each command of a `console` block, and the output that is shown for it."""
    for example in re.split(r"^\$ pew-sweep ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, _, shown = example.partition("\n")
        yield shlex.split(line, comments=True), shown


def untimed_words(output):
    """Without the seconds of `solve`, and those after a count of constructions."""
    return " ".join(re.sub(r"(?<= in )[\d.]+(?= s$)|(?<=\d{4}) {4,}[\d.]+$", "", output, flags=re.MULTILINE).split())


def shows(output, shown):
    """A line "..." stands for any lines, and so does the end."""
    pieces = (re.escape(untimed_words(piece)) for piece in shown.split("\n...\n"))
    return re.match(".*".join(pieces), untimed_words(output)) is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_and_examples(page, cli, tmp_path):
    """Runs the `python` and `console` blocks in order, and saves each `csv` block under the name that it gives."""
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for kind, name, block in re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if kind == "csv":
            (tmp_path / name).write_text(block, encoding="utf-8")
        elif kind == "python" and not name:
            exec(block, names)
        elif kind == "console":
            for arguments, shown in examples(block):
                status, output, errors = cli(*arguments)
                assert status == 0 and shows(output, shown), f"{arguments}\n{output}{errors}"


def test_an_example_with_another_figure_would_be_noticed():
    shown = "cost 5164.35 in 0.5 s\n...\nmine    0.81%    20172    0.18\n"
    output = "cost 5164.35 in 12.0 s\nmore\nmine   0.81%   20172     2.5\n"
    assert shows(output, shown)
    assert not any(shows(output.replace(figure, "1"), shown) for figure in ("35", "81", "20172"))


def test_every_option_is_documented():
    from sweep.cli import commands

    text = (TOP / "docs/commands.md").read_text(encoding="utf-8")
    options = {option.opts[0] for command in commands.commands.values() for option in command.params}
    assert not {option for option in options if option.startswith("--") and not re.search(rf"{option}\b", text)}
