"""Compare a store of a built-in rule's own grid with a table of expected results, line by line."""

import csv
from collections.abc import Iterator
from pathlib import Path

import click
import pyarrow.compute as pc

import sweep


def found_line(store: sweep.Store, name: str, capacity: int, criterion: str) -> dict[str, float]:
    """The least and the summed cost, under each name that a table may give them."""
    case = (pc.field("instance") == name) & (pc.field("capacity") == capacity) & (pc.field("criterion") == criterion)
    dataset = store.dataset()
    rows = dataset.to_table(
        [name for name in ("cost", "moving_vertex", "plc_angle") if name in dataset.schema.names], filter=case
    )
    stages, line = {"": rows}, {}
    if "plc_angle" in rows.column_names:
        unmoved, moved = rows.filter(rows["plc_angle"].is_null()), rows.drop_null()
        stages, line = (
            {"": unmoved, "pew_": unmoved, "plc_": moved},
            {"moving_vertex": pc.max(moved["moving_vertex"]).as_py()},
        )
    for stage, table in stages.items():
        line |= {f"{stage}best": pc.min(table["cost"]).as_py(), f"{stage}sum": pc.sum(table["cost"]).as_py()}
    return line


def compare(store: sweep.Store, expected: Path) -> Iterator[tuple[str, bool]]:
    """Each line of a case and a rule that the store has, and whether it matches."""
    assert store.grid
    for line in csv.DictReader(expected.read_text().splitlines()):
        name, capacity, criterion = line.pop("instance"), int(line.pop("capacity")), line.pop("criterion")
        rule = int(line.pop("span", criterion == "savings")), int(line.pop("partners", 1))
        is_swept = criterion in store.grid.criterion and rule == (store.grid.span, store.grid.partners)
        if is_swept and (name, capacity) in store.cases:
            found = found_line(store, name, capacity, criterion)
            yield f"{name}, {capacity}, {criterion}", all(found[key] == float(value) for key, value in line.items())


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
