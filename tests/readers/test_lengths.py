"""A file's length never changes how it is read."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.machine.limits import MAX_VERTICES
from tests.readers.test_layouts import DEGREES, MATRICES, PLANAR, labelled, lines, triangle

SOME = settings(max_examples=max(2, settings().max_examples // 12))
SAMPLED_ROWS = (20, 50, 60, 150, 200, 1024)
"""The counts of rows or cells after which some reader stops looking, or starts a new batch."""
SAMPLED_CHARACTERS = (2000, 4000, 20_000, 100_000, 500_000)


def around(*sizes):
    return st.sampled_from(sizes).flatmap(lambda size: st.integers(size - 3, size + 3))


def numbered(rows):
    return [(i, *row[1:]) for i, row in enumerate(rows)]


def as_vrplib(rows):
    head = f"DIMENSION: {len(rows)}\nEDGE_WEIGHT_TYPE: EXACT_2D\nNODE_COORD_SECTION\n"
    places, demands = ([(row[0], *row[part]) for row in numbered(rows)] for part in (slice(1, 3), slice(3, 4)))
    return f"{head}{lines(places, ' ')}DEMAND_SECTION\n{lines(demands, ' ')}"


def as_kml(rows):
    mark = "<Placemark><ExtendedData><Data name='demand'><value>{3}</value></Data></ExtendedData>"
    mark += "<Point><coordinates>{1},{2}</coordinates></Point></Placemark>\n"
    return f"<kml>{''.join(mark.format(*row) for row in rows)}</kml>"


SITES = {name: layout for name, layout in PLANAR.items() if name != "workbook"} | {
    "numbers first": lambda rows: lines([("id", "x", "y", "demand"), *numbered(rows)]),
    "x first": lambda rows: lines([("x", "y", "demand"), *(row[1:] for row in rows)], "\t"),
    "decimal commas": lambda rows: lines([("id", "x", "y", "demand"), *numbered(rows)], ";").replace(".", ","),
    "remarks of two lines": lambda rows: lines(
        [("id,x,y,demand,remark",), *((*row, '"rock, 2 m\nwet"') for row in rows)]
    ),
    "blank lines": lambda rows: lines([("id", "x", "y", "demand"), *rows]).replace("\n", "\n\n\n"),
    "late system": lambda rows: lines(
        [("geom", "demand")]
        + [("SRID=25832;" * (row is rows[-1]) + f"POINT({row[1]} {row[2]})", row[3]) for row in rows]
    ),
    "vrplib": as_vrplib,
    "kml": as_kml,
}


def random_sites(size, seed):
    random = np.random.default_rng(seed)
    points, demands = (random.integers(4000, 90_000, (size, 2)) / 4).tolist(), random.integers(0, 9, size).tolist()
    return [(f"s{i}", *points[i], demands[i] * (i > 0)) for i in range(size)]


def assert_has_sites(read, layout, content, rows):
    instance = read(content, coordinates="planar" if layout in ("kml", "late system") else None)
    assert instance.coordinates.tolist() == [list(row[1:3]) for row in rows]
    assert instance.demands.tolist() == [row[3] for row in rows]


@pytest.mark.parametrize("layout", SITES)
@SOME
@given(size=around(*SAMPLED_ROWS), seed=st.integers(0, 999))
def test_sites_of_any_count(read, layout, size, seed):
    rows = random_sites(size, seed)
    assert_has_sites(read, layout, SITES[layout](rows), rows)


@pytest.mark.parametrize("layout", SITES)
@SOME
@given(characters=st.sampled_from(SAMPLED_CHARACTERS), shift=st.integers(0, 40))
def test_sites_whose_text_is_cut_anywhere(read, layout, characters, shift):
    rows = random_sites(characters * 120 // len(SITES[layout](random_sites(100, 0))), shift)
    assert_has_sites(read, layout, "\n" * shift + SITES[layout](rows), rows)


def test_each_place_in_a_row_may_fall_on_any_character(read):
    rows = random_sites(1000, 0)
    for shift in range(25):
        assert_has_sites(read, "", "\n" * shift + SITES["numbers first"](rows), rows)


@pytest.mark.parametrize("layout", ["plain", "units", "words", "hash", "runs of tabs", "wkt", "x first", "vrplib"])
@SOME
@given(count=around(*SAMPLED_ROWS))
def test_any_count_of_comments_above(read, layout, count):
    rows = random_sites(5, count)
    assert_has_sites(read, layout, "# surveyed on day 12, by team 3\n" * count + SITES[layout](rows), rows)


def test_comments_do_not_count_as_vertices(read):
    rows = random_sites(MAX_VERTICES // 2 + 2000, 0)
    assert len(read("id x y demand\n" + lines(rows, " ").replace("\n", "\n# checked twice\n"))) == len(rows)


@pytest.mark.parametrize("layout", DEGREES)
@SOME
@given(size=around(*SAMPLED_ROWS[:-1]))
def test_degrees_of_any_count(read, layout, size):
    places = np.random.default_rng(size).integers(-300_000, 300_000, (size, 2))
    assert read(DEGREES[layout](places.tolist())).coordinates == pytest.approx(places / 3600)


def random_matrix(size):
    costs = np.triu(np.random.default_rng(size).integers(10, 9000, (size, size)) + 0.5, 1)
    return [f"v{i}x" for i in range(size)], (costs + costs.T).tolist()


COSTS = {name: layout for name, layout in MATRICES.items() if name != "workbook"} | {
    "upper, blank below": lambda ids, costs: lines(triangle(costs, False, True, "")[2], ";").replace(".", ","),
    "lower, dashes above": lambda ids, costs: lines(
        [["id", *ids], *labelled(ids, triangle(costs, True, True, "-")[2])]
    ),
    "orlib": lambda ids, costs: f"{len(ids) - 1}\n{lines(costs, ' ')}",
}


@pytest.mark.parametrize("layout", COSTS)
@SOME
@given(size=around(20, 40, 50, 60, 150))
def test_costs_of_any_count(read, layout, size):
    ids, costs = random_matrix(size)
    assert read(COSTS[layout](ids, costs)).costs.tolist() == costs


@pytest.mark.parametrize("layout", ["edges", "bare edges", "origins"])
def test_more_links_than_an_instance_may_have_vertices(read, layout):
    ids, costs = random_matrix(270)
    assert read(COSTS[layout](ids, costs)).costs.tolist() == costs


@pytest.mark.parametrize("size", [10, 30, 70])
def test_a_matrix_whose_first_costs_are_missing(read, size):
    cells = [[5 if abs(i - j) == 1 or i + j == size - 1 else "NA" for j in range(size)] for i in range(size)]
    cells[0][1] = cells[1][0] = "NA"
    assert read(lines(cells), missing="forbid").costs[0].tolist() == [0, *[np.inf] * (size - 2), 5]


@pytest.mark.parametrize("ending", ["csv", "vrp"])
@SOME
@given(
    terminals=st.sampled_from([1, 2, 3]) | st.integers(1, 6000),
    seed=st.integers(0, 99),
    root=st.sampled_from(["centre", "corner"]),
    most=st.sampled_from([1, 9, 5000]),
)
def test_all_that_generate_writes_reads_back(cli, ending, terminals, seed, root, most):
    cli("generate", terminals, "--seed", seed, "--root", root, "--max-demand", most, "--out", f"g.{ending}")
    made, found = sweep.generate(terminals, seed=seed, root=root, max_demand=most), sweep.read(f"g.{ending}")
    assert np.array_equal(made.coordinates, found.coordinates) and np.array_equal(made.demands, found.demands)


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("3\n0 1 2\n1 0 3", "orlib"),
        ("DIMENSION: 3", "tsplib"),
        ("x,y\n0,0\n1,one", "sites"),
        ("from,to,cost\na,b,", "edges"),
        ("0,1\n2,0", "matrix"),
        ('{"type": "FeatureCollection", "features": [', "geojson"),
    ],
)
def test_a_guess_that_fails_is_named(read, content, format):
    with pytest.raises(sweep.InputError, match=f"taken to be {format}, and --format"):
        read(content)
    with pytest.raises(sweep.InputError) as refusal:
        read(content, format=format)
    assert "--format" not in str(refusal.value)
