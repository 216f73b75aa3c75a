"""Compare a store of the paper's grid with a table of expected results, line by line."""

import csv
from collections.abc import Iterator
from pathlib import Path

import click
import pyarrow.compute as pc

import sweep


def found_line(store: sweep.Store, name: str, capacity: int, criterion: str) -> dict[str, float]:
    case = (pc.field("instance") == name) & (pc.field("capacity") == capacity) & (pc.field("criterion") == criterion)
    rows = store.dataset().to_table(["cost", "moving_vertex", "plc_angle"], filter=case)
    unmoved, moved = rows.filter(rows["plc_angle"].is_null()), rows.drop_null()
    line = {"moving_vertex": pc.max(moved["moving_vertex"]).as_py()}
    for stage, table in ("pew", unmoved), ("plc", moved):
        line |= {f"{stage}_best": pc.min(table["cost"]).as_py(), f"{stage}_sum": pc.sum(table["cost"]).as_py()}
    return line


def compare(store: sweep.Store, expected: Path) -> Iterator[tuple[str, bool]]:
    """Each line of a case that the store has, and whether it matches."""
    for line in csv.DictReader(expected.read_text().splitlines()):
        name, capacity, criterion = line.pop("instance"), int(line.pop("capacity")), line.pop("criterion")
        if (name, capacity) in store.cases:
            found = found_line(store, name, capacity, criterion)
            yield f"{name}, {capacity}, {criterion}", found == {key: float(value) for key, value in line.items()}


@click.command(help=__doc__)
@click.argument("store", type=click.Path(exists=True))
@click.argument("expected", type=click.Path(exists=True, path_type=Path))
def main(store: str, expected: Path) -> None:
    lines = dict(compare(sweep.open_store(store), expected))
    for label in (label for label, same in lines.items() if not same):
        click.echo(f"differs: {label}")
    click.echo(f"{sum(lines.values())} of {len(lines)} lines match")
    raise SystemExit(0 if lines and all(lines.values()) else 1)


if __name__ == "__main__":
    main()
