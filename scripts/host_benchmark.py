"""What the host costs when the device takes no time, and how a store scales, as ratios within one run."""

import json
import statistics
import tempfile
from pathlib import Path
from typing import Any

import click
import pyarrow as pa
import pyarrow.parquet as pq

import sweep
from scripts.common import Records, measure, write_result
from scripts.host_time import host_rows
from sweep.machine.allocator import keep_freed_memory
from sweep.machine.limits import usable_cores

CAPACITY = 5
HUGE_GRID = (
    *("--weights", "0:1:0.1", "--b4", "0", "--b6", "0,0.5,1", "--alpha", "0:1:0.025", "--beta", "0:1.4:0.1"),
    *("--plc", "off", "--criterion", "negated", "--keep", "costs"),
)
"""With b4 = 0 all values of alpha share a construction, so that the rows, and not the kernel, are the work."""


def _library_bytes(path: Path) -> int:
    """A file as pyarrow writes it with the settings of store format 1."""
    table, sink = pq.read_table(path), pa.MockOutputStream()
    dictionary = [name for name in (*table.column_names, "parent.list.element") if name != "tree_id"]
    codec = "snappy" if "parent" in table.column_names else "zstd"
    pq.write_table(
        table,
        sink,
        1 << 17,
        compression=codec,
        use_dictionary=dictionary,
        column_encoding={"tree_id": "DELTA_BINARY_PACKED"},
    )
    return sink.size()


def size_rows(instances: list[sweep.Instance]) -> Records:
    rows = []
    for instance in instances:
        for keep in "all", "costs":
            with tempfile.TemporaryDirectory() as out:
                (result,) = sweep.run(instance, CAPACITY, out=out, keep=keep, backend="cpu")
                files = list(Path(out).glob("*/*/*.parquet"))
                ours, theirs = sum(path.stat().st_size for path in files), sum(map(_library_bytes, files))
            sizes = {"bytes a row": round(ours / result.rows, 2), "against pyarrow": round(ours / theirs, 2)}
            rows.append({"instance": instance.name, "--keep": keep, **sizes})
    return rows


def _store_row(job: tuple[Any, ...], out: str, repeats: int) -> dict[str, Any]:
    built = measure("run", *job, "--out", out, "--backend", "cpu", "--json")
    resumes, reports = (
        [measure(*command) for _ in range(repeats)]
        for command in (("run", "--out", out, "--backend", "cpu"), ("report", out))
    )
    files = list(Path(out).glob("*/*/*.parquet"))
    return {
        "rows": f"{json.loads(built.output)['rows']:,}",
        "sweep, s": round(built.seconds, 1),
        "peak memory, MB": round(built.megabytes),
        "files": len(files),
        "MB on disk": round(sum(path.stat().st_size for path in files) / 1e6),
        "idle resume, s": round(statistics.median(each.seconds for each in resumes), 2),
        "report, s": round(statistics.median(each.seconds for each in reports), 2),
    }


def store_rows(job: tuple[Any, ...], repeats: int, huge: bool) -> Records:
    grids: list[tuple[str, ...]] = [("--b1", "0:1.5:0.5"), ("--b1", "0:2.05:0.05")]
    grids += [HUGE_GRID] * huge
    rows = []
    for grid in grids:
        with tempfile.TemporaryDirectory() as out:
            rows.append(_store_row((*job, *grid), out, repeats))
    both = [row["idle resume, s"] + row["report, s"] for row in rows]
    return [row | {"both against the first": f"{own / both[0]:.2f}×"} for row, own in zip(rows, both, strict=True)]


def _planned(*job: Any) -> dict[str, Any]:
    return json.loads(measure("run", *job, "--dry-run", "--json").output)


@click.command(help=__doc__)
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="PEW_SWEEP_DATA",
    help="The folder of public instances.  [default: $PEW_SWEEP_DATA]",
)
@click.option("--repeats", default=5, show_default=True)
@click.option("--huge/--no-huge", default=True, show_default=True, help="Also sweep 2 × 10⁹ rows.")
@click.option("--json", "as_json", is_flag=True, help="Print only the host's ratios, and write no page. Needs no data.")
def main(data: Path | None, repeats: int, huge: bool, as_json: bool) -> None:
    keep_freed_memory()  # As the command does.
    usable_cores()  # Counted once, before this process is held to fewer.
    path = data and data / "orlib" / "capmst1.txt"
    instance = sweep.read(path, "te80-1") if path else sweep.generate(80, root="corner")
    if as_json:
        for row in host_rows(instance, repeats):
            click.echo(json.dumps(row))
        return
    if not path:
        raise click.UsageError("the page needs the public instances: give --data")
    job = path, "--instance", "te80-1", "--capacity", CAPACITY
    planned = _planned(*job, "--weights", "0:1.3:0.1", "--plc", "off", "--criterion", "negated")
    sections: dict[str, Any] = {
        "A GPU's host, over a stand-in driver whose kernels take no time": list(host_rows(instance, repeats)),
        "Bytes on disk, for the paper's grid": size_rows([instance, sweep.generate(80)]),
        "Stores of te80-1, as whole processes": store_rows(job, repeats, huge),
        "A dry run": f"{planned['points']:,} rows with all their trees would take {planned['files']:,} files.",
    }
    if huge:
        shared = _planned(*job, *HUGE_GRID)["constructions"]
        sections["The largest store"] = f"It keeps costs only. With b4 = 0, its rows share {shared:,} constructions."
    write_result("store.md", "The host and the store", "scripts.host_benchmark", sections)


if __name__ == "__main__":
    main()
