"""What `tune` prints and saves."""

import io
import math
import shlex
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from sweep.analysis.files import write_file
from sweep.analysis.report.advice import draws_text, rule_options, scheme_options
from sweep.analysis.report.terminal import rule_line
from sweep.analysis.tables.best_known import reference_key
from sweep.analysis.tuning.tuned import Tuned
from sweep.plan.formula import DRAW
from sweep.plan.grid import Grid, rule_of
from sweep.plan.rule import CUSTOM
from sweep.problem.best_known import best_known
from sweep.showing.tables import as_csv, as_terminal, printable, settings
from sweep.store.folder import Folder

TABLES = ("csv", "parquet")


def save_settings(table: pa.Table, path: Path, format: str) -> None:
    if format == "csv":
        return write_file(path, as_csv(table.column_names, table.to_pylist()).encode())
    import pyarrow.parquet

    pyarrow.parquet.write_table(table, content := io.BytesIO())
    return write_file(path, content.getvalue())


def _mean_gap(costs: Iterable[Any], references: list[float | None]) -> float | None:
    """Over the cases that have a reference."""
    pairs = zip(costs, references, strict=True)
    gaps = [100 * (cost / to - 1) for cost, to in pairs if to and to < math.inf]
    return statistics.fmean(gaps) if gaps else None


def _comparison(tuned: Tuned, folder: Folder, known: dict[tuple[str, int], float]) -> str:
    baselines = list(map(folder.manifest.baseline, tuned.keys))
    references = [known.get(reference_key(*key), best_known(folder.instance(key[0]), key[1])) for key in tuned.keys]
    label = "these settings" if len(tuned.table) > 1 else "this setting"
    methods = {
        "all settings": tuned.least,
        label: tuned.chosen[-1],
        "on instances left out": None if tuned.held_out is None else tuned.held_out[-1],
        "Esau-Williams": None if None in baselines else baselines,
    }
    lines = [
        {
            "method": name,
            "Esau-Williams gap": _mean_gap(costs, baselines),
            "best known gap": _mean_gap(costs, references),
        }
        for name, costs in methods.items()
        if costs is not None
    ]
    count = sum(map(bool, references))
    some = f", of which {count} have a best known cost" * (0 < count < len(references))
    return f"Mean gaps over the cases{some}\n{as_terminal(lines)}"


def _command(grid: Grid, path: str) -> str:
    """It builds the rows that the figures are of."""
    rule, words = rule_of(grid), ["pew-sweep", "run", "INPUT", "--settings", path]
    words += rule_options(rule, CUSTOM) if rule.criterion == CUSTOM else []
    if DRAW in grid.values and (draws := draws_text(grid.values[DRAW])) != rule.usual_values.get(DRAW, "0"):
        words += ["--set", f"{DRAW}={draws}"]
    words += scheme_options(grid)
    words += ["--plc", "off"] * (rule.family.usual_plc != "off") + ["--moving", str(grid.moving)] * bool(grid.moving)
    return printable(shlex.join([*words, "--out", "STORE"]))


def summary(tuned: Tuned, folder: Folder, known: dict[tuple[str, int], float], saved: Path | None, size: int) -> str:
    assert folder.manifest.grid
    names, cases, instances = folder.manifest.rule.setting_names, len(tuned.keys), len(dict(tuned.keys))
    lines = [
        {"#": number} | row | settings({name: row[name] for name in names})
        for number, row in enumerate(tuned.table.to_pylist(), 1)
    ]
    title = f"Settings for {cases:,} case{'s' * (cases > 1)} of {instances:,} instance{'s' * (instances > 1)}"
    chosen = f"{title}, with their excess over the cheapest unmoved row\n{as_terminal(lines)}"
    chosen += "No further setting lowers the excess.\n" * (len(lines) < size)
    use = "To use them on new instances" if saved else "To use them, save them with --out settings.csv, and then"
    sections = [
        chosen,
        _comparison(tuned, folder, known),
        f"{use}:\n  {_command(folder.manifest.grid, str(saved or 'settings.csv'))}\n",
    ]
    return "\n".join([f"{line}\n" for line in [rule_line(folder.manifest.grid)] if line] + sections)
